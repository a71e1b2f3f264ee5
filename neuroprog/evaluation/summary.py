"""Every score with its 95 % interval: overall, by hospital, and as differences between recipes.

A score that is a plain share of patients gets its interval in closed form. The others get theirs by
resampling the patients (the bootstrap). If a recipe was trained with several seeds, its score is
their mean, and every interval also allows for their spread.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.evaluation.intervals import (
    NO_INTERVAL,
    Interval,
    bootstrap_weights,
    paired_share_interval,
    percentile_interval,
    share_interval,
    with_seeds_noise,
)
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    BRIER,
    CHALLENGE,
    CPC_MAE,
    CPC_MSE,
    FALSE_POSITIVE_RATE,
    INTERCEPT,
    NAMES,
    SENSITIVITY,
    SLOPE,
    weighted_scores,
)
from neuroprog.evaluation.usefulness import ANY_LOOK, VERDICT_SCORES, verdict_shares
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.threads import map_in_threads

# The scores that are shown for each hospital, and those shown as differences between recipes.
BY_HOSPITAL = (CHALLENGE, AUROC, BRIER, SLOPE, SENSITIVITY, FALSE_POSITIVE_RATE)
COMPARED = (AUROC, CHALLENGE)
UNDEFINED = "n/a"
ALL_LOOKS = "Any look"

_Estimate = tuple[float, float, float]  # a value and its interval
NO_ESTIMATE = (math.nan, *NO_INTERVAL)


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
        if isinstance(self.value, int):  # a number of patients
            return f"{self.value:,}"
        return UNDEFINED if math.isnan(self.value) else f"{self.value:{self._sign}z.3f}"

    def interval_text(self) -> str:
        if math.isnan(self.low):
            return ""
        return f"[{self.low:{self._sign}.2f}, {self.high:{self._sign}.2f}]"

    @property
    def _sign(self) -> str:
        return "" if self.versus is None else "+"


def bare_score(value: float, low: float, high: float) -> Score:
    """Return a figure with its interval, as a cell of a table that names it."""
    return Score("", None, None, None, "", value, low, high)


def share_score(hits: Mask) -> Score:
    """Return the share of true values, with its exact 95 % interval."""
    return bare_score(float(hits.mean()) if len(hits) else math.nan, *share_interval(hits))


Cells = dict[tuple[str, str], Score]  # by row and column


class Evaluation(NamedTuple):
    """The result of `evaluate` or `cross_validate`: the predictions and their scores."""

    predictions: list[Predictions]  # one for each recipe, seed and horizon
    scores: list[Score]

    @property
    def chosen(self) -> dict[int, str]:
        """The variant behind the row `chosen` in each fold. It is empty without such a row."""
        studies = [each.study for each in self.predictions if each.study]
        return next((dict(study.winners) for study in studies if study.winners), {})

    def without_comparators(self) -> list[Score]:
        recipes = {each.recipe for each in self.predictions}
        return [it for it in self.scores if it.recipe in recipes and it.versus in {None, *recipes}]


class _Resampled(NamedTuple):
    """Each score's value in every resample, for one hospital or (if None) for all patients."""

    by_seed: list[Predictions]
    hospital: str | None
    scores: dict[str, Floats]  # (seeds, 1 + resamples)


def summarise(results: Sequence[Predictions], baseline: str | None = None) -> list[Score]:
    """Return every score of the results with its interval, overall and for each hospital.

    Each recipe also gets its paired differences from the baseline, which is the first by default,
    where they have the same patients, horizon and number of seeds.
    """
    # In one order and with one seed, the same patients always get the same resamples.
    ordered = [result.select(np.argsort(result.patients)) for result in results if len(result)]
    groups = list(by_recipe_and_horizon(ordered).values())
    weights = {size: bootstrap_weights(size) for size in {len(each[0]) for each in groups}}
    scores = list(_verdict_scores(groups))
    overall = []
    for resampled in map_in_threads(lambda each: _resample(each, weights[len(each[0])]), groups):
        overall.append(resampled[0])
        scores += (score for group in resampled for score in _scores(group, NAMES))
    baseline = ordered[0].recipe if ordered and baseline is None else baseline
    references = {it.by_seed[0].horizon: it for it in overall if it.by_seed[0].recipe == baseline}
    for group in overall:
        versus = references.get(group.by_seed[0].horizon, group)
        own, others = ([each.patients for each in it.by_seed] for it in (group, versus))
        if versus is not group and np.array_equal(own, others):
            scores += _differences(group, versus, (*NAMES, *VERDICT_SCORES))
    return scores


def paired_scores(
    first: Predictions, second: Predictions, weights: Floats, names: Sequence[str]
) -> tuple[list[Score], list[Score], list[Score]]:
    """Return the named scores of two results for the same patients, and first minus second."""
    one, other = (
        _Resampled([each], None, _by_name([weighted_scores(each, weights, names)]))
        for each in (first, second)
    )
    return [*_scores(one, names)], [*_scores(other, names)], [*_differences(one, other, names)]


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


