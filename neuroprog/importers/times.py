"""Parsing dates and times as people type them, in a sheet or on the command line."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import quoted

Order = Literal["day first", "month first"]
Elapsed = float | str | timedelta | datetime

# How each month's name begins in English, German, French, Spanish, Italian and Dutch.
_MONTHS = ["jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "may|mai|mag|mei"]
_MONTHS += ["jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott"]
_MONTHS += ["nov", "dec|dez|dic"]
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|h|uhr|hrs)?\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"(?P<date>.+?)(?:[\s,_]+(?:at\s+|-\s+)?|t|:){_TIME_OF_DAY.pattern}")
# A date, a time or both without separators, as in 20240301T1430 or 2024-03-01 1430.
_PACKED_DATE = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[\s_t]|(?=\d{4}))")
_PACKED_TIME = re.compile(r"((?:^|[\st])\d\d)(\d\d)(\d\d)?(?=(?:z|[+-]\d{4})?$)")
# Spreadsheets and databases give a time of day one of these dates.
_NO_DATE = re.compile(r"^(?:1899-12-3[01]|190[04]-01-0[01]|1970-01-01)[ T]")
_NUMBER = r"(\d{1,9}(?:[.,]\d*)?)"
_CLOCK = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d*)?))?")
_WITH_UNITS = re.compile(
    rf"(?:{_NUMBER} ?h(?:ours?|rs?)? ?)?(?:{_NUMBER} ?m(?:in|inutes?)? ?)?"
    rf"(?:{_NUMBER} ?(?:s|sec|seconds?)?)?"
)
MAX_ZONE_S, ZONE_STEP_S = 14 * 3600, 15 * 60
SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
_SERIAL = re.compile(r"([3-6]\d{4})[.,](\d{1,20})(?:e0)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})\W{1,2}(\d{1,2})\W{1,2}(\d{1,2})\.?")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?")
_DAY_MONTH = re.compile(
    r"(?:[^\W\d]+\W+)?(?P<day>\d{1,2})(?:st|nd|rd|th)?\W*(?P<month>[^\W\d]{3,})\W*(?P<year>\d{4}|\d\d)"
)
_MONTH_DAY = re.compile(
    r"(?:[^\W\d]+\W+)?(?P<month>[^\W\d]{3,})\W+(?P<day>\d{1,2})(?:st|nd|rd|th)?\W+(?P<year>\d{4})"
)


def parse_iso(moment: datetime | str, what: str) -> datetime:
    """Parse an ISO 8601 date and time, which may have a time zone.

    `what` names the value in messages. Other forms are refused, because a single value cannot show
    whether the day or the month comes first.
    """
    if not isinstance(moment, datetime):
        try:
            if len(text := str(moment).strip()) <= len("2024-03-01"):
                raise ValueError
            moment = datetime.fromisoformat(text)
        except ValueError:
            cause = "is not an ISO 8601 date and time, such as 2024-03-01T14:30"
            raise NeuroprogError(f"{what}, {quoted(str(moment))}, {cause}") from None
    return moment


def seconds_between(earlier: datetime, later: datetime) -> float:
    """Return the seconds from one time to another. Time zones count only if both have one."""
    if earlier.tzinfo and later.tzinfo:
        return later.timestamp() - earlier.timestamp()
    return (later.replace(tzinfo=None) - earlier.replace(tzinfo=None)).total_seconds()


def is_same_moment(zoned: datetime, local: datetime) -> bool:
    """Whether a time with a zone differs from one without by just what some zone's offset is."""
    if not zoned.tzinfo or local.tzinfo:
        return False
    offset = seconds_between(zoned.astimezone(UTC), local)
    return abs(offset) <= MAX_ZONE_S + 1 and abs(math.remainder(offset, ZONE_STEP_S)) <= 1


def parse_elapsed(time: Elapsed, origin: datetime | None) -> float:
    """Return a time on a recording's axis in seconds.

    It may be a number of seconds, "H:MM", "H:MM:SS", or parts with units such as "12 h 05 min".
    If the axis has an `origin` on the recorder's clock, it may also be a date and time.
    """
    if isinstance(time, timedelta):
        return time.total_seconds()
    text = str(time).strip().lower()
    if found := _CLOCK.fullmatch(text) or _WITH_UNITS.fullmatch(text):
        parts = [float((part or "0").replace(",", ".")) for part in found.groups()]
        # In "12h30", the last number would be taken for seconds.
        is_ambiguous = text[-1:].isdigit() and re.search("[a-z]", text)
        if text and not is_ambiguous and not (":" in text and max(parts[1:]) >= 60):
            return 3600 * parts[0] + 60 * parts[1] + parts[2]
    if origin and _YEAR_FIRST.match(text):
        moment = parse_iso(str(time), "--at")
        if bool(moment.tzinfo) != bool(origin.tzinfo):
            raise NeuroprogError("give a time zone with both --at and --rosc, or with neither")
        return seconds_between(origin, moment)
    hint = "; a date needs a FILE and --rosc" if _YEAR_FIRST.match(text) else ""
    forms = "30:15:20, 12.5h, 20min or 90s"
    raise NeuroprogError(f"--at {quoted(str(time))} is not a time such as {forms}{hint}")


