"""Reading any span of the digital samples in a signal file: plain WFDB, FLAC or MATLAB.

`wfdb.rdrecord` reads samples only through its own header parser, which refuses much that ours
accepts. SciPy loads a MATLAB matrix only whole, so those of version 4, which are I-CARE's, are
located here and read a window at a time.
"""

import io
import re
import struct
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroprog.data.limits import MAX_LOADED_BYTES
from neuroprog.runtime.files import as_file_error

FLAC_FORMATS = {508: 8, 516: 16, 524: 24}
FORMAT_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12} | FLAC_FORMATS
FORMAT_TYPES = {16: "<i2", 32: "<i4", 61: ">i2", 80: "|u1", 160: "<u2"}  # the others are packed

CUT_SHORT = "is cut short, or became shorter while it was being read"
MATLAB_INT16 = 30  # the type code at the start of a version 4 file
MAX_VARIABLES = 64  # that are searched in a MATLAB file
HEAD_BYTES = 256  # enough for a variable's description, which precedes its samples

_VERSION_4_TYPES = dict(enumerate(("f8", "f4", "i4", "i2", "u2", "u1")))
_VERSION_5_CLASSES = re.compile(r"double|single|u?int\d+")
_FLAC_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}

Stored = NDArray[Any]


def read_numbers(file: BinaryIO, offset: int, dtype: str, first: int, count: int) -> Stored:
    """Return `count` numbers from index `first` on, of an array that begins at byte `offset`.

    Raises ValueError if the file holds fewer.
    """
    # Not a memory map, which ends the process if the file shrinks or its server goes away.
    numbers = np.empty(count, dtype)
    file.seek(offset + first * numbers.itemsize)
    if file.readinto(numbers.view(np.uint8).data) != numbers.nbytes:  # type: ignore[attr-defined]
        raise ValueError(CUT_SHORT)
    return numbers


def read_format(file: BinaryIO, offset: int, sample_format: int, first: int, count: int) -> Stored:
    """Return `count` signed values in a WFDB sample format, from index `first` on.

    Both count the interleaved values of all channels. `offset` is in bytes.
    """
    if sample_format == 212:
        return _read_212(file, offset, first, count)
    if sample_format == 24:
        wide = np.zeros((count, 4), np.uint8)
        wide[:, 1:] = read_numbers(file, offset, "u1", 3 * first, 3 * count).reshape(count, 3)
        return np.asarray(wide.view("<i4")[:, 0] >> 8)
    numbers = read_numbers(file, offset, FORMAT_TYPES[sample_format], first, count)
    if numbers.dtype.kind == "u":
        return numbers.astype(np.int32) - (1 << FORMAT_BITS[sample_format] - 1)
    return numbers


