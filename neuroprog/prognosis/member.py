"""A member, which is one system's committee of backbones, and the doubts about what it read.

A doubt is a reason to give no verdict. It comes from signal that is no EEG, or from lost records.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from neuroprog.backbones.base import AnyBackbone, Estimate
from neuroprog.backbones.course import Course, EncodedHour
from neuroprog.cleaning.screening import Screening, total
from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import hour_in_name
from neuroprog.data.text import same_name
from neuroprog.encoding.evidence import Evidence
from neuroprog.prognosis.blend import mean_estimate
from neuroprog.prognosis.calibration import Calibration
from neuroprog.runtime.faults import cause_of, current_policy, path_of, retried
from neuroprog.runtime.messages import Problem

LOST_BY_MACHINE = "a fault of the machine kept files from being read; predict again"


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
        return self.backbone.speakers(self.committee)

    def predict(
        self, course: Course, horizons: Sequence[int]
    ) -> tuple[list[Estimate | None], list[str]]:
        """Return the uncalibrated estimate at each horizon, and a message for any failure.

        An estimate is None where no backbone has one, or where any has failed or gave a value that
        is not finite. A backbone is never shown the outcome.
        """
        if not course.hours:
            return [None] * len(horizons), []
        blind = replace(course, poor=None, cpc=None)
        return self._guarded(lambda backbone: backbone.follow(blind, horizons), len(horizons))

    def predict_subsets(self, subsets: Sequence[Course]) -> tuple[list[Estimate | None], list[str]]:
        """Return the estimate for each of several subsets of a patient's hours, and failures."""

        def work(backbone: AnyBackbone) -> list[Estimate | None]:
            found = iter(backbone.predict_subsets([each for each in subsets if each.hours]))
            return [next(found) if each.hours else None for each in subsets]

        return self._guarded(work, len(subsets))

    def _guarded(
        self, work: Callable[[AnyBackbone], list[Estimate | None]], count: int
    ) -> tuple[list[Estimate | None], list[str]]:
        """Return the committee's `count` estimates by `work`, or None and why if it fails."""
        try:
            by_backbone = [retried(work)(backbone) for backbone in self._speakers]
            estimates = [mean_estimate(each) for each in zip(*by_backbone, strict=True)]
        except Exception as error:
            current_policy().raise_if_mistake(error)
            current_policy().bear(error)
            path = path_of(error)
            cause = f"{path.name}: {cause_of(error)}" if path else cause_of(error)
            return [None] * count, [f"{self.name} failed and is left out ({cause})"]
        finite = [e if e and np.isfinite([e.log_odds, *e.cpc]).all() else None for e in estimates]
        if finite.count(None) > estimates.count(None):
            return finite, [f"{self.name} gave a value that is not finite and is left out"]
        return finite, []

    def holds_patients(self) -> bool:
        return any(backbone.holds_patients() for backbone in self.committee)

    def latest_hour(self, course: Course, horizon: int) -> float:
        """Return when the EEG that it uses before the horizon ends, or NaN if there is none."""
        cut = course.cut(horizon)
        used = self.hours_used(cut) or cut.hours
        return max((hour.source.index + 1 for hour in used), default=np.nan)

    def hours_used(self, cut: Course) -> list[EncodedHour]:
        """Return the hours on which the estimate of any backbone rests."""
        speakers = self._speakers if cut.hours else ()
        used = {hour.source.index for backbone in speakers for hour in backbone.hours_used(cut)}
        return [hour for hour in cut.hours if hour.source.index in used]

    def doubts(self, evidence: Evidence, horizon: int) -> list[str]:
        """Return any reasons why the signal it read before the horizon rules out a verdict."""
        found = (each.doubts(self.name) for each in self.screenings(evidence, horizon))
        return next(filter(None, found), [])

    def doubts_about_poor(self, evidence: Evidence, horizon: int) -> list[str]:
        """Return any reason that rules out only a verdict of poor: a gain that may be too low."""
        screenings = self.screenings(evidence, horizon) if self.backbone.reads_voltage else []
        return next(filter(None, (each.gain_doubts(self.name) for each in screenings)), [])

    def screenings(self, evidence: Evidence, horizon: int) -> list[Screening]:
        """Return the summed screening of all hours before the horizon, and of those it uses.

        The second is left out if the hours are the same, and either is left out if it has no hours.
        """
        read = [index for index in sorted(evidence.screenings) if index < horizon]
        used = [hour.source.index for hour in self.hours_used(evidence.course.cut(horizon))]
        return [
            total(evidence.screenings[index] for index in indices)
            for indices in ([read] if used == read else [read, used])
            if indices
        ]


def fold_name(member: str, index: int, folds: int) -> str:
    """Return what messages and learning curves call one backbone of a committee."""
    return f"{member}, fold {index + 1} of {folds}" if folds > 1 else member


class LostRecords(NamedTuple):
    """The warnings and doubts that come from a patient's damaged or unreadable files."""

    warnings: list[str]  # one for each file
    doubts: list[str]  # why the loss rules out a verdict; empty if it does not


def lost_records_before(
    horizon: int, patient: Patient, evidence: Sequence[Evidence]
) -> LostRecords:
    """Report which of a patient's files before the horizon were lost, and if that bars a verdict.

    A verdict can rest on the other records if some are damaged. It is ruled out if most are, if the
    patient file is unreadable, or if a fault of the machine lost any file, since another run may
    then give another answer. `evidence` has one entry for each member; without any, the EEG files
    do not count.
    """
    not_encoded = [
        problem
        for member_evidence in evidence
        for index, problems in member_evidence.failures.items()
        if index < horizon
        for problem in problems
    ]
    eeg_problems = [
        each for each in patient.eeg.problems if (hour_in_name(each.path) or 0) < horizon
    ]
    found = [
        *patient.file_problems,
        *(eeg_problems if evidence else []),
        *not_encoded,
    ]
    problems = [problem for problem in dict.fromkeys(found) if problem.fault]
    if not problems:
        return LostRecords([], [])

    doubts = []
    if any(problem.by_machine for problem in problems):
        doubts.append(LOST_BY_MACHINE)
    elif not patient.readable:
        doubts.append("the patient file cannot be read")
    elif evidence and _most_records_lost(horizon, patient, eeg_problems, not_encoded):
        doubts.append("most of the EEG records are damaged")
    return LostRecords([f"{each.path.name}: {each.cause}" for each in problems], doubts)


def _most_records_lost(
    horizon: int, patient: Patient, eeg_problems: list[Problem], not_encoded: list[Problem]
) -> bool:
    """Whether more than half of the EEG records before the horizon are lost.

    `eeg_problems` were found when the records were opened, and `not_encoded` when they were read.
    """

    def records(hours_before: float) -> dict[str, str]:
        """Map the name of each opened record's header and signal file to the record's name."""
        hours = (hour for hour in patient.eeg.hours if hour.index < hours_before)
        return {
            same_name(path.stem): same_name(window.record.signal_path.stem)
            for hour in hours
            for window in hour.windows
            for path in (window.record.header_path, window.record.signal_path)
        }

    opened = records(float("inf"))
    lost = {same_name(problem.path.stem) for problem in eeg_problems} - opened.keys()
    lost |= {same_name(problem.path.stem) for problem in not_encoded}
    return len(lost) > len(set(records(horizon).values()) - lost)
