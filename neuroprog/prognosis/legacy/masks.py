"""The `stft3d` of formats 1 and 2, which leaves the absent hours out of batch norm and pooling.

It tracks the coverage: for each position along the hour axis, the share of the hours behind it that
were recorded, as (batch, positions).
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from neuroprog.backbones.neural.layers import Logits
from neuroprog.backbones.stft3d.network import ResNet3d


def with_masks(kind: Any, *, norm: bool, pooling: bool) -> Any:
    """Return a subclass of `Stft3d`, or of a user's form of it, whose network has these masks."""

    def build(backbone: Any) -> nn.Module:
        network: nn.Module = kind.build(backbone)
        if type(network) is ResNet3d:
            network.__class__ = MaskedResNet3d
            vars(network).update(masks_norm=norm, masks_pooling=pooling)
        return network

    return type(kind.__name__, (kind,), {"build": build, "__module__": __name__})


class MaskedResNet3d(ResNet3d):
    masks_norm: bool
    masks_pooling: bool

    def forward(self, x: Tensor) -> Logits:
        # The masks are worked out on the CPU, so that a GPU is waited for only here.
        recorded = (x[:, :, :, 1] != 0).any(dim=3).any(dim=1).cpu().float()
        layers: Any = self.stem, self.blocks
        hours = layers[0][0].kernel_size[0]
        coverage = functional.avg_pool1d(recorded, hours, 2, hours // 2)
        x = self.hour_code(self._run(self.stem, x, coverage))
        coverage = _strided(coverage, 2)
        if self.masks_norm:  # the hour's code has filled the absent hours too
            x = x * (coverage[:, None, :, None, None] > 0).to(x.device, non_blocking=True)
        for block in layers[1]:
            coverage = _strided(coverage, block.body[0].stride[0])
            x = (self._run(block.body, x, coverage) + self._run(block.shortcut, x, coverage)).relu()
        if not self.masks_pooling:
            coverage = torch.ones_like(coverage)
        elif not self.masks_norm:
            coverage = functional.adaptive_avg_pool1d(recorded, coverage.shape[1]) + 1e-6
        weights = functional.normalize(coverage, p=1).to(x.device, non_blocking=True)
        logits: Logits = self.heads((x.float().mean(dim=(3, 4)) * weights[:, None]).sum(dim=2))
        return logits

    def _run(self, layers: nn.Sequential, x: Tensor, coverage: Tensor) -> Tensor:
        for layer in layers:
            is_masked = self.masks_norm and isinstance(layer, nn.BatchNorm3d)
            x = masked_norm(layer, x, coverage > 0) if is_masked else layer(x)
        return x


def masked_norm(norm: nn.Module, x: Tensor, present: Tensor) -> Tensor:
    """Apply a batch norm to the (batch, positions) that are `present`, and zero the others."""
    places = present.flatten().nonzero()[:, 0].to(x.device, non_blocking=True)
    rows = x.movedim(1, -1).flatten(0, 1)  # channels last, as in memory
    kept = norm(rows.index_select(0, places)[None].movedim(-1, 1))
    rows = torch.zeros_like(rows).index_copy_(0, places, kept.movedim(1, -1).squeeze(0))
    return rows.view(*present.shape, *rows.shape[1:]).movedim(-1, 1)


def _strided(coverage: Tensor, stride: int) -> Tensor:
    return functional.avg_pool1d(functional.pad(coverage, (0, -coverage.shape[1] % stride)), stride)
