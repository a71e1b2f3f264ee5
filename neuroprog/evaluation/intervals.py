"""95 % intervals of scores, which allow for the sampling of patients and for training's seeds."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from neuroprog.runtime.arrays import Floats, Mask

Interval = tuple[float, float]

TAIL = 0.025  # the probability on each side of a 95 % interval
RESAMPLES = 1000
NO_INTERVAL = (math.nan, math.nan)


def bootstrap_weights(patients: int) -> Floats:
    """Return how often each patient is drawn in each resample, (1 + RESAMPLES, patients).

    Row 0 is the cohort itself. The seed is fixed, so the same size always gets the same resamples.
    """
    drawn = np.random.default_rng(0).multinomial(patients, [1 / patients] * patients, RESAMPLES)
    return np.vstack([np.ones(patients), drawn])


def percentile_interval(resampled: Floats) -> Interval:
    """Return the central 95 % of a score's resampled values.

    There is no interval (NaN) if half or more of the resamples have no score. Nor is there one if
    its ends agree, since that would claim a certainty that the patients cannot give, or if an end
    is infinite.
    """
    defined = np.sort(resampled[~np.isnan(resampled)])
    if 2 * len(defined) <= len(resampled):
        return NO_INTERVAL
    outside = int(TAIL * (len(defined) - 1))
    low, high = float(defined[outside]), float(defined[-1 - outside])
    return (low, high) if 1e-12 < high - low < math.inf else NO_INTERVAL


def share_interval(hits: Mask | Floats) -> Interval:
    """Return the exact (Clopper-Pearson) 95 % interval of the share of `hits` that are True.

    For 0 of 20 it is 0 to 0.17, where resampling would give 0 to 0. With several seeds, a patient's
    hit is the share of the seeds that have it.
    """
    count, total = float(hits.sum()), len(hits)
    if not total:
        return NO_INTERVAL
    return (
        float(betaincinv(count, total - count + 1, TAIL)) if count else 0.0,
        float(betaincinv(count + 1, total - count, 1 - TAIL)) if count < total else 1.0,
    )


def paired_share_interval(hits: Floats, others: Floats) -> Interval:
    """Return the 95 % interval of the share of `hits` minus that of `others`.

    Both cover the same patients. It is Wald's interval with one patient added to each kind of
    disagreement, so its width is never 0.
    """
    total = len(hits) + 2
    more, fewer = (float((sign * (hits - others)).clip(0).sum() + 1) / total for sign in (1, -1))
    centre = more - fewer
    margin = float(ndtri(1 - TAIL)) * math.sqrt((more + fewer - centre**2) / total)
    return max(centre - margin, -1.0), min(centre + margin, 1.0)


def with_seeds_noise(interval: Interval, by_seed: Sequence[float] | Floats) -> Interval:
    """Widen a score's interval to allow for how the score varies with the training's seed.

    `by_seed` has the score for each seed, and `interval` is that of their mean, from the patients
    alone. Each side grows in quadrature by Student's margin. Resampling so few seeds would
    understate their spread, and the interval of three would miss about one time in four.
    """
    count, mean = len(by_seed), float(np.mean(by_seed))
    if count < 2:
        return interval
    margin = float(stdtrit(count - 1, 1 - TAIL) * np.std(by_seed, ddof=1)) / math.sqrt(count)
    below, above = max(mean - interval[0], 0), max(interval[1] - mean, 0)
    return (
        interval[0] + below - math.hypot(below, margin),
        interval[1] - above + math.hypot(above, margin),
    )
