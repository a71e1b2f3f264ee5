"""What a training has learned, and the limits that turn it into a model.

The label's threshold and the verdict's limits are quick to set, and change nothing that was
learned. So recipes that differ only in `decision` or `verdict` can share one `Learned`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from neuroprog.data.characteristics import means_of
from neuroprog.data.cohort import Patient, hospital_names
from neuroprog.data.hours import EVERY_HOUR, HORIZONS
from neuroprog.data.outputs import SUREST
from neuroprog.encoding.evidence import EncodedCohort
from neuroprog.pipeline.answers import Answers
from neuroprog.pipeline.scores import MemberScores, at_horizons
from neuroprog.pipeline.splits import Split, committee_splits, hold_out
from neuroprog.pipeline.thresholds import fit_thresholds
from neuroprog.pipeline.verdict_limits import HeldOut, fit_verdict_rule, least_auroc
from neuroprog.prognosis.blend import Blend
from neuroprog.prognosis.calibration import Calibration
from neuroprog.prognosis.decision import deciding_vote
from neuroprog.prognosis.doubts import doubts_at, usual_voltages
from neuroprog.prognosis.fallback import Fallback
from neuroprog.prognosis.member import Member
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.provenance import Provenance
from neuroprog.prognosis.verdict import EVEN_ODDS, Basis, VerdictRule
from neuroprog.recipes.recipe import Recipe
from neuroprog.recipes.settings import DecisionSettings, VerdictSettings
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.settings import Table


@dataclass(frozen=True, eq=False)
class Cohort:
    """The training patients. Every array in `pipeline` has a row for each, in their order."""

    patients: list[Patient]
    encoded: Sequence[EncodedCohort]
    poor: Mask
    has_eeg: Mask  # (patients, horizons): any backbone found a usable hour by then

    @classmethod
    def of(cls, patients: list[Patient], encoded: Sequence[EncodedCohort]) -> "Cohort":
        poor = np.array([patient.poor for patient in patients], bool)
        has_eeg = [
            [
                any(evidence[patient.id].course.cut(at).hours for evidence in encoded)
                for at in HORIZONS
            ]
            for patient in patients
        ]
        return cls(patients, encoded, poor, np.array(has_eeg, bool).reshape(-1, len(HORIZONS)))

    def chosen(self, mask: Mask) -> list[Patient]:
        return list(compress(self.patients, mask))

    def splits(self, recipe: Recipe) -> list[Split]:
        """Return the committee's splits of the patients with EEG, the same for every member."""
        with_eeg = self.chosen(self.has_eeg[:, -1])
        return committee_splits(with_eeg, recipe.common.validation, recipe.common.seed)

    def held_out(self, recipe: Recipe) -> Mask:
        """Return a mask of the patients who are held out, to set the verdict's limits on.

        With folds, that is everyone in turn. Otherwise they are those whom the one backbone is not
        fitted on, and the same share of those without EEG.
        """
        splits, common = self.splits(recipe), recipe.common
        if len(splits) > 1:
            return np.full(len(self.patients), True)
        without_eeg = self.chosen(~self.has_eeg[:, -1])
        splits.append(hold_out(without_eeg, common.validation.share, common.seed))
        ids = {patient.id for _, held in splits for patient in held}
        return np.array([patient.id in ids for patient in self.patients])

    def totals(self) -> Table:
        courses = (each[patient.id].course for each in self.encoded for patient in self.patients)
        hours = {(course.patient, hour.source.index) for course in courses for hour in course.hours}
        return {
            "patients": len(self.patients),
            "poor": int(self.poor.sum()),
            "hospitals": dict(sorted(Counter(hospital_names(self.patients)).items())),
            "patients_with_eeg": len({patient for patient, _ in hours}),
            "eeg_hours": len(hours),
            "simulated": sum(patient.is_simulated for patient in self.patients),
            "means": means_of([patient.clinical for patient in self.patients]),
        }


class FittedFallback(NamedTuple):
    """The fallback, with its calibrated log odds as (patients, horizons)."""

    fallback: Fallback
    calibration: Calibration
    hourly: Floats  # out of fold, with a column for every hour
    # From the final trees. Where many patients tie, all could lie just past an out-of-fold limit.
    refitted: Floats
    # From trees fitted without the patient's hospital, as hospitals differ in what they record.
    at_a_new_hospital: Floats

    @property
    def out_of_fold(self) -> Floats:
        return at_horizons(self.hourly)


