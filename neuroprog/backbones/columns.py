"""Clinical values as named columns of a table, for the fallback, `qeeg` and `blocks`.

Columns are identified by name, both in a saved model and in the reasons that it gives.

The hospital is never a column. Yet hospitals differ in which values they record and in their target
temperature, and a model that learned the hospital from either would misjudge patients elsewhere.
`without_hospital_clues` removes both from the training rows.
"""

from collections.abc import Sequence

import numpy as np

from neuroprog.backbones.base import Reason
from neuroprog.backbones.course import Course
from neuroprog.data.characteristics import HYPOTHERMIA_BELOW_C
from neuroprog.data.clinical import Clinical
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.qeeg.catalogue import GOOD, POOR, Feature
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.messages import listed

YES_NO = "yes/no"
CLINICAL_FEATURES = (
    Feature("age", "years", "clinical", "age", POOR),
    Feature("male", YES_NO, "clinical", "male sex"),
    Feature("rosc", "min", "clinical", "time from arrest to ROSC", POOR),
    Feature("ohca", YES_NO, "clinical", "arrest out of hospital"),
    Feature("shockable", YES_NO, "clinical", "shockable rhythm", GOOD),
    Feature("ttm_33", YES_NO, "clinical", "cooled to 33 °C"),
    Feature("ttm_36", YES_NO, "clinical", "held at 36 °C"),
)

TREATMENTS = ("ttm_33", "ttm_36")
RARE_UNDER = 0.05  # a column is ignored if a smaller share of the rows differs from its median


def clinical_row(clinical: Clinical) -> Floats:
    """Return the values of CLINICAL_FEATURES, with NaN for a missing one."""
    cooled = clinical.ttm is not None and clinical.ttm < HYPOTHERMIA_BELOW_C
    held = clinical.ttm is not None and not cooled
    values = (clinical.age, clinical.male, clinical.rosc, clinical.ohca, clinical.shockable)
    return np.array([*values, cooled, held], float)


def predictor_rows(
    clinical: Clinical, predictors: Sequence[str], horizons: Sequence[int]
) -> Floats:
    """Return the predictors' latest values as (horizons, predictors), with NaN before the first.

    Models are trained on 72 hours, so a later value is never used.
    """
    cuts = [clinical.at(min(at, LAST_HORIZON)) for at in horizons] if predictors else []
    values = [[cut.predictor(name) for name in predictors] for cut in cuts]
    return np.reshape(values, (len(horizons), len(predictors)))


def training_predictors(
    courses: Sequence[Course], predictors: Sequence[str], rng: np.random.Generator
) -> Floats:
    """Return the predictors' values as (courses, HORIZONS, predictors), without hospital clues.

    A patient who never has a value borrows another's, with its timing. NaN then means only that it
    is not yet measured, and says nothing of who was tested. A value that hardly varies is all NaN.
    """
    table = np.array([predictor_rows(course.clinical, predictors, HORIZONS) for course in courses])
    for values in table.transpose(2, 0, 1):
        has = ~np.isnan(values[:, -1])
        if _hardly_varies(values[has, -1], len(courses)):
            values[:] = np.nan
        else:
            values[~has] = values[rng.choice(np.flatnonzero(has), (~has).sum())]
    return table


def distinct_rows(rows: Floats) -> list[Floats]:
    """Return each row once, in order. Two NaN count as equal."""
    return list({row.tobytes(): row for row in rows}.values())


def further_features(predictors: Sequence[str]) -> tuple[Feature, ...]:
    """Return a `Feature` for each of a user's predictors, with no unit and no direction."""
    return tuple(Feature(name, "", "further", name) for name in predictors)


def places_of(saved: Sequence[str], computed: Sequence[str]) -> list[int]:
    """Return the index in `computed` of each name in `saved`; raise ValueError if one is absent.

    `saved` are a model's feature names, and `computed` those that this release computes.
    """
    places = {name: place for place, name in enumerate(computed)}
    if unknown := [name for name in saved if name not in places]:
        raise ValueError(f"it has feature names that this neuroprog lacks: {listed(unknown)}")
    return [places[name] for name in saved]


def reason_from(feature: Feature, value: float, contribution: float) -> Reason:
    return Reason(feature.name, feature.meaning, float(value), feature.unit, float(contribution))


def without_hospital_clues(
    values: Floats, features: Sequence[Feature], rng: np.random.Generator
) -> Floats:
    """Return the (rows, features) `values` without the gaps and values that betray a hospital.

    A missing value is replaced by that of a random other row, as trees would single out a median. A
    column that holds a treatment, or in which hardly any row differs from the median, becomes a
    constant, from which nothing is learned.
    """
    filled, gaps = values.copy(), np.isnan(values)
    for place, (column, feature) in enumerate(zip(values.T, features, strict=True)):
        known = column[~gaps[:, place]]
        if feature.name in TREATMENTS or _hardly_varies(known, len(column)):
            filled[:, place], gaps[:, place] = _usual(known), False
    # A row's gaps are filled from one donor row, as an odd mix of values would reveal them too.
    while gaps.any():
        filled[gaps] = values[rng.integers(len(values), size=len(values))][gaps]
        gaps &= np.isnan(filled)
    return filled


def _usual(known: Floats) -> float:
    return float(np.quantile(known, 0.5, method="lower")) if known.size else np.nan


def _hardly_varies(known: Floats, rows: int) -> bool:
    return bool(np.sum(known != _usual(known)) < RARE_UNDER * rows)
