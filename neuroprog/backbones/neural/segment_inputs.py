"""The input of most networks: short segments of filtered EEG, spread evenly over an hour."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import (
    BandSettings,
    Electrodes,
    Passband,
    Rate,
    Seconds,
    encode_recordings,
)
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour, Window
from neuroprog.dsp.bipolar import LONGITUDINAL, bipolar
from neuroprog.dsp.levels import fit_length, is_live, zscore
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import AnyCase, Count

LARGEST_UV = 2000  # no brain gives more, and an artefact must not overflow half precision


def _scaling(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower().replace("-", "") == "zscore":
        return "zscore"
    if type(value) not in {int, float} or not 0.1 <= value <= 1000:
        raise ValueError("should be zscore, or the µV that make one unit, from 0.1 to 1000")
    return value


Montage = Annotated[Literal["average", "bipolar", "recorded"], AnyCase]


@dataclass(frozen=True)
class SegmentEncoding(BandSettings):
    """The `[encoding]` table of a `SegmentBackbone`; see docs/networks.md."""

    rate: Rate = 128
    band: Passband = (0.5, 40)
    segment_seconds: Seconds = 10
    segments: Count = 12  # in an hour, shared among its records by their length
    channels: Electrodes = ELECTRODES
    montage: Montage = "average"
    scaling: Annotated[Literal["zscore"] | float, BeforeValidator(_scaling)] = "zscore"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.rows:
            raise ValueError("channels should hold both electrodes of a lead, such as F3 and C3")
        if self.montage == "average" and len(self.channels) < 2:
            raise ValueError('one electrode has no average; set montage to "recorded"')

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The electrode of each of a segment's rows, or the two of its lead."""
        if self.montage == "bipolar":
            return [lead for lead in LONGITUDINAL if set(lead) <= set(self.channels)]
        return [(name,) for name in self.channels]

    @property
    def shape(self) -> tuple[int, int]:
        """A segment's numbers of channels and of samples."""
        return len(self.rows), round(self.segment_seconds * self.rate)


def encode(settings: SegmentEncoding, hour: Hour) -> Encoding | None:
    """Return for each record its evenly spaced segments, as float16 (segments, channels, samples).

    A dead channel is zeros, and segments without any live one are dropped.
    """
    found = []
    for window in hour.usable_windows():
        tiles = window.tiles(settings.segment_seconds)
        count = min(math.ceil(settings.segments * window.seconds / hour.seconds), len(tiles))
        places = (np.arange(count) + 0.5) * len(tiles) / count
        segments = [_segment(settings, tiles[int(place)], window) for place in places]
        live = np.array([segment for segment in segments if segment.any()], np.float16)
        found.append((window.seconds, {"segments": live}))
    return encode_recordings(found)


def _segment(settings: SegmentEncoding, tile: Window, window: Window) -> Floats:
    """Read a tile of the window in the montage, and scale it. A short one is mirrored to length."""
    signals = settings.read(tile, settings.channels, settings.band, window)
    if settings.montage == "bipolar":
        leads = [(first, second) for first, second in settings.rows]
        signals = bipolar(signals, settings.channels, leads)
    elif settings.montage == "average" and (live := is_live(signals)).any():
        signals -= signals[live].mean(axis=0)
    if settings.scaling == "zscore":
        scaled = zscore(signals)
    else:
        kept = signals.clip(-LARGEST_UV, LARGEST_UV)
        scaled = np.where(is_live(signals)[:, None], kept / settings.scaling, 0)
    return fit_length(scaled, settings.shape[1], repeat=True)
