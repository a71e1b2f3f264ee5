"""Simulating the EEG backgrounds of coma, as clean 19-channel signals."""

from collections.abc import Iterable
from enum import StrEnum
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import fft

from neuroprog.data.electrodes import ELECTRODES, SEEN_FROM_ABOVE
from neuroprog.runtime.arrays import Floats


class Pattern(StrEnum):
    CONTINUOUS = "continuous"
    DISCONTINUOUS = "discontinuous"
    BURST_SUPPRESSION = "burst-suppression"
    IDENTICAL_BURSTS = "identical bursts"
    SUPPRESSED = "suppressed"
    PERIODIC = "periodic discharges"


FLOOR_UV = 1.0  # RMS of a suppression, whose peaks must stay under 10 µV
HIGHEST_HZ = 45
BURST_GAIN = 1.6  # bursts are larger than the same brain's continuous activity
RAMP_S = 0.15
SPREAD = 0.45  # how far a source reaches over the scalp, in head radii

# The ranges of a burst's and a suppression's length in seconds. They keep the suppressed share
# at 10 to 49 % for a discontinuous background, and above that for burst-suppression.
_ALTERNATIONS = {
    Pattern.DISCONTINUOUS: ((3.0, 8.0), (1.5, 3.5)),
    Pattern.BURST_SUPPRESSION: ((0.8, 2.5), (3.0, 9.0)),
    Pattern.IDENTICAL_BURSTS: ((1.0, 2.0), (4.0, 12.0)),
}
SCALP = np.array(list(SEEN_FROM_ABOVE.values()), np.float32)


def simulate_eeg(
    pattern: Pattern,
    seconds: float,
    rate: float,
    rng: Generator,
    *,
    amplitude: float = 20,
    rhythm_hz: float = 7,
) -> Floats:
    """Return EEG of one pattern as (19, samples) float32 in µV, in the order of `ELECTRODES`.

    `amplitude` is the RMS of continuous activity in µV, and `rhythm_hz` the frequency of the peak
    on its 1/f spectrum.
    """
    samples = max(round(seconds * rate), 1)
    signals = _activity(samples, rate, rhythm_hz, rng)
    match pattern:
        case Pattern.CONTINUOUS:
            signals *= amplitude * _waxing(samples, rate, rng)
        case Pattern.DISCONTINUOUS | Pattern.BURST_SUPPRESSION:
            height = amplitude * (BURST_GAIN if pattern is Pattern.BURST_SUPPRESSION else 1)
            envelope = np.zeros(samples, np.float32)
            for first, length in _bursts(pattern, samples, rate, rng):
                add_event(envelope, height * rng.uniform(0.8, 1.2) * _taper(length, rate), first)
            signals *= np.maximum(envelope, FLOOR_UV)
        case Pattern.IDENTICAL_BURSTS:
            signals *= FLOOR_UV
            bursts = _bursts(pattern, samples, rate, rng)
            length = bursts[0][1]
            shape = _activity(length, rate, rhythm_hz, rng) * _taper(length, rate)
            for first, _ in bursts:
                add_event(signals, 2 * BURST_GAIN * amplitude * shape, first)
        case Pattern.SUPPRESSED:
            signals *= FLOOR_UV
        case Pattern.PERIODIC:
            signals *= max(amplitude / 8, FLOOR_UV)
            frontal = 0.6 + 0.4 * SCALP[:, 1:]
            signals += 6 * amplitude * frontal * _discharges(samples, rate, rng)
    return signals


def _activity(samples: int, rate: float, rhythm_hz: float, rng: Generator) -> Floats:
    """Return (19, samples) of 1/f noise of unit RMS, with a rhythm that is strongest at the back.

    Neighbouring channels are correlated.
    """
    size = fft.next_fast_len(max(samples, round(4 * rate)), real=True)
    hertz = fft.rfftfreq(size, 1 / rate).astype(np.float32)
    hertz = hertz[hertz < HIGHEST_HZ]
    slope = hertz / (hertz + 0.5) / (hertz + 1) ** 1.3 * np.sqrt(1 - (hertz / HIGHEST_HZ) ** 4)
    peak = np.exp(-(((hertz - rhythm_hz) / 1.2) ** 2))
    shape = slope + peak * (0.13 - 0.07 * SCALP[:, 1:])
    shape *= size / 2 / np.linalg.norm(shape, axis=1, keepdims=True)
    sources = rng.standard_normal((len(ELECTRODES), 2 * len(hertz)), np.float32)
    spectrum = (_mixing() @ sources).view(np.complex64) * shape
    signals: Floats = fft.irfft(spectrum, size)[:, :samples]
    return signals


@cache
def _mixing() -> Floats:
    """Return the (19, 19) matrix that spreads a source under each electrode to its neighbours."""
    distances = np.linalg.norm(SCALP[:, None] - SCALP, axis=-1)
    weights = np.exp(-0.5 * (distances / SPREAD) ** 2)
    mixing: Floats = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    return mixing


def _waxing(samples: int, rate: float, rng: Generator) -> Floats:
    """Return a gain for each sample, which drifts between 0.8 and 1.2 over steps of 5 s."""
    knots = np.arange(0, samples + 5 * rate, 5 * rate)
    levels = rng.uniform(0.8, 1.2, len(knots))
    return np.interp(np.arange(samples), knots, levels).astype(np.float32)


def _bursts(pattern: Pattern, samples: int, rate: float, rng: Generator) -> list[tuple[int, int]]:
    """Return each burst's first sample and length. At least one begins within the signal."""
    burst_s, suppression_s = _ALTERNATIONS[pattern]
    bursts = []
    first = int(rng.uniform(0, min(suppression_s[0] * rate, samples)))
    while first < samples:
        length = round(rng.uniform(*burst_s) * rate)
        bursts.append((first, length))
        first += length + round(rng.uniform(*suppression_s) * rate)
    return bursts


def _taper(samples: int, rate: float) -> Floats:
    """Return a burst's envelope, which ramps from 0 to 1 and back over `RAMP_S` at each end."""
    from_edge = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / rate
    taper: Floats = np.minimum(from_edge / RAMP_S, 1).astype(np.float32)
    return taper


def _discharges(samples: int, rate: float, rng: Generator) -> Floats:
    """Return a train of sharp-and-slow waves of about unit height, at 0.8 to 2.2 Hz."""
    wave = sum_of_lobes(((0.25, 0.05, 0.02), (-1, 0.1, 0.025), (0.35, 0.24, 0.08)), 0.5, rate)
    interval = rate / rng.uniform(0.8, 2.2)
    train = np.zeros(samples, np.float32)
    first = rng.uniform(0, interval)
    while first < samples:
        add_event(train, wave * rng.uniform(0.85, 1.15), int(first))
        first += interval * rng.uniform(0.92, 1.08)
    return train


def sum_of_lobes(
    lobes: Iterable[tuple[float, float, float]], seconds: float, rate: float
) -> Floats:
    """Return a wave made of Gaussian lobes, each given as (height, time in s, width in s)."""
    time = np.arange(round(seconds * rate)) / rate
    return np.asarray(sum(high * np.exp(-(((time - at) / wide) ** 2)) for high, at, wide in lobes))


def add_event(signals: Floats, event: Floats, first: int) -> None:
    span = signals[..., first : first + event.shape[-1]]
    span += event[..., : span.shape[-1]]
