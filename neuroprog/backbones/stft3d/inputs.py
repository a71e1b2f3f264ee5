"""The input of `stft3d`: spectrograms of excerpts from all through the hour."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import BandSettings, Electrodes, Seconds
from neuroprog.data.hours import HOUR_S, Hour
from neuroprog.dsp.levels import fit_length, is_live
from neuroprog.dsp.spectrograms import standardise, stft_magnitude
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count, Flag


@dataclass(frozen=True)
class SpectrogramSettings(BandSettings):
    """The `[encoding]` table of `stft3d`: which excerpts are taken, and their STFT."""

    channels: Electrodes
    slots: Annotated[int, Field(ge=1, le=60)]  # equal parts of the hour, each giving an excerpt
    excerpt_seconds: Seconds
    groups: Annotated[int, Field(ge=1, le=40)]  # sets of excerpts, one after another in a slot
    fft_size: Annotated[int, Field(ge=4, le=4096, multiple_of=2)]
    hop: Count
    log: Flag
    band_only: Flag  # z-score the bins up to the band's upper edge, and zero the others

    @property
    def excerpt_samples(self) -> int:
        return round(self.excerpt_seconds * self.rate)

    @property
    def shape(self) -> tuple[int, int]:
        return self.fft_size // 2 + 1, math.ceil(self.slots * self.excerpt_samples / self.hop) + 1

    @property
    def kept_bins(self) -> int:
        """The number of frequencies, from 0 Hz up, that are z-scored. The rest are set to zero."""
        bins = self.shape[0]
        within = math.floor(self.band[1] * self.fft_size / self.rate) + 1
        return min(max(within, 2), bins) if self.band_only else bins


def encode(settings: SpectrogramSettings, hour: Hour) -> Encoding | None:
    """Return an hour's z-scored spectrograms as `group0`, `group1`, ..., or None without signal.

    Each is float16 (frequencies, frames, channels), which is the network's layout in memory.
    """
    signals = joined_excerpts(settings, hour)
    if signals is None:
        return None
    encoding = {}
    for group, signal in enumerate(signals):  # one at a time fits the processor's cache
        magnitude = stft_magnitude(signal, settings.fft_size, settings.hop)
        kept = standardise(magnitude[..., : settings.kept_bins], log=settings.log)
        spectrograms = np.zeros(magnitude.shape[::-1], np.float16)
        spectrograms[: settings.kept_bins] = kept.T
        encoding[f"group{group}"] = spectrograms
    return encoding


def joined_excerpts(settings: SpectrogramSettings, hour: Hour) -> Floats | None:
    """Return one excerpt from each slot, end to end, as (groups, channels, samples) in µV.

    One span is read at the start of each slot, and gives every group its excerpt. A slot that falls
    in a gap or on dead signal takes the nearest live span. None means that there is none.
    """
    span_s = settings.groups * settings.excerpt_seconds
    starts = [hour.start + slot * HOUR_S / settings.slots for slot in range(settings.slots)]
    read: dict[float, Floats | None] = {}  # by start time; None where the signal is dead
    for start in starts:
        spans = [(whole.nearest(start, span_s), whole) for whole in hour.usable_windows()]
        for span, whole in sorted(spans, key=lambda pair: abs(pair[0].start - start)):
            if span.start not in read:
                signal = settings.read(span, settings.channels, settings.band, whole)
                read[span.start] = _excerpts(settings, signal)
            if read[span.start] is not None:
                break
    live = {time: excerpts for time, excerpts in read.items() if excerpts is not None}
    if not live:
        return None
    uses: Counter[float] = Counter()
    parts = []
    for start in starts:
        nearest = min(live, key=lambda time: abs(time - start))
        # A span that serves several slots gives each group another of its excerpts each time.
        parts.append(np.roll(live[nearest], -uses[nearest], axis=0))
        uses[nearest] += 1
    return np.concatenate(parts, axis=-1)


def _excerpts(settings: SpectrogramSettings, signal: Floats) -> Floats | None:
    """Cut (channels, samples) into (groups, channels, excerpt), or return None if all is dead.

    The excerpts overlap if the signal is short. A dead channel becomes zeros, and an excerpt
    without a live channel is replaced by the nearest that has one.
    """
    size = settings.excerpt_samples
    signal = fit_length(signal, max(size, signal.shape[-1]), repeat=True)
    firsts = np.linspace(0, signal.shape[-1] - size, settings.groups).round().astype(int)
    excerpts = np.stack([signal[:, first : first + size] for first in firsts])
    live = is_live(excerpts)
    excerpts[~live] = 0
    usable = np.flatnonzero(live.any(axis=1))
    if not usable.size:
        return None
    if usable.size == settings.groups:
        return excerpts
    return excerpts[[usable[abs(usable - group).argmin()] for group in range(settings.groups)]]
