"""Any of a patient's values by its name, to compare with, to group by, or to leave patients out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from neuroprog.data.cohort import SIMULATED, Patient
from neuroprog.data.fields import name_key, parse_predictor
from neuroprog.data.observations import (
    KINDS,
    NO_YES,
    SEDATION,
    is_state,
    plain_name,
    split_time,
    without_time,
)
from neuroprog.guideline.confounders import Confounders
from neuroprog.importers.patient_update import standard_name
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import listed, quoted

Value = float | str | None

_STANDARD: dict[str, Callable[[Patient], Value]] = {
    "Patient": lambda each: each.id,
    "Hospital": lambda each: each.hospital,
    "Age": lambda each: each.clinical.age,
    "Sex": lambda each: each.clinical.male,
    "ROSC": lambda each: each.clinical.rosc,
    "OHCA": lambda each: each.clinical.ohca,
    "Shockable Rhythm": lambda each: each.clinical.shockable,
    "TTM": lambda each: each.clinical.ttm,
    "Outcome": lambda each: each.poor,
    "CPC": lambda each: each.cpc,
}
_WORDS = {"Sex": ("female", "male"), "Outcome": ("Good", "Poor")}


@dataclass(frozen=True)
class Column:
    """One name's value for each of some patients, with None for a missing one."""

    name: str
    values: list[Value]

    @classmethod
    def of(cls, name: str, patients: Sequence[Patient], horizon: float = math.inf) -> "Column":
        """Return the latest values that are known by the horizon."""
        return cls(name, [_value(patient, name, horizon) for patient in patients])

    @classmethod
    def required(
        cls, name: str, patients: Sequence[Patient], option: str, others: Sequence[str] = ()
    ) -> "Column":
        """Return the latest values, or raise an error that lists the names and the `others`."""
        column = cls.of(name, patients)
        if not (column.known or standard_name(name)):
            names = [*_STANDARD, *own_names(patients), *others]
            raise NeuroprogError(
                f"{option}: no patient has {quoted(name)}; the names are {listed(names, 100)}"
            )
        return column

    @property
    def known(self) -> list[float | str]:
        return [each for each in self.values if each is not None]

    @property
    def is_numeric(self) -> bool:
        """Whether most values are numbers. A word among them then counts as missing."""
        return 2 * sum(isinstance(each, str) for each in self.known) < len(self.known)

    @property
    def numbers(self) -> list[float]:
        return [math.nan if it is None or isinstance(it, str) else float(it) for it in self.values]

    @property
    def words(self) -> tuple[str, ...]:
        """The words for the numbers from 0 on, if those stand for any."""
        if kind := KINDS.get(without_time(self.name)):
            return kind.words
        plain = NO_YES if set(self.known) <= {0, 1} else ()
        return _WORDS.get(standard_name(self.name) or "", plain)

    def texts(self) -> list[str | None]:
        """Return the values in words. Those that differ only in case get one spelling."""
        words, spellings = self.words, dict[str, str]()

        def text(value: float | str) -> str:
            if isinstance(value, str):
                return spellings.setdefault(value.casefold(), value)
            return words[int(value)] if value in range(len(words)) else f"{value:g}"

        return [None if each is None else text(each) for each in self.values]

    def equals(self, wanted: object) -> list[bool]:
        """Return which values are the wanted one, in any letter case or form of a number."""
        text = str(wanted).strip().casefold()
        try:
            number = parse_predictor(text)
        except ValueError:
            number = math.nan
        pairs = zip(self.values, self.texts(), strict=True)
        return [
            value == number or (own is not None and own.casefold() == text) for value, own in pairs
        ]


def own_names(patients: Sequence[Patient]) -> list[str]:
    """Return the names of the further values and observations that any patient has, sorted."""
    names = {name_key(name): name for each in patients for name in each.clinical.further_names}
    return [name for key, name in sorted(names.items()) if key != name_key(SIMULATED)]


def _value(patient: Patient, name: str, horizon: float) -> Value:
    if standard := standard_name(name):
        return _STANDARD[standard](patient)
    if (timed := split_time(name)) and is_state(timed[0]) and timed[1] <= horizon:
        name, horizon = timed
    clinical = patient.clinical.at(horizon)
    if plain_name(name) == SEDATION and (sedated := Confounders(clinical).is_sedated) is not None:
        return sedated  # which a dose can say too
    if not math.isnan(number := clinical.predictor(name)):
        return number
    words = [each.text for each in clinical.series(name)]
    words += [text for label, text in clinical.words if name_key(label) == name_key(name)]
    return words[-1] if words else None
