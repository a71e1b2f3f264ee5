"""Observations: what was found or given at a known time, such as a reflex, NSE or a sedative.

They are stored as lines such as `NSE 48h: 70`, with the hours from ROSC at the end of the name.
"""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from neuroprog.data import bedside_words as forms
from neuroprog.data import limits
from neuroprog.data.fields import (
    Fields,
    is_missing,
    name_key,
)
from neuroprog.runtime.messages import quoted

MOTOR, PUPILS, CORNEAL, N20 = "Motor score", "Pupillary reflex", "Corneal reflex", "N20"
READING, REACTIVITY, NSE, MYOCLONUS = "EEG reading", "EEG reactivity", "NSE", "Status myoclonus"
INJURY, NORMAL_MRI, WITHDRAWAL = "Diffuse anoxic injury", "Normal MRI", "Withdrawal"
SEDATION, TEMPERATURE = "Sedation", "Temperature"

NO_YES, ABSENT_PRESENT = ("no", "yes"), ("absent", "present")
SAME_EXAMINATION_H = 0.5  # within which the two sides are charted
HOUR_DECIMALS = 4  # finer than a second

_TIMED = re.compile(
    r"(?P<name>n20|.*?[^\W\d_].*?)[\s_,@-]*(?:(?<=[\s_])at[\s_]*)?[(\[]?"
    r"(?:(?P<hours>\d+(?:[.,]\d+)?)[\s_-]*h(?:rs?|ours?)?|(?<![\d.,])(?P<days>\d)[\s_]*d(?:ays?)?)[)\]]?"
    r"(?P<note>\s*[(\[][^()]*[)\]])?",
    re.IGNORECASE,
)
_UNIT_NOTE = re.compile(r"\s*[(\[]([^()]*[/%°][^()]*|1-6|c|mg|mm|mmhg)[)\]]$", re.IGNORECASE)


class Observation(NamedTuple):
    hours: float  # from ROSC
    name: str
    value: float | str  # yes and present are 1, and an EEG reading is its class, from 0

    @property
    def text(self) -> str:
        """The value in the words of the manual, such as "absent", without a unit."""
        if isinstance(self.value, str):
            return self.value
        words = KINDS[self.name].words if self.name in KINDS else ()
        return words[int(self.value)] if words else f"{self.value:.15g}"

    @property
    def entry(self) -> str:
        """The value with its unit and its time, such as "70 µg/L at 48 h"."""
        unit = KINDS[self.name].unit if self.name in KINDS else ""
        return f"{self.text} {unit}".strip() + f" at {clock(self.hours)}"

    def __str__(self) -> str:
        return f"{self.name} {self.entry}"


def clock(hours: float) -> str:
    """Return hours from ROSC as text. They are rounded down, so 71.99 never reads as 72."""
    return f"{int(hours * 10 + 1e-6) / 10:g} h"


class Kind(NamedTuple):
    """How one of the standard observations, such as NSE, is parsed, ranked and shown."""

    parse: Callable[[str], float | str]
    worse: int = 1  # 1 if a higher value speaks for a Poor outcome, and -1 if a lower one does
    words: tuple[str, ...] = ()  # by value
    unit: str = ""


_PRESENT = Kind(forms.parse_presence, -1, ABSENT_PRESENT)
_FOUND = Kind(forms.parse_yes, 1, NO_YES)

KINDS = {
    MOTOR: Kind(forms.parse_motor, -1),
    PUPILS: _PRESENT,
    CORNEAL: _PRESENT,
    N20: _PRESENT,
    READING: Kind(forms.parse_class, 1, forms.CLASS_NAMES),
    REACTIVITY: _PRESENT,
    NSE: Kind(forms.parse_nse, unit="µg/L"),
    MYOCLONUS: _FOUND,
    INJURY: _FOUND,
    NORMAL_MRI: Kind(forms.parse_normal, -1, NO_YES),
    SEDATION: Kind(forms.parse_sedation, 1, NO_YES),
    TEMPERATURE: Kind(forms.parse_temperature, unit="°C"),
    WITHDRAWAL: Kind(forms.parse_words),
}
TWO_SIDED = (PUPILS, CORNEAL, N20)
_SPELLED = {name_key(name): name for name in KINDS}
# To miss one of these would hide a confounder or a sign of recovery.
_SYNONYMS = {
    MOTOR: r"gcs(?:m|motor(?:score|response)?)",
    SEDATION: r"sedated|sedierung",
    TEMPERATURE: r"(?:core|body)?temp(?:erature?)?(?:core|bladder|rectal|o?esophageal)?",
}
_UNITS = {NSE: forms.NSE_UNIT, TEMPERATURE: forms.DEGREES}


