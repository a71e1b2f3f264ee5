"""The two spectrum ResNets of Choi et al.: (batch, leads, frequencies) in."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.networks.heads import Logits
from neuroprog.networks.stages import StageSettings


def _conv(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, kernel, padding=kernel // 2, bias=False), nn.BatchNorm1d(outputs)
    )


class Block(nn.Module):
    def __init__(self, width: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _conv(width, width, kernel), nn.ReLU(), nn.Dropout(dropout), _conv(width, width, kernel)
        )

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(x + self.body(x))


class Classifier(nn.Module):
    def __init__(self, leads: int, classes: int, settings: StageSettings) -> None:
        super().__init__()
        width = settings.widths[0]
        self.trunk = nn.Sequential(_conv(leads, width, settings.kernels[0]), nn.ReLU())
        for outputs, kernel in zip(settings.widths, settings.kernels, strict=True):
            blocks = [Block(outputs, kernel, settings.dropout) for _ in range(settings.blocks)]
            pooling = nn.MaxPool1d(2, ceil_mode=True)
            self.trunk.append(
                nn.Sequential(_conv(width, outputs, kernel), nn.ReLU(), pooling, *blocks)
            )
            width = outputs
        self.head = nn.Linear(width, classes)

    def forward(self, x: Tensor) -> Tensor:
        features = self.trunk(x).float().mean(dim=2)
        with torch.autocast(x.device.type, enabled=False):
            logits: Tensor = self.head(features)
        return logits


class PsdResNet(nn.Module):
    """The outcome and CPC networks share their batches and nothing else."""

    def __init__(self, leads: int, settings: StageSettings) -> None:
        super().__init__()
        self.outcome = Classifier(leads, 1, settings)
        self.cpc = Classifier(leads, CPC_CLASSES, settings)

    def forward(self, x: Tensor) -> Logits:
        return self.outcome(x)[:, 0], self.cpc(x)
