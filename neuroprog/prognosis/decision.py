"""From a probability to the label and the CPC."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from neuroprog.data.clinical import CPC_CLASSES, FIRST_POOR_CPC
from neuroprog.data.outputs import DECIMALS
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Settings, Share

ICARE_CPC_COUNTS = np.array([181, 44, 20, 9, 353])  # split an outcome that a model rules out


@dataclass(frozen=True)
class Thresholds(Settings):
    """Poor is a probability above these. None leaves the label to the backbone's vote."""

    eeg: Share | None
    clinical: Share


def is_poor(probability: float, threshold: float | None, votes: Sequence[bool]) -> bool:
    """A tie is Good. Probabilities are compared as they are written, so files agree with labels."""
    if threshold is None:
        return 2 * sum(votes) > len(votes)
    return round(probability, DECIMALS) > threshold


def conformal_threshold(groups: Iterable[Floats], rate: float) -> float:
    """The threshold that holds the false positive rate in each group of Good patients' scores.

    For n scores that is the ⌈(n + 1)(1 − rate)⌉-th smallest, or the highest if there are too few.
    Without any Good patient nobody is called Poor.
    """
    ranked = [np.sort(scores) for scores in groups if len(scores)]
    picks = [scores[min(_rank(len(scores), rate), len(scores)) - 1] for scores in ranked]
    return round(float(max(picks, default=1)), DECIMALS)


def enough_for(rate: float) -> int:
    """The fewest Good patients with whom a false positive rate can be promised."""
    return math.ceil(1 / rate - 1 - 1e-9)


def _rank(count: int, rate: float) -> int:
    return max(math.ceil((count + 1) * (1 - rate) - 1e-9), 1)


def agreeing_distribution(distribution: Floats, probability: float) -> Floats:
    """The CPC distribution, rescaled so that CPC 3 to 5 add up to the probability of Poor."""
    good, poor = np.split(distribution + 1e-12 * ICARE_CPC_COUNTS, [FIRST_POOR_CPC - 1])
    return np.concatenate([(1 - probability) * good / good.sum(), probability * poor / poor.sum()])


def summarise_cpc(distribution: Floats, statistic: str) -> float:
    """The median has the least absolute error, the mean the least squared error."""
    if statistic == "mean":
        return float(distribution @ np.arange(1, CPC_CLASSES + 1))
    return float(np.searchsorted(np.cumsum(distribution), 0.5) + 1)
