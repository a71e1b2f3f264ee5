"""The row `chosen`: how well a system does if its variant is picked as part of its training.

The best variant's own score is flattered, since it was picked on the patients who gave that score.
So each fold picks from its training patients alone, by the committee's held-out log loss. That is
nested cross-validation, with the committee's folds as the inner ones.
"""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from neuroprog.evaluation.folds import Fold, FoldOutputs
from neuroprog.runtime.messages import listed, warn

CHOSEN = "chosen"  # stands in the tables as a recipe's name


class Choice(NamedTuple):
    fold: int
    recipe: str
    log_loss: float  # the mean over the seeds


def choose(outputs: Mapping[Fold, FoldOutputs], baseline: str) -> list[Choice]:
    """Return each fold's best variant, or nothing if there is no choice.

    A tie goes to the baseline, and otherwise to the earlier variant.
    """
    if len({fold.recipe.name for fold in outputs}) < 2:
        return []
    losses: dict[int, dict[str, list[float]]] = {}
    blind = set()
    for fold, found in outputs.items():
        name = fold.recipe.name
        if found.log_loss is None:
            blind.add(name)
        else:
            losses.setdefault(fold.number, {}).setdefault(name, []).append(found.log_loss)
    if blind:
        warn(f"there is no row `{CHOSEN}`, as {listed(sorted(blind))} held out no training patient")
        return []
    return [
        min(
            (Choice(fold, name, fmean(by_seed)) for name, by_seed in own.items()),
            key=lambda choice: (choice.log_loss, choice.recipe != baseline),
        )
        for fold, own in sorted(losses.items())
    ]
