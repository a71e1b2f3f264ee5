"""Band-pass filtering and resampling, done together by one FFT."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import fft

from neuroprog.runtime.arrays import Floats

Band = tuple[float, float]  # the lower and upper cut-off, in Hz

BUTTERWORTH_ORDER = 4
END_LEVEL_S = 0.1  # whole cycles of both 50 and 60 Hz mains
SETTLING_CYCLES = 2  # of the lower cut-off; the filter's ringing is then under 1 %


def settling_seconds(band: Band | None) -> float:
    """Return how many seconds on either side of a window affect its samples after filtering."""
    return math.ceil(SETTLING_CYCLES / band[0]) if band else 1


def resample_band(
    signals: Floats,
    rate: float,
    new_rate: float,
    band: Band | None = None,
    pad_s: float | None = None,
) -> Floats:
    """Resample (channels, samples) from `rate` to `new_rate` Hz, and filter it to `band` if given.

    The result is float32, and the input is overwritten. The gain is that of a fourth-order
    Butterworth band-pass run forwards and backwards. `pad_s` seconds of zeros keep the two ends
    from ringing into each other; the default is the settling time.
    """
    samples = signals.shape[-1]
    ratio = rate_ratio(new_rate, rate)
    padded = samples + rate * (settling_seconds(band) if pad_s is None else pad_s)
    periods = fft.next_fast_len(math.ceil(padded / ratio.denominator), real=True)
    size, new_size = periods * ratio.denominator, periods * ratio.numerator
    new_samples = max(round(samples * ratio), 1)

    # With the line between its ends removed, a signal joins the padding without a step.
    first, last = end_levels(signals, rate)
    signals -= first
    signals -= (last - first) * _ramp(samples)

    bins = min(size, new_size) // 2 + 1
    spectrum = fft.rfft(signals, size)[:, :bins]
    spectrum *= _gain(bins, rate / size, new_rate, band, new_size / size)
    result: Floats = fft.irfft(spectrum, new_size)[:, :new_samples].astype(np.float32, copy=False)
    if band is None:
        result += first + (last - first) * _ramp(new_samples)
    return result


def end_levels(signals: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return each row's mean over its first and over its last END_LEVEL_S, each as (rows, 1)."""
    edge = max(round(END_LEVEL_S * rate), 1)
    return signals[:, :edge].mean(-1, keepdims=True), signals[:, -edge:].mean(-1, keepdims=True)


def fill_invalid(signals: Floats) -> Floats:
    """Replace NaN in (channels, samples) by linear interpolation, in place, and return it.

    A channel that is all NaN becomes zero.
    """
    for row in np.flatnonzero(np.isnan(np.vecdot(signals, signals))):
        invalid = np.isnan(signals[row])
        valid = np.flatnonzero(~invalid)
        signals[row, invalid] = (
            np.interp(np.flatnonzero(invalid), valid, signals[row, valid]) if valid.size else 0
        )
    return signals


@lru_cache(maxsize=8)
def rate_ratio(new_rate: float, rate: float) -> Fraction:
    return Fraction(new_rate / rate).limit_denominator(2048)


@lru_cache(maxsize=8)
def _ramp(samples: int) -> Floats:
    return np.linspace(0, 1, samples, dtype=np.float32)


@lru_cache(maxsize=16)
def _gain(bins: int, step_hz: float, rate: float, band: Band | None, scale: float) -> Floats:
    """Return the factor for each FFT bin: `scale`, times the band-pass gain if there is a band."""
    if band is None:
        return np.full(bins, scale, np.float32)
    return (scale * butterworth_gain(np.arange(bins) * step_hz, rate, band)).astype(np.float32)


def butterworth_gain(hertz: Floats, rate: float, band: Band) -> Floats:
    """Return the gain at `hertz` of a Butterworth band-pass run forwards and backwards.

    This is the squared magnitude of SciPy's digital design at the sampling rate `rate`.
    """
    warped = np.tan(np.pi * np.clip(hertz, 1e-9, rate / 2 - 1e-9) / rate)
    # An upper cut-off at or past the Nyquist frequency leaves a high-pass.
    low, high = np.tan(np.pi * np.minimum(band, rate / 2 - 1e-6) / rate)
    distance = (warped**2 - low * high) / (warped * (high - low))
    gain: Floats = 1 / (1 + distance ** (2 * BUTTERWORTH_ORDER))
    return gain
