"""The route from a patient's encoded hours to their prognosis. `judge` shows the steps in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from neuroprog.backbones.base import Estimate, Reason
from neuroprog.data.cohort import Patient
from neuroprog.data.outputs import Output
from neuroprog.encoding.evidence import Evidence, encode_patient
from neuroprog.prognosis.blend import Blend
from neuroprog.prognosis.calibration import Calibration
from neuroprog.prognosis.cpc import agreeing_distribution, summarise_cpc
from neuroprog.prognosis.decision import Thresholds, labels_poor
from neuroprog.prognosis.doubts import SIMULATED_ONLY, doubts_at, lost_records_before
from neuroprog.prognosis.fallback import Fallback, missing_predictors
from neuroprog.prognosis.latest_eeg import LatestEeg
from neuroprog.prognosis.member import Member
from neuroprog.prognosis.provenance import Provenance
from neuroprog.prognosis.verdict import EVEN_ODDS, Basis, Look, Verdict, VerdictRule
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import report, warn
from neuroprog.runtime.settings import Table

NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Prognosis:
    """A model's prediction for one patient at one horizon.

    Attributes
    ----------
    verdict : {"poor", "good", "uncertain"}
        The answer for people, whose error rates are limited; docs/scoring.md says how far.
    verdict_reason : str
        The reason for the verdict, in plain words.
    poor : bool
        The Challenge's label: True for Poor. It is never uncertain, and may differ from
        the verdict.
    probability : float
        The calibrated probability of a Poor outcome.
    cpc : float
        The predicted Cerebral Performance Category, from 1 to 5.
    distribution : tuple of float
        The probabilities of CPC 1 to 5.
    basis : {"eeg", "clinical"}
        What the prediction rests on: "clinical" if no backbone gave an estimate.
    threshold : float or None
        The label is Poor above this probability; None where the votes decide.
    votes : tuple of bool
        The votes of a lone member, or one for each member of an ensemble. True is for Poor.
    reasons : tuple
        The main inputs, each with `feature`, `meaning`, `value`, `unit` and `contribution`.
    warnings : tuple of str
        What went wrong on the way, such as files that were lost or signal that is no EEG.
    doubts : tuple of str
        Those of the warnings that rule out a verdict.
    verdict_since : int or None
        The hour at which the verdict was reached, or None if it is uncertain. It is 12, 24 or 48 if
        a verdict from then still stands.
    """

    poor: bool
    probability: float
    cpc: float
    distribution: tuple[float, ...]
    basis: Basis
    threshold: float | None
    votes: tuple[bool, ...] = ()
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[str, ...] = ()
    verdict: Verdict = "uncertain"
    verdict_reason: str = ""
    doubts: tuple[str, ...] = ()
    verdict_since: int | None = None

    @property
    def output(self) -> Output:
        """The Challenge's three outputs: 0 for Good or 1 for Poor, the probability and the CPC."""
        return Output(int(self.poor), self.probability, self.cpc)


class Judgement(NamedTuple):
    prognoses: list[Prognosis]  # at each horizon
    problems: list[str]  # what failed on the way, and may not in another run


@dataclass(frozen=True)
class ModelParts:
    recipe: Recipe
    fallback: Fallback
    fallback_calibration: Calibration
    members: tuple[Member, ...]  # none if there was no EEG to learn from
    blend: Blend  # a weight for each member, and a last one if the recipe blends the fallback
    thresholds: Thresholds
    verdict_rule: VerdictRule
    training_data: Table = field(default_factory=dict)  # the training cohort, in totals
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def knows_only_simulation(self) -> bool:
        cohort = [self.training_data, *(each.cohort for each in self.provenance.adaptations)][-1]
        return bool(cohort.get("simulated", 0) > NEARLY_ALL * cohort.get("patients", 0))


def report_problems(model: ModelParts, patient: Patient) -> None:
    report(patient.problems if model.members else patient.file_problems)


def evidence_for(
    model: ModelParts, patient: Patient, horizon: int, cache: Path | None = None
) -> list[Evidence]:
    backbones = [member.backbone for member in model.members]
    return encode_patient(backbones, patient, horizon, cache or shared_cache())


