"""A patient as a backbone sees them: the clinical values, and an encoding of each hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from neuroprog.data.clinical import Clinical
from neuroprog.data.hours import HORIZONS, LAST_HORIZON, Hour

Encoding = Mapping[str, NDArray[Any]]

THINNED_SHARE = 0.5  # the chance that a random cut also loses some of its hours
LEAST_KEPT_SHARE = 0.3  # the least share of its hours that a thinned course keeps


class EncodedHour(Protocol):
    """An hour's encoding, whose arrays are read by name when they are needed."""

    @property
    def source(self) -> Hour: ...

    def __getitem__(self, name: str) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Course:
    """A patient's encoded hours, as `Backbone.fit` and `Backbone.predict` get them.

    Attributes
    ----------
    patient : str
        The patient's id.
    clinical
        Has `age`, `male`, `rosc`, `ohca`, `shockable` and `ttm`, each None if it is missing.
        `predictor(name)` is a further predictor's latest value by the horizon, or NaN.
    hours : tuple
        The hours with usable signal, in order. `hour[name]` is an array that `encode` gave, and
        `hour.source` is the `Hour`.
    poor, cpc
        The outcome and the CPC in training; None in prediction.
    horizon : int
        The hours from ROSC at which it was cut, 72 at most.

    Examples
    --------
    >>> [hour["quiet"].mean() for hour in course.cut(24).hours]
    """

    patient: str
    clinical: Clinical
    hours: tuple[EncodedHour, ...]
    poor: bool | None = None
    cpc: int | None = None
    horizon: int = LAST_HORIZON

    def cut(self, horizon: int) -> "Course":
        """Return the course as it is known `horizon` hours after ROSC."""
        hours = tuple(hour for hour in self.hours if hour.source.index < horizon)
        horizon = min(horizon, self.horizon)
        return replace(self, clinical=self.clinical.at(horizon), hours=hours, horizon=horizon)

    def random_cut(self, rng: np.random.Generator) -> "Course":
        """Return the course cut at a random horizon and often thinned, but never empty.

        Monitoring stops when patients wake or die, and training on whole courses would learn that.
        """
        first = self.hours[0].source.index
        cut = self.cut(int(rng.choice([horizon for horizon in HORIZONS if horizon > first])))
        hours = cut.hours
        if rng.random() < THINNED_SHARE:
            count = max(round(len(hours) * rng.uniform(LEAST_KEPT_SHARE, 1)), 1)
            hours = tuple(hours[i] for i in sorted(rng.choice(len(hours), count, replace=False)))
        return replace(cut, hours=hours)


def with_matched_ends(courses: Sequence[Course]) -> list[Course]:
    """Shorten courses until their last hour is distributed alike for both outcomes.

    Each course is paired with the one of the other outcome that has the same rank by its last
    hour, and is cut at the recorded hour nearest to that one's end. So only the longer of the two
    loses hours, and none does where the outcomes do not differ.
    """
    ends = np.array([course.hours[-1].source.index for course in courses])
    poor = np.array([bool(course.poor) for course in courses])
    matched = list(courses)
    if len(set(poor)) < 2:
        return matched
    for group in (poor, ~poor):
        places = np.flatnonzero(group)[np.argsort(ends[group], kind="stable")]
        ranks = (np.arange(len(places)) + 0.5) / len(places)
        other_ends = np.quantile(ends[~group], ranks, method="inverted_cdf")
        for place, end in zip(places, other_ends, strict=True):
            indices = np.array([hour.source.index for hour in courses[place].hours])
            kept = abs(indices - end).argmin() + 1
            matched[place] = replace(courses[place], hours=courses[place].hours[:kept])
    return matched
