"""A network with its optimiser: one step of learning, and the state that a checkpoint holds."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from neuroprog.training.batches import Batch
from neuroprog.training.device import Device
from neuroprog.training.gradients import mend_convolutions
from neuroprog.training.losses import cpc_loss, outcome_loss
from neuroprog.training.settings import TrainingSettings

Weights = dict[str, Tensor]

OPTIMISERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": partial(torch.optim.Adam, fused=True),
    "adamw": partial(torch.optim.AdamW, fused=True),
    "rmsprop": torch.optim.RMSprop,
    "sgd": partial(torch.optim.SGD, momentum=0.9),
}


class Stepper:
    """A network with its optimiser.

    The modules in `head` learn at the full rate, and the rest at `body_rate_share` of it. While
    `head_only` is set, the rest does not learn.
    """

    def __init__(
        self,
        network: nn.Module,
        settings: TrainingSettings,
        device: Device,
        head: Sequence[nn.Module] = (),
    ) -> None:
        self.network, self.settings, self.device = device.place(network), settings, device
        self.head, self.head_only = head, False
        in_head = {values for part in head for values in part.parameters()}
        # These are clipped apart, so that the CPC loss cannot even scale the trunk's gradient.
        self.by_loss: list[list[nn.Parameter]] = [[], []]
        for name, values in network.named_parameters():
            self.by_loss["cpc" in name.split(".")].append(values)
        learning = [values for part in self.by_loss for values in part if values.requires_grad]
        self.body = [values for values in learning if values not in in_head]
        groups = [
            {"params": self.body, "share": settings.body_rate_share},
            {"params": [values for values in learning if values in in_head], "share": 1},
        ]
        self.optimiser = OPTIMISERS[settings.optimiser](
            groups, lr=settings.learning_rate, weight_decay=settings.weight_decay
        )
        if device.kind == "cpu":
            # Before each step torch asks the GPU whether it is capturing a graph, even for weights
            # on the CPU. That fails if the GPU is busy or dead.
            vars(self.optimiser)["_accelerator_graph_capture_health_check"] = lambda: None
        self.scaler = torch.amp.GradScaler(device.kind, enabled=device.can_overflow)

    def step(self, batch: Batch, learning_rate: float) -> float:
        """Learn from one batch, and return its outcome loss.

        In fp16, a step whose loss is not finite leaves the network as it was.
        """
        self.network.train(not self.head_only)  # or the body's running means would move
        for part in self.head:
            part.train()
        if self.head:
            for weights in self.body:
                weights.requires_grad_(not self.head_only)
        # The scaler protects the weights from an overflow, but not batch norm's running means.
        buffers = list(self.network.buffers()) if self.scaler.is_enabled() else []
        before = [values.clone() for values in buffers]
        with self.device.autocast():
            log_odds, cpc_logits = self.network(batch.inputs)
        loss = outcome_loss(log_odds.float(), batch.poor, self.settings)
        self.optimiser.zero_grad()
        both = self.scaler.scale(loss + cpc_loss(cpc_logits.float(), batch.cpc))
        mend_convolutions(both)
        both.backward()
        self.scaler.unscale_(self.optimiser)
        for group in self.optimiser.param_groups:
            group["lr"] = learning_rate * group["share"]
        if self.settings.clip_norm:
            for parameters in self.by_loss:
                nn.utils.clip_grad_norm_(parameters, self.settings.clip_norm)
        self.scaler.step(self.optimiser)
        self.scaler.update()
        if not math.isfinite(value := loss.item()):
            for values, old in zip(buffers, before, strict=True):
                values.copy_(old)
        return value

    def state(self) -> Weights:
        """Return the tensors of the network, the optimiser and the scaler, for a checkpoint."""
        tensors = prefixed("network", weights_of(self.network))
        for index, state in self.optimiser.state_dict()["state"].items():
            tensors |= prefixed(f"optimiser.{index}", _portable(state))
        if scaling := self.scaler.state_dict():
            tensors["scaler"] = torch.tensor([scaling["scale"], scaling["_growth_tracker"]])
        return tensors

    def restore(self, tensors: Weights) -> None:
        self.network.load_state_dict(under("network", tensors))
        parameters = [values for group in self.optimiser.param_groups for values in group["params"]]
        states = {}
        for index, parameter in enumerate(parameters):
            # Fused optimisers walk through memory, so the moments need their parameter's layout.
            states[index] = {
                name: torch.empty_like(parameter).copy_(values) if values.dim() else values
                for name, values in under(f"optimiser.{index}", tensors).items()
            }
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": states})
        if self.scaler.is_enabled() and "scaler" in tensors:
            scale, tracker = tensors["scaler"].tolist()
            scaling = {"scale": scale, "_growth_tracker": int(tracker)}
            self.scaler.load_state_dict(self.scaler.state_dict() | scaling)


def weights_of(network: nn.Module) -> Weights:
    return _portable(network.state_dict())


def prefixed(prefix: str, tensors: Weights) -> Weights:
    return {f"{prefix}.{name}": values for name, values in tensors.items()}


def under(prefix: str, tensors: Weights) -> Weights:
    """Return the tensors whose names start with `prefix` and a dot, with that removed."""
    start = f"{prefix}."
    return {
        name[len(start) :]: values for name, values in tensors.items() if name.startswith(start)
    }


def _portable(tensors: Weights) -> Weights:
    """Return copies in main memory and in the plain layout, as safetensors needs them."""
    plain = torch.contiguous_format
    return {
        name: values.detach().cpu().clone(memory_format=plain) for name, values in tensors.items()
    }
