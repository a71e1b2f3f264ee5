"""What a fit is told about the run that it is part of."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class Run:
    seed: int = 0
    checkpoints: Path | None = None  # a folder; None keeps none
    deadline: float = math.inf  # on the clock of time.monotonic
    name: str = "network"

    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0)

    def part(self, share: float, name: str | None = None) -> "Run":
        """The run of one step, which may take that share of the time still left."""
        deadline = time.monotonic() + share * self.seconds_left()
        return replace(self, deadline=deadline, name=name or self.name)
