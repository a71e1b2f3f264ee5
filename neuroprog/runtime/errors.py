"""Errors that a user can mend. The command line shows them as one line, without a traceback."""

from pathlib import Path
from typing import Literal

OnFault = Literal["stop", "skip_unreadable", "go_on"]


class NeuroprogError(Exception):
    """An error that a user can mend, such as a wrong argument, damaged file or missing download.

    The message names the cause and, where there is one, the remedy.
    """


class SetupError(NeuroprogError):
    """An error in what is installed, which no other input file would avoid."""


class WorkerLostError(NeuroprogError):
    """The error when a process that ran our jobs was killed, or cannot be reached."""


class OtherCodeError(NeuroprogError):
    """The error of a worker whose `module` is not that of the program which sent it a job."""

    def __init__(self, module: str) -> None:
        super().__init__(module)
        self.module = module

    def __str__(self) -> str:
        return (
            f"a worker's {self.module} is not this program's, so its work is not used. "
            "Give all machines the same files, and start the workers and the program again"
        )


class FileError(NeuroprogError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


def describe(error: BaseException) -> str:
    """Return the cause of any error as one line, without a FileError's or OSError's path."""
    if isinstance(error, FileError):
        return error.cause
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return " ".join(str(error).split())[:300] or type(error).__name__
