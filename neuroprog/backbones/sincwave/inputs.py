"""The input of `sincwave`: the least disturbed minutes of one lead."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import (
    BandSettings,
    ElectrodePair,
    Seconds,
    encode_recordings,
)
from neuroprog.cleaning.defects import disturbed_seconds
from neuroprog.data.hours import MIN_SIGNAL_S, Hour, Window
from neuroprog.dsp.bipolar import Lead, bipolar
from neuroprog.dsp.levels import fit_length, is_live

MAX_UV = 10_000  # keeps an artefact within float16


@dataclass(frozen=True)
class LeadSettings(BandSettings):
    # The first is used; each further one stands by for when those before it are dead.
    leads: Annotated[tuple[ElectrodePair, ...], Field(min_length=1)]
    segment_seconds: Seconds


def encode(settings: LeadSettings, hour: Hour) -> Encoding | None:
    """Return the hour's best segment of the first live lead, as float16 (1, 1, samples) in µV.

    A short segment is mirrored to the full length. None means that no lead is usable.
    """
    for lead in settings.leads:
        if (best := _best_window(settings, hour, lead)) is None:
            continue
        tile, window = best
        electrodes = settings.read(tile, lead, settings.band, window)
        signal = bipolar(electrodes, lead, [lead]).clip(-MAX_UV, MAX_UV)
        if is_live(signal).all():
            samples = round(settings.segment_seconds * settings.rate)
            segment = fit_length(signal, samples, repeat=True).astype(np.float16)
            return encode_recordings([(tile.seconds, {"segments": segment[None]})])
    return None


def _best_window(settings: LeadSettings, hour: Hour, lead: Lead) -> tuple[Window, Window] | None:
    """Return the tile with the most undisturbed seconds, and its window; None if too few."""
    length = settings.segment_seconds
    best, most = None, min(MIN_SIGNAL_S, length) / 2
    for window in hour.usable_windows():
        for tile in window.tiles(length):
            good = int((~disturbed_seconds(tile.read(lead), tile.rate)).sum())
            if good > most:
                best, most = (tile, window), good
            if good >= int(length):  # none can be better, so the rest need not be read
                return best
    return best
