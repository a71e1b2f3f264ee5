"""The `convnext` backbone and its network, after Kim et al. 2023."""

from dataclasses import dataclass
from pathlib import Path

import timm
import torch
from torch import Tensor, nn

from neuroprog.backbones.convnext.inputs import ConvnextEncoding
from neuroprog.backbones.course import Course
from neuroprog.backbones.neural import segment_inputs
from neuroprog.backbones.neural.backbone import NeuralSettings
from neuroprog.backbones.neural.layers import Heads, Logits
from neuroprog.backbones.neural.on_device import tried
from neuroprog.backbones.neural.pretrained import require_weights
from neuroprog.backbones.neural.segments import EncodedRecord, SegmentBackbone, recordings_of
from neuroprog.runtime.files import as_file_error
from neuroprog.runtime.settings import Count, Flag, Settings, Share


@dataclass(frozen=True)
class ImageSettings(Settings):
    name: str  # in timm
    pretrained: Flag
    rows: Count  # each lead is repeated until the image is this high
    hidden: Count  # units in the MLP head
    dropout: Share

    def __post_init__(self) -> None:
        # This also keeps out names such as `hf-hub:...`, which would reach for the network.
        if not timm.is_model(self.name) or ":" in self.name:
            raise ValueError(f"name: timm has no network called '{self.name}'")
        tagged = timm.list_pretrained(self.name if "." in self.name else f"{self.name}.*")
        if not tagged and (self.pretrained or "." in self.name):
            raise ValueError(f"name: timm has no pretrained weights called '{self.name}'")


@dataclass(frozen=True)
class ConvnextSettings(NeuralSettings):
    encoding: ConvnextEncoding
    network: ImageSettings


class Convnext(SegmentBackbone[ConvnextSettings]):
    """The system of Kim et al. 2023: a pretrained image network on bipolar ten-second segments."""

    settings_type = ConvnextSettings
    cost = 12
    encode_function = segment_inputs.encode
    batch_size = 8  # larger batches are slower, as the widest layers' memory is then mapped anew

    def recordings(self, course: Course) -> list[EncodedRecord]:
        return recordings_of(course, self.settings.encoding.min_record_seconds)

    def build(self) -> nn.Module:
        return ImageNetwork(self.settings.network)

    def build_for_training(self) -> nn.Module:
        settings, shape = self.settings.network, self.settings.encoding.shape
        if settings.pretrained:
            path = require_weights(settings.name)
            cause = "holds another network's weights. Delete it and run `neuroprog weights`"
            with as_file_error(path, cause, (RuntimeError, KeyError)):
                network: nn.Module = ImageNetwork(settings, path)
        else:
            network = self.build()
        cause = f"{settings.name} cannot take an image of {settings.rows} × {shape[1]}"
        return tried(lambda: network, shape, cause, "Change network.rows or network.name")

    def pretrained_networks(self) -> tuple[str, ...]:
        return (self.settings.network.name,) if self.settings.network.pretrained else ()


class ImageNetwork(nn.Module):
    """A timm network that takes (batch, leads, samples) as images of one colour.

    It starts from the pretrained `weights` if that file is given.
    """

    def __init__(self, settings: ImageSettings, weights: Path | None = None) -> None:
        super().__init__()
        self.trunk = timm.create_model(settings.name, in_chans=1, num_classes=0)
        if weights:
            # Load a network with its classifier, as only then does timm insist on every weight.
            # timm sums the first layer's weights over the three colours.
            whole = timm.create_model(
                settings.name, True, pretrained_cfg_overlay={"file": str(weights)}, in_chans=1
            ).state_dict()
            self.trunk.load_state_dict({name: whole[name] for name in self.trunk.state_dict()})
        features = getattr(self.trunk, "head_hidden_size", self.trunk.num_features)
        assert isinstance(features, int)
        self.heads = Heads(features, settings.dropout, settings.hidden)
        self.rows = settings.rows

    def forward(self, x: Tensor) -> Logits:
        leads = torch.arange(self.rows, device=x.device) * x.shape[1] // self.rows
        logits: Logits = self.heads(self.trunk(x[:, None, leads]))
        return logits
