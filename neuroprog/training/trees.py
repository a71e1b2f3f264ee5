"""Boosted trees for the outcome and the CPC, saved as XGBoost's JSON."""

import importlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.arrays import Floats, Integers
from neuroprog.runtime.errors import SetupError, describe
from neuroprog.runtime.files import read_bytes, write_bytes
from neuroprog.runtime.settings import Count, Flag, PositiveOrZero, Settings
from neuroprog.runtime.threads import cores

if sys.platform == "darwin":
    # Each brings an OpenMP runtime, and torch crashes if xgboost's is loaded first:
    # https://github.com/dmlc/xgboost/issues/11500
    importlib.import_module("torch")
try:
    import xgboost
except (ValueError, OSError) as error:  # the former is the base of xgboost's own errors
    raise SetupError(
        f"xgboost cannot be loaded ({describe(error)}). It needs an OpenMP runtime, which on macOS "
        "comes with `brew install libomp`"
    ) from None

OLDEST_XGBOOST = (3, 1)  # from there on, the intercept is saved as a list
CELLS_A_THREAD = 2_000_000  # smaller tables are slower on more threads
PATIENCE = 30  # rounds without a better held-out loss, after which boosting ends

_matrix = partial(xgboost.DMatrix, nthread=1)


@dataclass(frozen=True)
class TreeSettings(Settings):
    """The `[trees]` table of a recipe: XGBoost's parameters under plainer names."""

    rounds: Count = 150
    depth: Annotated[int, Field(ge=1, le=16)] = 2
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.05
    min_child_weight: PositiveOrZero = 3
    l2: PositiveOrZero = 5
    column_share: Annotated[float, Field(gt=0, le=1)] = 1
    monotone: Flag = True


@dataclass(frozen=True)
class Rows:
    """A training table: `x` is (rows, columns), the rest (rows,). A missing value or CPC is NaN."""

    x: Floats
    poor: Floats
    cpc: Floats
    weights: Floats


class Trees:
    """Two XGBoost models on the same columns, one for the outcome and one for the CPC."""

    def __init__(self, outcome: xgboost.Booster, cpc: xgboost.Booster) -> None:
        self.outcome, self.cpc = outcome, cpc
        for booster in (outcome, cpc):
            booster.set_param({"nthread": 1})  # they predict a row at a time

    @classmethod
    def fit(
        cls,
        rows: Rows,
        signs: Sequence[int],
        settings: TreeSettings,
        seed: int,
        offset: Floats | None = None,
        folds: Integers | None = None,
    ) -> "Trees":
        """Fit both models to the rows.

        `signs` says for each column whether Poor must rise (1) or fall (-1) with it, or is free
        (0). An `offset` is log odds that the trees need not explain, and that predictions leave
        out. If `folds` gives each row's fold, boosting ends at the round that is best out of fold.
        """
        shared: dict[str, Any] = {
            "max_depth": settings.depth,
            "eta": settings.learning_rate,
            "min_child_weight": settings.min_child_weight,
            "lambda": settings.l2,
            "colsample_bytree": settings.column_share,
            "max_bin": 256 if rows.x.shape[1] < 100 else 32,
            "seed": seed,
            "nthread": min(cores(), rows.x.size // CELLS_A_THREAD + 1),
        }
        # One patient of each class is imagined, so that a cohort of one class has finite log odds.
        prevalence = float((rows.weights @ rows.poor + 1) / (rows.weights.sum() + 2))
        start = np.log(prevalence / (1 - prevalence))
        options = shared | {"objective": "binary:logistic", "base_score": prevalence}
        if settings.monotone:
            options["monotone_constraints"] = tuple(signs)
        margin = None if offset is None else start + offset
        table = _matrix(rows.x, rows.poor, weight=rows.weights, base_margin=margin)
        most = settings.rounds
        rounds = most if folds is None else _best_rounds(options, table, folds, most)
        outcome = xgboost.train(options, table, rounds)
        # An unknown CPC is taken as its outcome's usual one.
        classes = np.where(np.isnan(rows.cpc), rows.poor * (CPC_CLASSES - 1), rows.cpc - 1)
        # Only the split within each outcome is used, which needs few trees.
        cpc = xgboost.train(
            shared
            | {"objective": "multi:softprob", "num_class": CPC_CLASSES}
            | {"eta": min(5 * settings.learning_rate, 0.3)},
            _matrix(rows.x, classes, weight=rows.weights),
            max(settings.rounds // 10, 1),
        )
        return cls(outcome, cpc)

    def require_columns(self, count: int) -> None:
        if count != (known := self.outcome.num_features()):
            raise ValueError(f"it names {count} inputs for trees that take {known}")

    def log_odds(self, x: Floats) -> Floats:
        return np.asarray(self.outcome.inplace_predict(x, predict_type="margin"), float)

    def cpc_distribution(self, x: Floats) -> Floats:
        """Return the probabilities of CPC 1 to 5, as (rows, 5)."""
        return np.asarray(self.cpc.inplace_predict(x), float)

    def contributions(self, x: Floats) -> Floats:
        """Return each value's part in the log odds by TreeSHAP, as (rows, columns)."""
        return np.asarray(self.outcome.predict(_matrix(x), pred_contribs=True), float)[:, :-1]

    def save(self, folder: Path) -> None:
        for name, booster in (("outcome", self.outcome), ("cpc", self.cpc)):
            write_bytes(folder / f"{name}.json", bytes(booster.save_raw("json")))

    @classmethod
    def load(cls, folder: Path) -> "Trees":
        return cls(*(_load_booster(folder / f"{name}.json") for name in ("outcome", "cpc")))


def _load_booster(path: Path) -> xgboost.Booster:
    if tuple(map(int, xgboost.__version__.split(".")[:2])) < OLDEST_XGBOOST:
        raise SetupError(
            f"xgboost {xgboost.__version__} would lose the trees' intercept. "
            "Install xgboost {}.{} or later".format(*OLDEST_XGBOOST)
        )
    return xgboost.Booster(model_file=bytearray(read_bytes(path)))


def _best_rounds(
    options: dict[str, Any], table: xgboost.DMatrix, folds: Integers, most: int
) -> int:
    splits: Any = [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in np.unique(folds)
    ]
    history: Any = xgboost.cv(
        options,
        table,
        most,
        nfold=len(splits),
        folds=splits,
        metrics="logloss",
        early_stopping_rounds=PATIENCE,
        as_pandas=False,
    )
    return int(np.argmin(history["test-logloss-mean"])) + 1
