"""Opening a WFDB record, checking its header against its signal file, and reading it in µV."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from neuroprog.data.header import Header, Signal, parse_header
from neuroprog.data.limits import MAX_RECORD_HOURS
from neuroprog.data.montage import Montage
from neuroprog.data.samples import (
    FLAC_FORMATS,
    FORMAT_BITS,
    FORMAT_TYPES,
    FlacFile,
    Matrix,
    Stored,
    find_matrix,
    load_matrix,
    read_format,
    read_numbers,
)
from neuroprog.data.text import read_text, regular_file_status, same_name
from neuroprog.data.voltage import microvolts_per
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_file_error, exists, fingerprint, names_in, read_with
from neuroprog.runtime.messages import Problem, listed, quoted

MAX_MICROVOLTS = 1e12  # a scaling that reaches beyond is damage, and would overflow float32
BLOCK_BYTES = 1 << 19  # a block stays in the processor's cache while its channels are picked out

_TEXT_BYTES = bytes(range(32, 127)) + b"\t\r\n"


@dataclass(frozen=True, eq=False, slots=True)
class Source(ABC):
    """An unbroken recording that windows read from: a `Record` on disk, or one in memory."""

    header_path: Path  # to name in a message about its description
    signal_path: Path  # to name in a message about its samples
    rate: float
    mains: float | None  # Hz
    caution: str | None  # why no verdict may rest on it, as a clause without its subject

    @abstractmethod
    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        """Return `count` samples from sample `first` on, as new (columns, count) float32 in µV.

        Invalid samples are NaN, and so is the row for a column of None.
        """

    @abstractmethod
    def identity(self) -> tuple[object, ...]:
        """Return JSON-like values that change whenever the samples may have, for cache keys."""

    def inner_ecg(self) -> "tuple[Source, int] | None":
        """Return a source of the ECG among its own channels, and how many those are."""
        return None


@dataclass(frozen=True, eq=False, slots=True)
class Record(Source):
    """A WFDB record on disk, with all that is needed to read any span of it."""

    sample_format: int
    byte_offset: int
    samples: int  # those that the signal file really holds
    baselines: Floats
    scales: Floats  # µV per digital step; NaN for a channel whose scaling is unusable
    modified_ns: int
    checksums: str  # a fingerprint of the header's checksums, to tell similar files apart
    matrix: Matrix | None = None  # set if a MATLAB file's layout differs from the header's
    flac_files: tuple[FlacFile, ...] = ()  # the first is `signal_path`
    montage: Montage | None = None  # set if its channels are leads, which are read as electrodes

    @property
    def block_samples(self) -> int:
        return BLOCK_BYTES // (2 * len(self.scales))

    def identity(self) -> tuple[object, ...]:
        return (
            (self.signal_path.name, self.modified_ns, self.samples, self.checksums),
            (self.sample_format, self.byte_offset, self.rate, self.mains, self.caution),
            (self.scales.tobytes().hex(), self.baselines.tobytes().hex()),
            self.matrix,
            self.montage and (self.montage.columns, repr(self.montage.wiring)),
            *((file.path.name, *file[1:]) for file in self.flac_files),
        )

    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        if self.montage is None:
            return self._read_channels(columns, first, count)
        channels = self._read_channels(self.montage.columns, first, count)
        return pick_rows(self.montage.derive(channels, self.rate), columns)

    def _read_channels(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        values = np.empty((len(columns), count), np.float32)
        picked = [column or 0 for column in columns]
        baselines = self.baselines[picked, None].astype(np.float32)
        scales = self.scales[picked, None].astype(np.float32)
        scales[[column is None for column in columns]] = np.nan
        is_int16 = self.matrix and self.matrix.dtype[1:] == "i2"
        bits = 16 if is_int16 else FORMAT_BITS[self.sample_format]
        invalid = -(2 ** (bits - 1))
        step = self.block_samples
        for start in range(0, count, step):
            block = self.read_digital(first + start, min(step, count - start))
            if block.dtype.kind == "f":
                block = np.where(abs(block) < MAX_MICROVOLTS, block, invalid)
            rows, digital = values[:, start : start + step], block.T[picked]
            rows[:] = digital
            rows -= baselines
            rows *= scales
            if digital.min(initial=0) <= invalid:
                rows[digital == invalid] = np.nan
        return values

    def read_digital(self, first: int, count: int) -> Stored:
        """Return (count, all columns) digital values from sample `first` on, without scaling."""
        if self.flac_files:
            span = self.byte_offset + first, count  # the offset of a FLAC file counts samples
            return np.hstack(
                [read_with(it.path, partial(it.read, *span)) for it in self.flac_files]
            )
        return read_with(self.signal_path, partial(self._read_frames, first, count))

    def _read_frames(self, first: int, count: int) -> Stored:
        channels, matrix, offset = len(self.scales), self.matrix, self.byte_offset
        if matrix and matrix.offset is None:
            whole = load_matrix(self.signal_path, self.modified_ns, matrix.name)
            return (whole.T if matrix.rows == channels else whole)[first : first + count]
        span = first * channels, count * channels
        with open(self.signal_path, "rb") as file:
            if matrix is None:
                flat = read_format(file, offset, self.sample_format, *span)
            elif matrix.rows == channels:
                flat = read_numbers(file, offset, matrix.dtype, *span)
            else:  # saved as (samples, channels), so one channel follows the other
                starts = range(first, channels * matrix.rows, matrix.rows)
                rows = [read_numbers(file, offset, matrix.dtype, at, count) for at in starts]
                flat = np.column_stack(rows)
        return flat.reshape(count, channels)


def pick_rows(signals: Floats, columns: Sequence[int | None]) -> Floats:
    """Return the rows `columns` of (channels, samples) as new float32, with NaN for None."""
    picked = np.full((len(columns), signals.shape[1]), np.nan, np.float32)
    for row, column in zip(picked, columns, strict=True):
        if column is not None:
            row[:] = signals[column]
    return picked


def read_header(path: Path) -> Header:
    try:
        return parse_header(read_text(path))
    except ValueError as error:
        raise FileError(path, str(error)) from None


def open_record(path: Path, header: Header) -> tuple[Record, list[Problem]]:
    """Return the record of the header at `path`, and the problems of its signal file.

    A file that is cut short is used as far as it goes. Raises FileError if none of it can be used.
    """
    if header.sample_format not in FORMAT_BITS:
        raise FileError(
            path, f"sample format {header.sample_format} is not one of {listed(FORMAT_BITS, 12)}"
        )
    signal_path = _find_signal_file(path, header.signal_file)
    matrix, flac_files = None, _open_flac_files(path, header)
    with as_file_error(signal_path):
        status = regular_file_status(signal_path)
        if flac_files:
            byte_offset = header.byte_offset
            held = min(file.samples for file in flac_files) - byte_offset
        else:
            with open(signal_path, "rb", buffering=0) as file:
                head = file.read(64)
                matrix = find_matrix(signal_path, file, len(header.signals))
            if matrix is None:
                _check_head(signal_path, head)
            byte_offset, held = _extent(header, matrix, status.st_size)
    if matrix and _is_as_announced(matrix, header):
        matrix = None
    samples = min(held, header.samples or held)
    if samples <= 0:
        raise FileError(signal_path, "holds no samples")
    if samples > MAX_RECORD_HOURS * 3600 * header.rate:
        raise FileError(signal_path, f"is longer than the limit of {MAX_RECORD_HOURS} hours")
    problems = []
    if header.samples and held < header.samples:
        cause = f"is cut short: it holds {held:,} of the {header.samples:,} samples in {path.name}"
        problems.append(Problem(signal_path, f"{cause}; using those"))
    scales = np.array([_scale(signal) for signal in header.signals])
    record = Record(
        header_path=path,
        signal_path=signal_path,
        sample_format=header.sample_format,
        byte_offset=byte_offset,
        rate=header.rate,
        samples=samples,
        baselines=np.where(np.isnan(scales), 0, [signal.baseline for signal in header.signals]),
        scales=scales,
        modified_ns=status.st_mtime_ns,
        mains=header.mains,
        checksums=fingerprint([signal.checksum for signal in header.signals]),
        matrix=matrix,
        flac_files=flac_files,
        caution=header.caution,
    )
    if matrix and matrix.dtype[1] == "f":
        _require_counts(record, header)
    return record, problems


def _open_flac_files(header_path: Path, header: Header) -> tuple[FlacFile, ...]:
    if header.sample_format not in FLAC_FORMATS:
        return ()
    files = []
    for name, signals in groupby(signal.file for signal in header.signals):
        with as_file_error(path := _find_signal_file(header_path, name)):
            regular_file_status(path)
            files.append(FlacFile.open(path, len(list(signals))))
    return tuple(files)


def _extent(header: Header, matrix: Matrix | None, size: int) -> tuple[int, int]:
    """Return the byte offset of the first sample, and how many samples of each channel exist.

    `size` is the file's size in bytes. A MATLAB matrix's own description overrides the header's.
    """
    channels = len(header.signals)
    if matrix is None:
        frame_bits = FORMAT_BITS[header.sample_format] * channels
        headless = header.samples and size * 8 == header.samples * frame_bits
        is_matlab = header.signal_file.lower().endswith(".mat")
        offset = 0 if headless and is_matlab else header.byte_offset
        return offset, (size - offset) * 8 // frame_bits
    length = matrix.columns if matrix.rows == channels else matrix.rows
    if matrix.offset is None:
        return 0, length
    numbers = (size - matrix.offset) // np.dtype(matrix.dtype).itemsize
    held = numbers // channels if matrix.rows == channels else numbers - (channels - 1) * length
    return matrix.offset, min(held, length or held)  # a writer that streams may leave it 0


def _is_as_announced(matrix: Matrix, header: Header) -> bool:
    same_type = np.dtype(matrix.dtype).str == FORMAT_TYPES.get(header.sample_format)
    return same_type and matrix.rows == len(header.signals) and matrix.offset is not None


def _require_counts(record: Record, header: Header) -> None:
    """Raise FileError if a floating-point matrix does not begin with the header's first values.

    Whoever saved it may have scaled the samples already, and the header's gain would do so again.
    """
    stored = record.read_digital(0, 1)[0]
    announced = np.array([signal.first_value for signal in header.signals])
    if announced.any() and (abs(stored - announced) > 1).mean() > 0.5:
        cause = f"does not begin with the first values in {record.header_path.name}"
        raise FileError(record.signal_path, f"{cause}, so its gain and unit may not apply")


def scaling_flaw(signal: Signal) -> str | None:
    """Return why a channel's samples cannot be converted to µV, or None if they can."""
    unit = microvolts_per(signal.unit)
    if unit is None:
        return f"the unit {quoted(signal.unit)} is not a voltage"
    if not abs(signal.baseline) < MAX_MICROVOLTS:
        return f"the baseline is {signal.baseline:g}"
    reach = unit * (abs(signal.baseline) + 2**15)
    if not (math.isfinite(signal.gain) and reach < abs(signal.gain) * MAX_MICROVOLTS):
        return f"the gain is {signal.gain:g}"
    return None


