"""Writing into a data folder: WFDB records in the form of I-CARE release 2.1.

Files are prepared in a `staging_folder`, so that a failure leaves the data folder as it was.
"""

import os
import re
import shutil
import struct
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from neuroprog.data.hours import HOUR_S
from neuroprog.data.samples import MATLAB_INT16
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.files import PARTIAL, exists, replacing, write_text
from neuroprog.runtime.ownership import GITIGNORE, make_ignored_folder

_STAGE = re.compile(rf"\.[0-9a-f]{{12}}{re.escape(PARTIAL)}")

INVALID = -32768
FULL_SCALE = 32500  # leaves room for the rounding of the baseline
MAX_GAIN = 10_000.0  # digital steps per µV; finer would only describe rounding noise
MAX_BASELINE = 2**23  # float32 subtracts it exactly


def write_record(
    folder: Path,
    segment: int,
    blocks: Callable[[], Iterable[Floats]],
    names: Sequence[str],
    rate: float,
    start: int,
    *,
    mains: int | None = None,
    unit: str = "nu",
    group: str = "EEG",
    comments: Sequence[str] = (),
) -> Path:
    """Write `folder/ID_segment_hour_group.hea` and its `.mat`; return the header's path.

    `blocks()` yields (channels, samples) arrays in µV, with NaN for invalid samples. It is
    called twice, first to find the range, so a long record need not fit in memory.
    `start` is in seconds from ROSC.
    """
    name = record_name(folder, segment, start, group)
    gains, baselines, samples = _scaling(blocks(), len(names))
    sums = np.zeros(len(names), np.int64)
    first_values = None
    with (
        replacing(folder / f"{name}.mat", durable=False) as temporary,
        temporary.open("wb") as file,
    ):
        file.write(struct.pack("<5i4s", MATLAB_INT16, len(names), samples, 0, 4, b"val"))
        for block in blocks():
            scaled = np.rint(block * gains[:, None] + baselines[:, None])
            digital = np.where(np.isfinite(scaled), scaled, INVALID).astype("<i2")
            file.write(digital.T.tobytes())
            sums += digital.sum(axis=1, dtype=np.int64)
            first_values = digital[:, 0] if first_values is None else first_values
    if first_values is None:
        raise ValueError("a record needs at least one sample")

    lines = [f"{name} {len(names)} {rate:.12g} {samples}"]
    for row in zip(gains, baselines, first_values, sums.astype(np.int16), names, strict=True):
        gain, baseline, first, checksum, channel = row
        scaling = f"{float(gain)!r}({int(baseline)})/{unit}"
        lines.append(f"{name}.mat 16+24 {scaling} 16 0 {first} {checksum} 0 {channel}")
    if mains:
        lines.append(f"#Utility frequency: {mains}")
    end = start + int((samples - 1) / rate)
    lines += [f"#Start time: {format_time(start)}", f"#End time: {format_time(end)}"]
    lines += [f"#{comment}" for comment in comments]
    write_text(folder / f"{name}.hea", "\n".join(lines) + "\n", durable=False)
    return folder / f"{name}.hea"


def record_name(folder: Path, segment: int, start: int, group: str) -> str:
    return f"{folder.name}_{segment:03d}_{start // HOUR_S:03d}_{group}"


def format_time(seconds: int) -> str:
    return f"{seconds // HOUR_S}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def _scaling(blocks: Iterable[Floats], channels: int) -> tuple[Floats, Floats, int]:
    """Return the gains and baselines that spread each channel over int16, and the sample count."""
    low, high, samples = np.full(channels, np.nan), np.full(channels, np.nan), 0
    for block in blocks:
        low = np.fmin(low, np.fmin.reduce(block, axis=1))
        high = np.fmax(high, np.fmax.reduce(block, axis=1))
        samples += block.shape[1]
    middle, reach = np.nan_to_num((high + low) / 2), np.nan_to_num((high - low) / 2)
    steps = [reach / FULL_SCALE, abs(middle) / MAX_BASELINE, np.full(channels, 1 / MAX_GAIN)]
    gains = 1 / np.max(steps, axis=0)
    return gains, np.rint(-middle * gains), samples


@contextmanager
def staging_folder(data: Path) -> Iterator[Path]:
    """Yield a hidden folder inside `data`. What is not moved out of it is deleted.

    The folders that killed runs have left are deleted too. A living run holds a lock on its own.
    """
    created = [folder for folder in (data, *data.parents) if not exists(folder)]
    stage = data / f".{uuid.uuid4().hex[:12]}{PARTIAL}"
    try:
        with ExitStack() as stack:
            try:
                make_ignored_folder(data)
                for name in filter(_STAGE.fullmatch, os.listdir(data)):
                    with _claimed(data / name) as is_dead:
                        if is_dead:
                            shutil.rmtree(data / name, ignore_errors=True)
                stack.enter_context(_claimed(stage))
                stage.mkdir()
            except OSError as error:
                error.filename = str(data)
                raise
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            yield stage
    finally:
        with suppress(OSError):  # they are empty only if nothing was moved in
            if created and os.listdir(data) == [GITIGNORE]:
                (data / GITIGNORE).unlink()
            for folder in created:
                folder.rmdir()


@contextmanager
def _claimed(stage: Path) -> Iterator[bool]:
    """Try to lock a staging folder for the block, and yield whether that worked.

    It does not while another run has the folder, nor on a file system without locks.
    """
    lock = FileLock(path := Path(f"{stage}.lock"), blocking=False)
    is_taken = False
    try:
        lock.acquire()
    except Timeout:
        is_taken = True
    except (OSError, NotImplementedError):
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()
        with suppress(OSError):
            if not is_taken:
                path.unlink()
