"""Which seconds of which leads are not EEG. Low voltage alone is never a fault."""

import statistics
from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from neuroprog.cleaning.steps import Steps
from neuroprog.cleaning.trace import RATE, Values, by_second
from neuroprog.dsp.levels import FLAT_SD_UV, active_level, deviation, filtered_deviation, is_live
from neuroprog.dsp.masks import Array, cover, sliding, widen
from neuroprog.runtime.arrays import Floats, Integers, Mask

Faults = dict[str, Mask]  # by cause: (electrodes or leads, seconds)

CAUSES = ("invalid", "flat", "clipped", "extreme", "mains", "muscle")
ABRUPT_CAUSES = CAUSES[:4]
GUARD_S = 2  # the high-pass rings this long on either side of an abrupt fault
MIN_STRETCH_S = 5  # less between two faults is suspect, and may hold no spectral segment
MIN_ACCEPTED_S = 8  # the shortest record, of 10 s, may lose a little

MAX_INVALID_SHARE = 0.1  # of a second; so short a gap is bridged and cannot pass for suppression
MIN_PLATEAU_S = 0.015  # no wave stays on one digital value at its very peak for so long,
MIN_CLIPPED_RANGE_UV = 20  # unless it spans only a few digital steps
MIN_CLIPPED_STEPS = 200  # and coarse ones level any peak; even 8 bits span more
RESTING_STEPS = 2  # the SD of a second, in coarse steps
EXTREME_UV = 1000
BRIDGED_UV = 2  # two shorted electrodes leave only amplifier noise,
BRIDGED_RATIO = 10  # while the typical lead is this many times larger
MAINS_HZ = (49, 50, 51, 59, 60, 61)  # both kinds, so that a wrong header does no harm
MAINS_UV = 50  # hum is filtered out, but this much betrays a loose electrode,
MAINS_RATIO = 5  # if it also dwarfs that second's EEG
HANN_PEAK = 8 / 3  # the most that the window weighs a sample's power, against the mean
MUSCLE_HZ, BRAIN_HZ = range(30, 46), range(8, 21)
MUSCLE_UV = 2.5  # from about here, its part under 30 Hz lifts a suppression past 10 µV
MUSCLE_RATIO = 1.5  # of power densities: EEG falls with frequency, noise is level, muscle rises
MUSCLE_SMOOTHING_S = 3
DISTURBED_AT_LIMIT_SHARE = 0.05  # of a second's samples


