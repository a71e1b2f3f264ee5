"""Every score with its 95 % interval: overall, by hospital, and as differences between recipes.

A score that is a plain share of patients gets its interval in closed form. The others get theirs by
resampling the patients (the bootstrap). If a recipe was trained with several seeds, its score is
their mean, and the bootstrap resamples the seeds too.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    BRIER,
    CHALLENGE,
    FALSE_POSITIVE_RATE,
    NAMES,
    SENSITIVITY,
    SLOPE,
    weighted_scores,
)
from neuroprog.evaluation.usefulness import ANY_LOOK, VERDICT_SCORES, verdict_shares
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.threads import map_in_threads

Interval = tuple[float, float]

TAIL = 0.025  # the probability on each side of a 95 % interval
RESAMPLES = 1000
NO_INTERVAL = (math.nan, math.nan)

# The scores that are shown for each hospital, and those shown as differences between recipes.
BY_HOSPITAL = (CHALLENGE, AUROC, BRIER, SLOPE, SENSITIVITY, FALSE_POSITIVE_RATE)
COMPARED = (AUROC, CHALLENGE)
UNDEFINED = "n/a"
ALL_LOOKS = "Any look"


class Score(NamedTuple):
    """One score with its 95 % interval, `low` to `high`. What the patients do not define is NaN."""

    recipe: str
    versus: str | None  # if given, `value` is the score of `recipe` minus this one's
    hours: int | None
    hospital: str | None  # None for all patients
    name: str
    value: float
    low: float
    high: float

    def value_text(self) -> str:
        return UNDEFINED if math.isnan(self.value) else f"{self.value:{self._sign}z.3f}"

    def interval_text(self) -> str:
        if math.isnan(self.low):
            return ""
        return f"[{self.low:{self._sign}.2f}, {self.high:{self._sign}.2f}]"

    def reversed(self) -> "Score":
        """Return a difference taken the other way round."""
        where = self.versus or "", self.recipe, self.hours, self.hospital, self.name
        return Score(*where, 0 - self.value, 0 - self.high, 0 - self.low)

    @property
    def _sign(self) -> str:
        return "" if self.versus is None else "+"


Cells = dict[tuple[str, str], Score]  # by row and column


class Evaluation(NamedTuple):
    """The result of `evaluate` or `cross_validate`: the predictions and their scores."""

    predictions: list[Predictions]  # one for each recipe, seed and horizon
    scores: list[Score]


class _Resampled(NamedTuple):
    """Each score's value in every resample, for one hospital or (if None) for all patients."""

    by_seed: list[Predictions]
    hospital: str | None
    scores: dict[str, Floats]


def summarise(results: Sequence[Predictions]) -> list[Score]:
    """Return every score of the results with its interval, overall and for each hospital.

    Results with the same patients and horizon also get paired differences, each minus those before
    it.
    """
    # In one order and with one seed, the same patients always get the same resamples.
    ordered = [result.select(np.argsort(result.patients)) for result in results if len(result)]
    groups = list(by_recipe_and_horizon(ordered).values())
    sizes = {size for by_seed in groups for size in (len(by_seed), len(by_seed[0]))}
    weights = {size: bootstrap_weights(size) for size in sizes}
    scores = list(_verdict_scores(groups))
    overall = []
    for resampled in map_in_threads(lambda by_seed: _resample(by_seed, weights), groups):
        overall.append(resampled[0])
        scores += (score for group in resampled for score in _scores(group))
    for earlier, later in combinations(overall, 2):
        one, other = earlier.by_seed[0], later.by_seed[0]
        if one.horizon == other.horizon and np.array_equal(one.patients, other.patients):
            scores += _differences(later, earlier)
    return scores


def by_recipe_and_horizon(
    results: Iterable[Predictions],
) -> dict[tuple[str, int | None], list[Predictions]]:
    """Group the results that differ only in their seed. Those without patients are left out."""
    groups: dict[tuple[str, int | None], list[Predictions]] = {}
    for result in filter(len, results):
        groups.setdefault((result.recipe, result.horizon), []).append(result)
    return groups


def horizon_name(horizon: int | None) -> str:
    return "Value" if horizon is None else f"{horizon} h"


def last_horizon(scores: Iterable[Score]) -> int | None:
    return max((score.hours for score in scores), key=lambda horizon: horizon or 0, default=None)


def differences_from(reference: str, scores: Iterable[Score]) -> list[Score]:
    return [
        score if score.versus == reference else score.reversed()
        for score in scores
        if score.versus is not None and reference in (score.recipe, score.versus)
    ]


