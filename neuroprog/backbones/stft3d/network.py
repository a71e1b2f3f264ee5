"""The 3-D ResNet of Xia et al. 2023, for (batch, channels, hours, frequencies, frames) volumes.

`ResNet3d` is a stem, an optional `HourCode`, residual `Block`s, a global average and the heads.
The layers after those give the results of torch's own, but faster or more safely.
"""

import math
from dataclasses import dataclass
from typing import Annotated, cast

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.backbones.neural.layers import Heads, Logits
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.runtime.settings import Count, Settings, Share

STEM_STRIDE = 4  # hours to a position, after the stem's convolution and pooling


@dataclass(frozen=True)
class ResNet3dSettings(Settings):
    stem_kernel: tuple[Count, Count, Count]
    widths: Annotated[tuple[Count, ...], Field(min_length=1)]  # the stem has the first
    blocks: Count  # in each stage
    dropout: Share
    hour_cosines: Annotated[int, Field(ge=0, le=18)]  # how many `HourCode` has; 0 is none


class ResNet3d(nn.Module):
    """The network, from a batch of volumes to the log odds of Poor and the CPC logits."""

    def __init__(self, channels: int, settings: ResNet3dSettings) -> None:
        super().__init__()
        width = settings.widths[0]
        self.stem = nn.Sequential(
            SpanConv3d(channels, width, settings.stem_kernel),
            nn.BatchNorm3d(width),
            MaxPool(2, ceil_mode=True),
            nn.ReLU(inplace=True),  # the same as before the pooling, on an eighth of the data
        )
        cosines = settings.hour_cosines
        self.hour_code = HourCode(cosines, width, bias=False) if cosines else nn.Identity()
        self.blocks = nn.Sequential()
        for stage, outputs in enumerate(settings.widths):
            for block in range(settings.blocks):
                self.blocks.append(Block(width, outputs, 2 if stage and not block else 1))
                width = outputs
        self.heads = Heads(width, settings.dropout)

    def forward(self, x: Tensor) -> Logits:
        # A whole batch's stem output is slow to allocate, and only training needs it.
        stem = self.stem(x) if self.training else torch.cat(list(map(self.stem, x.split(1))))
        logits: Logits = self.heads(self.blocks(self.hour_code(stem)).float().mean(dim=(2, 3, 4)))
        return logits


class HourCode(nn.Linear):
    """A layer that tells the network the hour, by adding a learned linear map of its cosines.

    A convolution cannot tell by itself when something happened.
    """

    def reset_parameters(self) -> None:
        # From random weights, the hours that were recorded would sway the answer by themselves.
        nn.init.zeros_(self.weight)

    def forward(self, x: Tensor) -> Tensor:
        hours = STEM_STRIDE * (torch.arange(x.shape[2], device=x.device) + 0.5)
        waves = torch.arange(1, self.in_features + 1, device=x.device)
        code = super().forward(torch.cos(math.pi * hours[:, None] * waves / LAST_HORIZON))
        return x + code.T[:, :, None, None].to(x.dtype)


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            PaddedConv3d(inputs, outputs, 3, stride, padding=1, bias=False),
            nn.BatchNorm3d(outputs),
            nn.ReLU(inplace=True),
            PaddedConv3d(outputs, outputs, 3, padding=1, bias=False),
            nn.BatchNorm3d(outputs),
        )
        self.shortcut = nn.Sequential()
        if stride > 1 or inputs != outputs:
            self.shortcut = nn.Sequential(
                nn.Conv3d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm3d(outputs)
            )

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(self.body(x) + self.shortcut(x), inplace=True)


class PaddedConv3d(nn.Conv3d):
    """A `Conv3d` with the same result, which first pads any axis that is shorter than the kernel.

    On such an input, the bf16 kernel of oneDNN 3.12 gives a wrong gradient for the weights:
    sometimes NaN, and sometimes a finite one that nothing would notice.
    """

    def _conv_forward(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        # For one volume in fp32, as each network of a committee gets, torch passes oneDNN over
        # and takes three times as long.
        is_lone = len(x) == 1 and x.is_cpu and not torch.is_autocast_enabled("cpu")
        if is_lone and x.dtype == torch.float32 and torch.backends.mkldnn.is_available():
            padding = cast(tuple[int, ...], self.padding)
            y: Tensor = torch.mkldnn_convolution(
                x, weight, bias, padding, self.stride, self.dilation, 1
            )
            return y
        return cast(Tensor, super()._conv_forward(x, weight, bias))

    def forward(self, x: Tensor) -> Tensor:
        sizes = x.shape[2:]
        lacking = [max(wide - size, 0) for wide, size in zip(self.kernel_size, sizes, strict=True)]
        if not any(lacking):
            return super().forward(x)
        longer = functional.pad(x, [side for extra in reversed(lacking) for side in (0, extra)])
        padding = cast(tuple[int, ...], self.padding)
        axes = zip(sizes, self.kernel_size, self.stride, padding, strict=True)
        kept = [slice((size + 2 * pad - wide) // step + 1) for size, wide, step, pad in axes]
        return super().forward(longer)[:, :, *kept]


class SpanConv3d(PaddedConv3d):
    """A convolution of stride 2 that skips the hours before and after each recording.

    Those before are empty, and without a bias it gives zeros there. Those after are all alike, so
    it computes their output once. It is over half of the network's work.
    """

    def __init__(self, inputs: int, outputs: int, kernel: tuple[int, int, int]) -> None:
        hours, bins, frames = kernel
        super().__init__(
            inputs, outputs, kernel, 2, (hours // 2, bins // 2, frames // 2), bias=False
        )

    def forward(self, x: Tensor) -> Tensor:
        if not x.is_cpu:  # cuDNN would plan anew for every length
            return super().forward(x)
        hours, kernel = x.shape[2], self.kernel_size[0]
        reach, row = kernel // 2, x[:, :, :, 1]  # one frequency is enough to tell hours apart
        has_signal = (row != 0).any(dim=3).any(dim=1)
        unlike_the_last = (row != row[:, :, -1:]).any(dim=3).any(dim=1)
        parts = []
        for volume, recorded, unlike in zip(x.split(1), has_signal, unlike_the_last, strict=True):
            first = min(recorded.nonzero()[:, 0].tolist(), default=0)
            tail = max(unlike.nonzero()[:, 0].tolist(), default=-1) + 1
            # These count positions of the output. `steady` is the first that sees only the tail.
            before, steady = max(first - reach, 0) // 2, (tail + reach + 1) // 2
            repeats = max(hours - (2 * steady - reach + kernel), 0) // 2
            span = volume[:, :, 2 * before : hours - 2 * repeats]
            part = super().forward(span).movedim(1, -1)  # channels last, as in memory
            early, late = part.tensor_split([steady - before], dim=1)
            parts += [part.new_zeros(1, before, *part.shape[2:]), early]
            parts += [late[:, :1].repeat(1, repeats, 1, 1, 1), late]
        return torch.cat(parts, dim=1).view(len(x), -1, *part.shape[2:]).movedim(-1, 1)


class MaxPool(nn.MaxPool3d):
    """A max pooling that keeps its input's precision under autocast."""

    def forward(self, x: Tensor) -> Tensor:
        # On a CPU, autocast would first copy the network's largest activation into fp32.
        with torch.autocast(x.device.type, enabled=False):
            return cast(Tensor, super().forward(x))