def judge(
    model: ModelParts,
    patient: Patient,
    horizons: Sequence[int],
    evidence: Sequence[Evidence] | None = None,
    *,
    earlier_looks: bool = True,
    verdict: bool = True,
) -> Judgement:
    """Return a patient's prognosis at each horizon. Without `evidence`, their EEG is encoded first.

    A member that fails is left out, with a warning, and there is no verdict up to then.
    """
    rule, last = model.verdict_rule, max(horizons, default=0)
    if not verdict:
        rule = replace(rule, withheld="none was asked for", stands_from=())
    needed = sorted({*horizons, *(at for at in rule.stands_from if earlier_looks and at < last)})
    evidence = evidence_for(model, patient, last) if evidence is None else evidence

    # 1. The estimates of the fallback and of each member.
    fallback, by_member = model.fallback.predict(patient.clinical, needed), []
    failures: dict[str, int] = {}  # with the last horizon that each affects
    for member, own in zip(model.members, evidence, strict=True):
        estimates, failure = member.predict(own.course, needed)
        by_member.append(estimates)
        # It may fail only early, for want of a predictor that is not yet measured.
        unanswered = [at for at, each in zip(needed, estimates, strict=True) if not each]
        failures |= dict.fromkeys(failure, max(unanswered, default=last))
    is_untried = model.knows_only_simulation and not patient.is_simulated
    always = [SIMULATED_ONLY] if is_untried else []

    latest, prognoses, looks = LatestEeg(patient), {}, {}
    for place, horizon in enumerate(needed):
        # 2. The probability, the label and the CPC.
        pairs = zip(model.members, evidence, strict=True)
        ends = [member.latest_hour(own.course, horizon) for member, own in pairs]
        prognosis = outputs_of(model, fallback[place], [own[place] for own in by_member], ends)

        # 3. The doubts and the verdict. The latest EEG is measured only where there would be one.
        lost = lost_records_before(horizon, patient, evidence)
        found = doubts_at(horizon, patient, model.members, evidence, rule.voltages)
        failed = [text for text, until in failures.items() if horizon <= until]
        doubts = [*lost.doubts, *failed, *always, *found.about_any]
        if prognosis.probability > EVEN_ODDS:
            doubts += found.about_poor
        looks[horizon] = Look(prognosis.probability, prognosis.basis, doubts)
        if (proposed := rule.decide_over_time(looks, horizon).verdict) != "uncertain":
            doubts = latest.doubts(proposed, horizon)
            looks[horizon] = looks[horizon]._replace(doubts=doubts)
        decision = rule.decide_over_time(looks, horizon)
        missing = missing_predictors(model.recipe.predictors, patient.clinical, horizon)
        warnings = tuple(dict.fromkeys([*doubts, *failures, *prognosis.warnings, *missing]))
        prognoses[horizon] = replace(
            prognosis,
            warnings=(*warnings, *lost.warnings),
            doubts=tuple(dict.fromkeys(doubts)),
            verdict=decision.verdict,
            verdict_reason=decision.reason,
            verdict_since=decision.since,
        )
        # Earlier horizons would repeat these, and each lost file has had its own warning.
        for text in warnings if horizon == last else ():
            warn(f"patient {patient.id}: {text}", "Each patient's prognosis has its own.")
    unencoded = [each for own in evidence for hour in own.failures.values() for each in hour]
    faults = [it for it in (*patient.problems, *unencoded, *latest.problems) if it.by_machine]
    return Judgement([prognoses[at] for at in horizons], [*failures, *map(str, faults)])


def outputs_of(
    model: ModelParts, fallback: Estimate, estimates: list[Estimate | None], hours: list[float]
) -> Prognosis:
    """Return the Challenge's answers at one horizon, from the members or else the fallback.

    `hours` has, for each member, the hour at which the EEG that it used ends.
    """
    basis: Basis
    if any(estimates):
        basis, threshold = "eeg", model.thresholds.eeg
        estimate = _blended(model, estimates, hours, fallback)
    else:
        basis, threshold = "clinical", model.thresholds.clinical
        log_odds = float(model.fallback_calibration(fallback.log_odds))
        estimate = replace(fallback, log_odds=log_odds)
    probability = float(expit(estimate.log_odds))
    distribution = agreeing_distribution(np.array(estimate.cpc), probability)
    return Prognosis(
        poor=labels_poor(probability, threshold, estimate.votes),
        probability=probability,
        cpc=summarise_cpc(distribution, model.recipe.common.decision.cpc),
        distribution=tuple(distribution.tolist()),
        basis=basis,
        threshold=threshold,
        votes=estimate.votes,
        reasons=estimate.reasons,
        warnings=estimate.warnings,
    )


def _blended(
    model: ModelParts, estimates: list[Estimate | None], hours: list[float], fallback: Estimate
) -> Estimate:
    """Return the calibrated blend of the members, and of the fallback if the recipe says so."""
    calibrations = [
        partial(member.calibration, hours=hour)
        for member, hour in zip(model.members, hours, strict=True)
    ]
    if model.recipe.blends_fallback:
        estimates = [*estimates, fallback]
        calibrations.append(partial(model.fallback_calibration))
    log_odds, voted = [], []
    for estimate, calibrated in zip(estimates, calibrations, strict=True):
        log_odds.append(calibrated(estimate.log_odds if estimate else np.nan))
        if estimate and model.thresholds.vote:
            ballots = calibrated(np.array(estimate.ballots()))
            votes = model.thresholds.cast_votes(ballots, np.nanmax(hours))
            estimate = replace(estimate, votes=votes)
        voted.append(estimate)
    return model.blend.combine(voted, np.array(log_odds))
