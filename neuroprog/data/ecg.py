"""Finding the ECG that was recorded beside an EEG. If it is damaged, the EEG is read without it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from neuroprog.data.record import Record, Source, open_record, read_header, scaling_flaw
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import is_file, status_of
from neuroprog.runtime.messages import Problem, report

MAX_CHANNELS = 5  # I-CARE has no more
MIN_RATE = 60  # Hz; a heartbeat falls between slower samples


@dataclass(frozen=True)
class Ecg:
    source: Source
    columns: Sequence[int]
    # None in either of these means that it is the same as the EEG's.
    start: float | None = None  # seconds from ROSC
    samples: int | None = None


def find_ecg(eeg: Source) -> Ecg | None:
    """Return the ECG that belongs to an EEG, or None if it is absent or unreadable.

    On disk it is the record of the same name, with ECG in place of EEG.
    """
    if inner := eeg.inner_ecg():
        return Ecg(inner[0], range(inner[1]))
    if (path := _header_beside(eeg)) is None:
        return None
    try:
        return _open(path)
    except FileError as error:
        warn_of_unreadable_ecg(error)
        return None


def ecg_identity(eeg: Source) -> list[object]:
    """Return the names, sizes and modification times of an EEG's ECG files, for cache keys.

    The list is empty without an ECG. No file is opened, so this is quick.
    """
    try:
        path = _header_beside(eeg)
        files = [path.with_suffix(end) for end in (path.suffix, ".mat", ".dat")] if path else []
        return [
            (file.name, it.st_size, it.st_mtime_ns) for file in files if (it := status_of(file))
        ]
    except OSError:  # reading will meet the same fault, and apply the fault policy to it
        return ["unreadable ECG"]


def warn_of_unreadable_ecg(error: FileError) -> None:
    _warn_once(Problem(error.path, f"{error.cause}; the EEG is read without this ECG"))


@lru_cache(maxsize=1024)
def _warn_once(problem: Problem) -> None:
    """Warn of a problem only once, though a record is opened for every window and model."""
    report([problem])


def _open(path: Path) -> Ecg:
    """Open an ECG record with its first usable channels. Raise FileError if it is of no use."""
    header = read_header(path)
    record, problems = open_record(path, header)
    flaws = [scaling_flaw(signal) for signal in header.signals]
    if all(flaws):
        raise FileError(path, str(flaws[0]))
    if record.rate < MIN_RATE:
        raise FileError(path, f"{record.rate:g} Hz is too slow to show heartbeats")
    for problem in problems:
        _warn_once(problem)
    usable = [column for column, flaw in enumerate(flaws) if not flaw]
    return Ecg(record, usable[:MAX_CHANNELS], header.start, record.samples)


def _header_beside(eeg: Source) -> Path | None:
    if not isinstance(eeg, Record):  # only a record on disk has a folder
        return None
    header = eeg.header_path
    names = (f"{header.stem[: -len('EEG')]}{kind}{header.suffix}" for kind in ("ECG", "ecg"))
    return next((path for name in names if is_file(path := header.with_name(name))), None)
