"""A model beside a comparator on the patients who have both, and what each adds to the other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuroprog.dsp.ranks import area_under, positives
from neuroprog.evaluation.intervals import NO_INTERVAL, bootstrap_weights, percentile_interval
from neuroprog.evaluation.predictions import Comparator, Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    BRIER,
    FALSE_POSITIVE_RATE,
    NAMES,
    SENSITIVITY,
    TEXTBOOK_SENSITIVITY,
    log_odds_of,
)
from neuroprog.evaluation.summary import Cells, Score, horizon_name, paired_scores
from neuroprog.evaluation.usefulness import FALSE_POOR, POOR_FOUND, VERDICT_SCORES, cannot_say
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.messages import warn
from neuroprog.training.linear import fit_logistic

PATIENTS, POOR_PATIENTS = "Patients with both", "Poor patients with both"
OF_THE_MODEL = " of the model"  # ends the name of its score on the patients who have both
ALONE, TOGETHER = "AUROC alone", "AUROC with the model"
ADDED_BY_MODEL, ADDED_BY_COMPARATOR = "AUROC that the model adds", "AUROC that it adds to the model"
_DIFFERENCE = ", difference"

FOLDS = 5  # and as many patients of each outcome are needed
MOST_SPLITS, ENOUGH_HELD_OUT = 20, 2000  # a large cohort needs fewer splits
PENALTY = 1  # on standardised inputs; it keeps the fit finite where one of them is never wrong
_OF_RANKS = (AUROC, TEXTBOOK_SENSITIVITY)
_OF_CALLS = (SENSITIVITY, FALSE_POSITIVE_RATE, POOR_FOUND, FALSE_POOR)


def against(results: Sequence[Predictions], other: Comparator) -> list[Score]:
    """Return the comparator's scores at each horizon of the results, with its name as `recipe`.

    The model's paired differences from it have that name as `versus`.
    """
    scores: list[Score] = []
    for result in results:
        if not (theirs := other.at(result.known_by)):
            continue
        _, own, their = np.intersect1d(result.patients, theirs.patients, return_indices=True)
        ours = result.select(own)
        theirs = replace(theirs.select(their), horizon=result.horizon, recipe=other.name)
        if len(ours):
            scores += _compared(ours, theirs, other)
    if not scores:
        warn(f"against: no patient has {other.name} by any of the horizons. {other.direction}")
    return scores


def comparator_grids(scores: Sequence[Score], name: str) -> tuple[Cells, Cells]:
    """Arrange a comparator's main scores and the added value as two tables, by horizon."""
    found = {
        (it.name if it.versus is None else it.name + _DIFFERENCE, horizon_name(it.hours)): it
        for it in scores
        if name in {it.recipe, it.versus}
    }
    has_verdicts = any(row == FALSE_POOR + _DIFFERENCE for row, _ in found)
    calls = (POOR_FOUND, FALSE_POOR) if has_verdicts else (SENSITIVITY, FALSE_POSITIVE_RATE)
    rows = {PATIENTS: PATIENTS, POOR_PATIENTS: POOR_PATIENTS}
    for score in (AUROC, BRIER, *calls):
        rows |= {score + OF_THE_MODEL: f"{score}: the model", score: f"{score}: {name}"}
        rows[score + _DIFFERENCE] = f"{score}: difference"
    added = {ALONE: f"{name} alone", TOGETHER: "Together", ADDED_BY_MODEL: "Added by the model"}
    added[ADDED_BY_COMPARATOR] = f"Added by {name} to the model"
    first, second = (
        {
            (title, at): it
            for key, title in own.items()
            for (row, at), it in found.items()
            if row == key
        }
        for own in (rows, added)
    )
    return first, second


def _compared(ours: Predictions, theirs: Predictions, other: Comparator) -> Iterator[Score]:
    def score(name: str, *estimate: float) -> Score:
        return Score(other.name, None, ours.horizon, None, name, *estimate)

    yield score(PATIENTS, len(ours), *NO_INTERVAL)
    yield score(POOR_PATIENTS, int(ours.poor.sum()), *NO_INTERVAL)
    names = [*_OF_RANKS, *(() if theirs.verdict is None else _OF_CALLS)]
    if other.is_model:
        names = [*NAMES, *VERDICT_SCORES]
    # A model that cannot give a verdict has not earned its error rate of 0.
    names = [it for it in names if it not in cannot_say(ours) | cannot_say(theirs)]
    weights = bootstrap_weights(len(ours))
    own, their, differences = paired_scores(ours, theirs, weights, names)
    yield from (*their, *differences)
    yield from (score(each.name + OF_THE_MODEL, each.value, each.low, each.high) for each in own)
    if min(ours.poor.sum(), (~ours.poor).sum()) >= FOLDS:
        for name, values in added_value(ours, theirs.probability, weights).items():
            yield score(name, float(values[0]), *percentile_interval(values[1:]))


def added_value(model: Predictions, comparator: Floats, weights: Floats) -> dict[str, Floats]:
    """Return each resample's AUROC of the comparator alone and with the model, and the gains.

    Together they are a logistic regression on the model's log odds and the comparator's ranks.
    Only pairs of patients within a held-out fold count: across folds, the differences between the
    fits would make noise look harmful. Alone, the comparator needs no fit but its direction. It
    gets the better one, so that a wrong direction never flatters the model.
    """
    poor, ordered = model.poor, np.sort(comparator)
    ranks = np.searchsorted(ordered, comparator) + np.searchsorted(ordered, comparator, "right")
    x = np.column_stack([log_odds_of(model.probability), ranks])
    x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    ranked_right, pairs = np.zeros((3, len(weights))), np.zeros(len(weights))
    with np.errstate(invalid="ignore", divide="ignore"):  # a resample with one outcome
        for held in held_out_folds(poor):
            slopes, _ = fit_logistic(x[~held], poor[~held] * 1.0, np.ones((~held).sum()), PENALTY)
            drawn = weights[:, held]
            pairs += (own := (drawn @ poor[held]) * (drawn @ ~poor[held]))
            for total, scores in zip(ranked_right, [*x[held].T, x[held] @ slopes], strict=True):
                total += np.nan_to_num(own * area_under(*positives(poor[held], scores, drawn)))
        of_model, alone, both = ranked_right / pairs
    alone = alone if alone[0] >= 0.5 else 1 - alone
    gains = {ADDED_BY_MODEL: both - alone, ADDED_BY_COMPARATOR: both - of_model}
    return {ALONE: alone, TOGETHER: both} | gains


def held_out_folds(poor: Mask) -> Iterator[Mask]:
    """Yield each fold of several seeded splits, with the outcomes spread evenly."""
    rng = np.random.default_rng(0)
    for _ in range(min(math.ceil(ENOUGH_HELD_OUT / len(poor)), MOST_SPLITS)):
        folds = np.argsort(np.lexsort((rng.random(len(poor)), poor))) % FOLDS
        yield from (folds == fold for fold in range(FOLDS))
