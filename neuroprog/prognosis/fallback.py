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
    further_features,
    places_of,
    reason_from,
)
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient
from neuroprog.data.fields import name_key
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
        """
        features = CLINICAL_FEATURES + further_features(predictors)
        names = CLINICAL_NAMES + predictors
        x = np.array([clinical_row(patient.clinical, predictors) for patient in patients])
        impute_all = settings.kind == "imputed"
        # Trees that never saw a column missing would send such a patient to an arbitrary side.
        imputed = {
            feature.name: _typical(values, feature.unit)
            for feature, values in zip(features, x.T, strict=True)
            if not np.isnan(values).all() and (impute_all or not np.isnan(values).any())
        }
        outcomes = np.array([(patient.poor, patient.cpc) for patient in patients], float)
        rows = Rows(_impute(x, imputed, names), outcomes[:, 0], outcomes[:, 1], np.ones(len(x)))
        signs = [feature.direction for feature in features]
        trees = Trees.fit(rows, signs, XGBOOST_DEFAULTS if impute_all else settings.trees, seed)
        return cls(trees, imputed, names, predictors)

    def log_odds(self, patients: Sequence[Patient]) -> Floats:
        x = np.array([self._row(patient.clinical) for patient in patients])
        return self.trees.log_odds(_impute(x, self.imputed, self.feature_names))

    def predict(self, clinical: Clinical) -> Estimate:
        row = self._row(clinical)
        x = _impute(row[None], self.imputed, self.feature_names)
        computed = CLINICAL_FEATURES + further_features(self.predictors)
        features = [computed[place] for place in self._places]
        return Estimate(
            float(self.trees.log_odds(x)[0]),
            tuple(self.trees.cpc_distribution(x)[0].tolist()),
            reasons=main_reasons(map(reason_from, features, row, self.trees.contributions(x)[0])),
        )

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

    def _row(self, clinical: Clinical) -> Floats:
        """Return a patient's values in the trees' column order, with NaN for a missing one."""
        return clinical_row(clinical, self.predictors)[self._places]

    @property
    def _places(self) -> list[int]:
        """The index of each of the trees' columns in a row from `clinical_row`."""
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
        lacking = [each.id for each in patients if math.isnan(each.clinical.predictor(name))]
        if len(lacking) == len(patients) and not only_warn:
            known = dict.fromkeys(other for each in patients for other, _ in each.clinical.further)
            remedy = (
                f"the patient files have {listed(known, 20)}"
                if known
                else "`neuroprog import-cohort --predictor` keeps a sheet's column"
            )
            raise NeuroprogError(
                f"predictors: no training patient has a number for {quoted(name)}; {remedy}"
            )
        if lacking:
            share = f"{len(lacking):,} of {counted(len(patients), 'patient')}"
            warn(f"{name} is missing for {share}: {listed(lacking)}")


def missing_predictors(names: Sequence[str], clinical: Clinical) -> list[str]:
    return [
        f"{clinical.predictor_flaw(name) or f'there is no value for {name}'}; taken as missing"
        for name in names
        if math.isnan(clinical.predictor(name))
    ]


def unused_values(names: Sequence[str], clinical: Clinical) -> list[str]:
    """Return the names of a patient's further values that are not in `names`: likely typos."""
    keys = set(map(name_key, names))
    return [name for name, _ in clinical.further if name_key(name) not in keys]


def _typical(values: Floats, unit: str) -> float:
    """Return the stand-in for a missing value: the mean, or the mode of a yes-or-no feature."""
    mean = float(np.nanmean(values))
    return float(mean > 0.5) if unit == YES_NO else mean


def _impute(x: Floats, imputed: dict[str, float], names: Sequence[str]) -> Floats:
    return np.where(np.isnan(x), [imputed.get(name, np.nan) for name in names], x)
