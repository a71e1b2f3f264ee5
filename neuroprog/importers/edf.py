"""Reading the signals of EDF, EDF+ and BDF files a block at a time.

edfio would map or load a whole file, so it is handed the header with a few data records at a time.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from neuroprog.data.record import MAX_MICROVOLTS
from neuroprog.data.voltage import microvolts_per, unit_flaw
from neuroprog.importers.edf_header import EdfHeader, read_edf_header
from neuroprog.importers.recording import (
    BadSpan,
    NoSignalsError,
    Recording,
    Stretch,
    means_bad,
    means_break,
    rate_flaw,
    untimed_breaks,
)
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_file_error
from neuroprog.runtime.messages import counted

MAX_PAUSES_A_RECORD = 0.2  # with more, the recorder uses BioSemi's flag for something else
BLOCK_BYTES = 1 << 22
MAX_DATA_RECORD_BYTES = 1 << 26
MAX_JITTER_S = 0.1  # between two data records; more is a gap
MAX_DRIFT_S = 0.5  # of the clock against the count of samples, within a stretch
_ONSET = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)[\x14\x15]")
_ANNOTATION = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14+([^\x00\x14][^\x00]*)"
)


@dataclass(frozen=True, eq=False)
class EdfFile(Recording):
    header: EdfHeader
    sizes: tuple[int, ...]  # each signal's samples in a data record
    record_seconds: float
    record_bytes: int
    unsigned: frozenset[int]  # the signals whose digital range fits only unsigned samples

    def rate(self, columns: Sequence[int]) -> float:
        return round(self._size(columns) / self.record_seconds, 9)

    def samples(self, columns: Sequence[int], stretch: Stretch) -> int:
        return len(stretch.records) * self._size(columns)

    @cached_property
    def bad_spans(self) -> Sequence[BadSpan]:
        spans = list(self.marked_bad)
        for start, seconds, text in self._annotations:
            if means_bad(text):
                channel = text.partition("@@")[2]  # MNE exports a channel's annotation like this
                columns = tuple(at for at, name in enumerate(self.names) if name == channel)
                spans.append(BadSpan(start, start + seconds, columns))
        return spans

    def caution(self, columns: Sequence[int], stretch: Stretch) -> str | None:
        first, last = stretch.onset + MAX_DRIFT_S, stretch.onset + stretch.seconds - MAX_DRIFT_S
        if any(first < at < last and means_break(text) for at, _, text in self._annotations):
            stretch = stretch._replace(is_timed=False)
        return super().caution(columns, stretch)

    @cached_property
    def _annotations(self) -> list[tuple[float, float, str]]:
        """Each annotation's onset, duration and text. Finding them visits every data record."""
        width, found = self.header.width, []
        with as_file_error(self.path), self.path.open("rb", buffering=0) as file:
            for signal in self.header.annotations:
                first = len(self.header.content) + width * sum(self.sizes[:signal])
                for record in range(self.stretches[-1].records.stop):
                    file.seek(first + record * self.record_bytes)
                    found += _ANNOTATION.findall(file.read(width * self.sizes[signal]))
        return [
            (float(onset), float(seconds or 0), text)
            for onset, seconds, texts in found
            for text in texts.decode("latin-1").split("\x14")
        ]

    def doubts(self, columns: Sequence[int]) -> list[str]:
        doubts = []
        if len({self.sizes[column] for column in columns}) > 1:
            doubts.append(
                f"its electrodes differ in rate; bringing all to {self.rate(columns):g} Hz"
            )
        if not all(self.header.units[column] for column in columns):
            doubts.append("gives no unit; taking µV")
        if self.unsigned.intersection(columns):
            doubts.append("its digital range breaks the standard; reading the samples as unsigned")
        return doubts

    def blocks(
        self, columns: Sequence[int], stretch: Stretch, first: int, last: int
    ) -> Iterator[Floats]:
        size = self._size(columns)
        step = max(BLOCK_BYTES // self.record_bytes, 1)
        margin = math.ceil(0.5 / self.record_seconds)  # data records for the resampler to settle
        end = math.ceil(last / size)
        for begin in range(first // size, end, step):
            before = min(margin, begin)
            wide = self._read(
                columns, stretch.records[begin - before : min(begin + step, end) + margin]
            )
            block = wide[:, before * size : (before + step) * size]
            yield block[:, max(first - begin * size, 0) : last - begin * size]

    def _size(self, columns: Sequence[int]) -> int:
        return max(self.sizes[column] for column in columns)

    def _read(self, columns: Sequence[int], records: range) -> Floats:
        """Read a range of data records as (columns, samples) in µV, at the fastest one's rate."""
        with as_file_error(self.path), self.path.open("rb") as file:
            file.seek(len(self.header.content) + records.start * self.record_bytes)
            content = file.read(len(records) * self.record_bytes)
        if len(content) < len(records) * self.record_bytes:
            raise FileError(self.path, "became shorter while it was being read")
        signals = self.header.parse(len(records), content).signals
        values = np.empty((len(columns), len(records) * self._size(columns)))
        for row, column in zip(values, columns, strict=True):
            scale = microvolts_per(self.header.units[column]) or 1
            signal, samples = signals[column], signals[column].data
            if column in self.unsigned:
                span = signal.physical_max - signal.physical_min
                step = span / (signal.digital_max - signal.digital_min)
                samples = samples + step * 256.0**self.header.width * (signal.digital < 0)
            row[:] = scale * _at_length(samples, len(row))
        return values


def open_edf(path: Path) -> EdfFile:
    with as_file_error(path):
        with path.open("rb") as file:
            header = read_edf_header(file)
        return _open(path, header)


def _open(path: Path, header: EdfHeader) -> EdfFile:
    """Check the header against the file, and find the stretches of signal between gaps."""
    if header.annotations and len(header.annotations) == len(header.names):
        raise NoSignalsError(path, "holds only annotations, no signals; the EEG is in another file")
    # edfio raises errors of many kinds, depending on the field.
    with as_file_error(path, "has a damaged header, or no signals", Exception):
        edf = header.parse(0, b"")
        signals, seconds = edf.signals, edf.data_record_duration
        sizes = tuple(int(signal.samples_per_data_record) for signal in signals)
    width = header.width
    record_bytes = width * sum(sizes)
    if not 0 < record_bytes <= MAX_DATA_RECORD_BYTES or min(sizes) < 0 or not seconds >= 1e-4:
        raise ValueError("has a damaged header: its data records have an impossible size")

    causes = []
    records = (path.stat().st_size - len(header.content)) // record_bytes
    if not records:
        raise NoSignalsError(path, "holds no samples")
    if header.records not in (None, records):
        found = counted(records, "data record")
        causes.append(f"holds {found}, though its header says {header.records:,}; using those")
    onsets, hidden_gaps = [0.0], list[str]()
    if header.annotations:
        stamp_at = len(header.content) + width * sum(sizes[: header.annotations[0]])
        stamps = range(stamp_at, stamp_at + records * record_bytes, record_bytes)
        onsets, hidden_gaps = _onsets(path, stamps, seconds, discontinuous=header.discontinuous)
    elif header.discontinuous:
        raise ValueError("is discontinuous, but has no annotations to say when its parts begin")
    stretches = _stretches(onsets, records, seconds)
    if len(stretches) == 1 and (resumed := _biosemi_restarts(path, header, sizes, records)):
        causes.append(untimed_breaks(len(resumed)))
        firsts, lasts = zip((0, 0), *resumed, strict=True)
        spans = zip(firsts, [*lasts[1:], records], strict=True)
        stretches = tuple(
            Stretch(onsets[0] + a * seconds, (b - a) * seconds, range(a, b), is_timed=not a)
            for a, b in spans
            if a < b
        )
    if hidden_gaps:
        causes += hidden_gaps
        stretches = tuple(stretch._replace(is_timed=False) for stretch in stretches)
    flaws = tuple(map(_channel_flaw, signals, header.units))
    unsigned = (
        column
        for column, signal in enumerate(signals)
        if not flaws[column] and signal.digital_min >= 0 and signal.digital_max >= 256**width // 2
    )
    return EdfFile(
        path=path,
        names=header.names,
        flaws=flaws,
        bands=dict(enumerate(header.bands)),
        unsigned=frozenset(unsigned),
        starts=header.starts,
        start_doubt=header.start_doubt,
        stretches=stretches,
        causes=tuple(causes),
        header=header,
        sizes=sizes,
        record_seconds=seconds,
        record_bytes=record_bytes,
    )


def _biosemi_restarts(
    path: Path, header: EdfHeader, sizes: tuple[int, ...], records: int
) -> list[tuple[int, int]]:
    """Return where a BioSemi recording resumed after a pause, which sets bit 16 of `Status`.

    Each pause is two indices of data records: where the next stretch starts, and the last stops.
    """
    names = [name.lower() for name in header.names]
    if header.width != 3 or "status" not in names:
        return []
    column, restarts, before = names.index("status"), [], True
    with path.open("rb", buffering=0) as file:
        for record in range(records):
            file.seek(len(header.content) + 3 * (record * sum(sizes) + sum(sizes[:column])))
            flags = np.append(
                before, np.frombuffer(file.read(3 * sizes[column]), np.uint8)[2::3] & 1
            )
            if (rises := np.flatnonzero(flags[1:] > flags[:-1])).size:
                restarts.append((record + bool(rises.any()), record))
            before = flags[-1]
    return restarts if len(restarts) <= MAX_PAUSES_A_RECORD * records else []


def _channel_flaw(signal: Any, spelled_unit: str) -> str | None:
    if (unit := microvolts_per(spelled_unit)) is None:
        return unit_flaw(spelled_unit)
    if flaw := rate_flaw(signal.sampling_frequency):
        return flaw
    try:
        low, high = unit * signal.physical_min, unit * signal.physical_max
        usable = signal.digital_min != signal.digital_max and abs(high - low) > 1e-9
    except ValueError:
        return "the physical or digital range is not a number"
    if not (usable and abs(low) + abs(high) < MAX_MICROVOLTS):
        return "the physical or digital range is empty or absurd"
    return None


def _onsets(
    path: Path, stamps: range, seconds: float, *, discontinuous: bool
) -> tuple[list[float], list[str]]:
    """Return the data records' onsets in seconds from the file's start time, and any warning.

    `stamps` has the byte at which each one's annotations begin, and `seconds` is their length. A
    continuous file gives only the first onset, with a warning if its last shows gaps all the same.
    """
    with path.open("rb", buffering=0) as file:

        def onset(stamp: int) -> float:
            file.seek(stamp)
            found = _ONSET.match(file.read(64))
            return float(found[1].replace(b",", b".")) if found else math.nan

        first, records = float(np.nan_to_num(onset(stamps[0]))), len(stamps)
        if not discontinuous or records == 1:
            lost = onset(stamps[-1]) - first - (records - 1) * seconds
            warning = (
                f"calls itself continuous, but its time stamps show {lost:,.0f} s of gaps; "
                "the signal after them is placed too early"
            )
            drift = 1 + records * seconds / 1000  # a clock may drift by 0.1%
            return [first], [warning] if lost > drift else []
        onsets = list(map(onset, stamps))
    if untimed := [record for record, time in enumerate(onsets, 1) if math.isnan(time)]:
        raise ValueError(f"is discontinuous, but data record {untimed[0]} has no time")
    return onsets, []


def _stretches(onsets: list[float], records: int, seconds: float) -> tuple[Stretch, ...]:
    """Group the data records, each `seconds` long, into stretches without a gap.

    A new stretch begins where an onset is over MAX_JITTER_S from the end of the record before, or
    over MAX_DRIFT_S from where the count of samples puts it.
    """
    firsts = [0]
    for record, (before, onset) in enumerate(pairwise(onsets), 1):
        drift = onset - onsets[firsts[-1]] - (record - firsts[-1]) * seconds
        if abs(onset - before - seconds) > MAX_JITTER_S or abs(drift) > MAX_DRIFT_S:
            firsts.append(record)
    spans = pairwise([*firsts, records])
    return tuple(Stretch(onsets[a], (b - a) * seconds, range(a, b)) for a, b in spans)


def _at_length(signal: Floats, samples: int) -> Floats:
    if len(signal) == samples:
        return signal
    from scipy.signal import resample_poly

    resampled = resample_poly(signal - signal.mean(), samples, len(signal), padtype="edge")
    return np.asarray(resampled + signal.mean())
