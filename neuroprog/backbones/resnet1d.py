"""Weimann and Conrad: a 1-D ResNet-18 on five-minute crops, and the mean of their logits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from torch import nn

from neuroprog.backbones.base import Estimate
from neuroprog.backbones.course import Course, Encoding
from neuroprog.backbones.inputs import crops
from neuroprog.backbones.neural import NeuralSettings
from neuroprog.backbones.pooling import mean_logits
from neuroprog.backbones.segments import (
    Recording,
    SegmentBackbone,
    recordings_of,
)
from neuroprog.data.hours import Hour
from neuroprog.dsp.levels import fit_length, zscore
from neuroprog.networks.resnet1d import ResNet1d, ResNet1dSettings
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.parallel import map_in_threads


@dataclass(frozen=True)
class Resnet1dSettings(NeuralSettings):
    encoding: crops.CropSettings
    network: ResNet1dSettings


class Resnet1d(SegmentBackbone[Resnet1dSettings]):
    settings_type = Resnet1dSettings
    batch_size = 4  # in larger ones, the memory of each layer's output is mapped anew

    def encode(self, hour: Hour) -> Encoding | None:
        return self.encoder()(hour)

    def encoder(self) -> Callable[[Hour], Encoding | None]:
        return partial(crops.encode, self.settings.encoding)

    def build(self) -> nn.Module:
        return ResNet1d(len(self.settings.encoding.channels), self.settings.network)

    def recordings(self, course: Course) -> list[Recording]:
        return recordings_of(course, self.settings.encoding.crop_seconds)

    def segments(self, recording: Recording) -> Iterable[Floats]:
        starts = recording.read()
        count = min(self.settings.encoding.max_crops or len(starts), len(starts))
        starts = starts[np.linspace(0, len(starts) - 1, count).round().astype(int)]
        read = list(map_in_threads(partial(self._crop, recording), starts))
        return [crop for crop in read if crop.any()]

    def draw(self, recording: Recording, rng: np.random.Generator) -> Floats:
        start = rng.choice(recording.read())
        shifted = self._crop(recording, start, rng.uniform(-0.5, 1))
        return shifted if shifted.any() else self._crop(recording, start)

    def _crop(self, recording: Recording, start: float, shift: float = 0) -> Floats:
        """Z-scored and zero-padded; `shift` is in crop lengths, and stops at the record's ends."""
        settings = self.settings.encoding
        window = next(w for w in reversed(recording.hour.source.windows) if w.start <= start)
        crop = window.nearest(start + shift * settings.crop_seconds, settings.crop_seconds)
        signals = zscore(settings.read(crop, settings.channels, None, window))
        return fit_length(signals, round(settings.crop_seconds * settings.rate), repeat=False)

    def pool(self, logits: list[Floats]) -> Estimate:
        return mean_logits(np.concatenate(logits))

    def cost(self) -> float:
        return 20
