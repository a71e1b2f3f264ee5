"""Kim et al.: a pretrained image network on bipolar ten-second segments."""

import math
from dataclasses import dataclass

import numpy as np
from torch import nn

from neuroprog.backbones.course import Course, Encoding
from neuroprog.backbones.neural import NeuralSettings
from neuroprog.backbones.pretrained import require_weights
from neuroprog.backbones.segments import (
    Recording,
    SegmentBackbone,
    encode_recordings,
    recordings_of,
)
from neuroprog.backbones.signal import BandSettings, Seconds
from neuroprog.data.channels import CHANNELS
from neuroprog.data.hours import Hour, Window
from neuroprog.dsp.levels import fit_length, zscore
from neuroprog.dsp.montage import bipolar
from neuroprog.dsp.windows import read_filtered
from neuroprog.networks.image import ImageNetwork, ImageSettings
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count, PositiveOrZero


@dataclass(frozen=True)
class SegmentSettings(BandSettings):
    segment_seconds: Seconds
    segments: Count  # evenly spaced ones in an hour, shared among its records by their length
    min_record_seconds: PositiveOrZero


@dataclass(frozen=True)
class ConvnextSettings(NeuralSettings):
    encoding: SegmentSettings
    network: ImageSettings


class Convnext(SegmentBackbone[ConvnextSettings]):
    settings_type = ConvnextSettings

    def encode(self, hour: Hour) -> Encoding | None:
        """For each record, float16 (segments, 18, samples)."""
        settings = self.settings.encoding
        found = []
        for window in hour.usable_windows():
            tiles = window.tiles(settings.segment_seconds)
            count = min(math.ceil(settings.segments * window.seconds / hour.seconds), len(tiles))
            places = (np.arange(count) + 0.5) * len(tiles) / count
            segments = [self._segment(tiles[int(place)], window) for place in places]
            live = np.array([segment for segment in segments if segment.any()], np.float16)
            found.append((window.seconds, {"segments": live}))
        return encode_recordings(found)

    def _segment(self, tile: Window, window: Window) -> Floats:
        settings = self.settings.encoding
        signals = read_filtered(tile, CHANNELS, settings.rate, settings.band, window)
        samples = round(settings.segment_seconds * settings.rate)
        return fit_length(zscore(bipolar(signals, CHANNELS)), samples, repeat=True)

    def recordings(self, course: Course) -> list[Recording]:
        return recordings_of(course, self.settings.encoding.min_record_seconds)

    def build(self) -> nn.Module:
        return ImageNetwork(self.settings.network)

    def build_for_training(self) -> nn.Module:
        network = self.settings.network
        return ImageNetwork(network, require_weights(network.name) if network.pretrained else None)

    def pretrained_networks(self) -> tuple[str, ...]:
        return (self.settings.network.name,) if self.settings.network.pretrained else ()

    def cost(self) -> float:
        return 12