@lru_cache(maxsize=1024)
def is_sedative(name: str) -> bool:
    return bool(forms.SEDATIVE.search(name))


def tells_sedation(name: str) -> bool:
    """Whether an entry of this name says if the patient is sedated, as a yes, a no or a dose."""
    return name == SEDATION or is_sedative(name)


def is_state(name: str) -> bool:
    """Whether a value lasts until its next entry, so that it has one at any hour."""
    return name == TEMPERATURE or tells_sedation(name)


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """Return a name without a unit in brackets, in the manual's spelling if we understand it.

    A unit other than ours stays, and so makes it another name.
    """
    bare = _UNIT_NOTE.sub("", name).strip(" _-,") or name
    key, note = name_key(forms.without_accents(bare)), _UNIT_NOTE.search(name)
    synonyms = (known for known, pattern in _SYNONYMS.items() if re.fullmatch(pattern, key))
    spelled = _SPELLED.get(key) or next(synonyms, bare)
    if note and not re.fullmatch(_UNITS.get(spelled, ".*"), note[1].strip(), re.IGNORECASE):
        return name
    return spelled


@lru_cache(maxsize=1024)
def split_time(name: str) -> tuple[str, float] | None:
    """Return the plain name and the hours in a name such as "NSE 48h", or None without a time."""
    found = len(name) <= 2 * limits.MAX_OBSERVED_CHARACTERS and _TIMED.fullmatch(name.strip())
    if not found:
        return None
    hours = float(found["hours"].replace(",", ".")) if found["hours"] else 24.0 * int(found["days"])
    if hours > limits.MAX_START_HOURS:
        return None
    return plain_name(found["name"] + (found["note"] or "")), round(hours, HOUR_DECIMALS)


def without_time(name: str) -> str:
    return timed[0] if (timed := split_time(name)) else plain_name(name)


def with_time(name: str, hours: float) -> str:
    return f"{name} {hours:.10g}h"


def value_parser(name: str) -> Callable[[str], float | str]:
    """Return the function that reads a value for this plain name, or raises ValueError."""
    if name in KINDS:
        return KINDS[name].parse
    return forms.parse_dose if is_sedative(name) else forms.parse_number_or_words


def observations_in(fields: Fields) -> list[Observation]:
    """Return the lines whose names end in a time. A wrong one is added to `fields.flaws`."""
    found = []
    for name, text in fields.lines:
        if (timed := split_time(name)) and not is_missing(text):
            try:
                found.append(Observation(timed[1], timed[0], value_parser(timed[0])(text)))
            except ValueError as error:
                fields.flaws.append(f"{name}: {error}")
    return found


def format_observations(observations: Iterable[Observation]) -> str:
    return "".join(f"{with_time(each.name, each.hours)}: {each.text}\n" for each in observations)


def settled(observations: Iterable[Observation]) -> tuple[tuple[Observation, ...], list[str]]:
    """Return the observations in order of time, with one value for each name at a time.

    Where values differ, as those of the left and the right side may, the one counts that does least
    for a result of poor. If that is not known, none does. A sentence for each such case follows.
    """

    def place(each: Observation) -> tuple[float, str]:
        return each.hours, name_key(each.name)

    kept, clashes = [], []
    for _, group in groupby(sorted(observations, key=place), place):
        alike = list({each.value: each for each in group}.values())
        hours, name, _ = alike[0]
        if len(alike) > 1:
            values = " and ".join(sorted(quoted(each.text) for each in alike))
            if tells_sedation(name):
                alike = [max(alike)]
            elif name in KINDS and name != WITHDRAWAL:
                alike = [min(alike) if KINDS[name].worse > 0 else max(alike)]
            else:
                alike = []
            taken = quoted(alike[0].text) if alike else "neither"
            clashes.append(f"{name} at {clock(hours)} is both {values}; taking {taken}")
        kept += alike
    return tuple(kept), clashes
