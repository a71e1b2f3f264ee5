"""Filters as matrix products, which BLAS runs several times as fast as a long FFT.

Signals are (rows, samples), and rates are in Hz. A filter computes a block of outputs from a window
of inputs with one matrix. The results agree with `filters.resample_band` to a few parts in a
thousand, except near the ends.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from neuroprog.dsp.filters import (
    Band,
    butterworth_gain,
    end_levels,
    fill_invalid,
    rate_ratio,
    resample_band,
)
from neuroprog.runtime.arrays import Floats, Integers

WINDOWS_AT_ONCE = 320  # this many fit in the processor's cache, and BLAS need not copy them
OUTPUTS = 32  # of one block; BLAS is slow for fewer, and more would mostly multiply zeros
MAX_OUTPUTS = 128
KEPT_SHARE, STOPPED_SHARE = 0.477, 0.65  # of the new rate: at 128 Hz, up to 61 and from 83 Hz
STOP_DB = 80
NEGLIGIBLE = 1e-3  # outer taps below this share of the largest are dropped
TREND_RATE_TIMES = 8  # the trend is sampled at this multiple of its cut-off
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


class _Kernel(NamedTuple):
    """A FIR filter as the matrix that turns a window of inputs into a block of outputs."""

    matrix: Floats  # (a whole number of steps, outputs)
    step: int  # input samples from one block of outputs to the next
    reach: int  # input samples by which the window starts before its first output
    parts: list[tuple[slice, slice]]  # the rows and columns of the matrix that are not all zeros


def decimate(signals: Floats, rate: float, new_rate: float) -> Floats:
    """Resample (rows, samples) from `rate` to `new_rate` Hz. The input may be overwritten.

    NaN is interpolated. A higher rate, or an awkward ratio of rates, is left to `resample_band`.
    """
    ratio = rate_ratio(new_rate, rate)
    if ratio == 1:
        return fill_invalid(signals)
    if ratio > 1 or ratio.numerator > MAX_OUTPUTS:
        return resample_band(fill_invalid(signals), rate, new_rate)
    kernel = _decimation(ratio.numerator, ratio.denominator)
    result = _apply(kernel, signals)
    # NaN is rare, and is sooner found in the shorter result.
    if (invalid := np.isnan(np.vecdot(result, result))).any():
        result[invalid] = _apply(kernel, fill_invalid(signals[invalid]))
    return result


def band_pass(signals: Floats, rate: float, band: Band) -> Floats:
    """Filter (rows, samples) to `band`, in Hz, with the same gain as `resample_band`.

    The cost grows as the lower cut-off falls, except that 0 gives a plain low-pass.
    """
    return _apply(_butterworth(rate, band), signals)


def smooth(signals: Floats, sd: float) -> Floats:
    """Smooth (rows, samples) with a Gaussian whose `sd` is in samples, cut off at 3 `sd`."""
    return _apply(_gaussian(sd), signals)


def remove_trend(signals: Floats, rate: int, hertz: float) -> Floats:
    """High-pass (rows, samples) at `hertz`, a cut-off far below the sampling rate.

    The trend is found cheaply at a low rate: the signal is reduced to the knots of a cubic
    B-spline, low-passed there, interpolated back by the same spline, and subtracted.
    """
    step, samples = round(rate / (TREND_RATE_TIMES * hertz)), signals.shape[-1]
    spline, smoothing = _trend_filters(rate, hertz, step)
    blocks = math.ceil(samples / step)
    first, last = end_levels(signals, rate)
    lead = (smoothing.reach + 3) * step
    padded = np.empty((len(signals), blocks * step + 2 * lead), np.float32)
    np.subtract(signals, first, out=padded[:, lead : lead + samples])  # keeps float32 precise
    padded[:, :lead], padded[:, lead + samples :] = 0, last - first
    parts = (padded.reshape(-1, step) @ (spline.T / step)).reshape(len(signals), -1, 4)
    sums = sum(parts[:, 3 - part : parts.shape[1] - part, part] for part in range(4))
    knots = _apply(smoothing, np.asarray(sums))[:, smoothing.reach :]
    nearby_knots = np.stack([knots[:, part : part + blocks] for part in range(4)], axis=-1)
    rest = padded[:, lead : lead + samples]
    for row, row_knots in zip(rest, nearby_knots, strict=True):  # a single row fits the cache
        row -= (row_knots @ spline).ravel()[:samples]
    return rest


def _apply(kernel: _Kernel, signals: Floats) -> Floats:
    """Filter (rows, samples) with the kernel, mirroring the ends, and return float32.

    BLAS cannot take overlapping windows as the rows of one matrix. So the windows are dealt into
    `turns` sets that do not overlap, and each set is multiplied at once.
    """
    matrix, step, reach, parts = kernel
    (width, outputs), (rows, samples) = matrix.shape, signals.shape
    turns, blocks = width // step, math.ceil(samples / width) + 1
    # Short rows are multiplied in batches, and a long row in several cuts.
    batch, cuts = min(max(WINDOWS_AT_ONCE // blocks, 1), rows), math.ceil(blocks / WINDOWS_AT_ONCE)
    blocks += -blocks % cuts
    result = np.empty((rows, blocks, turns, outputs), np.float32)
    flat = np.zeros((batch * blocks + 1) * width, np.float32)
    padded = flat[:-width].reshape(batch, -1)
    before, after = signals[:, _mirrored(reach, samples)].swapaxes(0, 1)
    for row in range(0, rows, batch):
        source, target = signals[row : row + batch], result[row : row + batch]
        pieces = [before[row : row + batch], source, after[row : row + batch]]
        np.concatenate(pieces, axis=1, out=padded[: len(source), : samples + 2 * reach])
        for turn in range(turns):
            windows = flat[turn * step :][: len(source) * blocks * width].reshape(cuts, -1, width)
            products = target.reshape(cuts, -1, turns, outputs)[:, :, turn]
            for taps, columns in parts:
                np.matmul(windows[..., taps], matrix[taps, columns], out=products[..., columns])
    return result.reshape(rows, -1)[:, : max(round(samples * outputs / step), 1)]


@lru_cache(maxsize=64)
def _mirrored(reach: int, samples: int) -> Integers:
    """Return the (2, reach) indices of the samples that pad the start and the end by mirroring."""
    places, period = np.add.outer([-reach, samples], np.arange(reach)), max(2 * samples - 2, 1)
    return np.asarray(np.minimum(places % period, -places % period))


def _kernel(response: Callable[[Floats], Floats], reach: int, step: int, outputs: int) -> _Kernel:
    """Build a kernel that gives `outputs` samples for every `step` input samples.

    `response` gives the filter's tap at a distance in input samples, up to `reach`.
    """
    width = step * math.ceil((step + 2 * reach) / step)
    distances = np.abs(np.arange(width)[:, None] - reach - np.arange(outputs) * step / outputs)
    matrix = np.where(distances <= reach, response(np.minimum(distances, reach)), 0)
    parts, size = [], outputs if step == outputs else OUTPUTS // 2
    for first in range(0, outputs, size):
        used = np.flatnonzero(matrix[:, first : first + size].any(axis=1))
        parts.append((slice(used[0], used[-1] + 1), slice(first, first + size)))
    return _Kernel(matrix.astype(np.float32), step, reach, parts)


@lru_cache(maxsize=8)
def _decimation(up: int, down: int) -> _Kernel:
    """Return the kernel that resamples by `up / down`: a sinc under a Kaiser window.

    Aliases fall only between KEPT_SHARE of the new rate and its Nyquist frequency.
    """
    cutoff = min((KEPT_SHARE + STOPPED_SHARE) / 2 * up / down, 0.5)
    transition = (STOPPED_SHARE - KEPT_SHARE) * up / down
    reach, beta = math.ceil((STOP_DB - 7.95) / (28.72 * transition)), 0.1102 * (STOP_DB - 8.7)

    def response(distances: Floats) -> Floats:
        window = special.i0(beta * np.sqrt(1 - (distances / reach) ** 2))
        return np.asarray(np.sinc(2 * cutoff * distances) * window)

    times = math.ceil(OUTPUTS / up)
    kernel = _kernel(response, reach, times * down, times * up)
    return kernel._replace(matrix=kernel.matrix / kernel.matrix.sum(axis=0))  # gain 1 at 0 Hz


@lru_cache(maxsize=8)
def _butterworth(rate: float, band: Band) -> _Kernel:
    return _kernel_from_gain(butterworth_gain(np.linspace(0, rate / 2, 1025), rate, band))


@lru_cache(maxsize=8)
def _gaussian(sd: float) -> _Kernel:
    kernel = _kernel(lambda lag: np.exp(-((lag / sd) ** 2) / 2), round(3 * sd), OUTPUTS, OUTPUTS)
    return kernel._replace(matrix=kernel.matrix / kernel.matrix.sum(axis=0))


def _kernel_from_gain(gain: Floats) -> _Kernel:
    """Return the zero-phase kernel with that gain, given at even steps from 0 Hz to Nyquist."""
    taps = fft.irfft(gain)[: len(gain)]
    reach = int(np.flatnonzero(np.abs(taps) > NEGLIGIBLE * np.abs(taps).max())[-1])
    taps += (gain[0] - 2 * taps[: reach + 1].sum() + taps[0]) / (2 * reach + 1)
    return _kernel(lambda distances: taps[distances.astype(int)], reach, OUTPUTS, OUTPUTS)


@lru_cache(maxsize=8)
def _trend_filters(rate: int, hertz: float, step: int) -> tuple[Floats, _Kernel]:
    """Return the (4, step) pieces of a cubic B-spline, and the low-pass for its knots.

    The low-pass makes up for the spline's own smoothing, on the way down and on the way back.
    """
    spline = _SPLINE @ ((np.arange(step) + 0.5) / step) ** np.arange(4)[:, None]
    cycles = np.linspace(0, 0.5, 1025)  # frequency, in cycles a knot
    gain = butterworth_gain(cycles * rate / step, rate, (0, hertz)) / np.sinc(cycles) ** 8
    return spline.astype(np.float32), _kernel_from_gain(gain)