def parse_moment(text: str, order: Order | None) -> datetime:
    """Parse a sheet's date with a time of day. A ValueError says what is missing or ambiguous.

    `order` settles a date such as 01/03/2024; one with dots always has the day first.
    """
    if moment := _from_serial(text):
        return moment
    found = _MOMENT.fullmatch(_with_separators(text)) if len(text) < 80 else None
    if found is None:
        raise ValueError(f"{quoted(text)} is not a date with a time, such as 2024-03-01 14:30")
    year, month, day = _date(found["date"], order, text)
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    try:
        if found["half"]:
            if not 0 < hour <= 12:
                raise ValueError
            hour = hour % 12 + 12 * (found["half"] == "p")
        zone = _zone(found["zone"]) if found["zone"] else None
        if (hour, minute, second) == (24, 0, 0):
            return datetime(year, month, day, tzinfo=zone) + timedelta(days=1)
        return datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except (ValueError, OverflowError):
        raise ValueError(f"{quoted(text)} is not on the calendar or the clock") from None


def slashed_order(texts: Iterable[str]) -> Order | None:
    """Return whether dates with slashes or hyphens have the day or the month first, or None.

    The order is known if some date, such as 25/03/2024, shows it and no other contradicts it.
    """
    orders: set[Order] = set()
    for moment in filter(None, (_MOMENT.fullmatch(_with_separators(text)) for text in texts)):
        if (found := _YEAR_LAST.fullmatch(moment["date"])) and found[2] != ".":
            first, second = int(found[1]), int(found[3])
            if 12 < max(first, second) <= 31 and 0 < min(first, second) <= 12:
                orders.add("day first" if first > 12 else "month first")
    return orders.pop() if len(orders) == 1 else None


def with_date(date: str, time: str) -> str:
    """Join the cells of a date and of a time of day. A time that has its own date keeps it."""
    if fraction := re.fullmatch(r"0[.,](\d{4,})(?:e0)?", time):  # a spreadsheet's part of a day
        time = str(timedelta(seconds=round(float(f"0.{fraction[1]}") * 86_400)))
    time = _NO_DATE.sub("", time)
    if not _TIME_OF_DAY.fullmatch(time_of_day := _with_separators(time)):
        return time
    if re.fullmatch(r"[3-6]\d{4}", date, re.ASCII):
        date = f"{SERIAL_ZERO + timedelta(days=int(date)):%Y-%m-%d}"
    return f"{re.sub(r'[ T]0?0:00(:00)?$', '', date)} {time_of_day}"


def month_named(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, plain)), None)


def full_year(text: str) -> int:
    """Return a year of two or four digits as a number. As in EDF, two digits mean 1985 to 2084."""
    return int(text) + (0 if len(text) == 4 else 1900 if int(text) >= 85 else 2000)


def _with_separators(text: str) -> str:
    """Lower the case and add any missing separators: 20240301T1430 gives 2024-03-01 14:30."""
    dated = _PACKED_DATE.sub(r"\1-\2-\3 ", text.lower())
    return _PACKED_TIME.sub(lambda found: ":".join(filter(None, found.groups())), dated)


def _zone(text: str) -> tzinfo | None:
    digits = text.replace(":", "").ljust(5, "0") if text[0] in "+-" else "+0000"
    return datetime.strptime(digits, "%z").tzinfo


def _from_serial(text: str) -> datetime | None:
    """Parse a spreadsheet's count of days, such as 45352.6042, or return None.

    A date cell shows this when it has lost its format. It is not accepted if it has no time of day,
    or if rounding may have changed its minutes: with under four decimals, it must fall on a quarter
    of an hour.
    """
    if not (found := _SERIAL.fullmatch(text)):
        return None
    seconds = round(float(f"{found[1]}.{found[2]}") * 86_400)
    exact = len(found[2]) >= 4 or seconds % 900 == 0
    return SERIAL_ZERO + timedelta(seconds=seconds) if exact and int(found[2]) else None


def _date(text: str, order: Order | None, whole: str) -> tuple[int, int, int]:
    """Return the (year, month, day) in `text`, the date part of `whole`, which errors quote."""
    if found := _YEAR_FIRST.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3])
    if found := _YEAR_LAST.fullmatch(text):
        day, month = int(found[1]), int(found[3])
        if found[2] != "." and day != month:
            if order is None:
                raise ValueError(
                    f"{quoted(whole)} may have the day or the month first, and the table's other "
                    "dates do not settle it; write it as 2024-03-01 14:30 or 01.03.2024 14:30"
                )
            day, month = (day, month) if order == "day first" else (month, day)
        return full_year(found[4]), month, day
    found = _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text)
    if found and (named := month_named(found["month"])):
        return full_year(found["year"]), named, int(found["day"])
    raise ValueError(f"{quoted(whole)} does not begin with a date, such as 2024-03-01")
