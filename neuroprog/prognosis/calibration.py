"""Calibration, which turns the log odds of every backbone into probabilities that compare.

The same score can mean more after three days of EEG than after ten hours. So the scale may depend
on the hour at which the EEG that was used ends.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logit

from neuroprog.data.hours import LAST_HORIZON
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.settings import Settings
from neuroprog.training.linear import fit_logistic, log_loss

BOUND = 6.5  # of the log odds: 0.0015 to 0.9985, so that three decimals never read 0 or 1
WIDEST_SPREAD = 2  # the prior shrinks log odds to at most this SD, which is about AUROC 0.9
SLOPE_PRIOR_SD = 1  # of the slope's logarithm
GROWTH_PRIOR_SD = 1.5  # a scale that doubles from 12 to 72 h has a growth of 1.2
ADJUSTED_SLOPE_SD = 0.5  # of the logarithm of the factor by which local patients change the slope
SHIFT_PENALTY = 2  # weighs as much as about ten local patients
SCHEDULE_PENALTY = 0.001  # weak, as what it shrinks away could be learned as growth


@dataclass(frozen=True)
class Calibration(Settings):
    """A linear map of log odds, stretched by how late the EEG ends, and limited to ±`BOUND`.

    The stretch is about `neutral`, the log odds of a patient whose score says nothing. Such a
    patient gets the same probability whenever their monitoring ends.
    """

    slope: Annotated[float, Field(gt=0)] = 1
    intercept: float = 0
    growth: float = 0  # of the stretch's logarithm with `_lateness`; 0 is one scale for all hours
    usual_lateness: float = 0  # at which nothing is stretched
    neutral: float = 0

    def __call__(self, log_odds: Floats | float, hours: Floats | float | None = None) -> Floats:
        """Return calibrated log odds. They near the bound slowly, so that extremes stay apart.

        `hours` is when the EEG behind each score ends, counted from ROSC.
        """
        return _bounded(self._linear(log_odds, hours))

    def adjusted(
        self, log_odds: Floats, poor: Floats, hours: Floats | None = None
    ) -> "Calibration":
        """Return this calibration, shifted and scaled to fit other patients.

        The arguments are those of `fit_calibration`. A prior holds the result near this one while
        the patients are few. Its penalty on a large shift grows only linearly, since a hospital's
        scores may be far too high or too low. Without both outcomes nothing changes.
        """
        present, outcomes, weights = _estimated(log_odds, poor)
        if len(set(outcomes)) < 2:
            return self
        linear = self._linear(log_odds, hours)[present]
        centre = float(np.average(linear, weights=weights))

        def objective(parameters: Floats) -> float:
            stretch, shift = parameters
            moved = centre + shift + np.exp(stretch) * (linear - centre)
            prior = (stretch / ADJUSTED_SLOPE_SD) ** 2 / 2 + SHIFT_PENALTY * np.hypot(1, shift)
            return log_loss(_bounded(moved), outcomes, weights) + float(prior)

        stretch, shift = minimize(objective, [0, 0], bounds=[(-10, 10), (None, None)]).x
        factor = float(np.exp(stretch))
        offset = float(centre + shift - factor * centre)
        return replace(
            self,
            slope=factor * self.slope,
            intercept=factor * self.intercept + offset,
            neutral=factor * self.neutral + offset,
        )

    def _linear(self, log_odds: Floats | float, hours: Floats | float | None) -> Floats:
        linear = self.slope * np.asarray(log_odds, float) + self.intercept
        if self.growth and hours is not None:
            stretch = np.exp(self.growth * (_lateness(hours) - self.usual_lateness))
            linear = self.neutral + stretch * (linear - self.neutral)
        return np.asarray(linear)


def fit_calibration(log_odds: Floats, poor: Floats, hours: Floats | None = None) -> Calibration:
    """Fit a calibration to held-out log odds, (patients, horizons), by Platt scaling.

    `poor` is 1 or 0 for each patient, and every patient weighs the same. The softened targets of
    Platt (1999) and a prior on the slope keep the fit moderate when the patients are few. Without
    both outcomes, the default calibration is returned. With `hours`, which has the hour at which
    the EEG behind each score ends, the scale may depend on that hour.
    """
    present, outcomes, weights = _estimated(log_odds, poor)
    values = log_odds[present]
    poor_count, good_count = weights @ outcomes, weights @ (1 - outcomes)
    if not (poor_count and good_count):
        return Calibration()

    centre = float(np.average(values, weights=weights))
    spread = np.sqrt(np.average((values - centre) ** 2, weights=weights))
    expected_slope = WIDEST_SPREAD / max(spread, WIDEST_SPREAD)
    targets = np.where(outcomes, (poor_count + 1) / (poor_count + 2), 1 / (good_count + 2))

    def calibration(parameters: Floats) -> Calibration:
        slope = float(expected_slope * np.exp(parameters[0]))
        return Calibration(slope, float(parameters[1] - slope * centre))

    def objective(parameters: Floats) -> float:
        prior = (parameters[0] / SLOPE_PRIOR_SD) ** 2 / 2
        return log_loss(calibration(parameters)(values), targets, weights) + float(prior)

    one_scale = calibration(minimize(objective, [0, 0], bounds=[(-10, 10), (-10, 10)]).x)
    if hours is None or np.ptp(hours[present]) == 0:
        return one_scale
    return _with_growth(one_scale, values, _lateness(hours[present]), targets, weights)


def _with_growth(
    one_scale: Calibration, log_odds: Floats, lateness: Floats, targets: Floats, weights: Floats
) -> Calibration:
    """Fit how the scale grows with the hour, with a prior that shrinks it towards one scale.

    Monitoring stops when patients wake or die, so the hour alone predicts the outcome. That is
    taken up by an offset, which is then thrown away. The growth can only explain what is left.
    """
    neutral = float(logit(np.average(targets, weights=weights)))
    usual = float(np.average(lateness, weights=weights))
    later = lateness - usual
    schedule = np.column_stack([later, later**2])
    coefficients, intercept = fit_logistic(schedule, targets, weights, SCHEDULE_PENALTY)
    offset = schedule @ coefficients + intercept
    evidence = one_scale.slope * log_odds + one_scale.intercept - neutral

    def objective(growth: float) -> float:
        stretched = offset + np.exp(growth * later) * evidence
        return log_loss(stretched, targets, weights) + (growth / GROWTH_PRIOR_SD) ** 2 / 2

    growth = float(minimize_scalar(objective, bounds=(-5, 5)).x)
    return replace(one_scale, growth=growth, usual_lateness=usual, neutral=neutral)


def _estimated(log_odds: Floats, poor: Floats) -> tuple[Mask, Floats, Floats]:
    """Return a mask of the (patients, horizons) log odds that are not NaN.

    The patient's outcome and the weight in a fit follow, with one value for each of those.
    """
    present = ~np.isnan(log_odds)
    outcomes = np.broadcast_to(poor[:, None], log_odds.shape)
    return present, outcomes[present], patient_weights(log_odds)[present]


def _bounded(linear: Floats) -> Floats:
    return np.asarray(BOUND * linear / np.hypot(BOUND, linear))


def _lateness(hours: Floats | float) -> Floats:
    """Map hours from ROSC to 0 to 1. The square root lets the first day count for more."""
    return np.asarray(np.sqrt(np.asarray(hours, float) / LAST_HORIZON))


def patient_weights(log_odds: Floats) -> Floats:
    """Return weights for (patients, horizons) log odds, so that every patient counts once.

    A NaN, which is no estimate, gets weight 0. A row sums to 1, or to 0 if it is all NaN.
    """
    present = ~np.isnan(log_odds)
    return np.asarray(present / np.maximum(present.sum(axis=1, keepdims=True), 1))
