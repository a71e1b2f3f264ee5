"""A member, which is one system's committee of backbones with its calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from neuroprog.backbones.base import AnyBackbone, Estimate
from neuroprog.backbones.course import Course, EncodedHour
from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.prognosis.blend import mean_estimate
from neuroprog.prognosis.calibration import Calibration
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.messages import Problem


@dataclass(frozen=True)
class Member:
    """A committee of trained backbones, one from each fold, with its calibration."""

    place: int  # its index in the model's `recipe.eeg_recipes`
    name: str
    committee: tuple[AnyBackbone, ...]
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def backbone(self) -> AnyBackbone:
        """The first of the committee, for what they all do alike, such as encoding."""
        return self.committee[0]

    @cached_property
    def _speakers(self) -> Sequence[AnyBackbone]:
        networks = list(filter(is_neural, self.committee))
        return networks[0].speakers(networks) if networks else self.committee

    def predict(
        self, course: Course, horizons: Sequence[int]
    ) -> tuple[list[Estimate | None], list[str]]:
        """Return the uncalibrated estimate at each horizon, and a message for any failure.

        An estimate is None where no backbone has one, or where any has failed or gave a value that
        is not finite. A backbone is never shown the outcome.
        """
        cuts = [replace(course, poor=None, cpc=None).cut(horizon) for horizon in horizons]
        # Between horizons that add neither EEG nor a clinical value, nothing has changed.
        known = [
            (len(cut.hours), len(cut.clinical.observations), cut.clinical.further) for cut in cuts
        ]
        distinct = {key: cut for key, cut in zip(known, cuts, strict=True) if cut.hours}
        estimates, failures = self._ask(lambda it, own: it.predict_cuts(own), [*distinct.values()])
        by_known = dict(zip(distinct, estimates, strict=True))
        return [by_known.get(key) for key in known], failures

    def predict_subsets(self, subsets: Sequence[Course]) -> tuple[list[Estimate | None], list[str]]:

        def each_alone(backbone: AnyBackbone, own: list[Course]) -> list[Estimate | None]:
            if is_neural(backbone):
                return backbone.predict_subsets(own)
            return [backbone.predict(subset) for subset in own]

        estimates, failures = self._ask(each_alone, [each for each in subsets if each.hours])
        return [estimates.pop(0) if each.hours else None for each in subsets], failures

    def _ask(
        self,
        method: Callable[[AnyBackbone, list[Course]], list[Estimate | None]],
        courses: list[Course],
    ) -> tuple[list[Estimate | None], list[str]]:
        """Return the committee's estimate for each course, or None and why if it fails."""

        def means() -> list[Estimate | None]:
            by_backbone = [method(backbone, courses) for backbone in self._speakers if courses]
            return [mean_estimate(each) for each in zip(*by_backbone, strict=True)]

        if isinstance(estimates := attempt(means, Path(), ""), Problem):
            cause = ": ".join(filter(None, [estimates.path.name, estimates.cause]))
            return [None] * len(courses), [f"{self.name} failed and is left out ({cause})"]
        finite = [e if e and np.isfinite([e.log_odds, *e.cpc]).all() else None for e in estimates]
        if finite.count(None) > estimates.count(None):
            return finite, [f"{self.name} gave a value that is not finite and is left out"]
        return finite, []

    def latest_hour(self, course: Course, horizon: int) -> float:
        """Return when the EEG that it uses before the horizon ends, or NaN if there is none."""
        cut = course.cut(horizon)
        used = self.hours_used(cut) or cut.hours
        return max((hour.source.index + 1 for hour in used), default=np.nan)

    def hours_used(self, cut: Course) -> list[EncodedHour]:
        speakers = self._speakers if cut.hours else ()
        used = {hour.source.index for backbone in speakers for hour in backbone.hours_used(cut)}
        return [hour for hour in cut.hours if hour.source.index in used]


def fold_name(member: str, index: int, folds: int) -> str:
    return f"{member}, fold {index + 1} of {folds}" if folds > 1 else member
