"""Combining the calibrated log odds of an ensemble's members."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from neuroprog.prognosis.calibration import Calibration, fit_calibration, patient_weights
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Positive, Settings
from neuroprog.training.linear import log_loss


@dataclass(frozen=True)
class Blend(Settings):
    weights: tuple[Positive, ...] = ()
    calibration: Calibration = field(default_factory=Calibration)  # a mean alone is too timid

    def shares(self, log_odds: Floats) -> Floats:
        """(..., members) -> each one's share. A member with NaN drops out; if all do, NaN."""
        weights = np.where(np.isnan(log_odds), 0, self.weights)
        total = weights.sum(axis=-1, keepdims=True)
        return np.asarray(weights / np.where(total > 0, total, np.nan))

    def mean(self, log_odds: Floats) -> Floats:
        return np.asarray((self.shares(log_odds) * np.nan_to_num(log_odds)).sum(axis=-1))

    def __call__(self, log_odds: Floats) -> Floats:
        mean = self.mean(log_odds)
        return self.calibration(mean) if len(self.weights) > 1 else mean


def fit_blend(log_odds: Floats, poor: Floats, shrinkage: float) -> Blend:
    """From out-of-fold (patients, horizons, members): the best weights, moved towards equal."""
    members = log_odds.shape[-1]
    equal = Blend((1 / members,) * members)
    if members == 1:
        return equal
    weights = patient_weights(equal.mean(log_odds))
    present = weights > 0
    labels = np.broadcast_to(poor[:, None], present.shape)[present]

    def objective(parameters: Floats) -> float:
        mean = Blend(tuple(softmax(parameters))).mean(log_odds[present])
        return log_loss(mean, labels, weights[present])

    best = softmax(minimize(objective, np.zeros(members), bounds=[(-5, 5)] * members).x)
    shrunk = tuple(((1 - shrinkage) * best + shrinkage / members).tolist())
    return Blend(shrunk, fit_calibration(Blend(shrunk).mean(log_odds), poor))
