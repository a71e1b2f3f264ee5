"""Kim et al.: a pretrained image network on bipolar ten-second segments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import nn

from neuroprog.backbones.course import Course, Encoding
from neuroprog.backbones.inputs import images
from neuroprog.backbones.neural import NeuralSettings
from neuroprog.backbones.pretrained import require_weights
from neuroprog.backbones.segments import (
    Recording,
    SegmentBackbone,
    recordings_of,
)
from neuroprog.data.hours import Hour
from neuroprog.dsp.montage import LONGITUDINAL
from neuroprog.networks.image import ImageNetwork, ImageSettings
from neuroprog.runtime.errors import FileError, NeuroprogError, describe
from neuroprog.runtime.faults import raise_if_fault


@dataclass(frozen=True)
class ConvnextSettings(NeuralSettings):
    encoding: images.SegmentSettings
    network: ImageSettings


class Convnext(SegmentBackbone[ConvnextSettings]):
    settings_type = ConvnextSettings
    batch_size = 8  # in larger ones, the memory of its widest layers is mapped anew

    def encode(self, hour: Hour) -> Encoding | None:
        return self.encoder()(hour)

    def encoder(self) -> Callable[[Hour], Encoding | None]:
        return partial(images.encode, self.settings.encoding)

    def recordings(self, course: Course) -> list[Recording]:
        return recordings_of(course, self.settings.encoding.min_record_seconds)

    def build(self) -> nn.Module:
        return ImageNetwork(self.settings.network)

    def build_for_training(self) -> nn.Module:
        settings = self.settings.network
        if not settings.pretrained:
            return self._checked(self.build())
        path = require_weights(settings.name)
        try:
            network = ImageNetwork(settings, path)
        except (RuntimeError, KeyError) as error:
            raise_if_fault(error)
            raise FileError(
                path, "holds another network's weights. Delete it and run `neuroprog weights`"
            ) from None
        return self._checked(network)

    def _checked(self, network: nn.Module) -> nn.Module:
        """timm's networks differ in the sizes that they take, and only a trial tells."""
        samples, settings = self.settings.encoding.samples, self.settings.network
        try:
            network.eval()(torch.zeros(1, len(LONGITUDINAL), samples))
        except (RuntimeError, AssertionError) as error:
            raise_if_fault(error)
            raise NeuroprogError(
                f"{settings.name} cannot take an image of {settings.rows} × {samples} "
                f"({describe(error)}). Change network.rows or network.name"
            ) from None
        return network

    def pretrained_networks(self) -> tuple[str, ...]:
        return (self.settings.network.name,) if self.settings.network.pretrained else ()

    def cost(self) -> float:
        return 12
