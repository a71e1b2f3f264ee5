"""Recognising the recorder's calibration signal, which is the same wave in every channel.

It cancels in the leads, and so measures as suppression. In a bipolar export it fills every lead,
and measures as periodic discharges. A suppressed EEG against a live reference also looks alike in
all channels, but no heart or brain makes so perfect a wave.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from neuroprog.cleaning.trace import COARSE_RATE, COARSE_STEP, RATE
from neuroprog.dsp.events import TINY, cover, sliding
from neuroprog.dsp.levels import filtered_deviation
from neuroprog.runtime.arrays import Floats, Mask

SPAN_S = 4  # holds a cycle of the slowest usual wave
SPAN = SPAN_S * RATE
PROBED_ROWS = 6  # spread over the head; all would take a tenth of the features' time
NOISE_UV, GAIN_ERROR = 4, 0.03  # channels differ by this RMS, plus this share of the wave's
MIN_TIMES = 3  # the wave is this many times as large as what they differ by
MIN_MIRRORING = 0.98  # the correlation of the wave with its own inverse, half a cycle later
MIN_SMOOTHNESS = 0.3  # the correlation of neighbouring samples; what remains of hum has less
LEVEL_WITHIN, MIN_LEVEL_SHARE, MAX_BETWEEN_SHARE = 0.2, 0.05, 0.1


def find_calibration(filtered: Floats, unfiltered: Callable[[], Floats]) -> Mask:
    """Return the (seconds,) in which all rows hold one wave that a machine has made.

    The rows are electrodes or leads, in µV at `RATE` and 0.5 to 30 Hz. `unfiltered` returns them
    without the filter, and is seldom called.

    In a span of 4 s, they must hardly differ. Their wave must either mirror itself after half a
    cycle, as a sine or a square wave does behind any filter, or switch between two levels.
    """
    seconds = filtered.shape[-1] // RATE
    if len(filtered) < 2 or seconds < SPAN_S:
        return np.zeros(seconds, bool)
    rows = slice(None, None, max(len(filtered) // PROBED_ROWS, 1))
    some = np.ascontiguousarray(filtered[rows, ::COARSE_STEP]).reshape(-1, seconds, COARSE_RATE)
    differences = filtered_deviation(np.diff(some, axis=0))
    typical = len(differences) // 3  # dead channels differ less, and open ones more
    apart = np.sort(differences, axis=0)[typical]
    sound = int(differences.sum(axis=-1).argsort()[typical])
    sizes = filtered_deviation(some[sound])
    size = np.sqrt(sliding_window_view(sizes**2, SPAN_S).mean(axis=-1))
    found: Mask = MIN_TIMES * sliding(np.maximum, apart, SPAN_S) < size
    # This holds in each second, or a jolt of the reference would excuse the EEG beside it.
    found &= sliding(np.maximum, apart - GAIN_ERROR * sizes, SPAN_S) < NOISE_UV
    found[1:-1:2] = False  # the spans overlap, so every second one is enough
    if found.any():
        waves = sliding_window_view(filtered[rows][sound], SPAN)[::RATE][found]
        steps = unfiltered()[rows][sound, ::COARSE_STEP]
        levels = sliding_window_view(steps, SPAN_S * COARSE_RATE)[::COARSE_RATE][found]
        found[found] = _is_slower_than_hum(waves) & (_mirrors(waves) | _has_two_levels(levels))
    return cover(found, SPAN_S)


def _is_slower_than_hum(waves: Floats) -> Mask:
    smooth: Mask = np.vecdot(waves[:, 1:], waves[:, :-1]) > MIN_SMOOTHNESS * np.vecdot(waves, waves)
    return smooth


def _mirrors(waves: Floats) -> Mask:
    """Whether the first half of each of the (spans, samples) comes again upside down, and as large.

    That must be over 2/3 s later, by when an alpha rhythm has changed. Any steady wave has an odd
    number of half cycles between then and 2 s.
    """
    half = SPAN // 2
    lags = np.arange(half // 3, half + 1)
    products = fft.irfft(fft.rfft(waves) * fft.rfft(waves[:, :half], SPAN).conj())[:, lags]
    sums = np.square(waves).cumsum(axis=-1)
    energies = sums[:, [half - 1]] + sums[:, lags + half - 1] - sums[:, lags - 1]
    mirrored: Mask = (2 * products < -MIN_MIRRORING * energies).any(axis=-1)
    return mirrored


def _has_two_levels(waves: Floats) -> Mask:
    """Whether each of the (spans, samples) rests at a low or a high level, and only leaps between.

    A heartbeat has only a low level.
    """
    outliers = round(MIN_LEVEL_SHARE / 2 * waves.shape[-1])
    low, high = np.sort(waves)[:, [outliers, -1 - outliers]].T
    heights = (waves - low[:, None]) / (high - low + TINY)[:, None]
    shares = np.array([(abs(heights - level) < LEVEL_WITHIN).mean(axis=-1) for level in (0, 1)])
    two: Mask = shares.sum(axis=0) > 1 - MAX_BETWEEN_SHARE
    two &= shares.min(axis=0) > MIN_LEVEL_SHARE
    return two
