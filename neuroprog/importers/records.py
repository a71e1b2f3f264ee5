"""Writing planned pieces into a patient's folder as WFDB records.

A record that an import wrote has a `Source` mark in its header, by which a later import knows it,
even if the file has grown since.
New records are written to a staging folder first, so a file that fails to read leaves the patient
as it was. A record's EEG header is moved in first and deleted last, and its EEG samples the other
way round. So whatever a killed run leaves is recognised as ours, and as incomplete.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuroprog.data.eeg import OVERLAP_TOLERANCE_S, find_eeg
from neuroprog.data.header import CAUTION, Header
from neuroprog.data.hours import HOUR_S
from neuroprog.data.record import open_record, read_header
from neuroprog.data.silence import why_empty, wrong_scale
from neuroprog.data.text import read_text
from neuroprog.data.writer import record_name, staging_folder, write_record
from neuroprog.importers.marks import MARK_SAMPLES, bad_mark, copy_mark, grown_since, marks_of
from neuroprog.importers.plan import Piece, PlacedFile
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import names_if_folder, write_text
from neuroprog.runtime.messages import Problem, listed, report, warn
from neuroprog.runtime.ownership import ignore, is_ignored
from neuroprog.runtime.terminal import progress

COARSE_STEP_UV = 1  # a tenth of the 10 µV below which EEG counts as suppressed
_SEGMENT = re.compile(r"_(\d+)_\d+_[a-z]+\.(hea|mat)$", re.IGNORECASE)
_SOURCE = re.compile(r"^#Source: \w+$", re.MULTILINE)

_names = partial(names_if_folder, hidden=True)


class Stored(NamedTuple):
    path: Path  # of its header
    header: Header
    span: tuple[float, float] | None  # of its usable signal, in seconds from ROSC
    is_whole: bool

    def overlaps(self, piece: Piece) -> bool:
        """Whether it overlaps the piece by a second or more, or covers all of it."""
        if self.span is None:
            return False
        shared = min(self.span[1], piece.end) - max(self.span[0], piece.start)
        return shared >= min(OVERLAP_TOLERANCE_S, piece.end - piece.start)


class Change(NamedTuple):
    new: dict[int, Piece]  # by the segment number that each gets
    removed: list[Path]  # the headers
    marked: dict[Path, str]  # the new `Source` of each header whose recording has grown
    extended: Sequence[Path] = ()  # those of `removed` that come back, longer or annotated

    @property
    def replaces(self) -> bool:
        """Whether records give way to other ones, as when ROSC is corrected."""
        return bool(self.new) and any(path not in self.extended for path in self.removed)

    @property
    def files(self) -> list[PlacedFile]:
        """The files that have something new. Only those are searched for what to warn of."""
        return list(dict.fromkeys(piece.file for piece in self.new.values()))


class _Folder:
    """A patient's records, as they stand towards the pieces that are to be imported."""

    def __init__(self, path: Path, pieces: Sequence[Piece], mains: int | None) -> None:
        self.path, self.pieces, self.mains, stored = path, pieces, mains, _stored_in(path)
        self.marks = marks_of(pieces) if stored else {}
        self.marked = grown_since({it.path: it.header for it in stored}, pieces, self.marks)
        self.stored = [
            each._replace(header=replace(each.header, source=self.marked[each.path]))
            if each.path in self.marked
            else each
            for each in stored
        ]
        self._by_place: dict[object, list[Stored]] = {}
        for each in self.stored:
            self._by_place.setdefault((each.header.source, each.header.start), []).append(each)
        # A file that begins before ROSC has records at the same times, whenever ROSC is said to be.
        found = {it.file: (it, each) for it in pieces for each in self.beginning(it)}
        for file, (piece, each) in found.items():
            if not _has_samples_of(each, piece):
                for shifted in (it for it in pieces if it.file is file):
                    self._by_place.pop((self.marks[file], shifted.start), None)

    def beginning(self, piece: Piece) -> list[Stored]:
        """Return the whole records that hold the piece, or as much of it as its file once had."""
        return [
            each
            for each in self._by_place.get((self.marks.get(piece.file), piece.start), [])
            if each.is_whole
            and (each.header.samples or 0) <= piece.last - piece.first
            and tuple(signal.name for signal in each.header.signals)
            == piece.file.montage.electrodes
            and self.mains in {None, each.header.mains}
        ]

    def holding(self, piece: Piece) -> list[Stored]:
        """Return the records that hold all of the piece, with the spans that are now bad."""
        whole = [
            it for it in self.beginning(piece) if it.header.samples == piece.last - piece.first
        ]
        return [each for each in whole if each.header.bad == bad_mark(piece)]

    def additions(self, is_of_the_files: Callable[[Header], bool]) -> Change:
        """Return the change that adds the missing pieces, and extends those that have grown.

        A record that they overlap raises a FileError, and so does one that `is_of_the_files` but
        is no piece of them. What a killed run has left is removed.
        """
        right = {each.path for piece in self.pieces for each in self.beginning(piece)}
        missing = [piece for piece in self.pieces if not self.holding(piece)]
        others = [each for each in self.stored if each.path not in right]
        removed = [
            it.path for it in others if it.header.source and it.span is None and not it.is_whole
        ]
        for each in others:
            if is_of_the_files(each.header) and each.path not in removed:
                cause = "already holds the same recording at another time, or read in another way"
                raise FileError(each.path, f"{cause}; give --overwrite to replace it")
        _clashing(others, missing, overwrite=False)
        new, extended, numbers = {}, [], count(_last_segment(_names(self.path)) + 1)
        for piece in missing:
            shorter = [each.path for each in self.beginning(piece)]
            segment = _last_segment(path.name for path in shorter)
            new[segment if segment and segment not in new else next(numbers)] = piece
            extended += shorter
        return Change(new, [*removed, *extended], self.marked, extended)


