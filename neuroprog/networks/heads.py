"""The two outputs that every network has.

Parameters under a module named `cpc` learn from the CPC loss alone.
"""

import torch
from torch import Tensor, nn

from neuroprog.data.clinical import CPC_CLASSES

Logits = tuple[Tensor, Tensor]  # log odds of Poor (batch,), and CPC logits (batch, 5)


class Heads(nn.Module):
    """Good and Poor logits, and a CPC head that sends no gradient into the trunk."""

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
