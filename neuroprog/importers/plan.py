"""Placing a patient's recordings on the time line from ROSC, and cutting them into records."""

import filecmp
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from neuroprog.data import limits
from neuroprog.data.eeg import OVERLAP_TOLERANCE_S
from neuroprog.data.hours import HOUR_S, LAST_HORIZON, MIN_SIGNAL_S
from neuroprog.data.montage import Montage
from neuroprog.importers.formats import main_file, open_recording
from neuroprog.importers.recording import NoSignalsError, Recording, Stretch
from neuroprog.importers.times import is_same_moment, seconds_between
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.messages import Problem

MAX_TEST_S = 120
LATEST_USUAL_DAY = 14  # from ROSC; a later recording suggests a wrong date
GIVE_START = "give the start with --start (in a sheet, as 'File start')"


class GivenFile(NamedTuple):
    path: Path
    start: datetime | None  # in place of the file's own


@dataclass(frozen=True, eq=False)
class PlacedFile:
    """An opened recording, with its electrodes and its place on the time line from ROSC."""

    recording: Recording
    montage: Montage
    offset: float  # seconds from ROSC to its start time
    causes: Sequence[str] = ()  # the warnings that took no search of its samples

    @property
    def rate(self) -> float:
        return self.recording.rate(self.montage.columns)

    def problems(self) -> list[Problem]:
        """Return the file's warnings as one problem. Damage or distortion makes it a loss."""
        distortions = self.recording.distortions(self.montage.columns)
        is_loss = bool(self.recording.causes or self.montage.causes or distortions)
        causes = [*self.causes, *distortions]
        return [Problem(self.recording.path, "; ".join(causes), is_loss)] if causes else []

    def start_of(self, stretch: Stretch) -> int:
        """Return the whole seconds from ROSC to the beginning of one of its stretches."""
        return round(self.offset + stretch.onset)


class Piece(NamedTuple):
    """The part of a stretch that lies within one hour from ROSC, and becomes one record."""

    file: PlacedFile
    stretch: Stretch
    first: int  # the first sample, counted within the stretch
    last: int  # one past the last
    start: int  # seconds from ROSC

    @property
    def end(self) -> float:
        return self.start + (self.last - self.first) / self.file.rate

    @property
    def first_in_file(self) -> int:
        """Its first sample, counted through the whole file."""
        samples = self.file.recording.samples(self.file.montage.columns, self.stretch)
        return self.stretch.records.start * samples // len(self.stretch.records) + self.first

    @property
    def caution(self) -> str | None:
        return self.file.recording.caution(self.file.montage.columns, self.stretch)

    def eeg(self) -> Iterator[Floats]:
        """Yield the piece's EEG in blocks of (electrodes, samples) in µV."""
        montage = self.file.montage
        for block in self.file.recording.sound_blocks(
            montage.columns, self.stretch, self.first, self.last
        ):
            yield montage.derive(block, self.file.rate)


def plan_records(
    files: Sequence[GivenFile], rosc: datetime, *, headers_only: bool = False
) -> tuple[list[Piece], list[Problem]]:
    """Return the pieces that `files` become, in order of time, and warnings of what is skipped.

    Nothing is written. A file is passed over if it holds no EEG, is a copy or a later part of
    another, or is only a brief test. Any other file that cannot be used raises a FileError. With
    `headers_only`, no samples are decoded, and the electrodes are judged by their names alone.
    """
    if not files:
        raise NeuroprogError("there is no file to import")
    opened, without_eeg = [], []
    for path, start in dict.fromkeys(GivenFile(main_file(path), start) for path, start in files):
        try:
            recording = open_recording(path)
            opened.append((recording, start, *recording.montage(by_name_only=headers_only)))
        except NoSignalsError as error:
            without_eeg.append(error)
    if not opened:
        raise without_eeg[0]
    problems = [
        Problem(each.path, f"{each.cause}; skipping it", is_loss=False) for each in without_eeg
    ]
    later_parts = {part for recording, *_ in opened for part in recording.later_parts}
    opened = [each for each in opened if each[0].path.resolve() not in later_parts]
    longest = max(_seconds(recording) for recording, *_ in opened)
    candidates = []
    for recording, start, montage, causes in opened:
        if _seconds(recording) < MIN_SIGNAL_S <= longest:
            cause = f"lasts under {MIN_SIGNAL_S} s, too short to be read; skipping it"
            damage = recording.causes  # which may be why it is so short
            problems.append(Problem(recording.path, "; ".join([*damage, cause]), bool(damage)))
        else:
            offset = _offset(recording, start, rosc, causes)
            candidates.append(PlacedFile(recording, montage, offset, causes))
    placed: list[PlacedFile] = []
    for file in candidates:
        if host := next((other for other in candidates if _is_test_within(file, other)), None):
            cause = f"is a brief recording within {host.recording.path.name}"
        elif original := _original_of(file, placed):
            cause = f"is a copy of {original.name}"
        else:
            placed.append(file)
            continue
        problems.append(Problem(file.recording.path, f"{cause}; skipping it", is_loss=False))
    pieces = _cut(placed, problems)
    if pieces[0].start >= LAST_HORIZON * HOUR_S:
        cause = f"is the earliest file given, but models use no EEG after {LAST_HORIZON} h"
        problems.append(Problem(pieces[0].file.recording.path, cause))
    return pieces, problems


def _seconds(recording: Recording) -> float:
    return sum(stretch.seconds for stretch in recording.stretches)


