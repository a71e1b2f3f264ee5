"""The two outputs that every network has, and the settings that the 1-D ResNets share.

Parameters under a module named `cpc` learn from the CPC loss alone.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.settings import Count, Settings, Share

Logits = tuple[Tensor, Tensor]  # log odds of Poor (batch,), and CPC logits (batch, 5)


class Heads(nn.Module):
    """The output layers, from (batch, features) to the log odds of Poor and the CPC logits.

    The outcome head is linear, or an MLP if `hidden` is given. The CPC head sends no gradient into
    the trunk.
    """

    def __init__(self, features: int, dropout: float = 0, hidden: int = 0) -> None:
        super().__init__()
        mlp = [nn.Linear(features, hidden), nn.GELU()] if hidden else []
        self.outcome = nn.Sequential(*mlp, nn.Dropout(dropout), nn.Linear(hidden or features, 2))
        self.cpc = nn.Linear(features, CPC_CLASSES)

    def forward(self, features: Tensor) -> Logits:
        # In half precision the logits would take few distinct values, and patients would tie.
        with torch.autocast(features.device.type, enabled=False):
            features = features.float()
            good, poor = self.outcome(features).unbind(dim=1)
            return poor - good, self.cpc(features.detach())


@dataclass(frozen=True)
class StageSettings(Settings):
    """The `[network]` table of a 1-D ResNet, with a width and a kernel size for each stage."""

    widths: tuple[Count, ...]
    kernels: tuple[Count, ...]
    blocks: Count  # in each stage
    dropout: Share

    def __post_init__(self) -> None:
        if not self.widths or len(self.widths) != len(self.kernels):
            raise ValueError("widths and kernels need one entry for each stage")
        if not all(kernel % 2 for kernel in self.kernels):
            raise ValueError("kernels must be odd")
