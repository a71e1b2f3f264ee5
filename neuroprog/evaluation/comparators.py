"""What a model is held against: a ward's own test, the guideline, our reading, or another model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from neuroprog.data.bedside_words import NSE_ABOVE
from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import find_eeg
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.observations import KINDS, NSE, without_time
from neuroprog.data.outputs import Output
from neuroprog.evaluation.outputs import read_outputs
from neuroprog.evaluation.predictions import Comparator, Predictions, Study
from neuroprog.evaluation.values import Column
from neuroprog.guideline.readings import OurReadings
from neuroprog.guideline.rule import assess
from neuroprog.qeeg.westhall import HIGHLY_MALIGNANT
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike, is_folder
from neuroprog.runtime.messages import quoted, report
from neuroprog.runtime.parallel import run_jobs

GUIDELINE, READING = "guideline", "reading"
NO_OUTPUT = Output(0, math.nan, math.nan)

ON_GUIDELINE = (
    "“Poor likely” is worse than “indeterminate”, and those to whom the rule does not apply are "
    "left out. The rule begins at 72 h, so it has all later observations and EEG too, which the "
    "model has not. Our account of the guideline is from summaries."
)
ON_READING = "Our latest sound automatic reading before each horizon. Highly malignant is worse."


def comparator(given: PathLike, study: Study, last: int) -> Comparator:
    """Return the comparator that a name or a folder stands for. `last` is the last horizon."""
    name, patients = str(given), list(study.patients)
    if _is_keyword(given, GUIDELINE):
        results = _for_each(_guideline, patients, "Applying the guideline's rule")
        answers = _answers(name, patients, results, results == 1)
        return Comparator(
            name, ON_GUIDELINE, lambda at: answers if at == last >= LAST_HORIZON else None
        )
    if _is_keyword(given, READING):
        horizons = sorted({*HORIZONS, last})
        found = _for_each(partial(_readings, horizons), patients, "Reading the EEG").T
        by_horizon = {
            at: _answers(name, patients, it, it == 1)
            for at, it in zip(horizons, found, strict=True)
        }
        return Comparator(name, ON_READING, by_horizon.get)
    if isinstance(given, str) and Column.of(name, patients).known:
        return _of_value(name, patients)
    return _of_outputs(Path(given).expanduser(), study)


def require_comparator(given: PathLike, patients: Sequence[Patient]) -> None:
    """Raise an error that lists the known names, unless `comparator` can make one of this."""
    if _is_keyword(given, GUIDELINE, READING):
        return
    column = Column.of(str(given), patients)
    if not column.known and is_folder(Path(given).expanduser()):
        return
    Column.required(str(given), patients, "against", [GUIDELINE, READING, "or an outputs folder"])
    if not column.is_numeric:
        raise NeuroprogError(f"against: {quoted(str(given))} holds no numbers, nor yes or no")


def _is_keyword(given: PathLike, *keywords: str) -> bool:
    return isinstance(given, str) and given.strip().lower() in keywords


def _of_value(name: str, patients: list[Patient]) -> Comparator:
    plain, words = without_time(name), Column.of(name, patients).words
    worse = KINDS[plain].worse if plain in KINDS else 1
    worst = len(words) - 1 if worse > 0 else 0
    direction = f"“{words[worst].capitalize()}”" if words else "Higher" if worse > 0 else "Lower"
    direction += " is worse" + (
        f", and over {NSE_ABOVE} µg/L is a call of poor." if plain == NSE else "."
    )

    def at(horizon: int) -> Predictions:
        values = np.array(Column.of(name, patients, horizon).numbers)
        calls = values == worst if words else values > NSE_ABOVE if plain == NSE else None
        return _answers(name, patients, worse * values, calls)

    timing = (
        "Each horizon has the latest value by then; a further one without a time counts at 72 h."
    )
    return Comparator(name, f"{direction} {timing}", at)


def _of_outputs(folder: Path, study: Study) -> Comparator:
    name = folder.resolve().name
    results = read_outputs(study, folder, only_present=True)
    by_horizon = {each.known_by: replace(each, recipe=name) for each in results}
    return Comparator(name, "Another model's probability of Poor.", by_horizon.get, is_model=True)


def _answers(name: str, patients: list[Patient], ranks: Floats, calls: Mask | None) -> Predictions:
    """Return a clinical test's values as `Predictions`, so that they are scored like a model's.

    `ranks` rise towards Poor, and NaN leaves a patient out. `calls` marks whom the test calls poor.
    """
    label = np.zeros(len(patients), bool) if calls is None else calls
    verdict = None if calls is None else np.where(calls, "poor", "uncertain")
    blank = Predictions.of(patients, [NO_OUTPUT] * len(patients), name)
    return replace(blank, label=label, probability=ranks, verdict=verdict).select(~np.isnan(ranks))


def _for_each(job: Callable[[Patient], object], patients: list[Patient], title: str) -> Floats:
    return np.array(list(run_jobs(job, patients, title, "threads")), float)


def _our_readings(patient: Patient) -> OurReadings:
    eeg = find_eeg(patient.path.parent)
    report(eeg.problems)
    return OurReadings(eeg.hours)


def _guideline(patient: Patient) -> float:
    result = assess(patient, _our_readings(patient)).result
    return math.nan if result == "not applicable" else result == "poor likely"


def _readings(horizons: list[int], patient: Patient) -> list[float]:
    ours = _our_readings(patient)
    latest = (next((it for it in ours.backwards(0, at) if not it.doubts), None) for at in horizons)
    return [each.value == HIGHLY_MALIGNANT if each else math.nan for each in latest]
