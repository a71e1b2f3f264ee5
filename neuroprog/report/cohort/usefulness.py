"""The cohort page's sections on predictive values, net benefit, subgroups and importance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neuroprog.backbones.base import MAIN_REASONS
from neuroprog.evaluation.predictions import Predictions, importance
from neuroprog.evaluation.scores import AUROC
from neuroprog.evaluation.subgroups import FEW, ON_SUBGROUPS, subgroup_scores
from neuroprog.evaluation.summary import horizon_name, share_score
from neuroprog.evaluation.usefulness import (
    net_benefit,
    rightness,
)
from neuroprog.report.cohort.exhibits import Cell, Figures, Grid, Section
from neuroprog.report.cohort.figures import EVERYONE, at_horizon, benefit_panel
from neuroprog.report.cohort.scores import Recipes, pens_of

LISTED_THRESHOLDS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
LISTED_INPUTS = 15
CALL_ALL = "Call everyone Poor"

ON_BENEFIT = (
    "Net benefit is the share of all patients who are rightly called Poor, less the share wrongly "
    "so called times the odds of the threshold. A threshold of 0.95 thus weighs one false Poor as "
    "19 true ones. Calling nobody Poor has 0. A recipe is of use where it lies above both rules."
)
ON_IMPORTANCE = (
    "The mean absolute part in the log odds at the last horizon, before calibration. Only each "
    f"patient's {MAIN_REASONS} largest count. It describes the model, not causes."
)


def sections(recipes: Recipes) -> Iterator[Section]:
    """Yield the sections on predictive values, net benefit, subgroups and feature importance.

    Subgroups need clinical values, and are left out if the predictions carry no study. Importance
    is left out if no recipe has named inputs.
    """
    last = next(iter(recipes.values()))[-1]
    good, poor = int((~last.poor).sum()), int(last.poor.sum())
    too_few = (
        f"With {good} Good and {poor} Poor, there are too few patients to rely on this section."
    )
    caution = [too_few] if min(good, poor) < FEW else []
    prevalence = (
        f"These depend on the share of Poor, which is {100 * poor / len(last):.0f} % here. "
        "Brackets hold exact 95 % intervals, and n/a means that nobody got that answer."
    )
    values = _by_recipe([_predictive_values(name, results) for name, results in recipes.items()])
    yield Section("Predictive values", [*caution, *values, prevalence])
    yield Section("Net benefit", [*caution, *_benefit(recipes)])
    if last.study:
        tables = _by_recipe([_subgroups(name, results) for name, results in recipes.items()])
        yield Section("Subgroups", [*caution, *tables, ON_SUBGROUPS])
    inputs = [_importance(name, results[-1]) for name, results in recipes.items()]
    if shown := [table for table in inputs if table.rows]:
        yield Section("Feature importance", [*caution, *shown, ON_IMPORTANCE])


def _by_recipe(tables: list[Grid]) -> list[Grid]:
    """Fold all but the first of the recipes' tables, and hide the title if there is only one."""
    return [
        replace(table, titled=len(tables) > 1, folded=place > 0)
        for place, table in enumerate(tables)
    ]


def _predictive_values(name: str, results: list[Predictions]) -> Grid:
    cells = {
        (answer, horizon_name(result.horizon)): share_score(right)
        for result in results
        for answer, right in rightness(result).items()
    }
    return Grid.of(name, "Share with a", cells)


def _benefit(recipes: Recipes) -> list[Figures | Grid]:
    """Return the recipes' decision curves at the last horizon, and a table of their net benefit."""
    pens, last = pens_of(recipes), {name: results[-1] for name, results in recipes.items()}
    first = next(iter(last.values()))
    curves = {name: (each.poor, each.probability) for name, each in last.items()}
    curves[CALL_ALL] = first.poor, np.ones(len(first))
    rows = [
        [name, *net_benefit(*pair, LISTED_THRESHOLDS).tolist()] for name, pair in curves.items()
    ]
    header = ["Threshold", *(f"{threshold:g}" for threshold in LISTED_THRESHOLDS)]
    panel = benefit_panel([(result, pens[name]) for name, result in last.items()])
    return [
        Figures([panel], pens | {CALL_ALL: EVERYONE}),
        Grid(f"Net benefit{at_horizon(first)}", header, rows, ON_BENEFIT),
    ]


def _subgroups(name: str, results: list[Predictions]) -> Grid:
    scores, area = subgroup_scores(results), AUROC + at_horizon(results[-1])
    cells: dict[tuple[str, str], Cell] = {}
    for (group, column), score in scores.items():
        cells[group, column] = int(score.value) if column in {"Good", "Poor"} else score
        if column == "Poor":
            cells[group, area] = "too few patients"  # unless its score follows
    return Grid.of(name, "Subgroup", cells)


def _importance(name: str, result: Predictions) -> Grid:
    ranked = list(importance(result.study.parts if result.study else ()).items())
    return Grid(name, ["Input", "Mean part"], ranked[:LISTED_INPUTS], style="flow")
