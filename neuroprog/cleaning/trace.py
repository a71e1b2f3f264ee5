"""The cleaned bipolar signal that the detectors and the report pages read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neuroprog.dsp.bipolar import Lead
from neuroprog.dsp.events import block_sums
from neuroprog.runtime.arrays import Floats, Mask

RATE = 128  # Hz; the lowest power of two that still shows 60 Hz mains
LOW_PASS_HZ = 30
HALF_RATE = RATE // 2
COARSE_STEP = 4  # samples, or 1/32 s
COARSE_RATE = RATE // COARSE_STEP

Values = dict[str, float]  # feature values by name; a missing feature has no entry


@dataclass(frozen=True, eq=False)
class Trace:
    """The cleaned leads of one window, with the seconds in which each is accepted.

    The signals are in µV at `RATE`, and last a whole number of seconds. Rejected seconds keep their
    samples, so mask them with `accepted`. Every lead has some accepted signal.
    """

    leads: tuple[Lead, ...]
    signals: Floats  # (leads, samples), 0.5–30 Hz
    wideband: Floats  # `signals` without the low-pass
    accepted: Mask  # (leads, seconds)

    @cached_property
    def accepted_samples(self) -> Mask:
        return np.repeat(self.accepted, RATE, axis=-1)

    @cached_property
    def halved(self) -> Floats:
        """Every second sample of the leads. At 64 Hz, they still hold the whole band."""
        return np.ascontiguousarray(self.signals[:, :: RATE // HALF_RATE])

    @cached_property
    def coarse(self) -> Floats:
        """The leads averaged down to 32 Hz, which is enough for slow waves, as (leads, steps)."""
        return block_sums(self.signals, COARSE_STEP) / COARSE_STEP

    @cached_property
    def observed(self) -> Mask:
        return np.asarray(self.accepted.any(axis=0))

    @property
    def observed_s(self) -> int:
        return int(self.observed.sum())


def by_second(samples: Floats) -> Floats:
    """Reshape (rows, samples) at `RATE` to (rows, seconds, RATE)."""
    return samples.reshape(len(samples), samples.shape[-1] // RATE, RATE)
