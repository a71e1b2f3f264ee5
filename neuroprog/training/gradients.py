"""Replacing the gradients that torch gets wrong on a CPU with AVX-512.

If a convolution's output is one sample wide, oneDNN 3.12 can give its weights a gradient that is
finite but unrelated to the true one. That hits a spatial filter over 14 to 19 electrodes in fp32,
as in ShallowFBCSPNet, and in bf16 a strided kernel that is wider than its input.
"""

from typing import Any

import torch
from torch import Tensor

Gradients = tuple[Tensor | None, ...]

_SAVED = ("stride", "padding", "dilation", "transposed", "output_padding", "groups")


def mend_convolutions(loss: Tensor) -> None:
    """Let the loss's backward pass compute those gradients in fp64, which oneDNN does not serve."""
    waiting: list[Any] = [loss.grad_fn] if loss.is_cpu else []
    seen = {None}
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += (earlier for earlier, _ in node.next_functions)
            if node.name() == "ConvolutionBackward0" and node._input_metadata[0].shape[-1] == 1:
                _mend(node)


def _mend(node: Any) -> None:
    x, weight = node._saved_input, node._saved_weight
    if weight.shape[-1] == 1:
        return
    geometry = [getattr(node, f"_saved_{name}") for name in _SAVED]

    def exact(found: Gradients, upstream: Gradients) -> Gradients:
        if found[1] is None or upstream[0] is None:
            return found
        tensors = upstream[0].double(), x.double(), weight.double()
        _, right, _ = torch.ops.aten.convolution_backward(
            *tensors, None, *geometry, (False, True, False)
        )
        return found[0], right.to(found[1].dtype), *found[2:]

    node.register_hook(exact)