def _is_test_within(file: PlacedFile, other: PlacedFile) -> bool:
    """Whether a file is brief, like an impedance test, and bears the start of a far longer one."""
    starts = {each.start_of(each.recording.stretches[0]) for each in (file, other)}
    seconds = _seconds(file.recording)
    return len(starts) == 1 and seconds <= min(MAX_TEST_S, _seconds(other.recording) / 2)


def _offset(
    recording: Recording, given: datetime | None, rosc: datetime, causes: list[str]
) -> float:
    """Return the seconds from ROSC to the recording's start time, adding warnings to `causes`.

    A `given` start is the time of the first sample, and replaces the file's own. Of two dates in a
    file, the first that can belong to this ROSC is taken. If none can, a FileError is raised.
    """
    first_onset = recording.stretches[0].onset
    if given is None and not recording.starts:
        raise FileError(recording.path, f"{recording.start_doubt}; {GIVE_START}")
    refusals = []
    for start in _on_the_clock_of(rosc, [given] if given else recording.starts, recording.path):
        offset = seconds_between(rosc, start) - (first_onset if given else 0)
        times = f"began at {start}, and ROSC is given as {rosc}; check --rosc, or {GIVE_START}"
        spans = [
            (round(offset + stretch.onset), stretch.seconds) for stretch in recording.stretches
        ]
        if all(begin + seconds <= 0 for begin, seconds in spans):
            refusals.append(f"ends before ROSC: it {times}")
        elif max(spans)[0] > limits.MAX_START_HOURS * HOUR_S:
            refusals.append(f"is over {limits.MAX_START_HOURS:,} h after ROSC: it {times}")
        else:
            if recording.start_doubt and not given:
                causes.append(
                    f"{recording.start_doubt}; taking {start:%Y-%m-%d}, which --start overrides"
                )
            if offset >= LATEST_USUAL_DAY * 24 * HOUR_S:
                causes.append(f"is over {LATEST_USUAL_DAY} days after ROSC: it {times}")
            return offset
    raise FileError(recording.path, refusals[0])


def _on_the_clock_of(rosc: datetime, starts: Sequence[datetime], path: Path) -> list[datetime]:
    """Return those of a file's start times that can be compared with ROSC, the most credible first.

    Nothing says how far a time with a zone is from one without, so such a pair raises a FileError.
    But a recorder's own start serves where it is the zoned one on the ward's clock.
    """
    alike = [start for start in starts if bool(start.tzinfo) == bool(rosc.tzinfo)]
    if bool(starts[0].tzinfo) != bool(rosc.tzinfo):
        alike = [start for start in alike if is_same_moment(starts[0], start)]
    if not alike:
        raise FileError(
            path,
            f"began at {starts[0]}, and ROSC is given as {rosc}, but only one of them has a time "
            f"zone; give ROSC on the same clock, or {GIVE_START}",
        )
    return alike


def _original_of(file: PlacedFile, others: list[PlacedFile]) -> Path | None:
    """Return the path of the file among `others` of which `file` is a copy, or None.

    A different recording with the same start means that a clock is wrong, and raises a FileError.
    """
    path, start = file.recording.path, file.start_of(file.recording.stretches[0])
    for other in others:
        if other.start_of(other.recording.stretches[0]) == start:
            if filecmp.cmp(path, other.recording.path, shallow=False):
                return other.recording.path
            raise FileError(
                path, f"has the same start as {other.recording.path.name}; {GIVE_START}"
            )
    return None


def _cut(files: list[PlacedFile], problems: list[Problem]) -> list[Piece]:
    """Cut the files into pieces that do not overlap, in order of time.

    Signal before ROSC, or that an earlier stretch covers, is skipped with a warning in `problems`.
    A file of which nothing remains raises a FileError.
    """
    stretches = [
        (file.start_of(stretch), file, stretch)
        for file in files
        for stretch in file.recording.stretches
    ]
    pieces: list[Piece] = []
    overlap_of: dict[PlacedFile, str] = {}
    for start, file, stretch in sorted(stretches, key=lambda entry: entry[0]):
        path = file.recording.path
        free_from = math.floor(pieces[-1].end) if pieces else 0
        overlap = (
            f"overlaps {pieces[-1].file.recording.path.name}" if pieces else "begins before ROSC"
        )
        overlap_of[file] = overlap
        if start < free_from - (OVERLAP_TOLERANCE_S if pieces else 0):
            problems.append(
                Problem(path, f"{overlap} by {free_from - start} s; skipping that part")
            )
        for piece in _by_hour(file, stretch, start, max(start, free_from)):
            pieces.append(piece)
            if len(pieces) > limits.MAX_RECORDS_PER_PATIENT:
                limit = f"{limits.MAX_RECORDS_PER_PATIENT:,}"
                raise FileError(path, f"would make more records than the limit of {limit}")
    used = {piece.file for piece in pieces}
    for file in files:
        if file not in used:
            cause = (
                f"{overlap_of[file]}, and nothing of it would remain; leave it out, or {GIVE_START}"
            )
            raise FileError(file.recording.path, cause)
    return pieces


def _by_hour(file: PlacedFile, stretch: Stretch, stretch_start: int, start: int) -> Iterator[Piece]:
    """Yield the pieces of a stretch from `start` on, cut at each full hour from ROSC.

    `stretch_start` and `start` are in seconds from ROSC.
    """
    samples = file.recording.samples(file.montage.columns, stretch)
    while (first := round((start - stretch_start) * file.rate)) < samples:
        end = (start // HOUR_S + 1) * HOUR_S
        last = min(round((end - stretch_start) * file.rate), samples)
        yield Piece(file, stretch, first, last, start)
        start = end
