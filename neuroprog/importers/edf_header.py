"""Reading the header of an EDF, EDF+ or BDF file.

Recorders often break the standard here, with decimal commas, NUL padding or dates in other forms.
So we read the header ourselves, and rewrite it in a form that edfio accepts.
"""

import math
import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, BinaryIO, NamedTuple

import edfio

from neuroprog.data import limits
from neuroprog.data.voltage import decode_unit
from neuroprog.importers.recording import Band
from neuroprog.importers.times import full_year, month_named

# The fixed part of the header, and where its fields lie.
FIXED_BYTES = 256
RECORDING, DATE, TIME = slice(88, 168), slice(168, 176), slice(176, 184)
KIND, RECORDS = slice(192, 197), slice(236, 244)
DURATION, SIGNALS = slice(244, 252), slice(252, 256)
# The widths in bytes of the fields that follow, each once for every signal. `low` and `high` are
# the physical range, `bottom` and `top` the digital one.
_WIDTHS = {"name": 16, "sensor": 80, "unit": 8, "low": 8, "high": 8, "bottom": 8, "top": 8}
_WIDTHS |= {"filters": 80, "samples": 8, "spare": 32}

_BDF = b"\xffBIOSEMI"
_ANNOTATIONS = re.compile(r"[EB]DF[ _]?Annotations?", re.IGNORECASE)
_THOUSANDS = re.compile(rb"[+-]?[1-9]\d{0,2}([,. '])\d{3}")
_THREE_NUMBERS = re.compile(
    r"(\d{1,4})\D+(\d{1,2})\D+(\d{1,4})\D?|(\d\d|\d{4})(\d\d)(\d\d)", re.ASCII
)
_CLOCK = re.compile(
    r"(\d{1,2})\D{1,2}(\d{1,2})(?:\D{1,2}(\d{1,2}))?\D?|(\d\d)(\d\d)(\d\d)", re.ASCII
)

_VALUE = r"\d*[.,]?\d+"
_CUTOFF = rf"(?:[ _-]?filter)?\s*[:=]?\s*(?P<value>{_VALUE})\s*(?P<unit>[km]?hz|sec|s\b)?"
# A low filter, or low cut, is a high-pass.
_HIGH_PASS = re.compile(rf"(?<![a-z])(?:hpf?|high[ _-]?pass|lff?|low[ _-]?cut|tc){_CUTOFF}")
_LOW_PASS = re.compile(rf"(?<![a-z])(?:lpf?|low[ _-]?pass|hff?|high[ _-]?cut){_CUTOFF}")
_BAND = re.compile(rf"^(?:bpf?|band[ _-]?pass)?[\s:=]*({_VALUE})\s*(?:hz)?\s*-\s*({_VALUE})\s*hz")


class EdfHeader(NamedTuple):
    """What an EDF or BDF header says, and a cleaned copy of it for edfio."""

    content: bytes  # the copy for edfio, with plain numbers and all text blanked
    names: tuple[str, ...]
    units: tuple[str, ...]
    annotations: tuple[int, ...]  # the signals that hold events and each data record's time
    discontinuous: bool
    records: int | None  # the number of data records; None if the recorder never closed the file
    starts: tuple[datetime, ...]
    start_doubt: str | None
    bands: tuple[Band, ...]  # the cutoffs in each signal's note on its filters

    @property
    def width(self) -> int:
        return 3 if self.content.startswith(_BDF) else 2

    def parse(self, records: int, samples: bytes) -> Any:
        """Return edfio's object for this header and the bytes of `records` data records."""
        read = edfio.read_bdf if self.width == 3 else edfio.read_edf
        head = self.content[: RECORDS.start] + b"%-8d" % records + self.content[RECORDS.stop :]
        return read(head + samples, header_encoding="latin-1")


def is_edf(head: bytes) -> bool:
    versioned = head.startswith(_BDF) or head[:8].lstrip().startswith(b"0")
    return versioned and _integer(head[SIGNALS]).isdigit()


def read_edf_header(file: BinaryIO) -> EdfHeader:
    fixed = file.read(FIXED_BYTES)
    if not is_edf(fixed):
        raise ValueError("is not an EDF or BDF file")
    count = int(_integer(fixed[SIGNALS]))
    if count > limits.MAX_CHANNELS:
        raise ValueError(f"has {count} channels, over the limit of {limits.MAX_CHANNELS}")
    fields = {key: [file.read(width) for _ in range(count)] for key, width in _WIDTHS.items()}
    if file.tell() < FIXED_BYTES * (count + 1):
        raise ValueError("is cut short within its header")

    numbers = {key: list(map(_integer, fields[key])) for key in ("bottom", "top", "samples")}
    for key in ("low", "high"):
        numbers[key] = list(map(_decimal, fields[key], fields["top"]))
    version = _BDF if fixed.startswith(_BDF) else b"0"
    content = (
        version.ljust(DATE.start) + b"01.01.8500.00.00" + b"%-52d" % file.tell() + b"0".ljust(8)
    )
    content += _decimal(fixed[DURATION]).ljust(8) + b"%-4d" % count
    for key, width in _WIDTHS.items():
        content += b"".join(value.ljust(width) for value in numbers.get(key, [b""] * count))
    names = tuple(map(_text, fields["name"]))
    records = _integer(fixed[RECORDS])
    return EdfHeader(
        content,
        names,
        tuple(decode_unit(_before_nul(unit)) for unit in fields["unit"]),
        tuple(at for at, name in enumerate(names) if _ANNOTATIONS.fullmatch(name)),
        fixed[KIND].upper().endswith(b"+D"),
        int(records) if records.isdigit() else None,
        *_starts(fixed),
        tuple(_band(_text(note)) for note in fields["filters"]),
    )


