"""Outcome and CPC from the clinical values alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuroprog.backbones.base import Estimate, main_reasons
from neuroprog.backbones.clinical import CLINICAL_COLUMNS, YES_NO, clinical_row
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient
from neuroprog.prognosis.settings import FallbackSettings
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.files import write_json
from neuroprog.training.trees import Rows, Trees, TreeSettings

XGBOOST_DEFAULTS = TreeSettings(
    rounds=100, depth=6, learning_rate=0.3, min_child_weight=1, l2=1, monotone=False
)
FEATURE_NAMES = tuple(column.name for column in CLINICAL_COLUMNS)


@dataclass(frozen=True)
class Fallback:
    trees: Trees
    imputed: dict[str, float]  # by column; a missing value of any other is left to the trees

    @classmethod
    def fit(cls, patients: Sequence[Patient], settings: FallbackSettings, seed: int) -> "Fallback":
        x = np.array([clinical_row(patient.clinical) for patient in patients])
        paper = settings.kind == "imputed"
        # Trees that never saw a column missing would send such a patient to an arbitrary side.
        imputed = {
            column.name: _typical(values, column.unit)
            for column, values in zip(CLINICAL_COLUMNS, x.T, strict=True)
            if not np.isnan(values).all() and (paper or not np.isnan(values).any())
        }
        labels = np.array([(patient.poor, patient.cpc) for patient in patients], float)
        rows = Rows(_filled(x, imputed), labels[:, 0], labels[:, 1], np.ones(len(x)))
        signs = [column.direction for column in CLINICAL_COLUMNS]
        trees = Trees.fit(rows, signs, XGBOOST_DEFAULTS if paper else settings.trees, seed)
        return cls(trees, imputed)

    def log_odds(self, patients: Sequence[Patient]) -> Floats:
        x = np.array([clinical_row(patient.clinical) for patient in patients])
        return self.trees.log_odds(_filled(x, self.imputed))

    def predict(self, clinical: Clinical) -> Estimate:
        row = clinical_row(clinical)
        x = _filled(row[None], self.imputed)
        parts = zip(CLINICAL_COLUMNS, row, self.trees.contributions(x)[0], strict=True)
        return Estimate(
            float(self.trees.log_odds(x)[0]),
            tuple(self.trees.cpc_distribution(x)[0].tolist()),
            reasons=main_reasons(column.reason(value, part) for column, value, part in parts),
        )

    def save(self, folder: Path) -> None:
        self.trees.save(folder)
        write_json(folder / "imputed.json", self.imputed)

    @classmethod
    def load(cls, folder: Path) -> "Fallback":
        return cls(Trees.load(folder), json.loads((folder / "imputed.json").read_bytes()))


def _typical(values: Floats, unit: str) -> float:
    """The mean, or for a yes or no the mode."""
    mean = float(np.nanmean(values))
    return float(mean > 0.5) if unit == YES_NO else mean


def _filled(x: Floats, imputed: dict[str, float]) -> Floats:
    return np.where(np.isnan(x), [imputed.get(name, np.nan) for name in FEATURE_NAMES], x)