def wrong_checksums(record: Record, header: Header) -> list[str]:
    """Return the names of the channels whose first value or sum differs from the header's."""
    sums = np.zeros(len(header.signals))  # float64 sums these integers exactly
    step = record.block_samples
    for start in range(0, record.samples, step):
        sums += record.read_digital(start, min(step, record.samples - start)).sum(0, np.float64)
    first_values = record.read_digital(0, 1)[0]
    # Release 2.0 keeps the whole sum, release 2.1 its lowest 16 bits.
    return [
        signal.name
        for signal, total, first in zip(header.signals, sums, first_values, strict=True)
        if (float(total) - signal.checksum) % 2**16 != 0 or first != signal.first_value
    ]


def _scale(signal: Signal) -> float:
    """Return a channel's µV per digital step, or NaN if its scaling is unusable."""
    unit = microvolts_per(signal.unit)
    return math.nan if unit is None or scaling_flaw(signal) else unit / signal.gain


def _find_signal_file(header_path: Path, name: str) -> Path:
    """Return the file `name` beside the header, in any case. A path to elsewhere is refused."""
    name = name.removeprefix("./")
    if "/" in name or "\\" in name or ":" in name:
        raise FileError(
            header_path, f"the signal path {quoted(name)} is not a file in the patient's folder"
        )
    path = header_path.with_name(name)
    if exists(path):
        return path
    others = [header_path.with_name(other) for other in names_in(header_path.parent)]
    found = next((other for other in others if same_name(other.name) == same_name(name)), None)
    if found is None:
        raise FileError(path, f"is absent, though {header_path.name} names it")
    return found


def _check_head(path: Path, head: bytes) -> None:
    """Raise FileError if a signal file's first bytes show it to be empty, text or an archive."""
    if not head:
        raise FileError(path, "is empty")
    matlab = path.suffix.lower() == ".mat"
    text = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if text[:1] in {b"<", b"{"} and not text[:16].translate(None, _TEXT_BYTES):
        raise FileError(path, "is a web page or error message, probably from a failed download")
    if matlab and head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise FileError(path, "is a compressed archive; unpack it")
    if matlab and not text[:16].translate(None, _TEXT_BYTES):
        raise FileError(path, "is text, not a signal; probably from a failed download")
