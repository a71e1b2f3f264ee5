"""A course as one row of named numbers for each block of hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.special import expit

from neuroprog.backbones.blocks.inputs import FAMILY_OF, HEART, known_mean
from neuroprog.backbones.columns import CLINICAL_FEATURES, clinical_row, further_features
from neuroprog.backbones.course import Course
from neuroprog.qeeg.catalogue import Feature
from neuroprog.runtime.arrays import Floats
from neuroprog.training.linear import fit_logistic

SUMMARIES = ("mean", "high")
BLOCK_HOUR = Feature("block_hour", "h", "time", "hours from ROSC")
BALANCE_PENALTY = 0.01

_CLINICAL = [
    place
    for place, feature in enumerate(CLINICAL_FEATURES)
    if feature.name in {"age", "rosc", "ohca", "shockable"}
]

Block = tuple[int, ...]  # the indices of its recorded hours


def block_inputs(predictors: Sequence[str] = ()) -> dict[str, Feature]:
    """Map each input's name, in the order of a row, to the feature or family it belongs to."""
    of_eeg = {f"{name} {each}": FAMILY_OF[name] for each in SUMMARIES for name in FAMILY_OF}
    clinical = [*(CLINICAL_FEATURES[place] for place in _CLINICAL), *further_features(predictors)]
    return of_eeg | {feature.name: feature for feature in (*HEART, BLOCK_HOUR, *clinical)}


def blocks_of(course: Course, block_hours: int) -> list[Block]:
    """Return the indices of the course's hours, grouped into spans of `block_hours` from ROSC."""
    indices = (hour.source.index for hour in course.hours)
    return [tuple(block) for _, block in groupby(indices, lambda index: index // block_hours)]


@dataclass(frozen=True, eq=False)
class BlockHistory:
    """A course's encodings in memory, read once for all its blocks."""

    values: dict[int, Floats]  # by the hour's index: the SUMMARIES, then HEART
    epochs: dict[int, float]
    clinical: Floats
    block_hours: int

    @classmethod
    def read(cls, course: Course, block_hours: int) -> "BlockHistory":
        return cls(
            {hour.source.index: hour["values"] for hour in course.hours},
            {hour.source.index: float(hour["epochs"]) for hour in course.hours},
            clinical_row(course.clinical)[_CLINICAL],
            block_hours,
        )

    def row(self, block: Block, further: Floats) -> Floats:
        """Return its hours' mean values, its middle hour, the clinical values and `further`.

        Hours are weighted by their epochs. Their percentiles are averaged too, as a percentile over
        all the block's epochs would rise with the number of hours.
        """
        values = np.array([self.values[index] for index in block])
        mean = known_mean(values, np.array([self.epochs[index] for index in block]))
        middle = (block[0] // self.block_hours + 0.5) * self.block_hours
        return np.concatenate([mean, [middle], self.clinical, further], dtype=np.float32)

    def schedule(self, block: Block) -> tuple[int, int, float]:
        """Return the block's position from ROSC, and its numbers of hours and of epochs."""
        return block[0] // self.block_hours, len(block), sum(self.epochs[each] for each in block)


def balanced(weights: Floats, schedules: Floats, poor: Floats) -> Floats:
    """Return weights of the same sum, under which a row's schedule says nothing of its outcome.

    Monitoring stops when patients wake or die, so late blocks alone would point to Poor. Each row's
    weight is multiplied by the chance that its schedule has the other outcome: the overlap weights
    of Li, Morgan and Zaslavsky 2018. `schedules` has a `BlockHistory.schedule` for each row.
    """
    position, hours, epochs = schedules.T
    x = np.column_stack([position[:, None] == np.unique(position), np.log(hours), np.log(epochs)])
    x = x - np.average(x, axis=0, weights=weights)
    coefficients, intercept = fit_logistic(x, poor, weights, BALANCE_PENALTY)
    overlap = weights * np.abs(poor - expit(x @ coefficients + intercept))
    return np.asarray(overlap * weights.sum() / overlap.sum())
