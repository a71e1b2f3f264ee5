"""The fallback, which predicts the outcome and the CPC from the clinical values alone.

It answers for a patient without usable EEG. The module also checks that patients have the further
clinical predictors that a recipe names.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuroprog.backbones.base import Estimate, main_reasons
from neuroprog.backbones.columns import (
    CLINICAL_FEATURES,
    YES_NO,
    clinical_row,
    distinct_rows,
    further_features,
    places_of,
    predictor_rows,
    reason_from,
)
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient
from neuroprog.data.fields import name_key
from neuroprog.data.hours import EVERY_HOUR, HORIZONS, LAST_HORIZON
from neuroprog.data.observations import MOTOR, plain_name, without_time
from neuroprog.recipes.settings import FallbackSettings
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import read_bytes, write_json
from neuroprog.runtime.messages import counted, listed, quoted, warn
from neuroprog.training.trees import Rows, Trees, TreeSettings

XGBOOST_DEFAULTS = TreeSettings(
    rounds=100, depth=6, learning_rate=0.3, min_child_weight=1, l2=1, monotone=False
)
CLINICAL_NAMES = tuple(feature.name for feature in CLINICAL_FEATURES)


@dataclass(frozen=True)
class Fallback:
    """Gradient-boosted trees on the clinical values, with stand-ins for missing values."""

    trees: Trees
    imputed: dict[str, float]  # by feature; a missing value of any other is left to the trees
    feature_names: tuple[str, ...] = CLINICAL_NAMES
    predictors: tuple[str, ...] = ()  # the recipe's further clinical predictors

    @classmethod
    def fit(
        cls,
        patients: Sequence[Patient],
        settings: FallbackSettings,
        seed: int,
        predictors: tuple[str, ...] = (),
    ) -> "Fallback":
        """Fit the trees to the patients' clinical values and outcomes.

        The kind "imputed" is Weimann and Conrad's: every missing value is imputed, and XGBoost
        keeps its defaults. Otherwise a value is imputed only if no training patient lacked it.

        A patient has a row for 72 h. If less was known at earlier horizons, those rows together
        weigh as much again.
        """
        features = CLINICAL_FEATURES + further_features(predictors)
        names = CLINICAL_NAMES + predictors
        versions = [
            distinct_rows(_rows_at(patient.clinical, predictors, HORIZONS[::-1]))
            for patient in patients
        ]
        x = np.concatenate(versions)
        weights = [1 / (len(own) - 1) if at else 1 for own in versions for at in range(len(own))]
        impute_all = settings.kind == "imputed"
        # Trees that never saw a column missing would send such a patient to an arbitrary side.
        imputed = {
            feature.name: _typical(values, feature.unit)
            for feature, values in zip(features, x.T, strict=True)
            if not np.isnan(values).all() and (impute_all or not np.isnan(values).any())
        }
        outcomes = np.array([(patient.poor, patient.cpc) for patient in patients], float)
        poor, cpc = np.repeat(outcomes, list(map(len, versions)), axis=0).T
        rows = Rows(_impute(x, imputed, names), poor, cpc, np.array(weights, float))
        signs = [feature.direction for feature in features]
        trees = Trees.fit(rows, signs, XGBOOST_DEFAULTS if impute_all else settings.trees, seed)
        return cls(trees, imputed, names, predictors)

    def log_odds(self, patients: Sequence[Patient]) -> Floats:
        """Return the log odds of Poor as (patients, EVERY_HOUR)."""
        hours = EVERY_HOUR if self.predictors else [LAST_HORIZON]
        x = np.concatenate([self._rows(patient.clinical, hours) for patient in patients])
        log_odds = self.trees.log_odds(_impute(x, self.imputed, self.feature_names))
        return log_odds.reshape(len(patients), -1) * np.ones(len(EVERY_HOUR), log_odds.dtype)

    def predict(self, clinical: Clinical, horizons: Sequence[int]) -> list[Estimate]:
        rows = self._rows(clinical, horizons)
        x = _impute(rows, self.imputed, self.feature_names)
        computed = CLINICAL_FEATURES + further_features(self.predictors)
        features = [computed[place] for place in self._places]
        log_odds, cpc = self.trees.log_odds(x), self.trees.cpc_distribution(x)
        return [
            Estimate(
                float(log_odds[at]),
                tuple(cpc[at].tolist()),
                reasons=main_reasons(map(reason_from, features, rows[at], parts)),
            )
            for at, parts in enumerate(self.trees.contributions(x))
        ]

    def save(self, folder: Path) -> None:
        self.trees.save(folder)
        write_json(folder / "imputed.json", self.imputed)

    @classmethod
    def load(
        cls, folder: Path, feature_names: tuple[str, ...], predictors: tuple[str, ...]
    ) -> "Fallback":
        # An unknown name fails now, not in a prediction.
        places_of(feature_names, CLINICAL_NAMES + predictors)
        imputed = json.loads(read_bytes(folder / "imputed.json"))
        trees = Trees.load(folder)
        trees.require_columns(len(feature_names))
        return cls(trees, imputed, feature_names, predictors)

    def _rows(self, clinical: Clinical, horizons: Sequence[int]) -> Floats:
        """Return a patient's values by horizon in the trees' column order; NaN is missing."""
        return _rows_at(clinical, self.predictors, horizons)[:, self._places]

    @property
    def _places(self) -> list[int]:
        """The index of each of the trees' columns in a row from `_rows_at`."""
        return places_of(self.feature_names, CLINICAL_NAMES + self.predictors)


