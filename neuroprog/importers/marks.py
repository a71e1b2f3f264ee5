"""The marks in a record's header by which a later import knows the recording that it came from."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from neuroprog.data.header import Header
from neuroprog.data.voltage import GLIMPSES_AT
from neuroprog.importers.plan import Piece, PlacedFile
from neuroprog.runtime.files import fingerprint

MARK_SAMPLES = 64  # hashed at each of a few places in a recording
_AS_LETTERS = str.maketrans("0123456789", "ghijklmnop")  # a mark must not look like a date


def marks_of(pieces: Iterable[Piece]) -> dict[PlacedFile, str]:
    return {file: source_mark(file, _length(file)) for file in {piece.file for piece in pieces}}


def source_mark(file: PlacedFile, samples: int) -> str:
    """Return 16 letters that identify a recording when its first stretch has that many samples.

    They are a hash of a few samples alone, because a hash of a name or a date could be reversed by
    trying them all.
    """
    recording, columns = file.recording, file.montage.columns
    stretch, digest = recording.stretches[0], hashlib.sha256()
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


def bad_mark(piece: Piece) -> str | None:
    """Return letters that change with the spans annotated as bad in the piece, if it has any."""
    recording, rate = piece.file.recording, piece.file.rate
    start, end = (
        recording.annotated_at(piece.stretch) + it / rate for it in (piece.first, piece.last)
    )
    spans = [
        [
            round(max(each.start, start) - start, 3),
            round(min(each.end, end) - start, 3),
            *map(int, each.columns),
        ]
        for each in recording.bad_spans
        if each.start < end and start < each.end
    ]
    return fingerprint(sorted(spans)).translate(_AS_LETTERS) if spans else None


def grown_since(
    headers: Mapping[Path, Header], pieces: Sequence[Piece], marks: Mapping[PlacedFile, str]
) -> dict[Path, str]:
    """Return today's mark for each record that came from one of the files when it was shorter.

    The records tell how long it then was, and so which mark it had. They come in order of time: a
    run that is killed while it renews the marks leaves the last, from which the next one can tell.
    """
    by_mark: dict[str, dict[Path, Header]] = {}
    for path, header in sorted(headers.items(), key=lambda pair: pair[1].start or 0):
        if header.source and header.source not in marks.values():
            by_mark.setdefault(header.source, {})[path] = header
    renewed: dict[Path, str] = {}
    for file, mark in marks.items() if by_mark else ():
        firsts = {piece.start: piece.first for piece in pieces if piece.file is file}
        for old, records in by_mark.items():
            *_, last = records.values()
            lengths = {
                firsts.get(round(last.start or 0), 0) + (last.samples or 0),
                # This one holds if the recording is also being moved to another time.
                min(firsts.values()) + sum(each.samples or 0 for each in records.values()),
            }
            if last.copy in {None, copy_mark(file)} and any(
                source_mark(file, length) == old for length in lengths if length < _length(file)
            ):
                renewed |= dict.fromkeys(records, mark)
    return renewed


def _length(file: PlacedFile) -> int:
    return file.recording.samples(file.montage.columns, file.recording.stretches[0])
