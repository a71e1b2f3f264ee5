"""Wrapping any torch module so that it gives the log odds of Poor and the logits of the CPC."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from neuroprog.backbones.neural.layers import Heads, Logits
from neuroprog.data.clinical import CPC_CLASSES
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.training.stepper import Weights

MOST_LOGITS = 2  # more outputs than this are features
NO_LAYER = -1
FINAL_LAYER = "final_layer"  # braindecode's name for a model's head


class Adapter(nn.Module):
    """A module of someone else's, `body`, with the heads that it lacks.

    Features get both `Heads`. Logits, which are the log odds of Poor or those of Good and Poor, are
    kept, and the CPC is predicted from the input of the layer that gave them.
    """

    keeps_layout = True  # its code may call `view`, which fails on channels-last tensors
    adapter_layout: Tensor

    def __init__(self, body: nn.Module, features: int, last: int) -> None:
        """Wrap `body`, from which the heads take that many `features` for each input.

        If it ends in logits, `last` is the index of the layer that gives them, among its layers
        with weights. If it ends in features, `last` is `NO_LAYER`.
        """
        super().__init__()
        self.body, self.features, self.last = body, features, last
        self.register_buffer("adapter_layout", torch.tensor([features, last]))
        if last == NO_LAYER:
            self.heads = Heads(features)
        else:
            self.cpc = nn.Linear(features, CPC_CLASSES)
            self._of_logits = (_layers(body)[last],)  # in a tuple, or torch would save it twice

    @property
    def output_layer(self) -> nn.Module:
        return self.heads if self.last == NO_LAYER else self._of_logits[0]

    def forward(self, x: Tensor) -> Logits:
        if self.last == NO_LAYER:
            outputs: Logits = self.heads(self.body(x).reshape(len(x), -1))
            return outputs
        with inputs_of(self.output_layer) as seen:
            logits = self.body(x).reshape(len(x), -1).float()
        log_odds = logits[:, 0] if logits.shape[1] == 1 else logits[:, 1] - logits[:, 0]
        with torch.autocast(x.device.type, enabled=False):
            return log_odds, self.cpc(seen[-1].detach().reshape(len(x), -1).float())


def with_heads(network: nn.Module, sample: Callable[[], Tensor]) -> nn.Module:
    """Return the network, in an `Adapter` unless it has our two outputs.

    Only a trial tells, for which `sample` gives one input on the network's device.
    """
    if not isinstance(network, nn.Module):
        raise NeuroprogError(f"`build` should return a torch module, not {type(network).__name__}")
    if any(isinstance(layer, Heads) for layer in network.modules()):
        return network
    one, name = sample(), type(network).__name__
    batch = torch.stack([one, one.flip(-1) / 2])
    outputs, last = _trial(network.to(batch.device).eval(), batch)
    if not (isinstance(outputs, Tensor) and outputs.shape[:1] == (2,)):
        parts = outputs if isinstance(outputs, tuple | list) else [outputs]
        shapes = [tuple(it.shape) if isinstance(it, Tensor) else type(it).__name__ for it in parts]
        if shapes == [(2,), (2, CPC_CLASSES)]:
            return network
        raise NeuroprogError(
            f"{name} gives {', '.join(map(str, shapes))} for a batch of 2. It should give one "
            "tensor of features or logits with a row for each input, or a pair of (2,) and (2, 5)"
        )
    rows = outputs.reshape(2, -1)
    # A network that is random even in evaluation mode disagrees with itself, and cannot be judged.
    beside_itself, again = (_trial(network, batch[[1, 1]])[0][1] for _ in range(2))
    if _agree(beside_itself, again) and not _agree(rows[1], beside_itself):
        raise NeuroprogError(
            f"what {name} gives for a segment depends on the others in its batch. "
            "A recurrent or attention layer may lack batch_first=True"
        )
    if rows.shape[1] > MOST_LOGITS or last is None:
        return Adapter(network, rows.shape[1], NO_LAYER)
    if last.given.numel() == rows.numel():
        logits = last.given.reshape(2, -1)
        if _agree(rows, logits.sigmoid()) or _agree(rows, logits.softmax(dim=1)):
            raise NeuroprogError(
                f"{name} should give logits, so remove its last sigmoid or softmax"
            )
    return Adapter(network, last.features, last.place)


class _Call(NamedTuple):
    place: int  # among `_layers`
    features: int  # that it took for each input
    given: Tensor


def _trial(network: nn.Module, batch: Tensor) -> tuple[Any, _Call | None]:
    """Return the network's output, and the last call of a layer that has weights."""
    last = None

    def note(place: int, _: nn.Module, inputs: tuple[object, ...], output: object) -> None:
        nonlocal last
        if inputs and isinstance(inputs[0], Tensor) and isinstance(output, Tensor):
            last = _Call(place, inputs[0].numel() // len(batch), output)

    with ExitStack() as hooks, torch.no_grad():
        for place, layer in enumerate(_layers(network)):
            hooks.enter_context(layer.register_forward_hook(partial(note, place)))
        outputs = network(batch)
    return outputs, last


def _agree(rows: Tensor, others: Tensor) -> bool:
    """Whether two outputs of a network differ only by rounding."""
    return not (rows - others.reshape(rows.shape)).norm() > 1e-3 * rows.norm()


def with_weights(network: nn.Module, weights: Weights) -> nn.Module:
    """Return the network with those weights, in the `Adapter` that it was trained in, if any."""
    if (layout := weights.get("adapter_layout")) is not None:
        network = Adapter(network, *layout.tolist())
    network.load_state_dict(weights)
    return network


def output_layer(network: nn.Module) -> tuple[nn.Module, int]:
    """Return the layer that predicts the outcome, and how many features it takes for each input.

    That is its `Heads`, or else its last layer that is not the CPC's.
    """
    if isinstance(network, Adapter):
        return network.output_layer, network.features
    for layer in network.modules():
        if isinstance(layer, Heads):
            return layer, layer.cpc.in_features
    if linear := _last_linear(network, for_cpc=False):
        return linear, linear.in_features
    raise NeuroprogError(f"{type(network).__name__} has no linear layer to take for its head")


def head_of(network: nn.Module) -> list[nn.Module]:
    """Return the modules that make a network's head. All others are its body."""
    parts = [output_layer(network)[0], _last_linear(network, for_cpc=True)]
    if isinstance(network, Adapter):
        parts.append(getattr(network.body, FINAL_LAYER, None))
    return [part for part in parts if part is not None]


@contextmanager
def inputs_of(layer: nn.Module) -> Iterator[list[Tensor]]:
    """Collect what the layer is given in the block. Other threads may use the same layer."""
    seen, thread = list[Tensor](), threading.get_ident()

    def note(_: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        if threading.get_ident() == thread:
            seen.append(inputs[0])

    with layer.register_forward_pre_hook(note):
        yield seen


def _layers(network: nn.Module) -> list[nn.Module]:
    """Return the modules that have weights of their own. A constraint's belong to its layer."""
    return [
        layer
        for name, layer in network.named_modules()
        if "parametrizations" not in name.split(".")
        and (parametrize.is_parametrized(layer) or list(layer.parameters(recurse=False)))
    ]


def _last_linear(network: nn.Module, *, for_cpc: bool) -> nn.Linear | None:
    for name, layer in reversed(list(network.named_modules())):
        if isinstance(layer, nn.Linear) and ("cpc" in name.split(".")) == for_cpc:
            return layer
    return None