def require_predictors(
    names: Sequence[str], patients: Sequence[Patient], *, only_warn: bool = False
) -> None:
    """Raise an error if no patient has one of the named predictors, and warn if some lack it.

    Otherwise a mistyped name would train a model that silently lacks the input. A trained model's
    names are not mistyped, and for those `only_warn` is set.
    """
    for name in dict.fromkeys(names):
        for patient in patients:
            if flaw := patient.clinical.predictor_flaw(name):
                warn(f"{patient.path}: {flaw}; taken as missing")
        lacking = [
            each.id
            for each in patients
            if math.isnan(each.clinical.at(LAST_HORIZON).predictor(name))
        ]
        if len(lacking) == len(patients) and not only_warn:
            known = dict.fromkeys(
                other for each in patients for other in each.clinical.further_names
            )
            remedy = (
                f"the patient files have {listed(known, 20)}"
                if known
                else "`neuroprog import-cohort --predictor` keeps a sheet's column"
            )
            raise NeuroprogError(
                f"predictors: no training patient has a number for {quoted(name)} by "
                f"{LAST_HORIZON} h; {remedy}"
            )
        if lacking:
            share = f"{len(lacking):,} of {counted(len(patients), 'patient')}"
            warn(f"{name} is missing for {share}: {listed(lacking)}")


def missing_predictors(names: Sequence[str], clinical: Clinical, horizon: int) -> list[str]:
    """Return a warning for each of the predictors that a model lacks at the horizon."""
    horizon, warnings = min(horizon, LAST_HORIZON), []
    for name in (name for name in names if math.isnan(clinical.at(horizon).predictor(name))):
        cause = clinical.predictor_flaw(name) or f"there is no value for {name} by {horizon} h"
        if not (clinical.series(name) or math.isnan(clinical.predictor(name))):
            cause = f"{name} has no time, as in '{name} 0h', so it counts only at {LAST_HORIZON} h"
        warnings.append(f"{cause}; taken as missing")
    return warnings


def unused_values(names: Sequence[str], clinical: Clinical) -> list[str]:
    """Return the names of a patient's further values that are not in `names`: likely typos."""
    keys = {name_key(without_time(name)) for name in [*names, MOTOR]}
    return [name for name in clinical.further_names if name_key(plain_name(name)) not in keys]


def _rows_at(clinical: Clinical, predictors: Sequence[str], horizons: Sequence[int]) -> Floats:
    fixed = np.tile(clinical_row(clinical), (len(horizons), 1))
    return np.hstack([fixed, predictor_rows(clinical, predictors, horizons)])


def _typical(values: Floats, unit: str) -> float:
    """Return the stand-in for a missing value: the mean, or the mode of a yes-or-no feature."""
    mean = float(np.nanmean(values))
    return float(mean > 0.5) if unit == YES_NO else mean


def _impute(x: Floats, imputed: dict[str, float], names: Sequence[str]) -> Floats:
    return np.where(np.isnan(x), [imputed.get(name, np.nan) for name in names], x)