def change_for_files(
    path: Path, pieces: Sequence[Piece], mains: int | None, *, overwrite: bool
) -> Change:
    """Return the change that adds the pieces to the records in a patient's folder.

    A record that they overlap raises a FileError, and so does an earlier record of the same
    recordings at another time. With `overwrite`, those are removed instead.
    """
    folder = _Folder(path, pieces, mains)
    marks = {(mark, copy) for it, mark in folder.marks.items() for copy in (copy_mark(it), None)}
    if not overwrite:
        return folder.additions(lambda header: (header.source, header.copy) in marks)
    earlier = [it.path for it in folder.stored if (it.header.source, it.header.copy) in marks]
    new = dict(enumerate(pieces, _last_segment(_names(path)) + 1))
    return Change(new, sorted({*_clashing(folder.stored, pieces, overwrite=True), *earlier}), {})


def change_for_row(
    path: Path, pieces: Sequence[Piece], mains: int | None, *, overwrite: bool
) -> Change:
    """Return the change that gives a patient's folder the records of their row in a sheet.

    Records that are already right stay. With `overwrite`, all others that an import wrote are
    removed, and the records are numbered as in a fresh import. Without it, the missing pieces are
    added, and a record that contradicts the row raises a FileError.
    """
    folder = _Folder(path, pieces, mains)
    if not overwrite:
        return folder.additions(lambda header: header.source in folder.marks.values())

    foreign = [each for each in folder.stored if not each.header.source]
    clashing = _clashing(foreign, pieces, overwrite=True)
    staying = [each.path.name for each in foreign if each.path not in clashing]
    if staying and pieces:
        warn(f"{path}: keeping {listed(staying)}, which no known import wrote")
    new = dict(enumerate(pieces, _last_segment(staying) + 1))
    removed = {*clashing, *(each.path for each in folder.stored if each.header.source)}
    for segment, piece in list(new.items()):
        header = path / f"{record_name(path, segment, piece.start, 'EEG')}.hea"
        found = ((it.path, it.header.mains, it.header.caution) for it in folder.holding(piece))
        if (header, mains, piece.caution) in found:
            removed.remove(header)
            del new[segment]
    same = [each.path for piece in new.values() for each in folder.beginning(piece)]
    return Change(new, sorted(removed), folder.marked, same)


def apply_change(
    patient_file: Path, text: str | None, change: Change, mains: int | None
) -> list[Path]:
    """Write and remove the records beside `patient_file`, and return the new EEG headers' paths.

    `text`, unless it is None, becomes the patient file. `mains` is the mains frequency in Hz.
    """
    folder = patient_file.parent
    with staging_folder(folder.parent) as stage:
        staged = stage / folder.name
        headers = _write(staged, change.new, mains)
        names = [path.name for header in headers for path in _files_of(header)]
        if text is not None:
            write_text(staged / patient_file.name, text)
        if not is_ignored(folder.parent):  # it is moved in only with a new patient
            ignore(staged)
        for header, mark in change.marked.items():
            write_text(header, _SOURCE.sub(f"#Source: {mark}", read_text(header)))
        # The old go before the new come, so that a kill never leaves the same EEG at two times.
        for header in change.removed:
            _delete(header)
        if gone := [path.stem for path in change.removed if path not in change.extended]:
            warn(f"{folder}: {'replaced' if headers else 'removed'} {listed(gone, 100)}")
        if _names(folder) or not _renamed(staged, folder):  # a new patient appears whole
            written = set(_names(staged))
            for name in filter(written.__contains__, [*names, patient_file.name]):
                (staged / name).replace(folder / name)
    pieces = dict(zip((header.name for header in headers), change.new.values(), strict=True))
    _warn_of_unusable_hours(folder, pieces)
    return [folder / header.name for header in headers]


def _stored_in(folder: Path) -> list[Stored]:
    spans: dict[str, tuple[float, float]] = {}
    for hour in find_eeg(folder).hours if _names(folder) else ():
        for window in hour.windows:
            name = window.record.header_path.name
            spans[name] = spans.get(name, (window.start,))[0], window.end
    stored = []
    for name in _names(folder):
        if name.lower().endswith("_eeg.hea") and not name.startswith("."):
            with suppress(FileError):
                header, is_whole = read_header(folder / name), False
                with suppress(FileError):
                    is_whole = open_record(folder / name, header)[0].samples == header.samples
                stored.append(Stored(folder / name, header, spans.get(name), is_whole))
    return stored


