"""Setting the label's thresholds on held-out Good patients, by conformal prediction."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import betaincinv

from neuroprog.data.hours import HORIZONS
from neuroprog.data.outputs import DECIMALS
from neuroprog.prognosis.decision import Thresholds
from neuroprog.prognosis.verdict import EVEN_ODDS
from neuroprog.recipes.settings import DecisionSettings
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.messages import counted, warn


def fit_thresholds(
    settings: DecisionSettings,
    eeg: Floats | None,
    clinical: Floats,
    clinical_refitted: Floats,
    without_eeg: Mask,
) -> Thresholds:
    """Return the label's thresholds, from the probabilities of Poor that Good patients got.

    Each array is (Good training patients, horizons), with NaN where there is no probability:

    - `eeg` is held out; None if no backbone was fitted. It is the blend's,
      or under the rule "vote" that of the deciding vote.
    - `clinical` is from the fallback, out of fold, and `clinical_refitted` from its final trees.
    - `without_eeg` marks who has no usable EEG by each horizon.

    A Challenge entry is never told the horizon, so a threshold is the highest that any horizon
    needs. A vote's counts only the horizons that the EEG has not passed. The fallback casts no
    votes, so under a vote it keeps its conformal threshold.
    """
    if settings.rule == "threshold":
        return Thresholds(settings.threshold, settings.threshold)
    rate = settings.false_positive_rate

    # The rate must hold for those who lack EEG at each horizon. They are few, so it must also
    # hold for all patients, and for the final trees' scores: where many patients tie, all of
    # them could lie just above a threshold that is set out of fold.
    groups = [*clinical.T, *clinical_refitted.T, *np.where(without_eeg, clinical, np.nan).T]
    for_clinical = conformal_threshold(map(_without_nan, groups), rate)
    _warn_if_few(len(_without_nan(clinical[:, -1])), rate, "without EEG")
    if settings.rule == "plain_vote" or eeg is None:
        return Thresholds(None, for_clinical)

    groups = [_without_nan(column) for column in eeg.T]
    # A horizon at which nobody had EEG in training says nothing, unless it is the last.
    place = next((place for place, group in enumerate(groups) if len(group)), -1)
    _warn_if_few(len(groups[place]), rate, f"with EEG at {HORIZONS[place]} h")
    if settings.rule == "conformal":
        return Thresholds(conformal_threshold(groups, rate), for_clinical)
    from_then_on = (conformal_threshold(groups[first:], rate) for first in range(len(groups)))
    # However clear the Good patients are, no vote for Poor is cast against the odds.
    return Thresholds(None, for_clinical, tuple(max(each, EVEN_ODDS) for each in from_then_on))


def conformal_threshold(groups: Iterable[Floats], rate: float, confidence: float = 0) -> float:
    """Return a threshold that new scores exceed at no more than `rate`, in each of the groups.

    This is split conformal prediction. A group of n scores needs its ⌈(n + 1)(1 − rate)⌉-th
    smallest, or its highest if there are too few, and the largest need is returned. Without any
    score the threshold is 1, which no probability exceeds.

    The rate then holds on average over the sets of scores that might have been drawn. With a
    `confidence`, a higher score is taken, so that it holds for that share of those sets.
    """
    ranked = [np.sort(scores) for scores in groups if len(scores)]
    picks = [
        scores[min(_rank(len(scores), rate, confidence), len(scores)) - 1] for scores in ranked
    ]
    return round(float(max(picks, default=1)), DECIMALS)


def enough_for(rate: float, confidence: float = 0) -> int:
    """Return the fewest held-out patients with whom an error rate of `rate` can be promised."""
    with_confidence = math.log1p(-confidence) / math.log1p(-rate)
    return math.ceil(max(1 / rate - 1, with_confidence) - 1e-9)


def rate_bound(errors: int, patients: int, confidence: float) -> float:
    """Return the one-sided bound of Clopper and Pearson on a rate, from that many errors."""
    return float(betaincinv(errors + 1, patients - errors, confidence)) if errors < patients else 1


def _without_nan(scores: Floats) -> Floats:
    return scores[~np.isnan(scores)]


def _warn_if_few(count: int, rate: float, whom: str) -> None:
    if count < enough_for(rate):
        instead = "their highest score is used" if count else "none of those is called Poor"
        warn(
            f"a false positive rate of {rate:g} is not promised for patients {whom}: it takes "
            f"{enough_for(rate)} held-out Good patients, and with {counted(count, 'patient')} "
            f"{instead}"
        )


def _rank(count: int, rate: float, confidence: float) -> int:
    """Return the rank, from 1, of the threshold among `count` ascending scores."""
    rank = max(math.ceil((count + 1) * (1 - rate) - 1e-9), 1)
    while confidence and rank < count and rate_bound(count - rank, count, confidence) > rate:
        rank += 1
    return rank
