"""Logistic regression with an offset and sign constraints, both of which scikit-learn lacks."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.threads import one_blas_thread

_BOUNDS = {1: (0, None), 0: (None, None), -1: (None, 0)}


def log_loss(log_odds: Floats, poor: Floats, weights: Floats) -> float:
    """Return the weighted sum of the rows' log losses.

    It is not the mean, so that a prior added to it counts for less as the data grow.
    """
    return float(weights @ (np.logaddexp(0, log_odds) - poor * log_odds))


def fit_logistic(
    x: Floats,
    poor: Floats,
    weights: Floats,
    penalty: float,
    offset: Floats | float = 0,
    signs: Sequence[int] | None = None,
) -> tuple[Floats, float]:
    """Return the coefficients and intercept that minimise log loss + penalty × |coefficients|² / 2.

    `offset` is added to each row's log odds. `signs` keeps each coefficient at or above zero (1),
    at or below zero (-1), or leaves it free (0).
    """

    def objective(parameters: Floats) -> tuple[float, Floats]:
        coefficients, intercept = parameters[:-1], parameters[-1]
        log_odds = x @ coefficients + intercept + offset
        errors = weights * (expit(log_odds) - poor)
        gradient = np.append(errors @ x + penalty * coefficients, errors.sum())
        prior = penalty * float(coefficients @ coefficients) / 2
        return log_loss(log_odds, poor, weights) + prior, gradient

    bounds = [_BOUNDS[sign] for sign in [*(signs or [0] * x.shape[1]), 0]]
    with one_blas_thread():  # faster at this size, and the number of cores cannot change the result
        best = minimize(objective, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    return best[:-1], float(best[-1])