def _has_samples_of(stored: Stored, piece: Piece) -> bool:
    """Whether a few samples in the middle of a record are the piece's, to within their rounding."""
    record, _ = open_record(stored.path, stored.header)
    first = record.samples // 2
    last = min(first + MARK_SAMPLES, record.samples)
    given = np.hstack(
        list(piece._replace(first=piece.first + first, last=piece.first + last).eeg())
    )
    steps = np.array([[1 / signal.gain] for signal in stored.header.signals])
    error = np.abs(record.read(range(len(given)), first, last - first) - given)
    return not (error > steps + 1e-5 * np.abs(given)).any()


def _clashing(stored: Iterable[Stored], pieces: Sequence[Piece], *, overwrite: bool) -> list[Path]:
    """Return the records that overlap a piece. Without `overwrite`, one raises a FileError."""
    clashing = [each.path for each in stored if any(map(each.overlaps, pieces))]
    if clashing and not overwrite:
        cause = "already covers some of that time; give --overwrite to replace such records"
        raise FileError(clashing[0], cause)
    return clashing


def _delete(header: Path) -> None:
    named = []
    with suppress(FileError):
        named = [header.with_name(Path(each.file).name) for each in read_header(header).signals]
    for path in (*named, *reversed(_files_of(header))):
        path.unlink(missing_ok=True)


def _write(folder: Path, pieces: dict[int, Piece], mains: int | None) -> list[Path]:
    """Write each piece as an EEG record, with an ECG record if it has any; return the EEG headers.

    `pieces` are keyed by segment number. A channel whose range is too wide for steps of
    COARSE_STEP_UV gets a warning.
    """
    headers, marks = [], marks_of(pieces.values())
    with progress("Importing" if pieces else "", len(pieces)) as advance:
        for segment, piece in pieces.items():
            file, start = piece.file, piece.start
            write = partial(write_record, folder, segment, start=start, mains=mains, unit="uV")
            comments = [f"Source: {marks[file]}", f"Copy: {copy_mark(file)}"]
            if bad := bad_mark(piece):
                comments.append(f"Bad: {bad}")
            if piece.caution:
                comments.append(f"{CAUTION}: {piece.caution}")
            path = write(piece.eeg, file.montage.electrodes, file.rate, comments=comments)
            if columns := file.recording.ecg_columns():
                rate = file.recording.rate(columns)
                first, last = (round(at * rate / file.rate) for at in (piece.first, piece.last))
                names = [f"ECG{n + 1}" for n in range(len(columns))] if columns[1:] else ["ECG"]
                if first < last:
                    blocks = partial(
                        file.recording.sound_blocks, columns, piece.stretch, first, last
                    )
                    write(blocks, names, rate, group="ECG")
            signals = read_header(path).signals
            if coarse := [signal.name for signal in signals if signal.gain * COARSE_STEP_UV < 1]:
                warn(
                    f"{file.recording.path}: in hour {start // HOUR_S}, the range of "
                    f"{listed(coarse)} is so wide that 16 bits keep only steps of over "
                    f"{COARSE_STEP_UV} µV"
                )
            headers.append(path)
            advance()
    return headers


def _renamed(staged: Path, folder: Path) -> bool:
    """Rename `staged` to `folder`, and return False if that exists as an empty folder or a link."""
    try:
        staged.rename(folder)
    except (FileExistsError, NotADirectoryError):
        return False
    return True


def _files_of(header: Path) -> list[Path]:
    """Return the files of an EEG record and of its ECG record, in the order to add them."""
    ecg = header.with_name(f"{header.stem[: -len('EEG')]}ECG{header.suffix}")
    return [header, ecg.with_suffix(".mat"), ecg, header.with_suffix(".mat")]


def _last_segment(names: Iterable[str]) -> int:
    return max((int(found[1]) for found in map(_SEGMENT.search, names) if found), default=0)


def _warn_of_unusable_hours(folder: Path, pieces: dict[str, Piece]) -> None:
    """Warn of newly written hours that have an implausible voltage scale, or yield nothing.

    `pieces` maps the new headers' names to their pieces. The warnings name the original file, since
    that is the one that the user can correct.
    """
    problems, scales = [], {}
    for hour in find_eeg(folder).hours if pieces else ():
        new = {
            window: piece.file.recording.path
            for window in hour.windows
            if (piece := pieces.get(window.record.header_path.name))
        }
        for window, path in new.items():
            if path not in scales and (cause := wrong_scale(window)):
                scales[path] = Problem(path, f"hour {hour.index} {cause}")
        if new and (cause := why_empty(hour)):
            problems.append(
                Problem(next(iter(new.values())), f"hour {hour.index} yields nothing: {cause}")
            )
    report([*scales.values(), *problems])
