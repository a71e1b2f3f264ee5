"""Parsing the WFDB headers of I-CARE releases 2.0 and 2.1.

The `wfdb` package's parser is not used here: it reads ASCII only, reports mV where there is no
unit, replaces a zero gain by 200, and would take most of the time of a run with a warm cache.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from neuroprog.data import limits
from neuroprog.data.fields import Fields, parse_number
from neuroprog.data.samples import FLAC_FORMATS
from neuroprog.runtime.messages import quoted

MAX_LINE_LENGTH = 1000
CAUTION = "Caution"  # a comment of ours: a warning whenever the record is read, and a doubt

# The time and date that may follow are not used, so any form of them will do.
_RECORD_LINE = (
    r".*?\S\s+(?P<signals>{count})\s+(?P<rate>[^\s/]+)(?:/\S+)?"
    r"(?:\s+(?P<samples>\d{{1,30}})(?:[.,]0+)?)?(?:\s+(?:\d{{4}}|\d+[:/.-])\S*(?:\s.*)?)?"
)
_AFTER_THE_FILE = r"\s+(?P<format>\d{1,4}(?:[x:+]\d{1,9})*)"
# A record's name may have dots and numbers too, so the usual extensions are tried first.
_USUAL_SIGNAL_LINE = re.compile(
    rf"(?P<file>.*?\.(?i:mat|dat)){_AFTER_THE_FILE}(?:\s+(?P<rest>.*))?", re.ASCII
)
_SIGNAL_LINE = re.compile(
    rf"(?P<file>.*?\.[A-Za-z]\w*){_AFTER_THE_FILE}(?:\s+(?P<rest>.*))?", re.ASCII
)
# Without an extension, only its length tells a signal line from the record line.
_BARE_SIGNAL_LINE = re.compile(
    rf"(?P<file>\S+){_AFTER_THE_FILE}\s+(?P<rest>(?:\S+\s+){{5}}\S.*)", re.ASCII
)
_FORMAT = re.compile(r"(\d+)(?:x1)?(?::0)?(?:\+(\d+))?")
_SCALING = re.compile(
    r"(?P<gain>[^\s(/]+)(?:\((?P<baseline>[^\s)]+)\))?(?:/(?P<unit>\S*))?"
    r"\s+\S+\s+(?P<zero>\S+)\s+(?P<first>\S+)\s+(?P<checksum>\S+)\s+\S+(?:\s+(?P<name>.+))?"
)
_TIME = re.compile(r"(\d{1,9}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)", re.ASCII)


class Signal(NamedTuple):
    """One channel's line of a header. A number that is unreadable is NaN.

    The physical value, in `unit`, is (digital value - baseline) / gain.
    """

    name: str
    gain: float
    baseline: float
    unit: str
    first_value: float
    checksum: float
    file: str


@dataclass(frozen=True)
class Header:
    """The content of a WFDB header. `rate` is in Hz, and `samples` counts those of one channel."""

    rate: float
    samples: int | None
    signal_file: str
    sample_format: int
    byte_offset: int
    signals: tuple[Signal, ...]
    start: float | None  # seconds from ROSC
    end: float | None  # the last second included
    mains: float | None  # Hz
    source: str | None  # a fingerprint of the imported recording's samples
    copy: str | None  # tells apart imported recordings that have the same samples
    bad: str | None  # a fingerprint of the spans that the import left out as annotated
    caution: str | None  # why no verdict may rest on the record
    flaws: tuple[str, ...]  # what is wrong, but does not keep the samples from being read


def parse_header(text: str) -> Header:
    """Return the header in a `.hea` file's text. Raise ValueError, with the cause, if unusable."""
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    body = [line for line in lines if not line.startswith("#")]
    if any(len(line) > MAX_LINE_LENGTH for line in body):
        raise ValueError(f"has a line longer than the limit of {MAX_LINE_LENGTH} characters")
    for form in (_USUAL_SIGNAL_LINE, _SIGNAL_LINE, _BARE_SIGNAL_LINE):
        if any(matches := [form.fullmatch(line) for line in body]):
            break
    signal_lines = [match for match in matches if match]
    if not signal_lines:
        raise ValueError("is no complete WFDB header: it has no signal lines")
    # Whatever stands above the record line is a title.
    above = body[: matches.index(signal_lines[0])]
    record = _match_record_line(above[-1], len(signal_lines)) if above else None
    if record is None:
        raise ValueError("has no record line of the form 'name signals rate samples'")
    count = int(record["signals"])
    if count > limits.MAX_CHANNELS:
        raise ValueError(f"has {count} channels, over the limit of {limits.MAX_CHANNELS}")
    if count != len(signal_lines):
        raise ValueError(f"announces {count} signals but describes {len(signal_lines)}")
    try:
        rate = parse_number(record["rate"], limits.MIN_RATE_HZ, limits.MAX_RATE_HZ)
    except ValueError as error:
        raise ValueError(f"sampling rate: {error}") from None
    layout = _FORMAT.fullmatch(signal_lines[0]["format"])
    if layout is None:
        raise ValueError("has skewed or oversampled signals, which is not supported")
    files, formats = ({line[part].lower() for line in signal_lines} for part in ("file", "format"))
    if len(formats) > 1 or (len(files) > 1 and int(layout[1]) not in FLAC_FORMATS):
        raise ValueError("names several signal files or sample formats, which is not supported")
    signals = tuple(_parse_signal(line) for line in signal_lines)
    unnamed = [
        f"signal {number} has no description, so it is not used"
        for number, signal in enumerate(signals, start=1)
        if not signal.name
    ]

    comments = Fields("\n".join(line.lstrip("# \t") for line in lines if line.startswith("#")))
    caution = comments.get(CAUTION, str)
    return Header(
        rate=rate,
        samples=int(record["samples"] or 0) or None,
        signal_file=signal_lines[0]["file"],
        sample_format=int(layout[1]),
        byte_offset=int(layout[2] or 0),
        signals=signals,
        start=comments.get("Start time", parse_time),
        end=comments.get("End time", parse_time),
        mains=comments.get("Utility frequency", _parse_mains),
        source=comments.get("Source", str),
        copy=comments.get("Copy", str),
        bad=comments.get("Bad", str),
        caution=caution,
        flaws=(*unnamed, *filter(None, [caution]), *comments.flaws),
    )


