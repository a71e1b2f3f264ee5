"""The state of a training, kept on disk so that a killed run can resume."""

import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.torch

from neuroprog.runtime.store import Codec, load, save
from neuroprog.training.run import Curve
from neuroprog.training.stepper import Stepper, Weights, prefixed, under

MAX_OVERHEAD = 0.02  # the share of the time that writing checkpoints may take

_CODEC = Codec[tuple[dict[str, Any], Weights]](
    "checkpoint",
    lambda state: (state[0], {"tensors": safetensors.torch.save(state[1])}),
    lambda numbers, files: (numbers, safetensors.torch.load(files["tensors"])),
    is_costly=True,
)


@dataclass
class Progress:
    steps: int  # in all; fewer than planned if the time limit shortened the schedule
    step: int = 0
    stopped: bool = False  # by early stopping
    best_loss: float = math.inf
    stale_epochs: int = 0  # since the best validation loss
    epoch_losses: list[float] = field(default_factory=list)
    curve: Curve = field(default_factory=list)
    kept: list[Weights] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.stopped or self.step >= self.steps


class Checkpoint:
    """A training's progress and tensors in the store. With a `path` of None, nothing is kept."""

    def __init__(self, path: Path | None, interval_s: float) -> None:
        self.path, self.interval_s = path, interval_s
        self.due = time.monotonic() + interval_s

    def save_if_due(self, stepper: Stepper, progress: Progress) -> None:
        """Save if the interval has passed or training has finished.

        The interval grows if writing would otherwise take more than MAX_OVERHEAD of the time.
        """
        start = time.monotonic()
        if self.path is None or (start < self.due and not progress.finished):
            return
        tensors = {} if progress.finished else stepper.state()
        for index, weights in enumerate(progress.kept):
            tensors |= prefixed(f"kept.{index}", weights)
        numbers = vars(progress) | {"kept": len(progress.kept)}
        save(self.path, (numbers, tensors), _CODEC)
        now = time.monotonic()
        self.due = now + (self.interval_s and max(self.interval_s, (now - start) / MAX_OVERHEAD))

    def load(self, stepper: Stepper) -> Progress | None:
        """Restore the stepper and return the progress; None if the file is absent or damaged."""
        if not (found := self.path and load(self.path, _CODEC)):
            return None
        numbers, tensors = found
        numbers["kept"] = [under(f"kept.{index}", tensors) for index in range(numbers["kept"])]
        progress = Progress(**numbers)
        if not progress.finished:
            stepper.restore(tensors)
        return progress