def against_best(scores: Sequence[Score]) -> dict[str, Cells]:
    """Return tables, by title, of each recipe's differences from the one with the best AUROC."""
    wanted = (None, last_horizon(scores), None, AUROC)
    aurocs = [s for s in scores if (s.versus, s.hours, s.hospital, s.name) == wanted]
    best = max(aurocs, key=lambda s: np.nan_to_num(s.value)).recipe if aurocs else ""
    tables: dict[str, Cells] = {}
    for name in COMPARED:
        for score in (each for each in differences_from(best, scores) if each.name == name):
            cells = tables.setdefault(f"{name} minus that of {best}", {})
            cells[score.recipe, horizon_name(score.hours)] = score
    return tables


def score_grids(scores: Sequence[Score]) -> tuple[Cells, Cells]:
    """Arrange one recipe's scores as two tables: by horizon, and by hospital at the last one."""
    by_horizon, by_hospital, last = {}, {}, last_horizon(scores)
    for score in scores:
        if score.hospital is None and score.name in NAMES:
            by_horizon[score.name, horizon_name(score.hours)] = score
        elif score.hospital is not None and score.hours == last and score.name in BY_HOSPITAL:
            by_hospital[score.hospital, score.name] = score
    return by_horizon, by_hospital


def verdict_grids(scores: Iterable[Score]) -> tuple[Cells, Cells]:
    """Arrange one recipe's verdict scores as two tables: by horizon, and by hospital.

    The table by hospital has the scores over all horizons.
    """
    by_horizon, by_hospital = {}, {}
    for score in scores:
        name = score.name.removesuffix(ANY_LOOK)
        if name not in VERDICT_SCORES:
            continue
        if score.hospital is not None:
            by_hospital[score.hospital, name] = score  # the score over all horizons comes last
        else:
            by_horizon[name, horizon_name(score.hours) if name == score.name else ALL_LOOKS] = score
    return by_horizon, by_hospital


def bootstrap_weights(patients: int) -> Floats:
    """Return how often each patient is drawn in each resample, (1 + RESAMPLES, patients).

    Row 0 is the cohort itself. The seed is fixed, so the same size always gets the same resamples.
    """
    drawn = np.random.default_rng(0).multinomial(patients, [1 / patients] * patients, RESAMPLES)
    return np.vstack([np.ones(patients), drawn])


def percentile_interval(resampled: Floats) -> Interval:
    """Return the central 95 % of a score's resampled values.

    There is no interval (NaN) if half or more of the resamples have no score. Nor is there one if
    its ends agree, since that would claim a certainty that the patients cannot give, or if an end
    is infinite.
    """
    defined = np.sort(resampled[~np.isnan(resampled)])
    if 2 * len(defined) <= len(resampled):
        return NO_INTERVAL
    outside = int(TAIL * (len(defined) - 1))
    low, high = float(defined[outside]), float(defined[-1 - outside])
    return (low, high) if 1e-12 < high - low < math.inf else NO_INTERVAL


def share_interval(hits: Mask | Floats) -> Interval:
    """Return the exact (Clopper-Pearson) 95 % interval of the share of `hits` that are True.

    For 0 of 20 it is 0 to 0.17, where resampling would give 0 to 0. With several seeds, a patient's
    hit is the share of the seeds that have it.
    """
    count, total = float(hits.sum()), len(hits)
    if not total:
        return NO_INTERVAL
    return (
        float(betaincinv(count, total - count + 1, TAIL)) if count else 0.0,
        float(betaincinv(count + 1, total - count, 1 - TAIL)) if count < total else 1.0,
    )


def paired_share_interval(hits: Floats, others: Floats) -> Interval:
    """Return the 95 % interval of the share of `hits` minus that of `others`.

    Both cover the same patients. It is Wald's interval with one patient added to each kind of
    disagreement, so its width is never 0.
    """
    if not len(hits):
        return NO_INTERVAL
    total = len(hits) + 2
    more, fewer = (float((sign * (hits - others)).clip(0).sum() + 1) / total for sign in (1, -1))
    centre = more - fewer
    margin = float(ndtri(1 - TAIL)) * math.sqrt((more + fewer - centre**2) / total)
    return max(centre - margin, -1.0), min(centre + margin, 1.0)


