"""Reading and writing the patient file: clinical values and, in training data, the outcome."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import Any

from neuroprog.data.bedside_words import parse_number_or_words
from neuroprog.data.fields import (
    TRUTH,
    Fields,
    name_key,
    parse_choice,
    parse_number,
    parse_predictor,
    parse_truth,
)
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.data.observations import (
    Observation,
    format_observations,
    observations_in,
    plain_name,
    settled,
    split_time,
    value_parser,
)
from neuroprog.data.text import same_name
from neuroprog.runtime.messages import quoted

CPC_CLASSES = 5
FIRST_POOR_CPC = 3
ADULT_YEARS = 18

# De-identified data pools the oldest patients, as in "90+" or "over 89".
_AGE_FROM = re.compile(r"(?:>=|≥)\s*(89|90)|(89|90)\s*(?:\+|(?:or|and) (?:older|over|above))")
_AGE_OVER = re.compile(r"(?:>|over|above|older than)\s*(?:89|90)")
_AGE_UNDER = re.compile(r"(?:<|under|below|younger than)\s*(1[0-8]|[1-9])")
_AGE_OF_A_BABY = re.compile(r"([\d.,]+)\s*(mo|mth|month|wk|week|day)s?\.?(?: old)?")
_IS_POOR = dict.fromkeys(("good", "favourable", "favorable", "0"), False)
_IS_POOR |= dict.fromkeys(("poor", "unfavourable", "unfavorable", "1"), True)
_OUTCOME = re.compile(rf"({'|'.join(filter(str.isalpha, _IS_POOR))})(?: outcome)?(?: \(cpc.*\))?")
_IN_A_YEAR = {"mo": 12, "mth": 12, "month": 12, "wk": 52, "week": 52, "day": 365}


@dataclass(frozen=True)
class Clinical:
    """A patient's clinical values: those from admission, and any later observations.

    None means that a value is missing. For `ttm` it also means no targeted temperature management.
    """

    age: float | None = None  # years
    male: bool | None = None
    rosc: float | None = None  # minutes from arrest to the return of circulation
    ohca: bool | None = None  # the arrest was out of hospital
    shockable: bool | None = None
    ttm: float | None = None  # target temperature, °C
    further: tuple[tuple[str, float], ...] = ()  # (name, value) of other lines that have no time
    observations: tuple[Observation, ...] = ()  # in order of time
    # (name, text) of the other lines that hold words, and (name, cause) of the unreadable ones.
    words: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    unreadable: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)

    def at(self, horizon: float) -> "Clinical":
        """Return the values that are known `horizon` hours after ROSC.

        A further value without a time may have been measured late, so it counts only from 72 h.
        """
        known = bisect_right(self.observations, horizon, key=attrgetter("hours"))
        further = self.further if horizon >= LAST_HORIZON else ()
        return replace(self, further=further, observations=self.observations[:known])

    def series(self, name: str) -> list[Observation]:
        """Return the observations of this name in order, or just the one that "NSE 48h" names."""
        plain, hours = split_time(name) or (plain_name(name), None)
        key = name_key(plain)
        return [
            each
            for each in self.observations
            if name_key(each.name) == key and hours in {None, each.hours}
        ]

    def predictor(self, name: str) -> float:
        """Return the latest number of a further value or an observation, or NaN if there is none.

        The name matches whatever its case and spacing. Yes is 1 and no is 0.
        """
        numbers = [each.value for each in self.series(name) if not isinstance(each.value, str)]
        numbers += [value for label, value in self.further if name_key(label) == name_key(name)]
        return numbers[-1] if numbers else math.nan

    @property
    def further_names(self) -> list[str]:
        """The names of the further values and of the observations, each once."""
        names = [name for name, _ in (*self.further, *self.words)]
        names += [each.name for each in self.observations]
        return list({name_key(name): name for name in names}.values())

    def predictor_flaw(self, name: str) -> str | None:
        """Return why the non-standard line `name` is unreadable; None if it is fine or absent."""
        key = name_key(name)
        causes = [cause for label, cause in self.unreadable if name_key(label) == key]
        words = [(label, text) for label, text in self.words if name_key(label) == key]
        words += [(it.name, it.value) for it in self.series(name) if isinstance(it.value, str)]
        causes += [f"{label}: {quoted(text)} is not a number" for label, text in words]
        return causes[0] if causes else None


@dataclass(frozen=True)
class PatientFile:
    """The content of a patient file. `cpc` is the Cerebral Performance Category, 1 to 5."""

    hospital: str | None = None
    clinical: Clinical = Clinical()
    poor: bool | None = None
    cpc: int | None = None


def parse_outcome(text: str) -> bool:
    found = _OUTCOME.fullmatch(text.strip().lower())
    return parse_choice(found[1] if found else text, _IS_POOR, "Good or Poor")


def _parse_age(text: str) -> float:
    """Return the age in years. An open range gives its end: "90+" is 90, and "<18" is 17.

    A child's age must not go missing for its spelling, since it rules out a verdict.
    """
    text = re.sub(r"(?<=[\d+])\s*(years?|yrs?|y)\b", "", text, flags=re.IGNORECASE)
    if found := _AGE_FROM.fullmatch(text.lower()):
        return float(found[1] or found[2])
    if found := _AGE_UNDER.fullmatch(text.lower()):
        return float(found[1]) - 1
    if found := _AGE_OF_A_BABY.fullmatch(text.lower()):
        return round(parse_number(found[1], 0, 1000) / _IN_A_YEAR[found[2]], 2)
    if text.lower() in {"infant", "neonate", "newborn"}:
        return 0.0
    return 90.0 if _AGE_OVER.fullmatch(text.lower()) else parse_number(text, 0, 120)


def _parse_sex(text: str) -> bool:
    choices = {"male": True, "m": True, "female": False, "f": False}
    return parse_choice(text, choices, "Male or Female")


def _parse_ttm(text: str) -> float | None:
    if TRUTH.get(text.lower()) is False:
        return None
    return parse_number(text.lower().removesuffix("c").rstrip("° "), 28, 40)


def _parse_cpc(text: str) -> int:
    return parse_choice(text, {str(cpc): cpc for cpc in range(1, 6)}, "a whole number from 1 to 5")


# The name in the file -> the attribute of `Clinical`, and how to read it.
CLINICAL_FIELDS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "Age": ("age", _parse_age),
    "Sex": ("male", _parse_sex),
    "ROSC": ("rosc", partial(parse_number, low=0, high=1440)),
    "OHCA": ("ohca", parse_truth),
    "Shockable Rhythm": ("shockable", parse_truth),
    "TTM": ("ttm", _parse_ttm),
}
STANDARD_NAMES = ("Patient", "Hospital", *CLINICAL_FIELDS, "Outcome", "CPC")
_STANDARD_KEYS = frozenset(map(name_key, STANDARD_NAMES))


def parser_of(name: str) -> Callable[[str], Any]:
    """Return the function that reads the value of a patient file's line, or raises ValueError."""
    if timed := split_time(name):
        return value_parser(timed[0])
    standard = {"Hospital": str, "Outcome": parse_outcome, "CPC": _parse_cpc}
    parsers: dict[str, Any] = standard | {key: parse for key, (_, parse) in CLINICAL_FIELDS.items()}
    parser: Callable[[str], Any] = parsers.get(name, parse_predictor)
    return parser


