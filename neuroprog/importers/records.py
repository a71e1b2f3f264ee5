"""Writing planned pieces into a patient's folder as WFDB records.

A record that an import wrote has a `Source` mark in its header, by which a later import knows it.
New records are written to a staging folder first, so a file that fails to read leaves the patient
as it was. A record's EEG header is moved in first and deleted last, and its EEG samples the other
way round. So whatever a killed run leaves is recognised as ours, and as incomplete.
"""

import hashlib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuroprog.data.eeg import OVERLAP_TOLERANCE_S, find_eeg
from neuroprog.data.header import CAUTION, Header
from neuroprog.data.hours import HOUR_S
from neuroprog.data.record import open_record, read_header
from neuroprog.data.silence import why_empty, wrong_scale
from neuroprog.data.voltage import GLIMPSES_AT
from neuroprog.data.writer import record_name, staging_folder, write_record
from neuroprog.importers.plan import Piece, PlacedFile
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import fingerprint, names_if_folder, write_text
from neuroprog.runtime.messages import Problem, listed, report, warn
from neuroprog.runtime.ownership import ignore, is_ignored
from neuroprog.runtime.terminal import progress

COARSE_STEP_UV = 1  # a tenth of the 10 µV below which EEG counts as suppressed
MARK_SAMPLES = 64  # hashed at each of a few places in a recording
_AS_LETTERS = str.maketrans("0123456789", "ghijklmnop")  # a mark must not look like a date
_SEGMENT = re.compile(r"_(\d+)_\d+_[a-z]+\.(hea|mat)$", re.IGNORECASE)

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


def change_for_files(folder: Path, pieces: Sequence[Piece], *, overwrite: bool) -> Change:
    """Return the change that adds the pieces to a patient's records.

    A record that they overlap raises a FileError, and so does an earlier record of the same
    recordings at another time. With `overwrite`, those are removed instead.
    """
    stored = _stored_in(folder)
    marks = {
        (mark, copy) for file, mark in _marks(pieces).items() for copy in (copy_mark(file), None)
    }
    clashing = _clashing(stored, pieces, overwrite=overwrite)
    earlier = [each.path for each in stored if (each.header.source, each.header.copy) in marks]
    whole = [each.path.stem for each in stored if each.path in earlier and each.is_whole]
    if whole and not overwrite:
        cause = f"already holds the same recording at another time, as {listed(whole)}"
        raise FileError(folder, f"{cause}; give --overwrite to replace that")
    new = dict(enumerate(pieces, _last_segment(_names(folder)) + 1))
    return Change(new, sorted({*clashing, *earlier}))


def change_for_row(
    folder: Path, pieces: Sequence[Piece], mains: int | None, *, overwrite: bool
) -> Change:
    """Return the change that gives a patient the records of their row in a sheet.

    Records that are already right stay. With `overwrite`, all others that an import wrote are
    removed, and the records are numbered as in a fresh import. Without it, the missing pieces are
    added, and a record that contradicts the row raises a FileError.
    """
    stored = _stored_in(folder)
    marks = _marks(pieces) if stored else {}
    ours = [each for each in stored if each.header.source]
    by_place: dict[object, list[Stored]] = {}
    for each in ours:
        by_place.setdefault((each.header.source, each.header.start), []).append(each)

    def holding(piece: Piece) -> list[Stored]:
        found = by_place.get((marks.get(piece.file), piece.start), [])
        return [
            each
            for each in found
            if each.is_whole
            and each.header.samples == piece.last - piece.first
            and tuple(signal.name for signal in each.header.signals)
            == piece.file.montage.electrodes
            and (mains == each.header.mains or not (mains or overwrite))
            and (piece.caution == each.header.caution or not overwrite)
        ]

    if not overwrite:
        right = {each.path for piece in pieces for each in holding(piece)}
        missing = [piece for piece in pieces if not holding(piece)]
        others = [each for each in stored if each.path not in right]
        halves = [
            each.path
            for each in others
            if each.header.source and each.span is None and not each.is_whole
        ]
        for each in others:
            if each.header.source in marks.values() and each.path not in halves:
                cause = "holds one of this row's files, but not where or as the row now says"
                raise FileError(each.path, f"{cause}; give --overwrite to replace it")
        _clashing(others, missing, overwrite=False)
        return Change(dict(enumerate(missing, _last_segment(_names(folder)) + 1)), halves)

    foreign = [each for each in stored if not each.header.source]
    clashing = _clashing(foreign, pieces, overwrite=True)
    staying = [each.path.name for each in foreign if each.path not in clashing]
    if staying and pieces:
        warn(f"{folder}: keeping {listed(staying)}, which no known import wrote")
    new, right = dict(enumerate(pieces, _last_segment(staying) + 1)), set()
    for segment, piece in list(new.items()):
        path = folder / f"{record_name(folder, segment, piece.start, 'EEG')}.hea"
        if path in (each.path for each in holding(piece)):
            right.add(path)
            del new[segment]
    return Change(new, sorted({*clashing, *(each.path for each in ours)} - right))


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
        # The old go before the new come, so that a kill never leaves the same EEG at two times.
        for header in change.removed:
            _delete(header)
        if change.removed:
            verb = "replaced" if headers else "removed"
            warn(f"{folder}: {verb} {listed((path.stem for path in change.removed), 100)}")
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


def _marks(pieces: Iterable[Piece]) -> dict[PlacedFile, str]:
    return {file: source_mark(file) for file in {piece.file for piece in pieces}}


def source_mark(file: PlacedFile) -> str:
    """Return 16 letters that identify a recording, so that a second import can recognise it.

    They are a hash of a few samples alone, because a hash of a name or a date could be reversed by
    trying them all.
    """
    recording, columns = file.recording, file.montage.columns
    stretch, digest = recording.stretches[0], hashlib.sha256()
    samples = recording.samples(columns, stretch)
    for first in (int(share * samples) for share in GLIMPSES_AT):
        for block in recording.blocks(columns, stretch, first, min(first + MARK_SAMPLES, samples)):
            digest.update(np.nan_to_num(block.T).astype("<f4").tobytes())
    return digest.hexdigest()[:16].translate(_AS_LETTERS)


def copy_mark(file: PlacedFile) -> str:
    """Return two letters that tell apart files with the same samples but different start times.

    They hold 8 bits of a hash, which is far too little to find the date from.
    """
    starts = [str(start) for start in file.recording.starts[-1:]]
    return fingerprint(starts)[:2].translate(_AS_LETTERS)


def _write(folder: Path, pieces: dict[int, Piece], mains: int | None) -> list[Path]:
    """Write each piece as an EEG record, with an ECG record if it has any; return the EEG headers.

    `pieces` are keyed by segment number. A channel whose range is too wide for steps of
    COARSE_STEP_UV gets a warning.
    """
    headers, marks = [], _marks(pieces.values())
    with progress("Importing" if pieces else "", len(pieces)) as advance:
        for segment, piece in pieces.items():
            file, start = piece.file, piece.start
            write = partial(write_record, folder, segment, start=start, mains=mains, unit="uV")
            comments = [f"Source: {marks[file]}", f"Copy: {copy_mark(file)}"]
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
