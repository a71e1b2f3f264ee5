"""The learners that work beside the trees: `RankModel` for `qeeg`, and `Margins` for `blocks`.

Both are saved as plain arrays, without pickle. Neither keeps a training row, and the shapes of
their arrays do not depend on the number of patients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import safetensors.numpy

from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.files import read_bytes, write_bytes
from neuroprog.training.linear import fit_logistic, log_loss
from neuroprog.training.trees import Rows

KNOTS = 33  # kept of each column; odd, so that the middle one is the median
PATIENTS_A_KNOT = 3  # a knot is made from means of at least so many patients
PENALTIES = (10, 1, 0.1)
RANKS_FILE = "linear.safetensors"

CLIP_SD = 5
FREQUENCIES = 2048  # of the random Fourier features, which have a sine and a cosine of each
MARGINS_FILE = "margins.safetensors"


@dataclass(frozen=True, eq=False)
class RankModel:
    """A logistic regression on each column's rank, which skew and wild values cannot sway."""

    knots: Floats  # (KNOTS, columns): near the quantiles of the training rows
    coefficients: Floats
    intercept: Floats  # (1,)

    @classmethod
    def fit(
        cls, rows: Rows, signs: Sequence[int], spreads: Floats, offset: Floats, folds: Integers
    ) -> "RankModel":
        """Fit the regression on top of the `offset`, with the coefficients' `signs` constrained.

        `spreads` is each coefficient's prior standard deviation. They are all narrowed or widened
        if that predicts better out of fold; `folds` gives each row's fold.
        """
        knots = _knots(rows)
        x = _rank_scores(rows.x, knots) * spreads

        def fitted(penalty: float, used: Mask) -> tuple[Floats, float]:
            poor, weights = rows.poor[used], rows.weights[used]
            return fit_logistic(x[used], poor, weights, penalty, offset[used], signs)

        def held_out_loss(penalty: float) -> float:
            log_odds = offset.copy()
            for held in (folds == fold for fold in np.unique(folds)):
                coefficients, intercept = fitted(penalty, ~held)
                log_odds[held] += x[held] @ coefficients + intercept
            return log_loss(log_odds, rows.poor, rows.weights)

        coefficients, intercept = fitted(min(PENALTIES, key=held_out_loss), np.full(len(x), True))
        return cls(knots, coefficients * spreads, np.array([intercept]))

    @property
    def medians(self) -> Floats:
        """Each column's middle knot, which is near its median in the training rows."""
        return np.asarray(self.knots[KNOTS // 2])

    def scores(self, x: Floats) -> Floats:
        """Return the rank scores of (rows, columns) values, to which the coefficients apply."""
        return _rank_scores(x, self.knots)

    def save(self, folder: Path) -> None:
        save_arrays(folder / RANKS_FILE, vars(self))

    @classmethod
    def load(cls, folder: Path) -> "RankModel":
        return cls(**load_arrays(folder / RANKS_FILE))


@dataclass(frozen=True, eq=False)
class Margins:
    """A logistic regression and an RBF support vector machine, on standardised columns.

    The machine works on random Fourier features (Rahimi and Recht 2007), since the exact kernel
    would need the training rows.
    """

    centres: Floats
    scales: Floats  # one over the SD; 0 for a column that never varied
    coefficients: Floats
    duals: Floats  # the machine's weight of each Fourier feature
    constants: Floats  # the regression's intercept, the machine's, and its kernel's gamma

    @classmethod
    def fit(cls, rows: Rows, linear_c: float, kernel_c: float, in_linear: Mask) -> "Margins":
        """Fit both learners, each with its C. The regression sees only the columns `in_linear`."""
        from sklearn.svm import SVC  # slow to import, and prediction does without

        known = ~np.isnan(rows.x)
        counts = np.maximum(known.sum(axis=0), 1)
        centres = (np.nansum(rows.x, axis=0, dtype=float) / counts).astype(np.float32)
        spreads = np.sqrt(np.nansum((rows.x - centres) ** 2, axis=0) / counts)
        varies = spreads > 1e-5 * (1 + np.abs(centres))
        scales = (varies / np.where(varies, spreads, 1)).astype(np.float32)
        centres *= varies  # a column that never varied may be one patient's value
        x = _standard_scores(rows.x, centres, scales).astype(np.float32)
        coefficients, intercept = fit_logistic(
            x.astype(float) * in_linear, rows.poor, rows.weights, 1 / linear_c
        )
        gamma = 1 / max(float(x.var(axis=0).sum()), 1)
        features = _fourier_features(x, gamma)
        # BLAS makes the kernel many times as fast as libsvm would.
        machine = SVC(C=kernel_c, kernel="precomputed")
        machine.fit(features @ features.T, rows.poor, sample_weight=rows.weights + 1e-9)
        duals = (machine.dual_coef_[0] @ features[machine.support_]).astype(np.float32)
        constants = np.array([intercept, machine.intercept_[0], gamma])
        return cls(centres, scales, coefficients, duals, constants)

    def scores(self, x: Floats) -> Floats:
        """Return (rows, columns) values standardised and clipped at ±5. NaN scores 0."""
        return _standard_scores(x, self.centres, self.scales)

    def margins(self, scores: Floats) -> Floats:
        """Return (2, rows): the regression's log odds and the machine's margin, towards Poor."""
        linear_intercept, kernel_intercept, gamma = self.constants
        basis = self.basis(scores, float(gamma))
        return np.array(
            [scores @ self.coefficients + linear_intercept, basis @ self.duals + kernel_intercept]
        )

    def basis(self, scores: Floats, gamma: float) -> Floats:
        return _fourier_features(scores, gamma)

    def save(self, folder: Path) -> None:
        save_arrays(folder / MARGINS_FILE, vars(self))

    @classmethod
    def load(cls, folder: Path) -> "Margins":
        return cls(**load_arrays(folder / MARGINS_FILE))


def save_arrays(path: Path, arrays: Mapping[str, Floats]) -> None:
    plain = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    write_bytes(path, safetensors.numpy.save(plain))


def load_arrays(path: Path) -> dict[str, Floats]:
    return safetensors.numpy.load(read_bytes(path))


def _knots(rows: Rows) -> Floats:
    """Return (KNOTS, columns) values that divide each column evenly.

    True quantiles would be single patients' values. So the sorted values are cut into groups of
    several patients, and the knots lie between the groups' means. A column that too few patients
    have gets NaN, and is ignored.
    """
    knots = np.full((KNOTS, rows.x.shape[1]), np.nan, rows.x.dtype)
    patients = (rows.weights @ ~np.isnan(rows.x)).round(6)
    for place, column in enumerate(rows.x.T):
        if groups := min(int(patients[place] // PATIENTS_A_KNOT), KNOTS):
            ordered = np.sort(column[~np.isnan(column)]).astype(float)
            starts = np.arange(groups) * len(ordered) // groups
            means = np.add.reduceat(ordered, starts) / np.diff([*starts, len(ordered)])
            knots[:, place] = np.interp(middles(KNOTS), middles(groups), means)
    return knots


def middles(count: int) -> Floats:
    """Return the middles of `count` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def _rank_scores(x: Floats, knots: Floats) -> Floats:
    """Return each value's rank among the knots, scaled to mean 0 and SD 1. NaN scores 0."""
    balance = np.zeros(x.shape, np.int8)
    for knot in knots:
        balance += x > knot
        balance -= x < knot
    scores: Floats = balance * (np.sqrt(3) / len(knots))
    return scores


def _standard_scores(x: Floats, centres: Floats, scales: Floats) -> Floats:
    return np.nan_to_num((x - centres) * scales).clip(-CLIP_SD, CLIP_SD)


def _fourier_features(x: Floats, gamma: float) -> Floats:
    """Return features of each row of `x`, whose products come close to the RBF kernel."""
    angles = (2 * gamma) ** 0.5 * (x.astype(np.float32) @ _frequencies(x.shape[1]))
    return np.asarray(np.hstack([np.cos(angles), np.sin(angles)]) / FREQUENCIES**0.5, np.float32)


@lru_cache(maxsize=1)
def _frequencies(columns: int) -> Floats:
    """Return (columns, FREQUENCIES) normal numbers. Saved models need them to stay the same."""
    # NumPy promises that RandomState's numbers never change, and makes no such promise for others.
    return np.random.RandomState(0).standard_normal((columns, FREQUENCIES)).astype(np.float32)
