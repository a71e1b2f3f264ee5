"""A trained model, and the prognosis that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np
from scipy.special import expit

from neuroprog.backbones.base import AnyBackbone, Estimate, Reason, main_reasons
from neuroprog.backbones.course import Course
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient, read_patient, require_patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.data.outputs import Output
from neuroprog.prognosis.blend import Blend
from neuroprog.prognosis.calibration import Calibration
from neuroprog.prognosis.decision import Thresholds, agreeing_distribution, is_poor, summarise_cpc
from neuroprog.prognosis.encoding import encode_patient
from neuroprog.prognosis.fallback import Fallback
from neuroprog.prognosis.recipe import Recipe
from neuroprog.runtime.errors import NeuroprogError, describe
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import report, warn


@dataclass(frozen=True)
class Prognosis:
    poor: bool  # the label
    probability: float  # of Poor, calibrated
    cpc: float
    distribution: tuple[float, ...]  # the probabilities of CPC 1 to 5
    basis: Literal["eeg", "clinical"]
    threshold: float | None  # Poor is a probability above it; None where the votes decide
    votes: tuple[bool, ...] = ()
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def output(self) -> Output:
        return Output(int(self.poor), self.probability, self.cpc)


@dataclass(frozen=True)
class Member:
    """A trained backbone."""

    place: int  # among the model's `recipe.eeg_recipes`
    name: str
    backbone: AnyBackbone
    calibration: Calibration


@dataclass(frozen=True)
class Model:
    recipe: Recipe
    fallback: Fallback
    fallback_calibration: Calibration
    members: tuple[Member, ...]  # none if there was no EEG to learn from
    blend: Blend  # a weight for each member, and a last one if `clinical` is in the ensemble
    thresholds: Thresholds

    def predict(self, data: PathLike, patient_id: str, hours: int = LAST_HORIZON) -> Prognosis:
        """From a patient's files, using the EEG before `hours` from ROSC."""
        check_hours(hours)
        require_patient(data, patient_id)
        return self.read_and_follow(data, patient_id, [hours])[0]

    def read_and_follow(
        self, data: PathLike, patient_id: str, horizons: Sequence[int]
    ) -> list[Prognosis]:
        """`follow` from a patient's files, with a warning for all that went wrong."""
        patient = read_patient(data, patient_id, eeg=bool(self.members))
        report(patient.problems)
        prognoses = self.follow(patient, horizons)
        warn_about(patient.id, prognoses)
        return prognoses

    def follow(self, patient: Patient, horizons: Sequence[int]) -> list[Prognosis]:
        """The prognosis at each horizon, from one reading of the EEG."""
        last = min(max(horizons, default=0), LAST_HORIZON)
        courses = [encode_patient(member.backbone, patient, last) for member in self.members]
        return self.judge(patient.clinical, courses, horizons)

    def judge(
        self, clinical: Clinical, courses: Sequence[Course | None], horizons: Sequence[int]
    ) -> list[Prognosis]:
        """From one course for each member. A member that fails drops out with a warning."""
        fallback = self.fallback.predict(clinical)
        by_member, failures = [], []
        for member, course in zip(self.members, courses, strict=True):
            estimates, failure = follow_safely(member.name, member.backbone, course, horizons)
            by_member.append(estimates)
            failures += failure
        return [
            self._prognosis(fallback, [estimates[place] for estimates in by_member], failures)
            for place in range(len(horizons))
        ]

    def _prognosis(
        self, fallback: Estimate, estimates: list[Estimate | None], failures: list[str]
    ) -> Prognosis:
        basis: Literal["eeg", "clinical"]
        if any(estimates):
            basis, threshold = "eeg", self.thresholds.eeg
            estimate = self._combine([*estimates, fallback][: len(self.blend.weights)])
        else:
            basis, threshold = "clinical", self.thresholds.clinical
            log_odds = float(self.fallback_calibration(fallback.log_odds))
            estimate = replace(fallback, log_odds=log_odds)
        probability = float(expit(estimate.log_odds))
        distribution = agreeing_distribution(np.array(estimate.cpc), probability)
        return Prognosis(
            poor=is_poor(probability, threshold, estimate.votes),
            probability=probability,
            cpc=summarise_cpc(distribution, self.recipe.common.decision.cpc),
            distribution=tuple(distribution.tolist()),
            basis=basis,
            threshold=threshold,
            votes=estimate.votes,
            reasons=estimate.reasons,
            warnings=(*failures, *estimate.warnings),
        )

    def _combine(self, estimates: list[Estimate | None]) -> Estimate:
        """One estimate with calibrated log odds."""
        calibrations = [*(member.calibration for member in self.members), self.fallback_calibration]
        raw = [estimate.log_odds if estimate else np.nan for estimate in estimates]
        log_odds = np.array([each(value) for each, value in zip(calibrations, raw, strict=False)])
        shares = self.blend.shares(log_odds).tolist()
        spoken = [(e, share) for e, share in zip(estimates, shares, strict=True) if e]
        ballots = [estimate.votes or (estimate.log_odds > 0,) for estimate, _ in spoken]
        reasons: dict[str, Reason] = {}
        for estimate, share in spoken:
            for reason in estimate.reasons:
                before = reasons[reason.feature].contribution if reason.feature in reasons else 0
                total = before + share * reason.contribution
                reasons[reason.feature] = replace(reason, contribution=total)
        return Estimate(
            float(self.blend(log_odds)),
            tuple(np.sum([share * np.array(e.cpc) for e, share in spoken], axis=0).tolist()),
            ballots[0] if len(estimates) == 1 else tuple(is_poor(0, None, b) for b in ballots),
            main_reasons(reasons.values()),
            tuple(warning for estimate, _ in spoken for warning in estimate.warnings),
        )


def follow_safely(
    name: str, backbone: AnyBackbone, course: Course | None, horizons: Sequence[int]
) -> tuple[list[Estimate | None], list[str]]:
    """A backbone's estimates, None where it has none, and what went wrong if anything did."""
    nothing: list[Estimate | None] = [None] * len(horizons)
    if course is None or not course.hours:
        return nothing, []
    try:
        estimates = backbone.follow(replace(course, poor=None, cpc=None), horizons)
    except Exception as error:  # every patient must get an answer
        return nothing, [f"{name} failed and is left out ({describe(error)})"]
    finite = [e if e and np.isfinite([e.log_odds, *e.cpc]).all() else None for e in estimates]
    if finite.count(None) > estimates.count(None):
        return finite, [f"{name} gave a value that is not finite and is left out"]
    return finite, []


def warn_about(patient_id: str, prognoses: Sequence[Prognosis]) -> None:
    for text in dict.fromkeys(text for prognosis in prognoses for text in prognosis.warnings):
        warn(f"patient {patient_id}: {text}")


def check_hours(hours: int) -> None:
    if not isinstance(hours, Integral) or hours < 0:
        raise NeuroprogError(f"hours must be a whole number, 0 or more, not {hours!r}")
