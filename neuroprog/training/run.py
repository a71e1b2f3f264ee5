"""The seed, deadline and checkpoint folder that a fit is given."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

# A point for each epoch: `step`, `epoch` and `training_loss`, and if patients are held out,
# `validation_loss` and `validation_auroc`.
Curve = list[dict[str, float]]
CURVE_LINES = {
    "training_loss": "training loss",
    "validation_loss": "validation loss",
    "validation_auroc": "validation AUROC",
}
Watcher = Callable[[str, Curve], None]  # is given a network's name and its curve so far


@dataclass(frozen=True)
class Run:
    """What `Backbone.fit` is told about the training that it is part of.

    Attributes
    ----------
    seed : int
        The seed for everything that is random.
    checkpoints : Path or None
        A folder that outlives a kill, but not an edit or a training that succeeds.
    deadline : float
        When to be done, on the clock of `time.monotonic`.
    name : str
        What messages call the thing that is being trained.
    problems : list of str
        Append to it whatever the fit had to go on without. No later run then reuses the fit.
    watcher : function or None
        Whoever follows the training. Call `watcher(name, curve)` after each epoch, as
        `NeuralBackbone` does.
    """

    seed: int = 0
    checkpoints: Path | None = None
    deadline: float = math.inf
    name: str = "network"
    problems: list[str] = field(default_factory=list, compare=False)
    watcher: Watcher | None = field(default=None, compare=False)

    def seconds_left(self) -> float:
        """Return the seconds until the deadline, or 0 once it has passed."""
        return max(self.deadline - time.monotonic(), 0)

    def part(self, share: float, name: str | None = None) -> "Run":
        """Return the `Run` for one stage, which may take that share of the time still left."""
        deadline = time.monotonic() + share * self.seconds_left()
        return replace(self, deadline=deadline, name=name or self.name)
