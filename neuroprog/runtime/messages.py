"""Warnings and notes for the `neuroprog` logger, and helpers that word them.

Control characters are escaped in every message, since messages quote users' files.
"""

import logging
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path

log = logging.getLogger("neuroprog")

# Warnings are of one kind if they are equal without quotations, numbers, file names and plurals.
_PARTICULARS = re.compile(r"'[^']*'|\S*(?:\d|\.\w)\S*\s*|s\b")


@dataclass(frozen=True)
class Problem:
    """Something wrong with one file, which is reported while the run goes on."""

    path: Path
    cause: str
    is_loss: bool = True  # False for a remark: nothing in the file was lost
    by_machine: bool = False  # the machine failed, so another run may well read the file

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


def printable(text: object) -> str:
    """Return the text with control characters escaped, so that it cannot steer a terminal."""
    if (plain := str(text)).isprintable():
        return plain
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in {"Cc", "Cf", "Cs"} else char
        for char in plain
    )


def quoted(text: str, limit: int = 60) -> str:
    return f"'{text}'" if len(text) <= limit else f"'{text[:limit]}...'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], limit: int = 5) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def inform(text: str) -> None:
    """Log a note, which a command shows unless it is told to be quiet."""
    log.info(printable(text))


def conclude(text: str) -> None:
    """Log a note that a command keeps for its last line."""
    log.info(printable(text), extra={"is_conclusion": True})


def warn(text: str, listed_by: str = "") -> None:
    """Log a warning.

    `listed_by` is a sentence that says where all such warnings can be found. If it is given, a
    command prints only the first few of each kind.
    """
    log.warning(printable(text), extra={"listed_by": listed_by})


def warn_of_loss(text: str) -> None:
    """Log a warning that something which the user gave is not used. See `losses_in`."""
    log.warning(printable(text), extra={"is_loss": True})


def report(problems: Iterable[Problem]) -> None:
    """Log a warning for each problem, with its path for the summary that closes a command."""
    for problem in problems:
        extra = {"problem_path": str(problem.path), "is_loss": problem.is_loss}
        log.warning(printable(problem), extra=extra)


def kind_of(record: logging.LogRecord) -> tuple[str, str]:
    """Return a warning's cause without its file, and what it shares with the others of its kind."""
    path = printable(getattr(record, "problem_path", ""))
    cause = record.getMessage().removeprefix(path).partition(": ")[2]
    return cause, _PARTICULARS.sub("", cause)


def losses_in(records: Iterable[logging.LogRecord]) -> list[str]:
    """Return the warnings of losses, with one line for all files that have the same kind."""
    by_kind: dict[str, dict[str, None]] = {}
    for record in records:
        if getattr(record, "is_loss", False):
            kind = kind_of(record)[1] if hasattr(record, "problem_path") else record.getMessage()
            by_kind.setdefault(kind, {})[record.getMessage()] = None
    return [
        f"{first} (and {len(more):,} more like it)" if more else first
        for first, *more in by_kind.values()
    ]


def each_message_once() -> AbstractContextManager[None]:
    first: dict[str, logging.LogRecord] = {}
    return _only(lambda record: first.setdefault(record.getMessage(), record) is record)


def no_messages() -> AbstractContextManager[None]:
    return _only(lambda record: False)


@contextmanager
def _only(passes: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


@contextmanager
def recorded_warnings() -> Iterator[list[logging.LogRecord]]:
    recorder = BufferingHandler(sys.maxsize)
    recorder.setLevel(logging.WARNING)
    log.addHandler(recorder)
    try:
        yield recorder.buffer
    finally:
        log.removeHandler(recorder)
