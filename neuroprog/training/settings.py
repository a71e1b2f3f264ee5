"""The `[training]` table of a recipe."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from neuroprog.runtime.settings import (
    AnyCase,
    Count,
    CountOrZero,
    Positive,
    PositiveOrZero,
    Settings,
    Share,
)

AUGMENTATIONS = ("polarity", "time_reversal", "cutmix")
Precision = Annotated[Literal["auto", "fp32"], AnyCase]
DeviceName = Annotated[Literal["auto", "cpu", "cuda"], AnyCase]


@dataclass(frozen=True)
class TrainingSettings(Settings):
    """The optimiser, schedule, loss and augmentations of a network; see docs/recipes.md."""

    epochs: Count = 10
    steps: CountOrZero = 0  # in all; 0 makes each epoch one pass over the examples
    batch_size: Annotated[int, Field(ge=2, le=65_536)] = 32  # batch norm needs two

    optimiser: Annotated[Literal["adam", "adamw", "rmsprop", "sgd"], AnyCase] = "adam"
    learning_rate: Positive = 1e-3
    weight_decay: PositiveOrZero = 0
    clip_norm: PositiveOrZero = 0  # 0 is no clipping

    # For fine-tuning. The head is the layers that give the outputs, and the body is all others.
    head_only_epochs: CountOrZero = 0  # the first ones, in which the body stays as it is
    body_rate_share: Annotated[float, Field(gt=0, le=1)] = 1  # of the head's learning rate

    schedule: Annotated[Literal["constant", "halving", "cosine"], AnyCase] = "constant"
    halve_after: tuple[Count, ...] = ()  # epochs
    warmup_steps: CountOrZero = 0

    loss: Annotated[Literal["cross_entropy", "focal"], AnyCase] = "cross_entropy"
    focal_alpha: Positive = 1
    focal_gamma: PositiveOrZero = 2
    recall_weight: PositiveOrZero = 0

    # The probability of each augmentation.
    polarity: Share = 0
    time_reversal: Share = 0
    cutmix: Share = 0

    patience: CountOrZero = 0  # epochs; above 0 the best epoch by validation log loss is kept
    keep_last: Count = 1  # without patience, the last epochs whose networks predict together
    validation_draws: Count = 4  # fixed examples from each validation patient

    device: DeviceName = "auto"
    precision: Precision = "auto"
    checkpoint_seconds: PositiveOrZero = 5  # the least time between checkpoints

    @property
    def treats_head_apart(self) -> bool:
        return self.head_only_epochs > 0 or self.body_rate_share < 1
