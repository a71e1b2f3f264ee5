"""The tables of scores that the commands print."""

import math
import shutil
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from neuroprog.evaluation.added_value import comparator_grids
from neuroprog.evaluation.comparison import ON_CHOOSING, ON_ONE_SEED, Comparison, compare
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import OFFICIAL, official_scores
from neuroprog.evaluation.subgroups import ON_SUBGROUPS, subgroup_scores
from neuroprog.evaluation.summary import (
    BY_HOSPITAL,
    Cells,
    Evaluation,
    Score,
    difference_grids,
    horizon_name,
    last_horizon,
    score_grids,
    verdict_grids,
)
from neuroprog.runtime.messages import printable
from neuroprog.runtime.terminal import print_table

COLUMN_GAP = 3
PIPE_WIDTH = 120  # in characters, where the output is no terminal
NAME_WIDTH, NOTE_WIDTH = 32, 100


def print_evaluation(evaluation: Evaluation) -> None:
    if any(result.study and result.study.brief for result in evaluation.predictions):
        _print_comparison(compare(evaluation))
        return
    print_scores(scores := evaluation.without_comparators())
    if any(score.versus for score in scores):
        print(textwrap.fill(ON_ONE_SEED, NOTE_WIDTH))
    if not (study := evaluation.predictions[-1].study):
        return
    for name, direction in study.comparators.items():
        scored, added = comparator_grids(evaluation.scores, name)
        if scored:
            _print_grid(f"Against {name}, on the patients who have both", "", scored)
            print(textwrap.fill(printable(direction), NOTE_WIDTH))
        if added:
            _print_grid(f"Added value beside {name}, out of fold", "AUROC", added)
    if study.by:
        _print_grid("Subgroups", "", subgroup_scores(evaluation.predictions))
        print(textwrap.fill(ON_SUBGROUPS, NOTE_WIDTH))


def _print_comparison(comparison: Comparison) -> None:
    last, variants = comparison.at_last_horizon()
    rows: list[Sequence[str]] = []
    for name, scores in variants.items():
        lines = [[each.mean_text() for each in scores.values()]]
        if name == comparison.baseline:
            lines.append(["baseline"] * len(scores))
        else:
            differences = [each.difference for each in scores.values()]
            lines.append([each.value_text() for each in differences])
            lines.append([each.interval_text() for each in differences])
        words = textwrap.wrap(name, NAME_WIDTH, subsequent_indent="  ", break_long_words=False)
        rows += zip_longest(words, *zip(*lines, strict=True), fillvalue="")
    spread = f"mean ± SD over {comparison.seeds} seeds" if comparison.seeds > 1 else "each score"
    title = f"At {last} h: {spread}, above its difference from the baseline"
    print_table(["Recipe", *variants[comparison.baseline]], rows, title)
    print(textwrap.fill(f"{comparison.note()} summary.csv has every horizon.", NOTE_WIDTH))
    if comparison.winners:
        print(textwrap.fill(ON_CHOOSING, NOTE_WIDTH))
        for fold, name in comparison.winners.items():
            print(f"  Fold {fold} chose {printable(name)}")


def print_scores(scores: Sequence[Score]) -> None:
    for recipe in dict.fromkeys(score.recipe for score in scores):
        of_recipe = [score for score in scores if score.recipe == recipe and score.versus is None]
        _print_verdicts(f"Verdicts of {recipe}" if recipe else "Verdicts", of_recipe)
        subject = f"Scores of {recipe}" if recipe else "Scores"
        by_horizon, by_hospital = score_grids(of_recipe)
        _print_grid(f"{subject}, with 95 % intervals", "", by_horizon)
        if len(by_hospital) > len(BY_HOSPITAL):
            when = "" if (last := last_horizon(of_recipe)) is None else f" at {last} h"
            _print_grid(f"{subject} by hospital{when}", "Hospital", by_hospital)
    for title, cells in difference_grids(scores).items():
        _print_grid(f"{title}, paired", "Recipe", cells)


def print_official_table(results: Sequence[Predictions]) -> None:
    several = len({result.recipe for result in results}) > 1
    header = [f"{r.recipe if several else ''} {horizon_name(r.horizon)}".strip() for r in results]
    columns = [official_scores(result) for result in results]
    rows = ([name, *(f"{column[name]:.3f}" for column in columns)] for name in OFFICIAL)
    print_table(["", *header], rows)


def _print_verdicts(subject: str, scores: Sequence[Score]) -> None:
    by_horizon, by_hospital = verdict_grids(scores)
    if by_horizon:
        _print_grid(f"{subject}, as shares of the patients with 95 % intervals", "", by_horizon)
    if len({hospital for hospital, _ in by_hospital}) > 1:
        _print_grid(f"{subject} by hospital, at any look", "Hospital", by_hospital)


def _print_grid(title: str, corner: str, cells: Cells) -> None:
    """Print a table of scores with their intervals. Columns that do not fit continue below.

    `corner` is the heading of the column of row names.
    """
    rows, columns = (list(dict.fromkeys(key[axis] for key in cells)) for axis in (0, 1))
    span = max(len(score.interval_text()) for score in cells.values())
    texts = {key: f"{s.value_text()} {s.interval_text():<{span}}" for key, s in cells.items()}
    room = shutil.get_terminal_size((PIPE_WIDTH, 0)).columns - max(map(len, [corner, *rows]))
    fitting = max(room // (max(map(len, [*columns, *texts.values()])) + COLUMN_GAP), 1)
    step = math.ceil(len(columns) / math.ceil(len(columns) / fitting))
    for first in range(0, len(columns), step):
        shown = columns[first : first + step]
        body = ([row, *(texts.get((row, column), "") for column in shown)] for row in rows)
        print_table([corner, *shown], body, f"{title} (continued)" if first else title)
