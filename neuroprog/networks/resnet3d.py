"""The 3-D ResNet of Xia et al.: (batch, channels, hours, frequencies, frames) in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.networks.heads import Heads, Logits
from neuroprog.runtime.settings import Count, Flag, Settings, Share

STEM_STRIDE = 4  # of its convolution and its pooling together
VOLUMES_AT_ONCE = 5  # in prediction; torch has no fast 3-D convolution for a batch of one


@dataclass(frozen=True)
class ResNet3dSettings(Settings):
    stem_kernel: tuple[Count, Count, Count]
    widths: Annotated[tuple[Count, ...], Field(min_length=1)]  # the stem has the first
    blocks: Count  # in each stage
    dropout: Share
    masked_pooling: Flag  # average over the recorded hours only


def recorded_hours(x: Tensor) -> Tensor:
    """(batch, hours). An absent hour is all zeros, and one frequency is enough to tell."""
    return (x[:, :, :, 1] != 0).any(dim=3).any(dim=1)


class SpanConv3d(nn.Conv3d):
    """A convolution of stride 2 that skips the empty hours before and after each recording.

    Without a bias it gives zeros there anyway, and it is over half of the network's work.
    """

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int, int]) -> None:
        hours, bins, frames = kernel
        super().__init__(
            inputs, outputs, kernel, 2, (hours // 2, bins // 2, frames // 2), bias=False
        )

    def forward(self, x: Tensor) -> Tensor:
        if x.is_cuda:  # cuDNN would plan anew for every length
            return super().forward(x)
        hours, reach = x.shape[2], self.kernel_size[0] // 2
        positions = (hours + 2 * reach - self.kernel_size[0]) // 2 + 1
        parts = []
        for volume, recorded in zip(x.split(1), recorded_hours(x), strict=True):
            found = recorded.nonzero()[:, 0].tolist() or [0]
            before = max(found[0] - reach, 0) // 2
            span = volume[:, :, 2 * before : found[-1] + reach + 1]
            part = super().forward(span).movedim(1, -1)  # channels last, as in memory
            empty = part.new_zeros(1, positions - part.shape[1], *part.shape[2:])
            parts += [empty[:, :before], part, empty[:, before:]]
        return torch.cat(parts, dim=1).view(len(x), positions, *part.shape[2:]).movedim(-1, 1)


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
        self.stem = nn.Sequential(
            SpanConv3d(channels, width, settings.stem_kernel),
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
        self.reach = settings.stem_kernel[0] // 2  # hours

    def forward(self, x: Tensor) -> Logits:
        # Only training needs the batch as a whole, whose stem output is slow to allocate.
        stem = self.stem(x) if self.training else torch.cat([self.stem(one) for one in x.split(1)])
        return self._judge(stem, recorded_hours(x))

    def follow(self, x: Tensor, horizons: Sequence[int]) -> Logits:
        """One volume as it stands at each horizon. The stem is redone only near each cut."""
        reach, whole, recorded = self.reach, self.stem(x), recorded_hours(x)
        silence = self.stem(torch.zeros_like(x[:, :, :STEM_STRIDE]))[:, :, :1]
        stems = []
        for horizon in horizons:
            # In the stem's positions: those before `first` and from `end` on do not see the cut.
            first = max((horizon - reach - 1) // STEM_STRIDE, 0)
            end = min((horizon + reach) // STEM_STRIDE + 1, whole.shape[2])
            begin = max(first - math.ceil(reach / STEM_STRIDE), 0)
            part = x[:, :, STEM_STRIDE * begin : STEM_STRIDE * end + reach].clone()
            part[:, :, horizon - STEM_STRIDE * begin :] = 0
            stem = whole.clone()
            stem[:, :, first:end] = self.stem(part)[:, :, first - begin : end - begin]
            stem[:, :, end:] = silence
            stems.append(stem)
        before = torch.arange(x.shape[2])[None] < torch.tensor(horizons)[:, None]
        known = before.to(x.device) & recorded
        cuts = torch.cat(stems)
        batches = zip(cuts.split(VOLUMES_AT_ONCE), known.split(VOLUMES_AT_ONCE), strict=True)
        log_odds, cpc = zip(*(self._judge(*batch) for batch in batches), strict=True)
        return torch.cat(log_odds), torch.cat(cpc)

    def _judge(self, stem: Tensor, recorded: Tensor) -> Logits:
        by_time = self.blocks(stem).float().mean(dim=(3, 4))
        logits: Logits = self.heads(
            (by_time * self._weights(recorded, by_time.shape[2])).sum(dim=2)
            if self.masked_pooling
            else by_time.mean(dim=2)
        )
        return logits

    @staticmethod
    def _weights(recorded: Tensor, positions: int) -> Tensor:
        """Each output position's share of the recorded hours."""
        shares = functional.adaptive_avg_pool1d(recorded[:, None].float(), positions) + 1e-6
        return shares / shares.sum(dim=2, keepdim=True)
