"""The 3-D ResNet of Xia et al.: (batch, channels, hours, frequencies, frames) in."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.networks.heads import Heads, Logits
from neuroprog.runtime.settings import Count, Flag, Settings, Share


@dataclass(frozen=True)
class ResNet3dSettings(Settings):
    stem_kernel: tuple[Count, Count, Count]
    widths: Annotated[tuple[Count, ...], Field(min_length=1)]  # the stem has the first
    blocks: Count  # in each stage
    dropout: Share
    masked_pooling: Flag  # average over the recorded hours only


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Conv3d(inputs, outputs, 3, stride, padding=1, bias=False),
            nn.BatchNorm3d(outputs),
            nn.ReLU(inplace=True),
            nn.Conv3d(outputs, outputs, 3, padding=1, bias=False),
            nn.BatchNorm3d(outputs),
        )
        self.shortcut: nn.Module = nn.Identity()
        if stride > 1 or inputs != outputs:
            self.shortcut = nn.Sequential(
                nn.Conv3d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm3d(outputs)
            )

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(self.body(x) + self.shortcut(x), inplace=True)


class ResNet3d(nn.Module):
    def __init__(self, channels: int, settings: ResNet3dSettings) -> None:
        super().__init__()
        width = settings.widths[0]
        hours, bins, frames = settings.stem_kernel
        padding = (hours // 2, bins // 2, frames // 2)
        self.stem = nn.Sequential(
            nn.Conv3d(channels, width, settings.stem_kernel, 2, padding, bias=False),
            nn.BatchNorm3d(width),
            nn.MaxPool3d(2, ceil_mode=True),
            nn.ReLU(inplace=True),  # the same after the pooling as before, on an eighth of the data
        )
        self.blocks = nn.Sequential()
        for stage, outputs in enumerate(settings.widths):
            for block in range(settings.blocks):
                self.blocks.append(Block(width, outputs, 2 if stage and not block else 1))
                width = outputs
        self.heads = Heads(width, settings.dropout)
        self.masked_pooling = settings.masked_pooling

    def forward(self, x: Tensor) -> Logits:
        by_time = self.blocks(self.stem(x)).float().mean(dim=(3, 4))
        logits: Logits = self.heads(
            (by_time * self._weights(x, by_time.shape[2])).sum(dim=2)
            if self.masked_pooling
            else by_time.mean(dim=2)
        )
        return logits

    @staticmethod
    def _weights(x: Tensor, positions: int) -> Tensor:
        """Each output position's share of the recorded hours. An absent hour is all zeros."""
        recorded = (x[:, :, :, 1] != 0).any(dim=3).any(dim=1, keepdim=True).float()
        shares = functional.adaptive_avg_pool1d(recorded, positions) + 1e-6
        return shares / shares.sum(dim=2, keepdim=True)
