"""Which hours a prognosis rests on, found by predicting again without each.

There is no such account by electrode. One cannot be left out, and to a network that compares the
two sides, no stand-in for it is neutral.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logit

from neuroprog.backbones.course import Course
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.prognosis.judging import ModelParts, evidence_for, outputs_of
from neuroprog.runtime.messages import warn

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUPS = 24  # of neighbouring hours that are left out together; each costs one prediction


@dataclass(frozen=True, eq=False)
class Explanation:
    """How much the log odds of Poor fall without each hour.

    A positive value spoke for Poor, and a negative one for Good. The values show what the model
    used, not what causes the outcome. They are empty if the model read no EEG.

    Attributes
    ----------
    hours : pandas.Series
        By each usable hour from ROSC. More than 24 hours are left out in 24 groups of neighbours,
        and each hour has the value of its group.
    """

    hours: "pd.Series[float]"


def explain(model: ModelParts, patient: Patient, horizon: int, cache: Path | None) -> Explanation:
    import pandas as pd  # slow to import, and only needed here

    whole = [each.course for each in evidence_for(model, patient, horizon, cache)]
    usable = sorted({hour.source.index for course in whole for hour in course.hours})
    groups = np.array_split(usable, min(len(usable), MOST_GROUPS)) if usable else []
    shortened = [[_without_hours(course, group.tolist()) for course in whole] for group in groups]
    actual, *without = _log_odds(model, patient, horizon, [whole, *shortened])
    by_hour = {
        int(index): actual - rest
        for group, rest in zip(groups, without, strict=True)
        for index in group
    }
    return Explanation(pd.Series(by_hour, dtype=float, name="log_odds").rename_axis("hour"))


def _log_odds(
    model: ModelParts, patient: Patient, horizon: int, versions: Sequence[Sequence[Course]]
) -> list[float]:
    """Return the calibrated log odds of Poor for versions of a patient's EEG.

    A version has a course for each member. They may differ only in which hours they have.
    """
    (fallback,), by_member, ends = model.fallback.predict(patient.clinical, [horizon]), [], []
    for place, member in enumerate(model.members):
        courses = [version[place] for version in versions]
        estimates, failures = member.predict_subsets(courses)
        by_member.append(estimates)
        ends.append([member.latest_hour(course, LAST_HORIZON) for course in courses])
        for text in failures:
            warn(f"patient {patient.id}: {text}")
    prognoses = (
        outputs_of(model, fallback, [each[at] for each in by_member], [each[at] for each in ends])
        for at in range(len(versions))
    )
    return [float(logit(each.probability)) for each in prognoses]


def _without_hours(course: Course, indices: Sequence[int]) -> Course:
    return replace(course, hours=tuple(h for h in course.hours if h.source.index not in indices))