def _read_212(file: BinaryIO, offset: int, first: int, count: int) -> Stored:
    """Read WFDB format 212, which packs two 12-bit values into three bytes.

    The middle byte holds the high bits of both values.
    """
    skipped = first % 2
    size = (3 * (skipped + count) + 1) // 2
    packed = read_numbers(file, offset, "u1", first // 2 * 3, size).astype(np.int16)
    low, high, next_low = np.pad(packed, (0, -size % 3)).reshape(-1, 3).T
    values = np.column_stack([low | (high & 0x0F) << 8, next_low | (high & 0xF0) << 4]).ravel()
    signed: Stored = (values[skipped : skipped + count] ^ 0x800) - 0x800
    return signed


class FlacFile(NamedTuple):
    """One signal file of a FLAC record. FLAC allows eight channels, so an EEG needs several."""

    path: Path
    samples: int  # of each channel
    bits: int
    modified_ns: int

    @classmethod
    def open(cls, path: Path, channels: int) -> "FlacFile":
        info = _with_soundfile(path, "is not a FLAC file, though its header says so", "info")
        if info.channels != channels or info.subtype not in _FLAC_BITS:
            raise ValueError(f"holds {info.channels} channels, but its header describes {channels}")
        return cls(path, info.frames, _FLAC_BITS[info.subtype], path.stat().st_mtime_ns)

    def read(self, first: int, count: int) -> Stored:
        """Return (count, channels) digital values from sample `first` on."""
        cause = "is damaged or cut short, so it cannot be decoded"
        values, _ = _with_soundfile(
            self.path, cause, "read", start=first, frames=count, dtype="int32", always_2d=True
        )
        if len(values) < count:
            raise ValueError(CUT_SHORT)
        return np.asarray(values >> 32 - self.bits)


def _with_soundfile(path: Path, cause: str, function: str, **options: object) -> Any:
    import soundfile  # other records do without its native library

    try:
        return getattr(soundfile, function)(path, **options)
    except soundfile.SoundFileError:
        path.read_bytes()  # raises a disk's fault, which the decoder reports as damage
        raise ValueError(cause) from None


class Matrix(NamedTuple):
    name: str
    dtype: str
    rows: int
    columns: int
    offset: int | None  # in bytes, of the first sample; None if it is loaded whole


def find_matrix(path: Path, file: BinaryIO, channels: int) -> Matrix | None:
    """Return the matrix of samples in a MATLAB file, or None if it is no MATLAB file.

    That is the variable `val`, or else the largest matrix. Raises ValueError if the file is
    unsupported, or if neither dimension of the matrix equals `channels`.
    """
    file.seek(0)
    if (head := file.read(10)) == b"MATLAB 7.3":
        raise ValueError("is a MATLAB file of version 7.3; save it with -v7 or -v4")
    matrices = _version_5(path, file) if head.startswith(b"MATLAB") else list(_version_4(file))
    if not matrices:
        return None
    matrix = max(matrices, key=lambda each: (each.name == "val", each.rows * each.columns))
    if channels not in (matrix.rows, matrix.columns):
        raise ValueError(f"holds {matrix.rows} channels, but its header has {channels}")
    size = matrix.rows * matrix.columns * np.dtype(matrix.dtype).itemsize
    if matrix.offset is None and size > MAX_LOADED_BYTES:
        raise ValueError(f"unpacks past the limit of {MAX_LOADED_BYTES:,} bytes; save it with -v4")
    return matrix


@lru_cache(maxsize=4)
def load_matrix(path: Path, modified_ns: int, name: str) -> Stored:
    """Return a whole matrix. `modified_ns` keeps a changed file from being served from memory."""
    from scipy.io import loadmat  # slow to import, and I-CARE does without

    with as_file_error(path, "is a damaged MATLAB file", Exception), path.open("rb") as file:
        matrix: Stored = loadmat(file, variable_names=[name])[name]
    if np.iscomplexobj(matrix):
        raise ValueError("holds complex numbers")
    return matrix


def _version_4(file: BinaryIO) -> Iterator[Matrix]:
    """Yield the numeric matrices of a version 4 MATLAB file; nothing for another kind of file."""
    place, end = 0, file.seek(0, io.SEEK_END)
    for _ in range(MAX_VARIABLES):
        file.seek(min(place, end))
        head = file.read(HEAD_BYTES).ljust(20, b"\0")
        order = "<" if head[2:4] == b"\0\0" else ">"
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", head)
        precision, text = divmod(kind - (1000 if order == ">" else 0), 10)
        name = head[20 : 20 + length]
        if precision not in _VERSION_4_TYPES or not re.fullmatch(rb"[A-Za-z]\w*\0", name):
            return
        if imaginary:
            raise ValueError("holds complex numbers")
        dtype, offset = order + _VERSION_4_TYPES[precision], place + 20 + length
        if not text:
            yield Matrix(name[:-1].decode(), dtype, rows, columns, offset)
        if name == b"val\0":
            return
        place = offset + rows * columns * np.dtype(dtype).itemsize


def _version_5(path: Path, file: BinaryIO) -> list[Matrix]:
    from scipy.io import whosmat

    with as_file_error(path, "is a damaged MATLAB file", Exception):
        matrices = [
            Matrix(name, np.dtype(kind).str, shape[0], shape[1], None)
            for name, shape, kind in whosmat(file)
            if len(shape) == 2 and _VERSION_5_CLASSES.fullmatch(kind)
        ]
    if not matrices:
        raise ValueError("is a MATLAB file without a matrix of numbers")
    return matrices
