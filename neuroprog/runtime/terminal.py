"""Terminal output: progress, warnings and errors on standard error, tables on standard output."""

import io
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task
from rich.table import Table
from rich.text import Text

from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.faults import explain, is_machine_fault
from neuroprog.runtime.messages import counted, inform, kind_of, log, printable, quoted

LOG_PROGRESS_EVERY_S = 60  # where there is no terminal to draw a bar on
INTERRUPTED = 130  # the shell's status for Ctrl-C
SHOWN_OF_A_KIND = 5
CHECKED_SUFFIXES = (".hea", ".mat", ".dat", ".txt")  # the files of a data folder
CHECK_LISTS_THEM = "`neuroprog check` lists them all."

_stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_one_bar = threading.Lock()


class _Printer(logging.Handler):
    """A log handler that prints notes, prints each warning once, and collects the files named.

    Of the warnings that another place lists in full, it prints only the first few of each kind.
    """

    def __init__(self) -> None:
        super().__init__()
        self.warnings: set[str] = set()
        self.paths: set[str] = set()
        self.by_kind: dict[tuple[str, str], list[str]] = {}
        self.conclusion = ""

    def emit(self, record: logging.LogRecord) -> None:
        message, path = record.getMessage(), getattr(record, "problem_path", "")
        if path:
            self.paths.add(path)
        if hasattr(record, "is_conclusion"):
            self.conclusion = message
        elif record.levelno < logging.WARNING:
            _stderr.print(message)
        elif message not in self.warnings:
            self.warnings.add(message)
            is_checked = path.lower().endswith(CHECKED_SUFFIXES)
            if listed_by := CHECK_LISTS_THEM if is_checked else getattr(record, "listed_by", ""):
                cause, kind = kind_of(record)
                alike = self.by_kind.setdefault((kind, listed_by), [])
                alike.append(cause)
                if len(alike) > SHOWN_OF_A_KIND:
                    return
            _stderr.print(f"Warning: {message}", style="yellow")

    def summarise(self) -> None:
        for (_, listed_by), alike in self.by_kind.items():
            if (more := len(alike) - SHOWN_OF_A_KIND) > 0:
                text = f"Warning: {more:,} more like {quoted(alike[0], 120)}. {listed_by}"
                _stderr.print(text, style="yellow")
        if self.paths:
            _stderr.print(f"Summary: {counted(len(self.paths), 'file')} had problems.")
        if self.conclusion:
            _stderr.print(self.conclusion)


@contextmanager
def showing_messages(verbose: int = 1) -> Iterator[None]:
    """Print the block's warnings, and its notes and progress too if `verbose` is at least 1.

    At the end, a line says how many files had problems. Within another such block it does nothing.
    """
    if any(isinstance(handler, _Printer) for handler in log.handlers):
        yield
        return
    printer, level = _Printer(), log.level
    log.addHandler(printer)
    log.setLevel(logging.INFO if verbose > 0 else logging.WARNING)
    try:
        yield
    finally:
        log.removeHandler(printer)
        log.setLevel(level)
        printer.summarise()


@contextmanager
def command(verbose: int = 1) -> Iterator[None]:
    """Run the block as a command, showing its messages.

    A user's mistake, a machine fault or Ctrl-C ends the process with one line and a non-zero
    status. A mistake in code keeps its traceback.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # escape characters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with showing_messages(verbose):
            yield
    except BrokenPipeError:  # the reader of our output, such as `head`, has seen enough
        sys.stdout = None
        raise SystemExit(1) from None
    except Exception as error:
        if not (isinstance(error, NeuroprogError | OSError) or is_machine_fault(error)):
            raise
        _stderr.print(f"Error: {printable(explain(error))}", style="red")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        _stderr.print("Interrupted. Run the same command again to go on.")
        raise SystemExit(INTERRUPTED) from None


@contextmanager
def progress(description: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Show a progress bar, and yield a function to call after each of `total` steps.

    That function may be given a short note, such as the loss, to show beside the pace.

    Only the outermost bar is shown, and none without a `description`. Where there is no terminal, a
    line is logged now and then instead. `done` is the number of steps that an earlier run took.
    """
    if not description or not log.isEnabledFor(logging.INFO) or not _one_bar.acquire(False):
        yield lambda note="": None
        return
    try:
        if _stderr.is_terminal:
            columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), _PaceColumn())
            with Progress(
                *columns, console=_stderr, redirect_stdout=False, speed_estimate_period=600
            ) as bar:
                task = bar.add_task(description, total=total, completed=done)
                yield lambda note="": bar.update(task, advance=1, note=note)
        else:
            yield _progress_in_lines(description, total, done)
    finally:
        _one_bar.release()


class _PaceColumn(ProgressColumn):
    def render(self, task: Task) -> Text:
        rate = task.finished_speed or task.speed
        parts = [pace(rate, task.remaining or 0) if rate else "", task.fields.get("note")]
        return Text(", ".join(filter(None, parts)))


def pace(rate: float, remaining: float) -> str:
    speed = f"{rate:,.{int(rate < 100)}f}/s" if rate >= 1 else f"{1 / rate:,.1f} s each"
    return f"{speed}, {timedelta(seconds=round(remaining / rate))} left" if remaining else speed


def _progress_in_lines(description: str, total: int, done: int) -> Callable[..., None]:
    """Return a step counter that logs a line every LOG_PROGRESS_EVERY_S, and at the end."""
    began = last_logged = time.monotonic()
    before = done

    def advance(note: str = "") -> None:
        nonlocal done, last_logged
        done += 1
        if done == total or time.monotonic() - last_logged > LOG_PROGRESS_EVERY_S:
            last_logged = time.monotonic()
            rate = (done - before) / max(last_logged - began, 1e-9)
            parts = [f"{done}/{total}", pace(rate, total - done), note]
            inform(f"{description}: {', '.join(filter(None, parts))}")

    return advance


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table at its full width, since a cut or folded number would mislead."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="right" if position else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000, highlight=False)
    if title:
        console.print(Text("\n" + printable(title), style="bold"))
    console.print(table)
