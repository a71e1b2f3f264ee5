"""The `resnet1d` backbone and its network, after Weimann and Conrad 2023."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from torch import Tensor, nn

from neuroprog.backbones.base import Estimate
from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.backbone import NeuralSettings, mean_logits
from neuroprog.backbones.neural.layers import Heads, Logits, StageSettings
from neuroprog.backbones.neural.segments import EncodedRecord, SegmentBackbone, recordings_of
from neuroprog.backbones.resnet1d import inputs
from neuroprog.dsp.levels import fit_length, zscore
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count
from neuroprog.runtime.threads import map_in_threads

STEM_KERNEL = 7


@dataclass(frozen=True)
class ResNet1dSettings(StageSettings):
    groups: Count  # of the group norm

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(width % self.groups for width in self.widths):
            raise ValueError("every width must be a multiple of groups")


@dataclass(frozen=True)
class Resnet1dSettings(NeuralSettings):
    encoding: inputs.CropSettings
    network: ResNet1dSettings


class Resnet1d(SegmentBackbone[Resnet1dSettings]):
    """The system of Weimann and Conrad 2023: the mean logit over five-minute crops."""

    settings_type = Resnet1dSettings
    reads_voltage = False
    cost = 20
    encode_function = inputs.encode
    batch_size = 4  # larger batches are slower, as each layer's memory is then mapped anew

    def build(self) -> nn.Module:
        return ResNet1d(len(self.settings.encoding.channels), self.settings.network)

    def recordings(self, course: Course) -> list[EncodedRecord]:
        return recordings_of(course, self.settings.encoding.crop_seconds)

    def segments(self, recording: EncodedRecord) -> Iterable[Floats]:
        """Read the recording's crops that have signal: all, or `max_crops` evenly spaced ones."""
        starts = recording.read()
        count = min(self.settings.encoding.max_crops or len(starts), len(starts))
        starts = starts[np.linspace(0, len(starts) - 1, count).round().astype(int)]
        read = list(map_in_threads(partial(self._crop, recording), starts))
        return [crop for crop in read if crop.any()]

    def draw(self, recording: EncodedRecord, rng: np.random.Generator) -> Floats:
        """Read a random crop, shifted at random unless that leaves it without signal."""
        start = rng.choice(recording.read())
        shifted = self._crop(recording, start, rng.uniform(-0.5, 1))
        return shifted if shifted.any() else self._crop(recording, start)

    def _crop(self, recording: EncodedRecord, start: float, shift: float = 0) -> Floats:
        """Read the crop at `start` seconds as (channels, samples), z-scored and zero-padded.

        `shift` moves it by that many crop lengths, but not beyond the record's ends.
        """
        settings = self.settings.encoding
        window = next(w for w in reversed(recording.hour.source.windows) if w.start <= start)
        crop = window.nearest(start + shift * settings.crop_seconds, settings.crop_seconds)
        signals = zscore(settings.read(crop, settings.channels, None, window))
        return fit_length(signals, round(settings.crop_seconds * settings.rate), repeat=False)

    def pool(self, logits: list[Floats]) -> Estimate:
        return mean_logits(np.concatenate(logits))


class ResNet1d(nn.Module):
    """The ResNet-18, from (batch, channels, samples) to the log odds of Poor and the CPC logits.

    It is built from 2-D layers of height 1, because only those have a channels-last fast path.
    """

    def __init__(self, channels: int, settings: ResNet1dSettings) -> None:
        super().__init__()
        width = settings.widths[0]
        self.trunk = nn.Sequential(
            _conv(channels, width, STEM_KERNEL, 2), nn.MaxPool2d((1, 3), (1, 2), (0, 1))
        )
        stages = zip(settings.widths, settings.kernels, strict=True)
        for stage, (outputs, kernel) in enumerate(stages):
            for block in range(settings.blocks):
                stride = 2 if stage and not block else 1
                self.trunk.append(Block(width, outputs, kernel, stride, settings.groups))
                width = outputs
        self.trunk.append(_activation(width, settings.groups))
        self.heads = Heads(width, settings.dropout)

    def forward(self, x: Tensor) -> Logits:
        image = x.transpose(1, 2).contiguous().unsqueeze(1).permute(0, 3, 1, 2)  # channels-last
        logits: Logits = self.heads(self.trunk(image).float().mean(dim=(2, 3)))
        return logits


class Block(nn.Module):
    """A full pre-activation residual block: group norm and ReLU come before each convolution."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int, groups: int) -> None:
        super().__init__()
        self.activation = _activation(inputs, groups)
        self.body = nn.Sequential(
            _conv(inputs, outputs, kernel, stride),
            _activation(outputs, groups),
            _conv(outputs, outputs, kernel),
        )
        reshapes = stride > 1 or inputs != outputs
        self.shortcut = _conv(inputs, outputs, 1, stride) if reshapes else None

    def forward(self, x: Tensor) -> Tensor:
        activated = self.activation(x)
        result: Tensor = self.body(activated) + (self.shortcut(activated) if self.shortcut else x)
        return result


def _conv(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Conv2d:
    """Return a 1-D convolution as a 2-D one of height 1."""
    return nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, kernel // 2), bias=False)


def _activation(width: int, groups: int) -> nn.Sequential:
    return nn.Sequential(nn.GroupNorm(groups, width), nn.ReLU(inplace=True))
