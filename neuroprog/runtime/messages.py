"""Warnings and notes for the `neuroprog` logger, and helpers that word them.

Control characters are escaped in every message, since messages quote users' files.
"""

import logging
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

log = logging.getLogger("neuroprog")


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
    """Return a user's text in quotes for a message, cut after `limit` characters."""
    return f"'{text}'" if len(text) <= limit else f"'{text[:limit]}...'"


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 file" or "1,200 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], limit: int = 5) -> str:
    """Return the first `limit` names joined by commas, and the rest as "and 3 more"."""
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


def report(problems: Iterable[Problem]) -> None:
    """Log a warning for each problem, with its path for the summary that closes a command."""
    for problem in problems:
        log.warning(printable(problem), extra={"problem_path": str(problem.path)})


@contextmanager
def each_message_once() -> Iterator[None]:
    """Drop any log message that has already been logged within the block."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


@contextmanager
def no_messages() -> Iterator[None]:
    """Drop every log message within the block."""

    def never(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(never)
    try:
        yield
    finally:
        log.removeFilter(never)


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextmanager
def recorded_warnings() -> Iterator[list[logging.LogRecord]]:
    """Yield a list that collects the warnings and errors logged within the block."""
    recorder = _Recorder()
    log.addHandler(recorder)
    try:
        yield recorder.records
    finally:
        log.removeHandler(recorder)
