"""Combining estimates: a committee's by their mean, and an ensemble's members' by a blend."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from neuroprog.backbones.base import Estimate, Reason, main_reasons
from neuroprog.prognosis.calibration import Calibration, fit_calibration, patient_weights
from neuroprog.prognosis.decision import has_majority
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Positive, Settings
from neuroprog.training.linear import log_loss


@dataclass(frozen=True)
class Blend(Settings):
    """A weighted mean of the members' calibrated log odds, which is then calibrated again."""

    weights: tuple[Positive, ...] = ()
    calibration: Calibration = field(default_factory=Calibration)  # a mean is underconfident

    def shares(self, log_odds: Floats) -> Floats:
        """Return each member's share of the weight, shaped (..., members) like `log_odds`.

        A member whose log odds are NaN gets no share. If all are NaN, so are the shares.
        """
        weights = np.where(np.isnan(log_odds), 0, self.weights)
        total = weights.sum(axis=-1, keepdims=True)
        return np.asarray(weights / np.where(total > 0, total, np.nan))

    def mean(self, log_odds: Floats) -> Floats:
        return np.asarray((self.shares(log_odds) * np.nan_to_num(log_odds)).sum(axis=-1))

    def __call__(self, log_odds: Floats) -> Floats:
        """Return the calibrated mean of (..., members) log odds. A lone member's pass unchanged."""
        mean = self.mean(log_odds)
        return self.calibration(mean) if len(self.weights) > 1 else mean

    def combine(self, estimates: Sequence[Estimate | None], log_odds: Floats) -> Estimate:
        """Return one estimate from the members' raw estimates and their calibrated log odds.

        A member without an estimate has None and NaN, and at least one must have an estimate. The
        votes are only gathered here; `decision.labels_poor` counts them for the label.
        """
        shares = self.shares(log_odds).tolist()
        answers = [(e, share) for e, share in zip(estimates, shares, strict=True) if e]
        ballots = [estimate.votes or (estimate.log_odds > 0,) for estimate, _ in answers]
        return Estimate(
            float(self(log_odds)),
            cpc=tuple(np.sum([share * np.array(e.cpc) for e, share in answers], axis=0).tolist()),
            # A lone member keeps its votes; in an ensemble, each member has one.
            votes=ballots[0] if len(estimates) == 1 else tuple(map(has_majority, ballots)),
            reasons=_joint_reasons(answers),
            warnings=tuple(warning for estimate, _ in answers for warning in estimate.warnings),
        )


def mean_estimate(estimates: Sequence[Estimate | None]) -> Estimate | None:
    """Return the mean log odds of a committee's backbones with all their votes, or None if none."""
    given = [estimate for estimate in estimates if estimate]
    if len(given) < 2:
        return given[0] if given else None
    voters = [estimate for estimate in given if len(estimate.votes)]
    ballots = tuple(log_odds for estimate in voters for log_odds in estimate.ballots())
    return Estimate(
        float(np.mean([estimate.log_odds for estimate in given])),
        cpc=tuple(np.mean([estimate.cpc for estimate in given], axis=0).tolist()),
        votes=tuple(vote for estimate in voters for vote in estimate.votes),
        reasons=_joint_reasons((estimate, 1 / len(given)) for estimate in given),
        # Each would say the same in its own figures.
        warnings=max((estimate.warnings for estimate in given), key=len),
        vote_log_odds=ballots if all(estimate.vote_log_odds for estimate in voters) else (),
    )


def _joint_reasons(answers: Iterable[tuple[Estimate, float]]) -> tuple[Reason, ...]:
    """Return the main reasons of several estimates, each with its share of the weight."""
    reasons: dict[str, Reason] = {}
    for estimate, share in answers:
        for reason in estimate.reasons:
            before = reasons[reason.feature].contribution if reason.feature in reasons else 0
            total = before + share * reason.contribution
            reasons[reason.feature] = replace(reason, contribution=total)
    return main_reasons(reasons.values())


def fit_blend(log_odds: Floats, poor: Floats, shrinkage: float) -> Blend:
    """Fit a blend to held-out log odds, (patients, horizons, members), and the outcomes.

    The weights that minimise the log loss are moved towards equal ones by `shrinkage`, from 0 (not
    at all) to 1 (all the way).
    """
    members = log_odds.shape[-1]
    equal = Blend((1 / members,) * members)
    if members == 1:
        return equal
    weights = patient_weights(equal.mean(log_odds))
    present = weights > 0
    outcomes = np.broadcast_to(poor[:, None], present.shape)[present]

    def objective(parameters: Floats) -> float:
        mean = Blend(tuple(softmax(parameters))).mean(log_odds[present])
        return log_loss(mean, outcomes, weights[present])

    best = softmax(minimize(objective, np.zeros(members), bounds=[(-5, 5)] * members).x)
    shrunk = tuple(((1 - shrinkage) * best + shrinkage / members).tolist())
    return Blend(shrunk, fit_calibration(Blend(shrunk).mean(log_odds), poor))
