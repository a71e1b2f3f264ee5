"""Clinical values as named columns of a table, for the fallback, `qeeg` and `blocks`.

Columns are identified by name, both in a saved model and in the reasons that it gives.

The hospital is never a column. Yet hospitals differ in which values they record and in their target
temperature, and a model that learned the hospital from either would misjudge patients elsewhere.
`without_hospital_clues` removes both from the training rows.
"""

from collections.abc import Sequence

import numpy as np

from neuroprog.backbones.base import Reason
from neuroprog.data.clinical import Clinical
from neuroprog.qeeg.catalogue import GOOD, POOR, Feature
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.messages import listed

HYPOTHERMIA_BELOW_C = 35  # separates the two usual targets, 33 and 36 °C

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


def clinical_row(clinical: Clinical, predictors: Sequence[str] = ()) -> Floats:
    """Return the values of CLINICAL_FEATURES, then of the `predictors`; NaN is missing."""
    cooled = clinical.ttm is not None and clinical.ttm < HYPOTHERMIA_BELOW_C
    held = clinical.ttm is not None and not cooled
    values = (clinical.age, clinical.male, clinical.rosc, clinical.ohca, clinical.shockable)
    return np.array([*values, cooled, held, *map(clinical.predictor, predictors)], float)


def further_features(predictors: Sequence[str]) -> tuple[Feature, ...]:
    """Return a `Feature` for each of a user's predictors, with no unit and no direction."""
    return tuple(Feature(name, "", "clinical", name) for name in predictors)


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
        usual = np.quantile(known, 0.5, method="lower") if known.size else np.nan
        if feature.name in TREATMENTS or np.sum(known != usual) < RARE_UNDER * len(column):
            filled[:, place], gaps[:, place] = usual, False
    # A row's gaps are filled from one donor row, as an odd mix of values would reveal them too.
    while gaps.any():
        filled[gaps] = values[rng.integers(len(values), size=len(values))][gaps]
        gaps &= np.isnan(filled)
    return filled