def difference_grids(scores: Iterable[Score]) -> dict[str, Cells]:
    """Return tables, by title, of each recipe's differences from the baseline."""
    tables: dict[str, Cells] = {}
    for score in scores:
        if score.versus is not None and score.name in COMPARED:
            cells = tables.setdefault(f"{score.name} minus that of {score.versus}", {})
            cells[score.recipe, horizon_name(score.hours)] = score
    return dict(sorted(tables.items(), reverse=True))  # the AUROC first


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
                for name, hits in _by_name(shares).items():
                    yield Score(recipe, None, last.horizon, hospital, name + suffix, *_share(hits))


def _at(hospital: str | None, result: Predictions) -> Predictions:
    """Return the predictions for one hospital's patients, or for all if it is None."""
    return result if hospital is None else result.select(result.hospitals == hospital)


def _by_name(by_seed: Iterable[Mapping[str, Floats | Mask]]) -> dict[str, Floats]:
    """Return each name's arrays with the seeds as a first axis."""
    found = list(by_seed)
    return {name: np.array([each[name] for each in found], float) for name in found[0]}


def _resample(by_seed: list[Predictions], weights: Floats) -> list[_Resampled]:
    """Score the resamples of all patients, and then those of each hospital."""
    hospitals, groups = by_seed[0].hospitals, []
    for hospital in (None, *np.unique(hospitals).tolist()):
        parts = [_at(hospital, each) for each in by_seed]
        own = weights if hospital is None else weights[:, hospitals == hospital]
        groups.append(_Resampled(parts, hospital, _by_name(weighted_scores(p, own) for p in parts)))
    return groups


def _scores(group: _Resampled, names: Sequence[str]) -> Iterator[Score]:
    """Yield each of the named scores that a group of patients has, with its interval."""
    result, calls = group.by_seed[0], _by_name(map(_calls, group.by_seed))
    for name in (name for name in names if name in calls or name in group.scores):
        limits = (-math.inf if name in {INTERCEPT, SLOPE} else 0, _highest(name))
        found = _share(calls[name]) if name in calls else _resampled(group.scores[name], limits)
        yield Score(result.recipe, None, result.horizon, group.hospital, name, *found)


def _differences(group: _Resampled, versus: _Resampled, names: Sequence[str]) -> Iterator[Score]:
    """Yield each score of `group` minus that of `versus`, paired by patient and by seed."""
    result, other = group.by_seed[0], versus.by_seed[0]
    calls, other_calls = (_by_name(map(_calls, each.by_seed)) for each in (group, versus))
    for name in (it for it in names if it in NAMES or (it in calls and it in other_calls)):
        if name not in calls:
            with np.errstate(invalid="ignore"):  # two infinite slopes
                resampled = group.scores[name] - versus.scores[name]
            found = _resampled(resampled, (-_highest(name), _highest(name)))
        elif calls[name].size:
            interval = paired_share_interval(calls[name].mean(0), other_calls[name].mean(0))
            found = _estimate((calls[name] - other_calls[name]).mean(1), interval, (-1, 1))
        else:
            found = NO_ESTIMATE
        yield Score(result.recipe, other.recipe, result.horizon, None, name, *found)


def _calls(result: Predictions) -> dict[str, Mask]:
    """Return, for each score that is a share of patients, a mask whose mean is that score."""
    return {
        SENSITIVITY: result.label[result.poor],
        FALSE_POSITIVE_RATE: result.label[~result.poor],
    } | (verdict_shares([result]) if result.verdict is not None else {})


def _highest(name: str) -> float:
    return {INTERCEPT: math.inf, SLOPE: math.inf, CPC_MAE: 4, CPC_MSE: 16}.get(name, 1)


def _share(hits: Floats) -> _Estimate:
    """Return the estimate of a share from the (seeds, patients) that count towards it."""
    return (
        _estimate(hits.mean(1), share_interval(hits.mean(0)), (0, 1)) if hits.size else NO_ESTIMATE
    )


def _resampled(values: Floats, limits: Interval) -> _Estimate:
    """Return a score's mean over the seeds, and the two ends of its 95 % interval.

    `values` has a row for each seed: the score of all patients, and then that of each resample.
    """
    with np.errstate(invalid="ignore"):  # infinite slopes
        return _estimate(values[:, 0], percentile_interval(values[:, 1:].mean(0)), limits)


def _estimate(by_seed: Floats, of_patients: Interval, limits: Interval) -> _Estimate:
    """Return the mean and its interval, which the seeds' noise widens no further than `limits`."""
    if not np.isfinite(by_seed).all():
        return NO_ESTIMATE
    if math.isnan(of_patients[0]):
        return float(by_seed.mean()), *NO_INTERVAL
    low, high = with_seeds_noise(of_patients, by_seed)
    lowest, highest = min(limits[0], of_patients[0]), max(limits[1], of_patients[1])
    return float(by_seed.mean()), float(max(low, lowest)), float(min(high, highest))
