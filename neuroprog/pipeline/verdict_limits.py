"""The fitting of the verdict's limits, by conformal prediction on held-out patients.

A patient may get a verdict at any look, so each counts with their worst probability of Poor: a Good
patient's highest at any hour, and a Poor one's lowest at the four horizons.

Limits alone would let a model that has learned nothing give its allowance of verdicts at random. So
it gets limits only where its held-out AUROC is clearly above chance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtri

from neuroprog.data.outputs import DECIMALS
from neuroprog.dsp.ranks import auroc_of
from neuroprog.pipeline.thresholds import conformal_threshold, enough_for, rate_bound
from neuroprog.prognosis.verdict import CHANCE, EVEN_ODDS, Basis, Bounds, VerdictRule
from neuroprog.recipes.settings import VerdictSettings
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.messages import warn

STATED_CONFIDENCE = 0.9  # of the bounds that a model states, unless its recipe names another
AUROC_Z = float(ndtri(0.975))  # for the lower end of a 95 % interval


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The outcomes of some patients, and their probabilities from a model not fitted on them."""

    poor: Mask
    hospitals: NDArray[np.str_]
    probability: Floats  # (patients, horizons); NaN where the signal is no EEG
    from_eeg: Mask  # (patients, horizons); False where the fallback answered
    highest_hourly: Floats | float = np.nan  # of each Good patient, at any hour without a doubt


def fit_verdict_rule(
    settings: VerdictSettings,
    held_out: HeldOut,
    by_fallback: Sequence[HeldOut] = (),
    least_aurocs: Mapping[Basis, float] | None = None,
    *,
    reads_eeg: bool = True,
) -> VerdictRule:
    """Return the limits that keep false verdicts within the rates of `settings`, with bounds.

    Each of `by_fallback` has all the training patients as the fallback predicts them, since at
    another hospital any of them might lack EEG. They can only tighten the limit for a verdict of
    good from clinical values. A model that reads no EEG gets no limit for poor. A basis gets no
    limit at all if its entry in `least_aurocs` is not above chance.
    """
    least = dict(least_aurocs or {})
    by_eeg = reads_eeg and least.get("eeg", 1) > CHANCE
    by_values = least.get("clinical", 1) > CHANCE

    highest = _highest_of_good(held_out)
    poor_above = _limit(highest, held_out, settings.false_poor_rate, settings)
    if poor_above is None and reads_eeg:
        _warn_of_few("poor", settings.false_poor_rate, settings, highest, "Good patients with EEG")
    poor_above = max(poor_above, EVEN_ODDS) if poor_above is not None and by_eeg else None

    # A probability that can give no verdict can give no false good.
    for_good = held_out
    if by_eeg and not by_values:
        only_eeg = np.where(held_out.from_eeg, held_out.probability, np.nan)
        for_good = replace(held_out, probability=only_eeg)
    elif reads_eeg and by_values and not by_eeg:
        for_good = by_fallback[0]
    lowest, limit = _lowest_of_poor(for_good), _good_below(settings, for_good)
    if limit is None:
        _warn_of_few("good", settings.false_good_rate, settings, lowest, "Poor patients")
    good_below, clinical = limit if by_eeg else None, None
    if limit is not None and by_values:
        others = (_good_below(settings, each) for each in by_fallback)
        clinical = min([limit, *(other for other in others if other is not None)])
    widest = clinical if good_below is None else good_below

    confidence = settings.confidence or STATED_CONFIDENCE
    bounds = Bounds(
        held_out_good=_count(highest) if reads_eeg else int((~held_out.poor).sum()),
        held_out_poor=_count(lowest),
        false_poor=0 if poor_above is None else _bound(highest, poor_above, confidence),
        false_good=0 if widest is None else _bound(-lowest, -widest, confidence),
        confidence=confidence,
    )
    return VerdictRule(poor_above, good_below, clinical, bounds=bounds, least_auroc=least)


def least_auroc(scores: Floats, poor: Mask) -> float:
    """Return the lower end of the AUROC's 95 % interval, or 0 without both outcomes.

    A patient whose score is NaN does not count. The variance is that of Hanley and McNeil, taken at
    the bound and not at the estimate, so a few patients who are perfectly ranked prove nothing. The
    bound is above one half just if the test of Mann and Whitney says so.
    """
    known = ~np.isnan(scores)
    auroc, poor = auroc_of(scores[known], poor[known]), poor[known]
    if not auroc:
        return 0
    pairs, patients = poor.sum() * (~poor).sum(), len(poor)

    def excess(bound: float) -> float:
        shared = (patients / 2 - 1) * ((1 - bound) / (2 - bound) + bound / (1 + bound))
        return float(auroc - bound - AUROC_Z * np.sqrt(bound * (1 - bound) * (1 + shared) / pairs))

    return round(float(brentq(excess, 0, min(auroc, 1 - 1e-9))), 4)


def _highest_of_good(held_out: HeldOut) -> Floats:
    # The fallback never says poor, so its probabilities cannot be a false poor.
    of_good = np.where(held_out.from_eeg & ~held_out.poor[:, None], held_out.probability, np.nan)
    return np.asarray(np.fmax(np.fmax.reduce(of_good, axis=1), held_out.highest_hourly))


def _lowest_of_poor(held_out: HeldOut) -> Floats:
    return np.where(held_out.poor, np.fmin.reduce(held_out.probability, axis=1), np.nan)


def _good_below(settings: VerdictSettings, held_out: HeldOut) -> float | None:
    """Return the limit for good, at most 0.5, or None if the Poor patients are too few."""
    limit = _limit(-_lowest_of_poor(held_out), held_out, settings.false_good_rate, settings)
    return None if limit is None else min(abs(limit), EVEN_ODDS)


def _limit(
    worst: Floats, held_out: HeldOut, rate: float, settings: VerdictSettings
) -> float | None:
    """Return the conformal threshold of each patient's `worst` score, or None if too few.

    A patient who does not count is NaN. Unless the hospitals are pooled, the threshold is the
    highest that all the patients together, or those of any one hospital, need. Only all together
    must give the confidence: asked of each hospital, it costs most verdicts and prevents no error.
    """
    if _count(worst) < enough_for(rate, settings.confidence):
        return None
    counted = ~np.isnan(worst)
    hospitals = set() if settings.pool_hospitals else set(held_out.hospitals)
    groups = [counted, *(counted & (held_out.hospitals == name) for name in hospitals)]
    return max(
        conformal_threshold([worst[counted]], rate, settings.confidence),
        conformal_threshold((worst[group] for group in groups), rate),
    )


def _bound(worst: Floats, limit: float, confidence: float) -> float:
    """Return the rate at which new patients pass the limit at most, with that confidence."""
    return rate_bound(int((worst.round(DECIMALS) > limit).sum()), _count(worst), confidence)


def _count(worst: Floats) -> int:
    return int(np.count_nonzero(~np.isnan(worst)))


def _warn_of_few(
    verdict: str, rate: float, settings: VerdictSettings, worst: Floats, whom: str
) -> None:
    surely = f" with {100 * settings.confidence:g} % confidence" if settings.confidence else ""
    warn(
        f"the verdict will never be {verdict}: limiting false {verdict} to {100 * rate:g} %"
        f"{surely} takes {enough_for(rate, settings.confidence)} held-out {whom}, "
        f"not {_count(worst)}"
    )