def _match_record_line(line: str, signals: int) -> re.Match[str] | None:
    """Match the line `name signals rate samples`, or return None.

    A record's name may contain spaces and numbers, so the true number of `signals` is tried first,
    and then any number.
    """
    forms = (_RECORD_LINE.format(count=count) for count in (signals, r"\d{1,9}"))
    return next(filter(None, (re.fullmatch(form, line, re.ASCII) for form in forms)), None)


def parse_time(text: str) -> float:
    match = _TIME.fullmatch(text.replace(" ", ""))
    if match is None:
        raise ValueError(f"{quoted(text)} is not of the form H:MM:SS")
    if int(match[1]) > limits.MAX_START_HOURS:
        raise ValueError(f"{quoted(text)} is past the limit of {limits.MAX_START_HOURS:,} hours")
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def _parse_mains(text: str) -> float:
    return parse_number(text.lower().removesuffix("hz"), 45, 65)


def _parse_signal(line: re.Match[str]) -> Signal:
    fields = _SCALING.fullmatch(line["rest"] or "")
    if fields is None:
        raise ValueError(f"has an incomplete signal line, {quoted(line[0], 100)}")
    gain, baseline, unit, zero, first, checksum, name = fields.groups()
    # Release 2.0 has no baseline in brackets; WFDB then takes the ADC zero.
    offset = _number(baseline or zero)
    checks = _number(first), _number(checksum)
    return Signal(name or "", _number(gain), offset, unit or "", *checks, line["file"])


def _number(text: str) -> float:
    # A header has no thousands separators, so a comma can only be a decimal one.
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