def _verdict_scores(groups: Sequence[list[Predictions]]) -> Iterator[Score]:
    """Yield the verdicts' scores at each horizon and over all horizons, also by hospital.

    Each group has the seeds of one recipe and horizon. A score over all horizons has a name that
    ends in `ANY_LOOK`, and the `hours` of the last one.
    """
    by_recipe: dict[str, list[list[Predictions]]] = {}
    for by_seed in sorted(groups, key=lambda by_seed: by_seed[0].horizon or 0):
        if by_seed[0].verdict is not None:
            by_recipe.setdefault(by_seed[0].recipe, []).append(by_seed)
    for recipe, by_horizon in by_recipe.items():
        spans = [([by_seed], "") for by_seed in by_horizon]
        if len(by_horizon) > 1:
            spans.append((by_horizon, ANY_LOOK))
        for span, suffix in spans:
            last = span[-1][0]
            for hospital in (None, *np.unique(last.hospitals).tolist()):
                shares = (
                    verdict_shares([_at(hospital, look) for look in looks])
                    for looks in zip(*span, strict=True)
                )
                for name, hits in _mean_over_seeds(shares).items():
                    share = float(hits.mean()) if len(hits) else math.nan
                    where = recipe, None, last.horizon, hospital
                    yield Score(*where, name + suffix, share, *share_interval(hits))


def _at(hospital: str | None, result: Predictions) -> Predictions:
    """Return the predictions for one hospital's patients, or for all if it is None."""
    return result if hospital is None else result.select(result.hospitals == hospital)


def _mean_over_seeds(by_seed: Iterable[Mapping[str, Mask]]) -> dict[str, Floats]:
    """Return, for each name, the share of the seeds whose mask has each patient."""
    masks = list(by_seed)
    return {name: np.mean([each[name] for each in masks], axis=0) for name in masks[0]}


def _resample(by_seed: list[Predictions], weights: Mapping[int, Floats]) -> list[_Resampled]:
    """Score the resamples of all patients, and then those of each hospital.

    `weights` has the `bootstrap_weights` for the number of patients and for that of seeds.
    """
    hospitals, of_seeds = by_seed[0].hospitals, weights[len(by_seed)].T / len(by_seed)
    groups = []
    for hospital in (None, *np.unique(hospitals).tolist()):
        parts, of_patients = [_at(hospital, each) for each in by_seed], weights[len(hospitals)]
        if hospital is not None:
            of_patients = of_patients[:, hospitals == hospital]
        scores = [weighted_scores(part, of_patients) for part in parts]
        with np.errstate(invalid="ignore"):  # an infinite slope
            means = {name: (of_seeds * [each[name] for each in scores]).sum(0) for name in NAMES}
        groups.append(_Resampled(parts, hospital, means))
    return groups


def _scores(group: _Resampled) -> Iterator[Score]:
    """Yield each score of a group of patients, with its interval."""
    result, calls = group.by_seed[0], _mean_over_seeds(map(_calls, group.by_seed))
    for name in NAMES:
        values = group.scores[name]
        interval = share_interval(calls[name]) if name in calls else percentile_interval(values[1:])
        estimate = _estimate(values[0], interval)
        yield Score(result.recipe, None, result.horizon, group.hospital, name, *estimate)


def _differences(group: _Resampled, versus: _Resampled) -> Iterator[Score]:
    """Yield each score of `group` minus that of `versus`, with its paired interval."""
    result, other = group.by_seed[0], versus.by_seed[0]
    calls, other_calls = (_mean_over_seeds(map(_calls, each.by_seed)) for each in (group, versus))
    for name in dict.fromkeys([*NAMES, *(name for name in calls if name in other_calls)]):
        if name in calls:
            value = (calls[name] - other_calls[name]).mean() if len(calls[name]) else math.nan
            interval = paired_share_interval(calls[name], other_calls[name])
        else:
            with np.errstate(invalid="ignore"):  # two infinite slopes
                value, *resampled = group.scores[name] - versus.scores[name]
            interval = percentile_interval(np.array(resampled))
        estimate = _estimate(value, interval)
        yield Score(result.recipe, other.recipe, result.horizon, None, name, *estimate)


def _calls(result: Predictions) -> dict[str, Mask]:
    """Return, for each score that is a share of patients, a mask whose mean is that score."""
    return {
        SENSITIVITY: result.label[result.poor],
        FALSE_POSITIVE_RATE: result.label[~result.poor],
    } | (verdict_shares([result]) if result.verdict is not None else {})


def _estimate(value: float, interval: Interval) -> tuple[float, float, float]:
    """Return (value, low, high), which are all NaN if the value is not finite."""
    return (float(value), *interval) if math.isfinite(value) else (math.nan, *NO_INTERVAL)
