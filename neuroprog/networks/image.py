"""A timm image network on EEG, as in Kim et al.: (batch, leads, samples) in."""

from dataclasses import dataclass
from pathlib import Path

import timm
import torch
from torch import Tensor, nn

from neuroprog.networks.heads import Heads, Logits
from neuroprog.runtime.settings import Count, Flag, Settings, Share


@dataclass(frozen=True)
class ImageSettings(Settings):
    name: str  # in timm
    pretrained: Flag
    rows: Count  # each lead is repeated until the image is this high
    hidden: Count
    dropout: Share

    def __post_init__(self) -> None:
        # This also keeps out names such as `hf-hub:...`, which would reach for the network.
        if not timm.is_model(self.name) or ":" in self.name:
            raise ValueError(f"name: timm has no network called '{self.name}'")
        tagged = timm.list_pretrained(self.name if "." in self.name else f"{self.name}.*")
        if not tagged and (self.pretrained or "." in self.name):
            raise ValueError(f"name: timm has no pretrained weights called '{self.name}'")


class ImageNetwork(nn.Module):
    def __init__(self, settings: ImageSettings, weights: Path | None = None) -> None:
        super().__init__()
        self.trunk = timm.create_model(settings.name, in_chans=1, num_classes=0)
        if weights:
            # Only with its classifier does timm insist on every weight. It sums the first layer
            # over the three colours for our one.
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
