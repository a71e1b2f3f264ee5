"""A 3-D convolution that is safe on short volumes."""

from typing import cast

from torch import Tensor, nn
from torch.nn import functional


class PaddedConv3d(nn.Conv3d):
    """Lengthens with zeros any axis that is shorter than the kernel. The result is the same.

    On such an input, the bf16 kernel of oneDNN 3.12 gives a wrong gradient for the weights:
    sometimes NaN, and sometimes a finite one that nothing would notice.
    """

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
