"""The rule of ERC and ESICM, 2021 (doi:10.1007/s00134-021-06368-4) and 2025, from their summaries.

In an adult who does not obey commands at 72 h or later, a poor outcome is likely with two of six
criteria. The favourable signs are those of Lagebrant et al. 2025 (PMID 40533052). "Ours" marks a
choice that the guideline leaves open.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from neuroprog.data import observations as names
from neuroprog.data.bedside_words import NSE_ABOVE, OBEYS
from neuroprog.data.clinical import ADULT_YEARS
from neuroprog.data.cohort import Patient
from neuroprog.data.observations import Observation
from neuroprog.guideline.chart import Chart
from neuroprog.guideline.readings import OurReadings, Reading
from neuroprog.qeeg.westhall import BENIGN, HIGHLY_MALIGNANT

Result = Literal["poor likely", "indeterminate", "not applicable"]
State = Literal["met", "not met", "not tested"]

CRITERIA = {
    "reflexes": "Pupillary and corneal reflexes absent, from 72 h",
    "n20": "N20 absent on both sides, from 24 h",
    "eeg": "Highly malignant EEG, after 24 h",
    "nse": "NSE above 60 µg/L, at 48 or 72 h",
    "status_myoclonus": "Status myoclonus, up to 72 h",
    "imaging": "Diffuse and extensive anoxic injury on CT or MRI",
}


class Criterion(NamedTuple):
    state: State
    findings: tuple[Observation | Reading, ...] = ()  # on which the state rests


class Assessment(NamedTuple):
    result: Result
    cause: str  # why the rule does not apply, if so
    criteria: dict[str, Criterion]  # by the keys of CRITERIA
    favourable: list[Observation | Reading]
    confounders: list[str]


def assess(patient: Patient, ours: OurReadings) -> Assessment:
    """Apply the rule to all that is known of the patient."""
    chart = Chart(patient.clinical, ours)
    motor = chart.latest(names.MOTOR, 72, is_bad=lambda score: score < OBEYS)
    criteria = {
        "reflexes": _reflexes(chart),
        "n20": _any(chart.between(names.N20, 24)[-1:], _absent),  # ours: the latest counts
        "eeg": _eeg(chart),
        "nse": _any(
            chart.between(names.NSE, 36, 84), lambda level: level > NSE_ABOVE
        ),  # ours: ± 12 h
        "status_myoclonus": _any(chart.unconfounded(names.MYOCLONUS, 0, 72, is_bad=bool), bool),
        "imaging": _any(chart.between(names.INJURY), bool),
    }
    favourable = _favourable_signs(chart)

    result: Result = "not applicable"
    cause = ""
    if patient.clinical.age is not None and patient.clinical.age < ADULT_YEARS:
        cause = f"the patient is under {ADULT_YEARS}"
    elif patient.observations_problem:
        cause = "some of the observations cannot be read"
    elif motor is None:
        cause = "no motor score counts from 72 h on"
    elif motor.value == OBEYS:
        cause = f"the patient obeys commands: {motor}"
    else:
        met = sum(each.state == "met" for each in criteria.values())
        # Ours: any favourable sign makes it indeterminate, and the two editions then agree.
        result = "poor likely" if met >= 2 and not favourable else "indeterminate"
    return Assessment(result, cause, criteria, favourable, chart.notes())


def _reflexes(chart: Chart) -> Criterion:
    latest = (chart.latest(name, 72, is_bad=_absent) for name in (names.PUPILS, names.CORNEAL))
    found = tuple(each for each in latest if each)
    if any(each.value for each in found):
        return Criterion("not met", found)
    return Criterion("met" if len(found) == 2 else "not tested", found)


def _eeg(chart: Chart) -> Criterion:
    """Ours: a reader's reading comes first, but a later sound one of ours can withdraw it."""
    if reader := chart.latest(names.READING, math.nextafter(24, 25), is_bad=_highly_malignant):
        later = (
            chart.our_latest(int(reader.hours) + 1, sound=True)
            if _highly_malignant(reader.value)
            else None
        )
        if later and not _highly_malignant(later.value):
            return Criterion("not met", (reader, later))
        return _any([reader], _highly_malignant)
    if not (own := chart.our_latest(24, sound=False)) or own.doubts:
        return Criterion("not tested", (own,) if own else ())
    return Criterion("met" if _highly_malignant(own.value) else "not met", (own,))


def _favourable_signs(chart: Chart) -> list[Observation | Reading]:
    motor = chart.latest(names.MOTOR, 0, is_bad=lambda score: score < 4)
    readers = chart.between(names.READING, 0, 72)
    benign: list[Observation | Reading] = [each for each in readers if each.value == BENIGN]
    # Ours: our benign cannot see reactivity, and counts unless that was found absent.
    if not benign and all(each.value for each in chart.between(names.REACTIVITY, 0, 72)[-1:]):
        own = chart.our_latest(int(readers[-1].hours) + 1 if readers else 0, 72, sound=True)
        benign = [own] if own and own.value == BENIGN else []
    signs: list[Sequence[Observation | Reading]] = [
        [motor] if motor and motor.value in {4, 5} else [],
        [each for each in chart.between(names.MOTOR) if each.value == OBEYS],  # ours
        [each for each in chart.between(names.NSE) if float(each.value) < 17],
        benign,
        [each for each in chart.between(names.NORMAL_MRI, 72, 168) if each.value],
    ]
    return [found[-1] for found in signs if found]


def _any(found: list[Observation], is_bad: Callable[[float], bool]) -> Criterion:
    if bad := [each for each in found if is_bad(float(each.value))]:
        return Criterion("met", (bad[-1],))
    return Criterion("not met", (found[-1],)) if found else Criterion("not tested")


def _absent(value: float) -> bool:
    return not value


def _highly_malignant(value: float | str) -> bool:
    return value == HIGHLY_MALIGNANT
