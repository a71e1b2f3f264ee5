"""The Challenge's seven scores and ours, computed for many resamples of the patients at once.

Throughout, `weights` is (resamples, patients) and says how often each patient is drawn. A score
that a resample does not define, such as AUROC with one class, is NaN.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np
from scipy.special import expit, logit

from neuroprog.data.outputs import SUREST
from neuroprog.dsp.ranks import area_under, positives
from neuroprog.evaluation.predictions import Predictions
from neuroprog.runtime.arrays import Floats, Mask

CHALLENGE = "Challenge Score"
AUROC = "Outcome AUROC"
AUPRC = "Outcome AUPRC"
ACCURACY = "Outcome Accuracy"
F_MEASURE = "Outcome F-measure"
CPC_MSE = "CPC MSE"
CPC_MAE = "CPC MAE"
OFFICIAL = (CHALLENGE, AUROC, AUPRC, ACCURACY, F_MEASURE, CPC_MSE, CPC_MAE)

TEXTBOOK_SENSITIVITY = "Sensitivity at 5% FPR"
BRIER = "Brier score"
SLOPE = "Calibration slope"
INTERCEPT = "Calibration intercept"
SENSITIVITY = "Label sensitivity"
FALSE_POSITIVE_RATE = "Label FPR"
NAMES = (*OFFICIAL, TEXTBOOK_SENSITIVITY, BRIER, INTERCEPT, SLOPE, SENSITIVITY, FALSE_POSITIVE_RATE)

ONE_IN = 20  # 5 %, as an integer so that rounding cannot decide a case on the limit
INTERCEPTS = np.linspace(-12, 12, 961)  # interpolating between these errs by under 0.0001
NEWTON_STEPS = 50
NEWTON_TOLERANCE = 1e-3  # the error left is about the square of the last step


def official_scores(predictions: Predictions) -> dict[str, float]:
    scores = weighted_scores(predictions, np.ones((1, len(predictions))), OFFICIAL)
    return {name: float(scores[name][0]) for name in OFFICIAL}


def format_official(scores: Mapping[str, float]) -> str:
    return "".join(f"{name}: {scores[name]:.3f}\n" for name in OFFICIAL)


def weighted_scores(
    predictions: Predictions, weights: Floats, names: Collection[str] = NAMES
) -> dict[str, Floats]:
    """Return those of `NAMES` that are asked for, each with one value for each resample."""
    poor, called, probability = predictions.poor, predictions.label, predictions.probability
    true, false = positives(poor, probability, weights)
    all_poor, all_good = true[:, -1], false[:, -1]
    cpc_error = predictions.predicted_cpc - predictions.cpc
    scores: dict[str, Callable[[], Floats]] = {
        CHALLENGE: lambda: _true_positives_by_hospital(predictions, weights) / all_poor,
        AUROC: lambda: area_under(true, false),
        AUPRC: lambda: _average_precision(true, false),
        ACCURACY: lambda: _mean(called == poor, weights),
        F_MEASURE: lambda: _f_measure(poor, called, weights),
        CPC_MSE: lambda: _mean(cpc_error**2, weights),
        CPC_MAE: lambda: _mean(abs(cpc_error), weights),
        TEXTBOOK_SENSITIVITY: lambda: np.where(
            all_good > 0, _true_positives_at_limit(true, false, all_good) / all_poor, np.nan
        ),
        BRIER: lambda: _mean((probability - poor) ** 2, weights),
        INTERCEPT: lambda: _calibration_intercept(poor, probability, weights),
        SLOPE: lambda: _calibration_slope(poor, probability, weights),
        SENSITIVITY: lambda: weights @ (called & poor) / all_poor,
        FALSE_POSITIVE_RATE: lambda: weights @ (called & ~poor) / all_good,
    }
    with np.errstate(invalid="ignore", divide="ignore"):
        return {name: compute() for name, compute in scores.items() if name in names}


def log_odds_of(probability: Floats) -> Floats:
    """Return log odds that stay finite where an output file says 0 or 1."""
    return np.asarray(logit(probability.clip(SUREST, 1 - SUREST)))


def _average_precision(true: Floats, false: Floats) -> Floats:
    precision = true[:, 1:] / np.maximum(true + false, 1)[:, 1:]
    return np.asarray((np.diff(true) * precision).sum(axis=1) / true[:, -1])


def _true_positives_at_limit(true: Floats, false: Floats, base: Floats) -> Floats:
    """Return the most true positives that come with false positives of at most 5 % of `base`."""
    last = (ONE_IN * false <= base[:, None]).sum(axis=1) - 1
    return np.take_along_axis(true, last[:, None], axis=1)[:, 0]


def _true_positives_by_hospital(predictions: Predictions, weights: Floats) -> Floats:
    """Return the Challenge score's true positives, summed over a threshold for each hospital.

    As in the official scorer, the false positives may be 5 % of the hospital's Poor patients, and
    not of its Good ones.
    """
    found = np.zeros(len(weights))
    for hospital in np.unique(predictions.hospitals):
        here = predictions.hospitals == hospital
        true, false = positives(
            predictions.poor[here], predictions.probability[here], weights[:, here]
        )
        found += _true_positives_at_limit(true, false, true[:, -1])
    return found


def _mean(values: Floats | Mask, weights: Floats) -> Floats:
    """Return each resample's mean of the patients' values, leaving out NaN."""
    known = ~np.isnan(values)
    mean: Floats = weights @ np.where(known, values, 0) / (weights @ known)
    return mean


def _f_measure(poor: Mask, called: Mask, weights: Floats) -> Floats:
    """Return the mean F1 of the classes that occur among the outcomes or the labels."""
    right = 2 * np.stack([weights @ (called & poor), weights @ (~called & ~poor)])
    occurrences = right + weights @ (called != poor)
    mean: Floats = np.nansum(right / occurrences, axis=0) / (occurrences > 0).sum(axis=0)
    return mean


def _calibration_intercept(poor: Mask, probability: Floats, weights: Floats) -> Floats:
    """Return each resample's a in logit P(Poor) = a + logit(probability), or NaN with one class.

    This is calibration in the large, with the slope held at 1. The expected number of Poor rises
    with a, so it is computed on a grid, in which each resample looks its own number up.
    """
    expected = weights @ expit(log_odds_of(probability)[:, None] + INTERCEPTS)
    pairs = zip(weights @ poor, expected, strict=True)
    return np.array([np.interp(count, own, INTERCEPTS, np.nan, np.nan) for count, own in pairs])


def _calibration_slope(poor: Mask, probability: Floats, weights: Floats) -> Floats:
    """Return each resample's slope b in logit P(Poor) = a + b logit(probability).

    It is infinite if the probabilities of the two classes do not overlap.
    """
    log_odds, drawn = log_odds_of(probability), weights > 0
    (poor_low, poor_high), (good_low, good_high) = (
        (
            np.where(drawn[:, group], log_odds[group], np.inf).min(axis=1, initial=np.inf),
            np.where(drawn[:, group], log_odds[group], -np.inf).max(axis=1, initial=-np.inf),
        )
        for group in (poor, ~poor)
    )
    # With one class, or one probability for all, both of these hold.
    above, below = poor_low >= good_high, poor_high <= good_low
    slope = np.where(above == below, np.nan, np.where(above, np.inf, -np.inf))
    if (overlap := ~above & ~below).any():
        scale = log_odds.std()
        slope[overlap] = (
            _fit_slope((log_odds - log_odds.mean()) / scale, poor, weights[overlap]) / scale
        )
    return slope


def _fit_slope(x: Floats, poor: Mask, weights: Floats) -> Floats:
    """Return each resample's slope in a logistic regression of `poor` on `x`.

    Newton's method runs on all resamples together. One that does not converge gets NaN.
    """
    powers = np.stack([np.ones_like(x), x, x * x], axis=1)
    observed = weights @ (powers[:, :2] * poor[:, None])
    coefficients = np.zeros((len(weights), 2))
    unconverged = np.arange(len(weights))
    for _ in range(NEWTON_STEPS):
        fitted = 1 / (1 + np.exp((-coefficients[unconverged] @ powers[:, :2].T).clip(max=50)))
        expected = weights[unconverged] * fitted
        g0, g1 = (observed[unconverged] - expected @ powers[:, :2]).T
        h0, h1, h2 = ((expected - expected * fitted) @ powers).T
        step = np.stack([h2 * g0 - h1 * g1, h0 * g1 - h1 * g0], axis=1) / (h0 * h2 - h1**2)[:, None]
        coefficients[unconverged] += step
        unconverged = unconverged[abs(step).max(axis=1) > NEWTON_TOLERANCE]
        if not len(unconverged):
            break
    coefficients[unconverged] = np.nan
    return coefficients[:, 1]