def _before_nul(field: bytes) -> bytes:
    """Return a header field up to its first NUL, without surrounding spaces.

    What follows a NUL is whatever the writer's buffer held.
    """
    return field.partition(b"\0")[0].strip()


def _text(field: bytes) -> str:
    try:
        return _before_nul(field).decode()
    except UnicodeDecodeError:
        return _before_nul(field).decode("cp1252", errors="replace")


def _number(field: bytes) -> bytes:
    """Return a numeric header field without its padding, which may be NULs on either side."""
    return _before_nul(field.lstrip(b"\0"))  # it may be padded on the left


def _integer(field: bytes) -> bytes:
    """Rewrite a field such as `-32767.0`, `32,767` or `+3.2e4` as a plain integer.

    Anything else is returned as it is, without its padding.
    """
    text = _number(field)
    if (grouped := _THOUSANDS.fullmatch(text)) and not text.endswith(b"000"):
        return text.replace(grouped[1], b"")
    with suppress(ValueError):
        if (value := float(text.replace(b",", b"."))).is_integer() and -1e7 < value < 1e8:
            return b"%d" % value
    return text


def _decimal(field: bytes, integer_field: bytes = b"") -> bytes:
    """Rewrite a numeric field with a decimal point and no thousands separators.

    A comma or point is taken for the decimal mark, unless `integer_field`, from the same header,
    shows that the writer groups thousands with it.
    """
    text, integer = _number(field), _number(integer_field)
    if (grouped := _THOUSANDS.fullmatch(integer)) and not integer.endswith(b"000"):
        text = text.replace(grouped[1], b"")
    return text.replace(b",", b".").replace(b" ", b"")


def _starts(fixed: bytes) -> tuple[tuple[datetime, ...], str | None]:
    """Return the header's possible start times, the most credible first, and any doubt about them.

    EDF+ has the date twice, in the short date field and in the recording field, and anonymisers
    often change only one. If there is no usable start, the doubt says why.
    """
    words = _text(fixed[RECORDING]).lower().split()
    stated = words[:1] == ["startdate"]
    short = _short_date(_text(fixed[DATE]))
    long = _long_date(words[1]) if stated and words[1:] else None
    clock = _clock(_text(fixed[TIME]))
    if clock is None:
        return (), f"its start time, '{_text(fixed[TIME])}', is no time"
    days = [day for day in dict.fromkeys((short, long)) if day]
    if not days:
        return (), f"its start date, '{_text(fixed[DATE])}', is no date"
    if short and long and (short.month, short.day) == (1, 1) and short.year != long.year:
        days.reverse()  # 1 January in another year is an anonymiser's placeholder
    doubt = "its two start dates differ or are anonymised" if stated and short != long else None
    return tuple(datetime.combine(day, time()) + clock for day in days), doubt


def _short_date(text: str) -> date | None:
    """Parse a date in digits, day first (01.03.24) or year first (2024-03-01), or return None."""
    if not (found := _THREE_NUMBERS.fullmatch(text)):
        return None
    day, month, year = filter(None, found.groups())
    if len(day) == 4:
        day, year = year, day
    return _date(year, int(month), day)


def _long_date(text: str) -> date | None:
    """Parse the date of an EDF+ recording field, such as 01-MAR-2024, or return None."""
    found = re.fullmatch(r"(\d{1,2})\W?([^\W\d]+)\W*(\d{4}|\d\d)", text)
    if found and (month := month_named(found[2])):
        return _date(found[3], month, found[1])
    return _short_date(text)


def _date(year: str, month: int, day: str) -> date | None:
    """Return the date, or None if it does not exist or its year is implausible."""
    with suppress(ValueError):
        if 1800 < (found := date(full_year(year), month, int(day))).year < 3000:
            return found
    return None


def _clock(text: str) -> timedelta | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds, *_ = *map(int, filter(None, found.groups())), 0
    if hours > 23 or minutes > 59 or seconds > 60:  # a recorder may round 59.6 s to 60
        return None
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _band(note: str) -> Band:
    """Return the cutoffs in a signal's note on its filters, such as "HP:0.5Hz LP:70Hz"."""

    def hertz(found: re.Match[str] | None) -> float | None:
        if not found or not (value := float(found["value"].replace(",", "."))):
            return None
        if found["unit"] in {"s", "sec"} or found[0].startswith("tc"):  # a time constant
            return 1 / (2 * math.pi * value)
        return value * {"khz": 1000, "mhz": 0.001}.get(found["unit"], 1)

    note = note.lower()
    if both := _BAND.search(note):
        return Band(*(float(value.replace(",", ".")) for value in both.groups()))
    return Band(hertz(_HIGH_PASS.search(note)), hertz(_LOW_PASS.search(note)))
