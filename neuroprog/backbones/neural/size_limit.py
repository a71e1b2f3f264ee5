"""A limit on what building a network may allocate, since a manifest may ask for any size."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from torch.overrides import TorchFunctionMode

from neuroprog.training.stepper import Weights

# A network may be built from a larger one, of which it drops the rest.
SLACK_TIMES, SLACK_VALUES = 4, 150_000_000
TENSOR_COST = 20_000  # in values, so that countless small layers are stopped too
_FACTORIES = ("empty", "zeros", "ones", "rand", "randn")


class NoLargerThan(TorchFunctionMode):
    """A context that raises a ValueError before this thread allocates far more than the weights."""

    def __init__(self, networks: Sequence[Weights]) -> None:
        held = sum(each.numel() + TENSOR_COST for weights in networks for each in weights.values())
        self._left = SLACK_TIMES * held + SLACK_VALUES * len(networks)

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if getattr(func, "__name__", "") in _FACTORIES and args:
            self._left -= (
                math.prod(args[0] if isinstance(args[0], Sequence) else args) + TENSOR_COST
            )
            if self._left < 0:
                raise ValueError("its recipe asks for a far larger network than its weights hold")
        return func(*args, **(kwargs or {}))
