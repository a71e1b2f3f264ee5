"""Finding a patient's EEG records and placing them in time. A damaged record is skipped."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

from neuroprog.data import cautions, limits
from neuroprog.data.header import Header
from neuroprog.data.hours import HOUR_S, Hour, Window, cut_into_hours
from neuroprog.data.montage import find_montage
from neuroprog.data.record import Record, open_record, read_header, scaling_flaw
from neuroprog.data.text import same_name
from neuroprog.data.voltage import GLIMPSE_S
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.files import names_in, read_with
from neuroprog.runtime.messages import Problem

OVERLAP_TOLERANCE_S = 1  # start times are rounded to the second
EXCERPTS = 12  # read from a record whose montage its channels' names do not settle

_HOUR_IN_NAME = re.compile(r"_\d+_(\d{1,4})_eeg$", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Eeg:
    hours: tuple[Hour, ...] = ()
    problems: tuple[Problem, ...] = ()
    records: int = 0
    unreadable_records: int = 0


def find_eeg(folder: Path) -> Eeg:
    """Return the EEG in a patient's folder, cut into hours. Damage is listed in its `problems`.

    It reads headers and file sizes. Samples are read only where the channels' names do not settle
    the montage, and then only a few excerpts.
    """
    names = attempt(
        lambda: read_with(folder, lambda: names_in(folder)), folder, "its EEG is skipped"
    )
    if isinstance(names, Problem):
        return Eeg(problems=(names,))
    headers = [name for name in names if name.lower().endswith("_eeg.hea")]
    if len(headers) > limits.MAX_RECORDS_PER_PATIENT:
        cause = f"has more EEG records than the limit of {limits.MAX_RECORDS_PER_PATIENT:,}"
        return Eeg((), (Problem(folder, f"{cause}; none is used"),), len(headers), len(headers))

    windows: list[Window] = []
    problems: list[Problem] = []
    for path in (folder / name for name in headers):
        opened = attempt(partial(_open_window, path, problems), path, "the record is skipped")
        if isinstance(opened, Problem):
            problems.append(opened)
        else:
            windows.append(opened)
    described = {same_name(name[:-4]) for name in headers}
    described |= {same_name(window.record.signal_path.stem) for window in windows}
    orphans = [
        name
        for name in names
        if name.lower().endswith("_eeg.mat") and same_name(name[:-4]) not in described
    ]
    problems += [Problem(folder / name, "has no header; the record is skipped") for name in orphans]
    hours = cut_into_hours(without_overlaps(windows, problems))
    records = len(headers) + len(orphans)
    return Eeg(hours, one_problem_a_file(problems), records, records - len(windows))


def find_record(path: Path) -> Eeg:
    """Return the EEG of one record, given its header or its signal file.

    Raises FileError if the record cannot be read.
    """
    problems: list[Problem] = []
    header = path if path.suffix.lower() == ".hea" else path.with_suffix(".hea")
    hours = cut_into_hours([_open_window(header.absolute(), problems)])
    return Eeg(hours, one_problem_a_file(problems), records=1)


def _open_window(path: Path, problems: list[Problem]) -> Window:
    """Return a whole record as one window of electrodes, and add its flaws to `problems`."""
    header = read_header(path)
    record, signal_problems = open_record(path, header)
    names = [signal.name for signal in header.signals]
    unusable = [scaling_flaw(signal) for signal in header.signals]
    try:
        montage = find_montage(names, unusable, partial(_excerpts, record))
    except ValueError as error:
        raise FileError(path, str(error)) from None
    flaws = [*montage.causes, *header.flaws]
    coarse = cautions.of_steps(median(abs(record.scales[column]) for column in montage.columns))
    if coarse and cautions.COARSE not in (record.caution or ""):
        record = replace(record, caution=cautions.joined(record.caution, coarse))
        flaws.append(coarse)
    start = _start(path, header, record, flaws)
    problems += signal_problems + [Problem(path, flaw) for flaw in flaws]
    columns: Sequence[int] = montage.columns
    if montage.wiring:
        record, columns = replace(record, montage=montage), range(len(montage.electrodes))
    return Window(
        record, dict(zip(montage.electrodes, columns, strict=True)), start, 0, record.samples
    )


def _excerpts(record: Record, columns: Sequence[int]) -> Iterator[Floats]:
    """Yield short (columns, samples) excerpts in µV, spread evenly over the record."""
    count = min(round(GLIMPSE_S * record.rate), record.samples)
    for index in range(EXCERPTS):
        yield record.read(columns, (record.samples - count) * index // (EXCERPTS - 1), count)


def _start(path: Path, header: Header, record: Record, flaws: list[str]) -> float:
    """Return a record's start in seconds from ROSC, and add any doubt about it to `flaws`.

    It comes from the header's Start time, else from its End time, else from the file's name.
    """
    seconds = record.samples / record.rate
    if header.start is not None:
        if header.end is not None and header.end < header.start - OVERLAP_TOLERANCE_S:
            flaws.append("End time lies before Start time; using Start time")
        return header.start
    if header.end is not None:
        flaws.append("has no usable Start time; counting back from End time")
        return max(header.end + 1 - seconds, 0)
    hour = hour_in_name(path)
    if hour is None:
        raise FileError(path, "; ".join([*flaws, "has no usable Start time"]))
    flaws.append(f"has no usable Start time; taking hour {hour} from the file's name")
    return hour * HOUR_S


def hour_in_name(path: Path) -> int | None:
    found = _HOUR_IN_NAME.search(path.stem)
    return int(found[1]) if found else None


def without_overlaps(windows: list[Window], problems: list[Problem]) -> list[Window]:
    """Return the windows in order of time, each trimmed to begin after the one before ends.

    The record that starts first is kept whole, so a later one never changes an earlier horizon. An
    overlap of more than a second is added to `problems`.
    """
    kept: list[Window] = []
    for window in sorted(windows, key=lambda window: window.start):
        if kept and window.start < kept[-1].end:
            overlap = min(kept[-1].end, window.end) - window.start
            if overlap > OVERLAP_TOLERANCE_S:
                cause = f"overlaps {kept[-1].record.header_path.name} by {overlap:.0f} s"
                problems.append(Problem(window.record.header_path, f"{cause}; skipping that part"))
            window = window.between(kept[-1].end, window.end)
        if window.samples:
            kept.append(window)
    return kept


def one_problem_a_file(problems: list[Problem]) -> tuple[Problem, ...]:
    by_path: dict[Path, list[Problem]] = {}
    for problem in problems:
        by_path.setdefault(problem.path, []).append(problem)
    return tuple(
        Problem(
            path,
            "; ".join(problem.cause for problem in found),
            any(problem.is_loss for problem in found),
            any(problem.by_machine for problem in found),
        )
        for path, found in by_path.items()
    )