def parse_patient_file(fields: Fields, patient_id: str) -> PatientFile:
    """Return the hospital, clinical values and outcome in a patient file's lines.

    A wrong value is taken as missing, and its cause is added to `fields.flaws`. A missing outcome
    is inferred from the CPC; if the two contradict each other, both are dropped. Raises ValueError
    if the text has none of the standard lines.
    """
    if not any(name in fields for name in STANDARD_NAMES):
        raise ValueError("has none of a patient file's 'Name: value' lines")
    check_patient_id(fields, patient_id)
    values: dict[str, Any] = {
        key: fields.get(name, parse) for name, (key, parse) in CLINICAL_FIELDS.items()
    }
    values |= _further_values(fields)
    values["observations"], clashes = settled(observations_in(fields))
    fields.flaws += clashes
    flaws_before = len(fields.flaws)
    poor, cpc = fields.get("Outcome", parse_outcome), fields.get("CPC", _parse_cpc)
    if cpc is not None and poor is None and len(fields.flaws) == flaws_before:
        poor = cpc >= FIRST_POOR_CPC
    elif cpc is not None and poor is not None and poor != (cpc >= FIRST_POOR_CPC):
        fields.flaws.append(f"Outcome: {outcome_name(poor)} contradicts CPC {cpc}")
        poor = cpc = None
    return PatientFile(fields.get("Hospital", str), Clinical(**values), poor, cpc)


def _further_values(fields: Fields) -> dict[str, tuple[tuple[str, float | str], ...]]:
    """Return the other lines without a time, as `further`, `words` and `unreadable` of `Clinical`.

    A line that cannot be read may be just a note, so it is kept out of `fields.flaws`.
    """
    found: dict[str, list[tuple[str, float | str]]] = {"further": [], "words": [], "unreadable": []}
    for key, name in fields.names.items():
        if key and key not in _STANDARD_KEYS and not split_time(name):
            flaws_before = len(fields.flaws)
            if (value := fields.get(name, parse_number_or_words)) is not None:
                found["words" if isinstance(value, str) else "further"].append((name, value))
            elif len(fields.flaws) > flaws_before:
                found["unreadable"].append((name, fields.flaws.pop()))
    return {kind: tuple(pairs) for kind, pairs in found.items()}


def check_patient_id(fields: Fields, patient_id: str) -> None:
    named = fields.get("Patient", str)
    # Spreadsheets drop leading zeros.
    if named and same_name(named).lstrip("0") != same_name(patient_id).lstrip("0"):
        fields.flaws.append(f"Patient: {quoted(named)} is not the folder's name")


def outcome_name(poor: bool) -> str:
    return "Poor" if poor else "Good"


def format_patient_file(patient_id: str, content: PatientFile) -> str:
    """Return the text of a patient file in the Challenge's form, with "nan" for what is missing."""
    clinical = content.clinical
    sex = None if clinical.male is None else "Male" if clinical.male else "Female"
    values: dict[str, object] = {"Patient": patient_id, "Hospital": content.hospital}
    values |= {name: getattr(clinical, key) for name, (key, _) in CLINICAL_FIELDS.items()}
    values["Sex"] = sex
    if content.poor is not None:
        values |= {"Outcome": outcome_name(content.poor), "CPC": content.cpc}
    values |= {name: f"{value:.15g}" for name, value in clinical.further} | dict(clinical.words)
    lines = "".join(f"{name}: {_format(value)}\n" for name, value in values.items())
    return lines + format_observations(clinical.observations)


def _format(value: object) -> str:
    return "nan" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
