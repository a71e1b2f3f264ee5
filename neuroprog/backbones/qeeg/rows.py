"""A course of hourly features as one row of named numbers, for the learners of `qeeg`.

A row has the clinical values, each feature's medians over spans of hours and its trend, and the
median log-covariance. `schedule_offset` keeps the learners from reading the outcome out of which
spans are missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from neuroprog.backbones.columns import CLINICAL_FEATURES, clinical_row
from neuroprog.backbones.course import Course
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.dsp.ranks import quantiles
from neuroprog.qeeg.catalogue import BACKGROUND_CLASSES, FEATURES, POOR, WARD_FAMILIES, Feature
from neuroprog.qeeg.space import LOG_COVARIANCE_NAMES
from neuroprog.runtime.arrays import Floats, Integers
from neuroprog.training.linear import fit_logistic

BLOCKS = tuple(pairwise((0, *HORIZONS)))  # hours from ROSC
SUMMARIES = (*(f"{start}-{end} h" for start, end in BLOCKS), "latest", "overall", "trend")
LATEST_HOURS = 6
MIN_TREND_HOURS = 6  # over less, a change is as likely to be a bolus of sedation
LAST_CONTINUOUS_CLASS = BACKGROUND_CLASSES.index("nearly continuous")

_BRAIN_COLUMNS = [index for index, each in enumerate(FEATURES) if each.family not in WARD_FAMILIES]
HOURLY = tuple(FEATURES[index] for index in _BRAIN_COLUMNS)
RECOVERY = Feature(
    "continuous_from", "h", "continuity", "first hour with a continuous EEG (72 if none)", POOR
)
COUPLING = Feature("log_covariance", "SD", "space", "pattern of coupling between all leads")

_BACKGROUND = [feature.name for feature in HOURLY].index("background_class")

SCHEDULE_PENALTY = 0.1  # weak, as what is shrunk away is left for the learners to pick up
DAY_H = 24

_PATTERNS = np.eye(2 ** len(BLOCKS))


@dataclass(frozen=True)
class Input:
    """One column of the row: a feature, and which summary of it, if it has several."""

    base: Feature
    summary: str = ""

    @property
    def name(self) -> str:
        return f"{self.base.name} {self.summary}".strip()

    @property
    def direction(self) -> int:
        """The sign with which Poor must follow this input, or 0 if that is not known.

        A trend has none, as a rise may mean a good present or a bad past.
        """
        return 0 if self.summary == "trend" else self.base.direction


INPUTS = (
    *(Input(feature) for feature in (*CLINICAL_FEATURES, RECOVERY)),
    *(Input(feature, summary) for summary in SUMMARIES for feature in HOURLY),
    *(Input(COUPLING, name) for name in LOG_COVARIANCE_NAMES),
)
INPUT_NAMES = tuple(each.name for each in INPUTS)


@dataclass(frozen=True, eq=False)
class History:
    """A course's hourly features in memory, read once for all its cuts."""

    clinical: Floats
    indices: Integers  # of its hours, in order
    features: Floats  # (hours, HOURLY)
    log_covariances: Floats  # (hours, LOG_COVARIANCE_NAMES)

    @classmethod
    def read(cls, course: Course) -> "History":
        return cls(
            clinical_row(course.clinical),
            indices_of(course),
            np.array([hour["features"][_BRAIN_COLUMNS] for hour in course.hours], np.float32),
            np.array([hour["log_covariance"] for hour in course.hours], np.float32),
        )

    def row(self, indices: Integers, further: Floats | tuple[()] = ()) -> Floats:
        """Return the row for the hours with those indices, of which there is at least one.

        It has the values of INPUTS and then the `further` predictors. NaN is missing.
        """
        kept = np.searchsorted(self.indices, indices)
        features = self.features[kept]
        parts = [
            self.clinical,
            _recovery(indices, features[:, _BACKGROUND]),
            *(_median(features[(indices >= start) & (indices < end)]) for start, end in BLOCKS),
            _median(features[indices > indices[-1] - LATEST_HOURS]),
            _median(features),
            _trend(indices, features),
            _median(self.log_covariances[kept]),
            further,
        ]
        return np.concatenate(parts, dtype=np.float32)


def indices_of(course: Course) -> Integers:
    return np.array([hour.source.index for hour in course.hours])


def has_trend(indices: Integers) -> bool:
    return bool(indices[-1] - indices[0] >= MIN_TREND_HOURS)


def _median(values: Floats) -> Floats:
    """Return each column's median, skipping NaN; it is NaN if there are no rows."""
    return (values if len(values) == 1 else quantiles(values, np.array([0.5]))).ravel()


def _trend(indices: Integers, features: Floats) -> Floats:
    """Return each feature's median in the later half of the time minus that in the earlier.

    It is NaN if the hours span too little time.
    """
    later = (indices > (indices[0] + indices[-1]) / 2) & has_trend(indices)
    return _median(features[later]) - _median(features[~later])


def _recovery(indices: Integers, background: Floats) -> Floats:
    """Return the first hour whose background is at least nearly continuous, or else 72.

    The last recorded hour in place of 72 would tell how long monitoring lasted.
    """
    return np.array([indices[background <= LAST_CONTINUOUS_CLASS].min(initial=LAST_HORIZON)], float)


def schedule_offset(schedules: Sequence[Integers], poor: Floats, weights: Floats) -> Floats:
    """Return the log odds of Poor that each row's recorded hours alone predict, with mean zero.

    Monitoring stops when patients wake or die, and each hospital has its own practice. A learner
    would read that from which spans are missing. Fitted on top of this offset, it has nothing left
    to gain there. Predictions leave the offset out.
    """
    x = np.array([_schedule_features(indices) for indices in schedules])
    x -= np.average(x, axis=0, weights=weights)
    coefficients, _ = fit_logistic(x, poor, weights, SCHEDULE_PENALTY)
    return x @ coefficients


def _schedule_features(indices: Integers) -> Floats:
    """Return numbers that describe a schedule: its spans, their hours, and its two ends."""
    counts, _ = np.histogram(indices, (0, *HORIZONS))
    pattern = (counts > 0) @ 2 ** np.arange(len(BLOCKS))
    ends = [indices[0] / DAY_H, indices[-1] / DAY_H, has_trend(indices)]
    return np.concatenate([_PATTERNS[pattern], counts > 0, np.log1p(counts), ends])
