"""A trained model, and the prognosis that it gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from neuroprog.backbones.base import Estimate, Reason
from neuroprog.backbones.course import Course
from neuroprog.data.cohort import SIMULATED, Patient, read_patient, require_patient
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.outputs import Output
from neuroprog.encoding.evidence import Evidence
from neuroprog.encoding.hours import encode_patient
from neuroprog.interop.raws import patient_from_raws
from neuroprog.prognosis.blend import Blend
from neuroprog.prognosis.calibration import Calibration
from neuroprog.prognosis.decision import (
    Thresholds,
    agreeing_distribution,
    labels_poor,
    summarise_cpc,
)
from neuroprog.prognosis.doubts import SIMULATED_ONLY, doubts_at
from neuroprog.prognosis.explanation import Explanation, explain
from neuroprog.prognosis.fallback import Fallback, missing_predictors, unused_values
from neuroprog.prognosis.latest_eeg import LatestEeg
from neuroprog.prognosis.member import Member, lost_records_before
from neuroprog.prognosis.provenance import Provenance
from neuroprog.prognosis.verdict import EVEN_ODDS, Basis, Look, Verdict, VerdictRule
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.arguments import plain_arguments
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.faults import OnFault, fault_policy, retried
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import listed, report, warn
from neuroprog.runtime.settings import Table

if TYPE_CHECKING:
    import pandas as pd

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


@dataclass(frozen=True)
class Model:
    """A trained model, as `train` and `load_model` return it.

    Examples
    --------
    >>> load_model("model").predict("data", "0284", hours=24).probability
    """

    recipe: Recipe
    fallback: Fallback
    fallback_calibration: Calibration
    members: tuple[Member, ...]  # none if there was no EEG to learn from
    blend: Blend  # a weight for each member, and a last one if the recipe blends the fallback
    thresholds: Thresholds
    verdict_rule: VerdictRule
    training_data: Table = field(default_factory=dict)  # the training cohort, in totals
    provenance: Provenance = field(default_factory=Provenance)

    @plain_arguments
    def predict(
        self,
        data: PathLike,
        patient_id: str,
        hours: int = LAST_HORIZON,
        *,
        on_fault: OnFault = "stop",
        earlier_looks: bool = True,
        verdict: bool = True,
    ) -> Prognosis:
        """Predict one patient from their files. Whatever is damaged is skipped with a warning.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            Only the EEG before this many hours from ROSC is used. That after 72 can only rule out
            a verdict.
        on_fault : {"stop", "skip_unreadable", "go_on"}
            What to do if a fault of the machine outlasts the retries; see docs/running.md.
        earlier_looks : bool
            Whether to predict at 12, 24 and 48 h too, since a verdict from then may still stand.
            False is faster, and changes nothing but the verdict, which is more often uncertain.
        verdict : bool
            False skips all work for the verdict, which is then uncertain. Nothing else changes.

        Returns
        -------
        Prognosis
        """
        with fault_policy(on_fault):
            patient = self._read(data, patient_id, hours, eeg=verdict)
            model = self if verdict else self.without_verdicts()
            return model.predict_patient(patient, [hours], earlier_looks=earlier_looks)[0]

    @plain_arguments
    def predict_raw(
        self,
        recordings: Mapping[float, Any] | Iterable[tuple[float, Any]],
        clinical: Mapping[str, object] | None = None,
        hours: int = LAST_HORIZON,
    ) -> Prognosis:
        """Predict one patient from MNE `Raw` objects, which are neither preloaded nor changed.

        Parameters
        ----------
        recordings : mapping, or pairs
            Each `Raw` by the hours from ROSC to its first sample. It may be empty.
        clinical : mapping, optional
            Values named as in `import_edf` or in the patient file, and further predictors.
        hours : int
            Only the EEG before this many hours from ROSC is used, as in `predict`.

        Returns
        -------
        Prognosis

        Examples
        --------
        >>> model.predict_raw({12.5: raw, 36: later}, {"age": 53, "shockable": True}).verdict
        """
        check_horizon(hours)
        patient = patient_from_raws(recordings, clinical)
        if unused := unused_values([*self.recipe.predictors, SIMULATED], patient.clinical):
            warn(f"clinical: this model has no input called {listed(unused)}; ignoring that")
        return self.predict_patient(patient, [hours])[0]

    @plain_arguments
    def predict_hourly(self, data: PathLike, patient_id: str) -> "pd.DataFrame":
        """Return the probability of Poor at every hour from 0 to 72, as the patient page draws it.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.

        Returns
        -------
        pandas.DataFrame
            The columns are `hours` and `probability`. Each row uses only the EEG before its hour.

        Examples
        --------
        >>> model.predict_hourly("data", "0284").set_index("hours").probability[24]
        """
        import pandas as pd  # slow to import, and only needed here

        hours, patient = range(LAST_HORIZON + 1), self._read(data, patient_id, LAST_HORIZON)
        by_hour = self.without_verdicts().predict_patient(patient, hours)
        return pd.DataFrame({"hours": hours, "probability": [each.probability for each in by_hour]})

    @plain_arguments
    def explain(self, data: PathLike, patient_id: str, hours: int = LAST_HORIZON) -> Explanation:
        """Return how much the log odds of Poor fall without each hour.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            The prognosis at this many hours from ROSC is explained.

        Returns
        -------
        Explanation

        Examples
        --------
        >>> model.explain("data", "0284").hours.nlargest(3)
        """
        return explain(self, self._read(data, patient_id, hours), hours, None)

    @plain_arguments
    def embed(self, data: PathLike, patient_id: str, hours: int = LAST_HORIZON) -> Floats:
        """Return a network's pooled features for one patient, averaged over its inputs.

        Parameters
        ----------
        data : path
            The folder of patients.
        patient_id : str
            The name of the patient's folder within `data`.
        hours : int
            Only the EEG before this many hours from ROSC is used.

        Returns
        -------
        numpy.ndarray
            One vector, in which an ensemble's members follow each other. Each gives those of its
            last network, as two networks' features do not correspond. It is NaN without EEG.
        """
        if not self.networks:
            raise NeuroprogError(f"{self.recipe.name} has no network to take features from")
        evidence = self.encode(self._read(data, patient_id, hours), hours)
        parts = [
            member.committee[-1].pooled_features(each.course)
            for member, each in zip(self.members, evidence, strict=True)
        ]
        features = np.concatenate([part for part in parts if part is not None])
        if np.isnan(features).any():
            warn(f"patient {patient_id}: a network got no usable EEG, so its features are NaN")
        return features

    @property
    def networks(self) -> tuple[Any, ...]:
        """The trained torch modules of all members and folds, in order and in evaluation mode."""
        backbones = (backbone for member in self.members for backbone in member.committee)
        return tuple(network for each in backbones for network in getattr(each, "networks", ()))

    @property
    def knows_only_simulation(self) -> bool:
        """Whether all or nearly all the patients who set its limits were simulated."""
        cohort = [self.training_data, *(each.cohort for each in self.provenance.adaptations)][-1]
        return bool(cohort.get("simulated", 0) > NEARLY_ALL * cohort.get("patients", 0))

    def _read(self, data: PathLike, patient_id: str, horizon: int, *, eeg: bool = False) -> Patient:
        """Check the arguments of a prediction, and return its patient.

        With `eeg`, their EEG is there even if the model reads none, to hold a verdict against.
        """
        check_horizon(horizon)
        require_patient(data, patient_id)
        return read_patient(data, patient_id, eeg=eeg or bool(self.members))

    def without_verdicts(self) -> "Model":
        """Internal: return the model without the work that only a verdict needs."""
        rule = replace(self.verdict_rule, withheld="none was asked for", stands=False)
        return replace(self, verdict_rule=rule)

    def report_problems(self, patient: Patient) -> None:
        """Internal: warn of the problems in those of a patient's files that the model reads."""
        report(patient.problems if self.members else patient.file_problems)

    def encode(self, patient: Patient, horizon: int, cache: Path | None = None) -> list[Evidence]:
        """Internal: return each member's evidence before the horizon, and warn of any problems."""
        self.report_problems(patient)
        backbones, last = [each.backbone for each in self.members], min(horizon, LAST_HORIZON)
        evidence = encode_patient(backbones, patient, last, cache or shared_cache())
        for member, member_evidence in zip(self.members, evidence, strict=True):
            report(member_evidence.signal_problems(patient, member.name))
        return evidence

    def predict_patient(
        self,
        patient: Patient,
        horizons: Sequence[int],
        cache: Path | None = None,
        *,
        earlier_looks: bool = True,
    ) -> list[Prognosis]:
        """Internal: return a patient's prognosis at each horizon, encoding the EEG only once."""
        evidence = self.encode(patient, max(horizons, default=0), cache)
        return self.predict_encoded(patient, evidence, horizons, earlier_looks=earlier_looks)

    def predict_encoded(
        self,
        patient: Patient,
        evidence: Sequence[Evidence],
        horizons: Sequence[int],
        *,
        earlier_looks: bool = True,
    ) -> list[Prognosis]:
        """Internal: return a patient's prognosis at each horizon, from each member's evidence.

        A member that fails is left out, with a warning, and there is then no verdict.
        """
        last = max(horizons, default=0)
        wanted = earlier_looks and self.verdict_rule.stands
        needed = sorted({*horizons, *(at for at in HORIZONS if wanted and at < last)})
        fallback = retried(self.fallback.predict)(patient.clinical)
        by_member, failures = [], []
        for member, member_evidence in zip(self.members, evidence, strict=True):
            estimates, failure = member.predict(member_evidence.course, needed)
            by_member.append(estimates)
            failures += failure
        missing = missing_predictors(self.recipe.predictors, patient.clinical)
        rule, latest = self.verdict_rule, LatestEeg(patient)
        if self.knows_only_simulation and not patient.is_simulated:
            failures.append(SIMULATED_ONLY)
        prognoses, looks = {}, {}
        for place, horizon in enumerate(needed):
            lost = lost_records_before(horizon, patient, evidence)
            found = doubts_at(horizon, patient, self.members, evidence, rule.voltages)
            hours = [
                member.latest_hour(own.course, horizon)
                for member, own in zip(self.members, evidence, strict=True)
            ]
            prognosis = self._prognosis(fallback, [each[place] for each in by_member], hours)
            doubts = [*lost.doubts, *failures, *found.about_any]
            if prognosis.probability > EVEN_ODDS:
                doubts += found.about_poor
            looks[horizon] = Look(prognosis.probability, prognosis.basis, doubts)
            if (proposed := rule.decide_over_time(looks, horizon).verdict) != "uncertain":
                doubts = latest.doubts(proposed, horizon)
                looks[horizon] = looks[horizon]._replace(doubts=doubts)
            verdict, reason, since = rule.decide_over_time(looks, horizon)
            warnings = tuple(dict.fromkeys([*doubts, *prognosis.warnings, *missing]))
            prognoses[horizon] = replace(
                prognosis,
                warnings=(*warnings, *lost.warnings),
                doubts=tuple(dict.fromkeys(doubts)),
                verdict=verdict,
                verdict_reason=reason,
                verdict_since=since,
            )
            # Earlier horizons would repeat these, and each lost file has had its own warning.
            for text in warnings if horizon == last else ():
                warn(f"patient {patient.id}: {text}", "Each patient's prognosis has its own.")
        return [prognoses[horizon] for horizon in horizons]

    def log_odds(self, patient: Patient, versions: Sequence[Sequence[Course]]) -> list[float]:
        """Internal: return the calibrated log odds of Poor for versions of a patient's EEG.

        A version has a course for each member. They may differ only in which hours they have.
        """
        fallback, by_member, ends = self.fallback.predict(patient.clinical), [], []
        for place, member in enumerate(self.members):
            courses = [version[place] for version in versions]
            estimates, failures = member.predict_subsets(courses)
            by_member.append(estimates)
            ends.append([member.latest_hour(course, LAST_HORIZON) for course in courses])
            for text in failures:
                warn(f"patient {patient.id}: {text}")
        prognoses = (
            self._prognosis(fallback, [each[at] for each in by_member], [each[at] for each in ends])
            for at in range(len(versions))
        )
        return [float(logit(each.probability)) for each in prognoses]

    def _prognosis(
        self, fallback: Estimate, estimates: list[Estimate | None], hours: list[float]
    ) -> Prognosis:
        """Return the Challenge's answers at one horizon, from the members or else the fallback.

        `hours` has, for each member, the hour at which the EEG that it used ends.
        """
        basis: Basis
        if any(estimates):
            basis, threshold = "eeg", self.thresholds.eeg
            estimate = self._blended(estimates, hours, fallback)
        else:
            basis, threshold = "clinical", self.thresholds.clinical
            log_odds = float(self.fallback_calibration(fallback.log_odds))
            estimate = replace(fallback, log_odds=log_odds)
        probability = float(expit(estimate.log_odds))
        distribution = agreeing_distribution(np.array(estimate.cpc), probability)
        return Prognosis(
            poor=labels_poor(probability, threshold, estimate.votes),
            probability=probability,
            cpc=summarise_cpc(distribution, self.recipe.common.decision.cpc),
            distribution=tuple(distribution.tolist()),
            basis=basis,
            threshold=threshold,
            votes=estimate.votes,
            reasons=estimate.reasons,
            warnings=estimate.warnings,
        )

    def _blended(
        self, estimates: list[Estimate | None], hours: list[float], fallback: Estimate
    ) -> Estimate:
        """Return the calibrated blend of the members, and of the fallback if the recipe says so."""
        calibrations = [
            partial(member.calibration, hours=hour)
            for member, hour in zip(self.members, hours, strict=True)
        ]
        if self.recipe.blends_fallback:
            estimates = [*estimates, fallback]
            calibrations.append(partial(self.fallback_calibration))
        log_odds, voted = [], []
        for estimate, calibrated in zip(estimates, calibrations, strict=True):
            log_odds.append(calibrated(estimate.log_odds if estimate else np.nan))
            if estimate and self.thresholds.vote:
                ballots = calibrated(np.array(estimate.ballots()))
                votes = self.thresholds.cast_votes(ballots, np.nanmax(hours))
                estimate = replace(estimate, votes=votes)
            voted.append(estimate)
        return self.blend.combine(voted, np.array(log_odds))


def check_horizon(horizon: int) -> None:
    """Raise an error unless the horizon is a whole number of hours, 0 or more."""
    if not isinstance(horizon, Integral) or horizon < 0:
        raise NeuroprogError(f"hours must be a whole number, 0 or more, not {horizon!r}")
