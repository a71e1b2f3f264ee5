"""Medians and quantiles that skip NaN, and the AUROC.

The first two give NumPy's results. NumPy's own functions take several times as long on the short
arrays of a detector, and warn wherever no value is known.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from neuroprog.runtime.arrays import Floats, Mask


def median(values: ArrayLike) -> float:
    return quantile(values, 0.5)


def quantile(values: ArrayLike, share: float) -> float:
    ordered = np.sort(values, axis=None)  # NaN goes last
    if not (known := ordered.size - np.count_nonzero(np.isnan(ordered))):
        return math.nan
    place = share * (int(known) - 1)
    low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return low + (high - low) * (place % 1)


def known_median(values: Floats) -> Floats:
    """Return the median along the last axis, skipping NaN; NaN if there is no value."""
    ordered = np.sort(values).reshape(-1, values.shape[-1])  # NaN goes last
    known = (~np.isnan(ordered) @ np.ones(ordered.shape[-1], np.float32)).astype(int)
    low, high = (
        ordered[np.arange(len(known)), np.maximum(known - down, 0) // 2] for down in (1, 0)
    )
    middle: Floats = (low + high) / 2
    return middle.reshape(values.shape[:-1])


def quantiles(values: Floats, shares: Floats) -> Floats:
    """Return the quantiles of each column of (rows, columns) as (shares, columns), skipping NaN.

    `shares` lie between 0 and 1.
    """
    if not len(values):
        return np.full((len(shares), values.shape[1]), np.nan, values.dtype)
    ordered = np.sort(values, axis=0)  # NaN goes last
    places = np.outer(shares, np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0))
    columns = np.arange(values.shape[1])
    below, above = (ordered[whole(places).astype(int), columns] for whole in (np.floor, np.ceil))
    found: Floats = (below + (above - below) * (places % 1)).astype(values.dtype)
    return found


def positives(poor: Mask, probability: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the counts of true and of false positives, each (resamples, thresholds).

    The thresholds fall through the distinct probabilities, from calling nobody Poor to everybody.
    """
    order = np.argsort(-probability)
    ends = np.flatnonzero(np.diff(probability[order], append=-np.inf))  # ties pass together
    ranked = weights[:, order]
    true, false = np.zeros((2, len(weights), len(ends) + 1))
    true[:, 1:] = (ranked * poor[order]).cumsum(axis=1)[:, ends]
    false[:, 1:] = (ranked * ~poor[order]).cumsum(axis=1)[:, ends]
    return true, false


def area_under(true: Floats, false: Floats) -> Floats:
    """Return the AUROC of each resample from its `positives`, with ties counting half."""
    area = (np.diff(false) * (true[:, 1:] + true[:, :-1]) / 2).sum(axis=1)
    return np.asarray(area / (true[:, -1] * false[:, -1]))


def auroc_of(scores: Floats, poor: Mask) -> float | None:
    """Return the AUROC of scores without NaN, or None without both outcomes."""
    if poor.all() or not poor.any():
        return None
    return float(area_under(*positives(poor, scores, np.ones((1, len(poor)))))[0])