@dataclass(frozen=True, eq=False)
class Learned:
    """The fitted parts of a model, and their probabilities for patients they were not fitted on."""

    cohort: Cohort
    clinical: FittedFallback
    members: tuple[Member, ...]
    scores: Sequence[MemberScores]  # of each member
    blend: Blend
    held: Mask  # the patients who are held out

    @cached_property
    def from_eeg(self) -> Floats:
        """The blend's probabilities, (patients, horizons); NaN if not held out or without EEG."""
        if not self.members:
            return np.full(self.cohort.has_eeg.shape, np.nan)
        return np.asarray(expit(self.blend(self.to_blend(self.scores))))

    def to_blend(self, scores: Sequence[MemberScores], *, hourly: bool = False) -> Floats:
        """Return the calibrated log odds that the blend averages, by horizon or by hour."""
        clinical = self.clinical.hourly if hourly else self.clinical.out_of_fold
        scores = [each.hourly() for each in scores] if hourly else scores
        with_fallback = len(self.blend.weights) > len(self.members)
        return blend_inputs(self.members, scores, clinical, with_fallback)

    def model(self, recipe: Recipe) -> Model:
        good, clinical = ~self.cohort.poor, self.clinical
        thresholds = fit_thresholds(
            recipe.common.decision,
            eeg=self._for_the_label(recipe.common.decision)[good] if self.members else None,
            clinical=expit(clinical.out_of_fold[good]),
            clinical_refitted=expit(clinical.refitted[good]),
            without_eeg=~self.cohort.has_eeg[good],
        )
        held_out, doubted = self._held_out()
        rule = self._verdict_rule(recipe.common.verdict, held_out)
        rule = replace(rule, voltages=self._voltages())
        answers = Answers.of(rule, held_out, doubted)
        return Model(
            recipe=recipe,
            fallback=clinical.fallback,
            fallback_calibration=clinical.calibration,
            members=self.members,
            blend=self.blend,
            thresholds=thresholds,
            verdict_rule=replace(rule, held_out=answers.tally()),
            training_data=self.cohort.totals(),
            provenance=Provenance(answers.scores()),
        )

    def log_loss(self) -> float | None:
        """Return the held-out patients' mean log loss over the horizons, or None without any."""
        held, probability = self._held_out_probabilities()
        of_truth = np.where(self.cohort.poor[held, None], probability, 1 - probability)
        known = of_truth[~np.isnan(of_truth)].clip(SUREST)
        return float(-np.log(known).mean()) if known.size else None

    def answers(self, rule: VerdictRule) -> Answers:
        """Return the held-out patients' answers under a rule that was set on other patients."""
        return Answers.of(rule, *self._held_out())

    def _for_the_label(self, settings: DecisionSettings) -> Floats:
        """Return the probabilities that the label's threshold will be compared with."""
        if settings.rule != "vote":
            return self.from_eeg
        by_member = self.to_blend([each._replace(log_odds=each.deciding) for each in self.scores])
        return np.asarray(expit(deciding_vote(by_member)))

    def _voltages(self) -> tuple[float, float] | None:
        cohorts = [self.cohort.encoded[member.place] for member in self.members]
        return usual_voltages(own[each.id] for own in cohorts for each in self.cohort.patients)

    def _least_aurocs(self) -> dict[Basis, float]:
        """Return the lower bounds of the AUROC at 72 h, of the EEG alone and of the fallback."""
        clinical, poor = self.clinical.out_of_fold, self.cohort.poor
        least: dict[Basis, float] = {"clinical": least_auroc(clinical[:, -1], poor)}
        if self.members:
            log_odds = blend_inputs(self.members, self.scores, clinical, with_fallback=False)
            alone = Blend(self.blend.weights[: len(self.members)]).mean(log_odds[:, -1])
            least["eeg"] = least_auroc(alone, poor)
        return least

    def _held_out_probabilities(self) -> tuple[Mask, Floats]:
        """Return a mask of the held-out patients, and their probabilities of Poor by horizon.

        The fallback gives those that the EEG does not.
        """
        held = self.held | (not self.members)
        by_fallback = expit(self.clinical.out_of_fold)
        return held, np.where(np.isnan(self.from_eeg), by_fallback, self.from_eeg)[held]

    def _held_out(self) -> tuple[HeldOut, Mask]:
        """Return the held-out patients' probabilities, and a (patients, horizons) mask.

        The mask is True where a doubt about the signal rules out a verdict.
        """
        cohort, from_eeg = self.cohort, self.from_eeg
        held, probability = self._held_out_probabilities()
        no_eeg, doubted, not_poor = _doubted(cohort.chosen(held), self.members, cohort.encoded)
        doubted |= not_poor & (probability > EVEN_ODDS)
        probability[no_eeg] = np.nan  # such a patient gets no verdict, and so no false one
        hospitals = np.array(hospital_names(cohort.patients), str)[held]
        by_eeg, highest = ~np.isnan(from_eeg[held]), self._highest_hourly[held]
        return HeldOut(cohort.poor[held], hospitals, probability, by_eeg, highest), doubted

    @cached_property
    def _highest_hourly(self) -> Floats:
        """Each Good patient's highest probability at an hour that allows poor; NaN for others."""
        highest = np.full(len(self.cohort.patients), np.nan)
        if not self.members:
            return highest
        hourly = expit(self.blend(self.to_blend(self.scores, hourly=True)))
        for row in np.flatnonzero(~self.cohort.poor):
            patient = self.cohort.patients[row]
            evidence = [self.cohort.encoded[member.place][patient.id] for member in self.members]
            for at in np.argsort(-hourly[row])[: np.count_nonzero(~np.isnan(hourly[row]))]:
                if not any(doubts_at(EVERY_HOUR[at], patient, self.members, evidence, None)):
                    highest[row] = hourly[row, at]
                    break
        return highest

    def _verdict_rule(self, settings: VerdictSettings, held_out: HeldOut) -> VerdictRule:
        """Fit the verdict's limits on the held-out patients.

        The limit for good from clinical values must also hold for all the patients, as the fallback
        predicts them.
        """
        clinical, poor = self.clinical, self.cohort.poor
        hospitals = np.array(hospital_names(self.cohort.patients), str)
        versions = [clinical.out_of_fold, clinical.refitted]
        if not settings.pool_hospitals:
            versions.append(clinical.at_a_new_hospital)
        no_backbone = np.zeros((len(poor), len(HORIZONS)), bool)
        without_eeg = [
            HeldOut(poor, hospitals, expit(log_odds), no_backbone) for log_odds in versions
        ]
        least, reads_eeg = self._least_aurocs(), bool(self.members)
        return fit_verdict_rule(settings, held_out, without_eeg, least, reads_eeg=reads_eeg)


