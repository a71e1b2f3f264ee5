"""95 % intervals: by resampling patients, and in closed form for shares of patients."""

import math

import numpy as np
from scipy.special import betaincinv, ndtri

from neuroprog.runtime.arrays import Floats, Mask

Interval = tuple[float, float]

TAIL = 0.025
RESAMPLES = 1000
NO_INTERVAL = (math.nan, math.nan)


def bootstrap_weights(patients: int) -> Floats:
    """How often each patient is drawn, (1 + RESAMPLES, patients). Row 0 is the cohort itself."""
    drawn = np.random.default_rng(0).multinomial(patients, [1 / patients] * patients, RESAMPLES)
    return np.vstack([np.ones(patients), drawn])


def percentile_interval(resampled: Floats) -> Interval:
    """No interval if most resamples have no score, or if they agree: that is not certainty."""
    defined = np.sort(resampled[~np.isnan(resampled)])
    if 2 * len(defined) <= len(resampled):
        return NO_INTERVAL
    outside = int(TAIL * (len(defined) - 1))
    low, high = float(defined[outside]), float(defined[-1 - outside])
    return NO_INTERVAL if math.isclose(low, high, abs_tol=1e-12) else (low, high)


def share_interval(hits: Mask) -> Interval:
    """The exact (Clopper-Pearson) interval: 0 of 20 gives 0 to 0.17, where resampling gives 0."""
    count, total = int(hits.sum()), len(hits)
    if not total:
        return NO_INTERVAL
    return (
        float(betaincinv(count, total - count + 1, TAIL)) if count else 0.0,
        float(betaincinv(count + 1, total - count, 1 - TAIL)) if count < total else 1.0,
    )


def paired_share_interval(hits: Mask, others: Mask) -> Interval:
    """For the difference of two shares of the same patients.

    Wald's interval with one patient added to each kind of disagreement, so it never has no width.
    """
    if not len(hits):
        return NO_INTERVAL
    total = len(hits) + 2
    more, fewer = (int((a & ~b).sum() + 1) / total for a, b in ((hits, others), (others, hits)))
    centre = more - fewer
    margin = float(ndtri(1 - TAIL)) * math.sqrt((more + fewer - centre**2) / total)
    return max(centre - margin, -1.0), min(centre + margin, 1.0)
