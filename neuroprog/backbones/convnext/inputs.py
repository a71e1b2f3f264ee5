"""The input of `convnext`: short segments of the bipolar leads, z-scored."""

import math
from dataclasses import dataclass

import numpy as np

from neuroprog.backbones.course import Encoding
from neuroprog.backbones.neural.inputs import BandSettings, Seconds, encode_recordings
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour, Window
from neuroprog.dsp.bipolar import bipolar
from neuroprog.dsp.levels import fit_length, zscore
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count, PositiveOrZero


@dataclass(frozen=True)
class SegmentSettings(BandSettings):
    segment_seconds: Seconds
    segments: Count  # evenly spaced ones in an hour, shared among its records by their length
    min_record_seconds: PositiveOrZero

    @property
    def samples(self) -> int:
        return round(self.segment_seconds * self.rate)


def encode(settings: SegmentSettings, hour: Hour) -> Encoding | None:
    """Return for each record its evenly spaced segments, as float16 (segments, 18, samples).

    Segments without any live lead are dropped.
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


def _segment(settings: SegmentSettings, tile: Window, window: Window) -> Floats:
    """Read a tile of the window as z-scored bipolar leads; a short one is mirrored to length."""
    signals = settings.read(tile, ELECTRODES, settings.band, window)
    return fit_length(zscore(bipolar(signals, ELECTRODES)), settings.samples, repeat=True)
