"""Reading Persyst's pair of files: a `.lay` layout in INI form, and interleaved samples.

MNE's reader is not used, since it ignores the numbers of the channel map and the header's length,
and fails on a layout from which the personal details have been removed.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from neuroprog.data import limits
from neuroprog.data.fields import parse_number
from neuroprog.data.text import decode
from neuroprog.importers.recording import NoSignalsError, Recording, companion, rate_flaw
from neuroprog.importers.sampled import Pauses, Sampled, stretches_between
from neuroprog.importers.times import Order, parse_moment
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_file_error, read_bytes
from neuroprog.runtime.messages import quoted

DAY_S = 86_400
SAMPLE_TYPES = {"0": "<i2", "7": "<i4"}  # by the layout's DataType

Section = list[tuple[str, str]]


def open_persyst(path: Path) -> Recording:
    with as_file_error(path, "cannot be read as Persyst's format"):
        return _open(path, _sections(decode(read_bytes(path))))


def commented_recording(path: Path) -> Path | None:
    """Return the recording in another format on which a layout only keeps Persyst's comments.

    The result is None if the layout has samples of its own, is unreadable, or stands alone.
    """
    try:
        info = _info(_sections(decode(read_bytes(path))), "fileinfo")
    except (FileError, OSError, ValueError):  # `open_persyst` will say why
        return None
    samples = companion(path, ".dat", info.get("file"))
    if samples is None:
        return companion(path, ".edf") or companion(path, ".bdf")
    is_own = samples.suffix.lower() == ".dat" or info.get("filetype", "").lower() == "interleaved"
    return None if is_own and samples.suffix.lower() not in {".edf", ".bdf"} else samples


def _info(sections: dict[str, Section], name: str) -> dict[str, str]:
    return {key.lower(): value for key, value in sections.get(name, [])}


def _open(path: Path, sections: dict[str, Section]) -> Recording:
    info, patient = _info(sections, "fileinfo"), _info(sections, "patient")
    if "samplingrate" not in info and not companion(path, ".dat"):
        raise NoSignalsError(path, "holds only Persyst's comments; the EEG is in another file")

    def number(key: str, low: float, high: float, default: str = "") -> float:
        try:
            return parse_number(info.get(key.lower(), default), low, high)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    rate, step_uv = number("SamplingRate", 0, 1e9), number("Calibration", -1e6, 1e6)
    count = int(number("WaveformCount", 1, limits.MAX_CHANNELS))
    skipped = int(number("HeaderLength", 0, 1e12, "0"))
    if flaw := rate_flaw(rate):
        raise ValueError(flaw)
    if info.get("filetype", "interleaved").lower() != "interleaved":
        raise ValueError(f"the FileType {quoted(info['filetype'])} is not Interleaved")
    if (kind := SAMPLE_TYPES.get(info.get("datatype", "0"))) is None:
        raise ValueError(f"the DataType {quoted(info['datatype'])} is neither 0 nor 7")
    if (data := companion(path, ".dat", info.get("file"))) is None:
        raise ValueError(f"its samples, {path.stem}.dat, are not beside it")
    frame_bytes = count * np.dtype(kind).itemsize
    if (samples := (data.stat().st_size - skipped) // frame_bytes) < 1:
        raise ValueError("holds no samples")

    def read(columns: list[int], first: int, last: int) -> Floats:
        with as_file_error(data), data.open("rb") as file:
            file.seek(skipped + first * frame_bytes)
            content = file.read((last - first) * frame_bytes)
        if len(content) < (last - first) * frame_bytes:
            raise FileError(data, "became shorter while it was being read")
        return np.asarray(np.frombuffer(content, kind).reshape(-1, count).T[columns] * step_uv)

    pauses, starts = _pauses(sections.get("sampletimes", [])), _starts(patient)
    stretches, causes = stretches_between(sorted(pauses), samples, rate, pauses)
    return Sampled(
        path=path,
        names=_names(sections.get("channelmap", []), count),
        flaws=(None,) * count,
        starts=starts,
        start_doubt=None if starts else "its TestDate and TestTime are missing or unreadable",
        stretches=stretches,
        causes=causes,
        common_rate=rate,
        read=read,
    )


def _sections(text: str) -> dict[str, Section]:
    parts = re.split(r"^\s*\[([^\]\n]*)\]\s*$", text, flags=re.MULTILINE)
    sections = {}
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        pairs = (line.partition("=") for line in body.split("\n") if "=" in line)
        sections[name.strip().lower()] = [(key.strip(), value.strip()) for key, _, value in pairs]
    return sections


def _names(channel_map: Section, count: int) -> tuple[str, ...]:
    """Return each channel's name, or "" for one that the map leaves out. The map counts from 1."""
    numbers = [int(number) if number.isdecimal() else -1 for _, number in channel_map]
    if numbers and sorted(numbers) == list(range(count)):  # some exporters count from 0
        numbers = [number + 1 for number in numbers]
    if len(set(numbers)) < len(numbers) or not all(1 <= number <= count for number in numbers):
        raise ValueError(f"its ChannelMap does not give each channel one number from 1 to {count}")
    names = {number: name for number, (name, _) in zip(numbers, channel_map, strict=True)}
    return tuple(names.get(number, "") for number in range(1, count + 1))


def _starts(patient: dict[str, str]) -> tuple[datetime, ...]:
    """Return the start, if it can be read. Persyst puts the month first in a date with slashes."""
    text = f"{patient.get('testdate', '')} {patient.get('testtime', '')}"
    orders: list[Order] = ["month first", "day first"]
    for order in orders if "/" in text else reversed(orders):
        with suppress(ValueError):
            return (parse_moment(text, order),)
    return ()


def _pauses(sample_times: Section) -> Pauses:
    """Return the seconds from the start at the samples that the table [SampleTimes] lists.

    Its times may start again at midnight, so whole days are added where they run backwards.
    """
    times = {}
    for place, seconds in sample_times:
        with suppress(ValueError):
            times[int(place)] = parse_number(seconds, 0, 1e15)
    if 0 not in times:
        return {}
    pauses, latest = {}, 0.0
    for sample in sorted(times):
        elapsed = times[sample] - times[0]
        latest = pauses[sample] = elapsed + DAY_S * max(-((elapsed + 1 - latest) // DAY_S), 0)
    return pauses
