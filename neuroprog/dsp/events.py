"""Array tools for detectors: sliding windows, masks, blocks, and excerpts around events."""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from neuroprog.runtime.arrays import Floats, Integers, Mask

Array = TypeVar("Array", bound=NDArray[Any])

TINY = 1e-12  # keeps ratios finite
SHORT_BLOCK = 32  # samples; `reduceat` is slow for blocks up to this size


def sliding(combine: np.ufunc, values: Array, width: int) -> Array:
    """Reduce every window of `width` samples along the last axis: n values give n − width + 1.

    `combine` is `np.maximum`, `np.minimum`, `np.logical_and` or `np.logical_or`. Each vectorised
    pass doubles the window, so log₂(width) passes are needed.
    """
    reach = 1
    while reach < width:
        step = min(reach, width - reach)
        values = combine(values[..., :-step], values[..., step:])
        reach += step
    return values


def widen(mask: Mask, before: int, after: int) -> Mask:
    """Extend each True stretch on the last axis by `before` samples back and `after` forward."""
    return sliding(np.logical_or, _padded(mask, after, before), before + after + 1)


def cover(starts: Mask, width: int) -> Mask:
    """Return a mask that is True throughout each window of `width` whose start is True.

    It maps a result of `sliding` back onto the samples: n − width + 1 values give n.
    """
    return sliding(np.logical_or, _padded(starts, width - 1, width - 1), width)


def runs(mask: Mask) -> tuple[Integers, Integers]:
    """Return the start and the exclusive stop indices of the True stretches of a 1-D mask."""
    edges = np.flatnonzero(np.diff(_padded(mask, 1, 1)))
    return edges[::2], edges[1::2]


def _padded(mask: Mask, before: int, after: int) -> Mask:
    """Pad the last axis with False. On a short mask, `np.pad` would take most of the time."""
    padded = np.zeros((*mask.shape[:-1], before + mask.shape[-1] + after), bool)
    padded[..., before : before + mask.shape[-1]] = mask
    return padded


def around(signals: Array, centres: Integers, before: int, after: int) -> Array:
    """Return the excerpt around each index in `centres`, as (..., events, before + after + 1).

    `signals` is (..., samples). Beyond either end, the first or last sample is repeated.
    """
    places = centres[:, None] + np.arange(-before, after + 1)
    return cast(Array, signals.take(places, axis=-1, mode="clip"))


def centred(values: Floats) -> Floats:
    # On short rows, a matrix product is faster than NumPy's `mean`.
    count = values.shape[-1]
    means: Floats = values @ np.full((count, 1), 1 / count, values.dtype)
    return values - means


def likeness(shapes: Floats, template: Floats) -> Floats:
    """Return the cosine similarity of each of `shapes`, (..., samples), to the template."""
    energies = np.vecdot(shapes, shapes) * np.vecdot(template, template)
    cosines: Floats = np.vecdot(shapes, template) / (np.sqrt(energies) + TINY)
    return cosines


def autocorrelation(courses: Floats, lags: int) -> Floats:
    """Return the autocorrelation of (..., samples) as (..., lags), scaled to 1 at lag 0.

    The mean is removed first. This is the biased estimate, which shrinks as the overlap does.
    """
    size = fft.next_fast_len(courses.shape[-1] + lags, real=True)
    spectrum = fft.rfft(centred(courses), size)
    sums: Floats = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :lags]
    return sums / (sums[..., :1] + TINY)


def block_sums(signals: Floats, size: int) -> Floats:
    """Return the sum of each run of `size` samples along the last axis, which `size` divides."""
    blocks = math.gcd(signals.shape[-1] // size, 8)  # BLAS is faster with several at once
    adder = _adder(blocks, size, signals.dtype)
    return np.asarray((signals.reshape(-1, len(adder)) @ adder).reshape(*signals.shape[:-1], -1))


@cache
def _adder(blocks: int, size: int, dtype: np.dtype) -> Floats:
    """Return the (blocks × size, blocks) matrix of zeros and ones that sums each block."""
    return np.eye(blocks, dtype=dtype).repeat(size, axis=0)


def block_extremes(rows: Iterable[Floats], size: int) -> Floats:
    """Return the maximum and the minimum of each run of `size` samples, as (2, rows, blocks).

    `size` must divide the rows' length. Rows that are computed one at a time, by a generator, are
    still in the CPU's cache when they are read.
    """
    tops, bottoms = [], []
    for row in rows:
        if size > SHORT_BLOCK:
            starts = np.arange(0, len(row), size)
            tops.append(np.maximum.reduceat(row, starts))
            bottoms.append(np.minimum.reduceat(row, starts))
        else:
            phases = row.reshape(-1, size).T.copy()
            tops.append(phases.max(axis=0))
            bottoms.append(phases.min(axis=0))
    return np.array([tops, bottoms])


def best_correlations(templates: Floats, longer: Floats) -> Floats:
    """Return each pair's Pearson correlation over all leads, at the shift where it is highest.

    Both arrays are (pairs, leads, samples). Each template slides along its row of `longer`.
    """
    length = templates.shape[-1]
    templates, longer = centred(templates), centred(longer)
    shifts = np.arange(longer.shape[-1] - length + 1)
    within = np.subtract.outer(np.arange(longer.shape[-1]), shifts)
    spans = ((within >= 0) & (within < length)).astype(np.float32)
    products = np.einsum("ptst->ps", sliding_window_view(templates.mT @ longer, length, axis=-1))
    squares, sums = (np.einsum("pls,pls->ps", part, part) for part in (longer, longer @ spans))
    variations = squares @ spans - sums / length
    energies = variations * np.einsum("pls,pls->p", templates, templates)[:, None]
    return np.asarray(np.minimum((products / np.sqrt(np.maximum(energies, TINY))).max(axis=-1), 1))