def blend_inputs(
    members: Sequence[Member], scores: Sequence[MemberScores], clinical: Floats, with_fallback: bool
) -> Floats:
    """Return calibrated log odds as (patients, horizons, members).

    With the fallback, its calibrated log odds, `clinical`, come last for those who have EEG.
    """
    pairs = zip(members, scores, strict=True)
    columns = [member.calibration(own.log_odds, own.hours) for member, own in pairs]
    if with_fallback:
        columns.append(np.where(np.isnan(columns).all(axis=0), np.nan, clinical))
    return np.stack(columns, axis=-1)


def _doubted(
    patients: Sequence[Patient], members: Sequence[Member], encoded: Sequence[EncodedCohort]
) -> tuple[Mask, Mask, Mask]:
    """Return three (patients, horizons) masks of where doubts rule out a verdict.

    The first is True where most of what a member read is no EEG, the second where there is any
    doubt about any verdict, and the third where there is one about poor.
    """
    no_eeg, doubted, not_poor = np.zeros((3, len(patients), len(HORIZONS)), bool)
    for row, patient in enumerate(patients):
        evidence = [encoded[member.place][patient.id] for member in members]
        for column, horizon in enumerate(HORIZONS):
            doubts = doubts_at(horizon, patient, members, evidence, None)
            doubted[row, column], not_poor[row, column], no_eeg[row, column] = map(bool, doubts)
    return no_eeg, doubted, not_poor
