"""Measures of what a prediction is worth to whoever acts on it.

They are how often a verdict is given and how often it is wrong, the predictive values, and the net
benefit.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from neuroprog.evaluation.predictions import Predictions
from neuroprog.prognosis.verdict import Bounds
from neuroprog.runtime.arrays import Floats, Mask

DECIDED = "Verdict given"
FALSE_POOR = "False poor"
FALSE_GOOD = "False good"
POOR_FOUND = "Poor found"
GOOD_FOUND = "Good found"
VERDICT_SCORES = (DECIDED, FALSE_POOR, FALSE_GOOD, POOR_FOUND, GOOD_FOUND)
SCORES_OF = {"poor": (FALSE_POOR, POOR_FOUND), "good": (FALSE_GOOD, GOOD_FOUND)}
ANY_LOOK = " at any look"  # ends the name of a score over all horizons


def verdict_shares(looks: Sequence[Predictions]) -> dict[str, Mask]:
    """Return, for each verdict score, a mask whose mean is that score.

    `looks` has the same patients at one or more horizons, and a verdict at any of them counts. A
    mask covers only the patients in its score's denominator: for "False poor", the Good ones.
    """
    verdicts, poor = np.array([look.verdict for look in looks]), looks[0].poor
    called_poor, called_good = ((verdicts == word).any(axis=0) for word in ("poor", "good"))
    return {
        DECIDED: called_poor | called_good,
        FALSE_POOR: called_poor[~poor],
        FALSE_GOOD: called_good[poor],
        POOR_FOUND: called_poor[poor],
        GOOD_FOUND: called_good[~poor],
    }


def cannot_say(result: Predictions) -> dict[str, str]:
    """Return the words that replace the scores of a verdict which the model never gives.

    Such a model has not earned its error rate of 0.
    """
    by_model = [set(bounds.never_given()) for bounds in result.bounds]
    never = set.intersection(*by_model) if by_model else set()
    return {name: f"cannot say {it}" for it in never for name in SCORES_OF[it]}


def stated_limits(result: Predictions) -> str:
    """Return what the models behind these predictions say of their own error rates.

    For the folds of a cross-validation, those are the fewest patients and the highest bounds.
    """
    if len(result.bounds) < 2:
        return " ".join(sentence for bounds in result.bounds for sentence in bounds.sentences())
    good, poor, false_poor, false_good, confidence = zip(*map(astuple, result.bounds), strict=True)
    weakest = Bounds(min(good), min(poor), max(false_poor), max(false_good), confidence[0])
    partly = [
        f"In {bounds.count(0)} of the {len(bounds)} folds, it can never say “{verdict}”."
        for verdict, bounds in (("poor", false_poor), ("good", false_good))
        if 0 < bounds.count(0) < len(bounds)
    ]
    opening = f"Each of the {len(good)} folds has its own model, and these are the weakest figures."
    return " ".join([opening, *weakest.sentences(), *partly])


def rightness(result: Predictions) -> dict[str, Mask]:
    """Return, for each verdict and label, whether it was right for each patient who got it.

    The mean of a mask is that answer's predictive value.
    """
    answers = {}
    if result.verdict is not None:
        answers["Poor outcome, given the verdict poor"] = result.poor[result.verdict == "poor"]
        answers["Good outcome, given the verdict good"] = ~result.poor[result.verdict == "good"]
    return answers | {
        "Poor outcome, given the label Poor (PPV)": result.poor[result.label],
        "Good outcome, given the label Good (NPV)": ~result.poor[~result.label],
    }


def net_benefit(poor: Mask, probability: Floats, thresholds: Floats) -> Floats:
    """Return the net benefit of calling Poor at or above each threshold, for a decision curve.

    It is in true positives per patient, with each false positive weighed by the threshold's odds
    (Vickers and Elkin 2006).
    """
    called = probability >= thresholds[:, None]
    true, false = (called & poor).mean(axis=1), (called & ~poor).mean(axis=1)
    return np.asarray(true - false * thresholds / (1 - thresholds))
