"""The short table of a cross-validation: a few scores of each variant, against the baseline."""

import math
import statistics
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuroprog.evaluation.intervals import NO_INTERVAL
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import (
    AUROC,
    CHALLENGE,
    FALSE_POSITIVE_RATE,
    SENSITIVITY,
    weighted_scores,
)
from neuroprog.evaluation.summary import (
    Evaluation,
    Score,
    by_recipe_and_horizon,
)
from neuroprog.evaluation.usefulness import DECIDED, FALSE_POOR, verdict_shares
from neuroprog.runtime.files import write_csv

# The scores that are compared, with the stems of their columns in `summary.csv`.
STEMS = {
    AUROC: "auroc",
    CHALLENGE: "challenge",
    SENSITIVITY: "sensitivity",
    FALSE_POSITIVE_RATE: "fpr",
    DECIDED: "decided",
    FALSE_POOR: "false_poor",
}
PARTS = ("mean", "sd", "difference", "low", "high")
COLUMNS = ["recipe", "hours", "seeds", "baseline"]
COLUMNS += [f"{stem}_{part}" for stem in STEMS.values() for part in PARTS]
ON_DIFFERENCES = (
    "Differences are paired by patient, and one whose 95 % interval holds 0 is not clear."
)
ON_ONE_SEED = (
    "With one seed, the intervals leave out the noise of training, which alone can make a "
    "difference look clear; add --seeds 3 or more."
)
ON_CHOOSING = (
    "The best variant is flattered by chance. For a tuned system publish “chosen”, in which each "
    "fold takes the variant with the best held-out log loss on its own training patients."
)


class Compared(NamedTuple):
    mean: float  # over the seeds
    sd: float  # over the seeds; NaN with only one
    difference: Score  # from the baseline

    def mean_text(self) -> str:
        mean = self.difference._replace(versus=None, value=self.mean).value_text()
        return mean if math.isnan(self.sd) else f"{mean} ± {self.sd:.3f}"


class Comparison(NamedTuple):
    """The variants' scores, by variant and horizon and then by the score's name."""

    baseline: str
    seeds: int
    rows: dict[tuple[str, int | None], dict[str, Compared]]
    winners: dict[int, str]  # by fold, for the row `chosen`

    def note(self) -> str:
        """Return what a reader must know about the differences."""
        noise = ON_ONE_SEED if self.seeds == 1 else "The intervals allow for the seeds' spread."
        return f"{ON_DIFFERENCES} {noise}"

    def at_last_horizon(self) -> tuple[int | None, dict[str, dict[str, Compared]]]:
        """Return the last horizon, and each variant's four scores that a short table shows.

        The verdict's scores take the place of the label's if a setting of the verdict is varied.
        """
        last = max((horizon for _, horizon in self.rows), key=lambda horizon: horizon or 0)
        on_verdicts = any(" verdict." in recipe for recipe, _ in self.rows)
        pair = (DECIDED, FALSE_POOR) if on_verdicts else (SENSITIVITY, FALSE_POSITIVE_RATE)
        return last, {
            recipe: {name: scores[name] for name in (AUROC, CHALLENGE, *pair)}
            for (recipe, horizon), scores in self.rows.items()
            if horizon == last
        }


def compare(evaluation: Evaluation) -> Comparison:
    groups = by_recipe_and_horizon(evaluation.predictions)
    first = next(iter(groups.values()))
    baseline = (first[0].study and first[0].study.baseline) or first[0].recipe
    differences = {
        (score.recipe, score.hours, score.name): score
        for score in evaluation.scores
        if score.versus == baseline
    }
    rows: dict[tuple[str, int | None], dict[str, Compared]] = {}
    for (recipe, horizon), results in groups.items():
        row = rows[recipe, horizon] = {}
        by_seed = [_values(result) for result in results]
        for name in STEMS:
            values = [each.get(name, math.nan) for each in by_seed]
            defined = len(values) > 1 and all(map(math.isfinite, values))
            value = 0.0 if recipe == baseline else math.nan
            none = Score(recipe, baseline, horizon, None, name, value, *NO_INTERVAL)
            row[name] = Compared(
                statistics.fmean(values),
                statistics.stdev(values) if defined else math.nan,
                differences.get((recipe, horizon, name), none),
            )
    return Comparison(baseline, len(first), rows, evaluation.chosen)


def write_comparison(path: Path, comparison: Comparison) -> None:
    rows = (
        [recipe, horizon, comparison.seeds, comparison.baseline]
        + [
            number
            for mean, sd, difference in scores.values()
            for number in (mean, sd, difference.value, difference.low, difference.high)
        ]
        for (recipe, horizon), scores in comparison.rows.items()
    )
    write_csv(path, COLUMNS, rows)


def _values(result: Predictions) -> dict[str, float]:
    """Return the scores of one seed by name."""
    scores = weighted_scores(result, np.ones((1, len(result))))
    shares = verdict_shares([result]) if result.verdict is not None else {}
    return {name: float(values[0]) for name, values in scores.items()} | {
        name: float(hits.mean()) for name, hits in shares.items() if len(hits)
    }
