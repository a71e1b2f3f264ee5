"""The amplitude of signals: measuring it, finding flat channels, and scaling a network's input."""

import numpy as np

from neuroprog.runtime.arrays import Floats, Mask

FLAT_SD_UV = 0.2  # below an amplifier's own noise, so even a suppressed brain is above it


def deviation(signals: Floats) -> Floats:
    """Return the standard deviation along the last axis, in fewer passes than `np.std`."""
    centred = signals - signals.mean(axis=-1, keepdims=True)
    result: Floats = np.sqrt(np.vecdot(centred, centred) / signals.shape[-1])
    return result


def filtered_deviation(signals: Floats) -> Floats:
    """Return the standard deviation along the last axis, for signals with little offset.

    It is faster than `deviation`, but loses precision if the mean is far above the deviation.
    """
    count = signals.shape[-1]
    mean = signals @ np.full(count, 1 / count, signals.dtype)
    result: Floats = np.sqrt(np.maximum(np.vecdot(signals, signals) / count - mean**2, 0))
    return result


def active_level(spreads: Floats) -> Floats:
    """Return the 90th percentile of each second's amplitude: (..., seconds) gives (..., 1).

    In burst suppression, this is the level of the bursts and not of the suppressions.
    """
    ordered = np.sort(spreads)  # `np.quantile` would take a fifth of a short window's cleaning
    below, share = divmod(0.9 * (ordered.shape[-1] - 1), 1)
    low, high = (ordered[..., [place]] for place in (int(below), int(below) + (share > 0)))
    return np.asarray(low + (high - low) * share)


def digital_steps(signals: Floats) -> Floats:
    """Return the smallest gap between the values of each of (rows, samples); inf if it is flat."""
    gaps = np.diff(np.sort(signals))
    return np.asarray(np.where(gaps > 0, gaps, np.inf).min(axis=-1, initial=np.inf))


def is_live(signals: Floats) -> Mask:
    """Whether each signal of (..., samples), in µV, is neither flat nor holds a NaN."""
    return deviation(signals) > FLAT_SD_UV


def zscore(signals: Floats) -> Floats:
    """Scale µV to zero mean and unit variance along the last axis.

    A signal that is flat or holds a NaN becomes zeros, so that noise is not blown up.
    """
    centred: Floats = signals - signals.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.vecdot(centred, centred) / signals.shape[-1])
    live = spread > FLAT_SD_UV
    centred /= np.where(live, spread, 1)[..., None]
    centred[~live] = 0
    return centred


def fit_length(signals: Floats, samples: int, *, repeat: bool) -> Floats:
    """Cut or extend the last axis to `samples`, by mirroring if `repeat` and else with zeros."""
    missing = samples - signals.shape[-1]
    if missing <= 0:
        return signals[..., :samples]
    widths = [(0, 0)] * (signals.ndim - 1) + [(0, missing)]
    return np.pad(signals, widths, mode="reflect") if repeat else np.pad(signals, widths)