def electrode_faults(raw: Floats, steps: Steps, rate: float, seconds: int) -> tuple[Faults, Mask]:
    """Faults that filtering would hide: (electrodes, samples) at `rate`, NaN where invalid.

    With them come the (electrodes, seconds) that rest: too quiet for the recorder's coarse steps.
    """
    width = min(int(rate), raw.shape[-1])
    starts = np.minimum(np.rint(np.arange(seconds) * rate).astype(int), raw.shape[-1] - width)
    faults = {cause: np.zeros((len(raw), seconds), bool) for cause in CAUSES[:3]}
    epochs = _seconds_of(raw, starts, width)
    by_electrode = [(own.max(axis=-1), own.min(axis=-1)) for own in epochs]
    highs, lows = np.array(by_electrode).swapaxes(0, 1)
    # Only what these extremes make suspect is looked at sample by sample.
    if (gaps := np.isnan(highs)).any():
        faults["invalid"][gaps] = np.isnan(epochs[gaps]).mean(axis=-1) > MAX_INVALID_SHARE
    if steps.held.any():
        faults["flat"] = _seconds_of(steps.held, starts, width).mean(axis=-1) > MAX_INVALID_SHARE
    resting_uv = RESTING_STEPS * steps.coarse_uv[:, None]
    limits = np.broadcast_to(np.maximum(resting_uv, FLAT_SD_UV), highs.shape)
    quiet = highs - lows <= limits * np.sqrt(2 * width)
    part = epochs[..., : width // 4][quiet]  # which holds no more of the variation than all
    quiet[quiet] = deviation(part) <= limits[quiet] * np.sqrt(width / part.shape[-1])
    spread = np.full(quiet.shape, np.inf)
    spread[quiet] = deviation(epochs[quiet])
    faint, resting = spread <= FLAT_SD_UV, spread < resting_uv
    if gaps.any():
        highs[gaps], lows[gaps] = (
            each.reduce(epochs[gaps], axis=-1) for each in (np.fmax, np.fmin)
        )
    faults["clipped"] = _is_clipped(epochs, highs, lows, rate, steps.coarse_uv)
    resting &= ~faults["flat"]
    # A suppression quiets most electrodes at once; one that rests alone is dead.
    resting &= 2 * resting.sum(axis=0) > np.count_nonzero(steps.coarse_uv)
    faults["flat"] |= faint & ~resting
    return faults, resting


def lead_faults(signals: Floats, wideband: Floats) -> Faults:
    """Faults of leads at `RATE`, with and without the low-pass."""
    epochs = by_second(signals)
    spread = filtered_deviation(epochs)
    extreme = np.vecdot(epochs, epochs) > EXTREME_UV**2  # no other second can be
    extreme[extreme] = np.abs(epochs[extreme]).max(axis=-1) > EXTREME_UV
    return {
        "flat": (spread <= FLAT_SD_UV) | _is_bridged(spread),
        "extreme": extreme,
        "mains": _is_humming(by_second(wideband), np.maximum(MAINS_UV, MAINS_RATIO * spread)),
        "muscle": _is_muscle(by_second(wideband)),
    }


def accept(faults: Faults, left_out: Mask | None = None) -> Mask:
    """(leads, seconds): the stretches that are long enough and clear of every fault."""
    abrupt = np.any([faults[cause] for cause in ABRUPT_CAUSES], axis=0)
    clear = ~(widen(abrupt, GUARD_S, GUARD_S) | faults["mains"] | faults["muscle"])
    if left_out is not None:
        clear &= ~left_out
    accepted = cover(sliding(np.logical_and, clear, MIN_STRETCH_S), MIN_STRETCH_S)
    accepted[accepted.sum(axis=-1) < MIN_ACCEPTED_S] = False
    return accepted


def quality_features(faults: Faults, accepted: Mask) -> Values:
    """A second counts under its first cause only. Without leads, everything is rejected."""
    cells = max(accepted.size, 1)
    values = {
        "rejected_share": 1 - accepted.sum() / cells,
        "accepted_channels": accepted.sum() / accepted.shape[-1],
    }
    counted = np.zeros_like(accepted)
    for cause in CAUSES:
        values[f"{cause}_share"] = (faults[cause] & ~counted).sum() / cells
        counted |= faults[cause]
    return values


def disturbed_seconds(raw: Floats, rate: float) -> Mask:
    """Unfiltered (electrodes, samples) -> (seconds,): flat, invalid, clipped or extreme anywhere.

    It rejects nothing, but ranks the windows among which `sincwave` chooses. Saved networks were
    trained on that choice, so it must not follow a change in the tests above.
    """
    size = round(rate)
    count = raw.shape[-1] // size
    seconds = raw[:, : count * size].reshape(len(raw), count, size)
    highs, lows = seconds.max(axis=-1), seconds.min(axis=-1)
    top = np.fmax.reduce(highs, axis=-1)[:, None, None]
    bottom = np.fmin.reduce(lows, axis=-1)[:, None, None]
    clipped = ((seconds == top) | (seconds == bottom)).mean(axis=-1) > DISTURBED_AT_LIMIT_SHARE
    disturbed: Mask = (~is_live(seconds) | clipped | (highs - lows > EXTREME_UV)).any(axis=0)
    return disturbed


def _seconds_of(samples: Array, starts: Integers, width: int) -> Array:
    """(electrodes, seconds, width); a copy only where the rate is not whole."""
    windows = sliding_window_view(samples, width, axis=-1)
    whole = starts[-1] == (len(starts) - 1) * width and len(samples.T) >= len(starts) * width
    return cast(Array, windows[:, : starts[-1] + 1 : width] if whole else windows[:, starts])


def _is_clipped(epochs: Floats, highs: Floats, lows: Floats, rate: float, steps: Floats) -> Mask:
    """A plateau at the electrode's highest or lowest value."""
    top, bottom = np.fmax.reduce(highs, axis=-1), np.fmin.reduce(lows, axis=-1)
    wide = top - bottom >= np.maximum(MIN_CLIPPED_RANGE_UV, MIN_CLIPPED_STEPS * steps)
    clipped, plateau = np.zeros(highs.shape, bool), max(round(MIN_PLATEAU_S * rate), 3)
    for extremes, limits in ((highs, top), (lows, bottom)):
        touching = (extremes == limits[:, None]) & wide[:, None]
        at_limit = epochs[touching] == extremes[touching][:, None]
        clipped[touching] |= sliding(np.logical_and, at_limit, plateau).any(axis=-1)
    return clipped


def _is_bridged(spread: Floats) -> Mask:
    level = active_level(spread)
    live = level[level > FLAT_SD_UV]
    typical = statistics.median(live.tolist()) if live.size else 0
    bridged: Mask = level < min(BRIDGED_UV, typical / BRIDGED_RATIO)
    return bridged


def _is_humming(epochs: Floats, limits_uv: Floats) -> Mask:
    humming: Mask = np.vecdot(epochs, epochs) * (HANN_PEAK / RATE) > limits_uv**2  # no other can be
    humming[humming] = _power(epochs[humming], MAINS_HZ) > limits_uv[humming] ** 2
    return humming


def _is_muscle(epochs: Floats) -> Mask:
    weights = np.full(MUSCLE_SMOOTHING_S, 1 / MUSCLE_SMOOTHING_S)
    fast = ndimage.convolve1d(_power(epochs, MUSCLE_HZ), weights)
    muscle: Mask = fast > MUSCLE_UV**2
    if not (suspect := muscle.any(axis=-1)).any():
        return muscle
    brain = ndimage.convolve1d(_power(epochs[suspect], BRAIN_HZ), weights)
    muscle[suspect] &= fast[suspect] / len(MUSCLE_HZ) > MUSCLE_RATIO * brain / len(BRAIN_HZ)
    return muscle


def _power(epochs: Floats, hertz: Sequence[int]) -> Floats:
    """(..., RATE) -> (...,) in µV², in those bins of each spectrum under Hann's window."""
    bins = epochs.reshape(-1, RATE) @ _waves(hertz)
    return np.asarray(np.vecdot(bins, bins).reshape(epochs.shape[:-1]))


@cache
def _waves(hertz: Sequence[int]) -> Floats:
    turns = np.arange(RATE)[:, None] / RATE
    window = np.sin(np.pi * turns) ** 2 * (4 / np.sqrt(3) / RATE)
    return np.asarray(window * np.exp(2j * np.pi * turns * hertz), np.complex64).view(np.float32)
