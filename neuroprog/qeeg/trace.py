"""The cleaned bipolar signal that every family reads, and the array steps they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from neuroprog.dsp.montage import Pair
from neuroprog.runtime.arrays import Floats, Integers, Mask

RATE = 128  # Hz; the lowest power of two that still shows 60 Hz mains

Values = dict[str, float]  # by feature name; a feature that is left out is missing
Array = TypeVar("Array", bound=NDArray[Any])


@dataclass(frozen=True, eq=False)
class Trace:
    """A whole number of seconds at `RATE`, in µV. Every channel has some accepted signal."""

    pairs: tuple[Pair, ...]
    signals: Floats  # (channels, samples), 0.5–30 Hz
    wideband: Floats  # the same without the low-pass, which would bend the spectrum
    accepted: Mask  # (channels, seconds)

    @cached_property
    def accepted_samples(self) -> Mask:
        return np.repeat(self.accepted, RATE, axis=-1)

    @property
    def observed(self) -> Mask:
        """(seconds,): where any channel is accepted."""
        return np.asarray(self.accepted.any(axis=0))

    @property
    def observed_s(self) -> int:
        return int(self.observed.sum())


def by_second(samples: Floats) -> Floats:
    """(channels, samples) -> (channels, seconds, RATE)."""
    return samples.reshape(len(samples), samples.shape[-1] // RATE, RATE)


def sliding(combine: np.ufunc, values: Array, width: int) -> Array:
    """The maximum, minimum, `all` or `any` of each `width` neighbours: n values -> n − width + 1.

    Doubling the reach at each pass takes log₂(width) vectorised passes.
    """
    reach = 1
    while reach < width:
        step = min(reach, width - reach)
        values = combine(values[..., :-step], values[..., step:])
        reach += step
    return values


def widen(mask: Mask, before: int, after: int) -> Mask:
    """Extend every True stretch along the last axis."""
    padded = np.pad(mask, [(0, 0)] * (mask.ndim - 1) + [(after, before)])
    return sliding(np.logical_or, padded, before + after + 1)


def cover(starts: Mask, width: int) -> Mask:
    """Undo `sliding`: True under every stretch of `width` whose start is marked."""
    padded = np.pad(starts, [(0, 0)] * (starts.ndim - 1) + [(width - 1, width - 1)])
    return sliding(np.logical_or, padded, width)


def runs(mask: Mask) -> tuple[Integers, Integers]:
    """Where the True stretches of a one-dimensional mask start, and where they stop."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
