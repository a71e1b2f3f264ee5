"""The `qeeg` backbone: boosted trees and a regression on ranks, over a course's features."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroprog.backbones.base import Backbone, Estimate, Reason, main_reasons
from neuroprog.backbones.columns import (
    further_features,
    places_of,
    predictor_rows,
    reason_from,
    training_predictors,
    without_hospital_clues,
)
from neuroprog.backbones.course import Course
from neuroprog.backbones.qeeg import inputs
from neuroprog.backbones.qeeg.rows import (
    COUPLING,
    INPUT_NAMES,
    INPUTS,
    History,
    Input,
    indices_of,
    schedule_offset,
)
from neuroprog.data.hours import HORIZONS
from neuroprog.qeeg.catalogue import FEATURES_VERSION, Feature
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.settings import Positive, Settings, Share
from neuroprog.training.regressions import RankModel
from neuroprog.training.run import Run
from neuroprog.training.trees import Rows, Trees, TreeSettings

INNER_FOLDS = 4  # on which the number of trees and the regression's penalty are chosen


@dataclass(frozen=True)
class LinearSettings(Settings):
    share: Share = 0.5  # of the log odds; the trees have the rest
    prior_sd: Positive = 1.5  # of the log odds that each kind of input may explain


@dataclass(frozen=True)
class QeegSettings(Settings):
    cuts: Annotated[int, Field(ge=1, le=256)] = 16  # random cuts of each training course
    encoding: FeatureSettings = FeatureSettings()
    trees: TreeSettings = TreeSettings(
        rounds=300, depth=3, learning_rate=0.03, min_child_weight=1, column_share=0.3
    )
    linear: LinearSettings = LinearSettings()


class Qeeg(Backbone[QeegSettings]):
    """Our system on clinical features: a weighted mean of the log odds of two learners."""

    settings_type = QeegSettings
    encode_function = inputs.encode
    encoding_version = FEATURES_VERSION
    feature_names = INPUT_NAMES
    reads_whole_hours = True
    cost = 0.01

    inputs: Sequence[Input] = INPUTS  # a saved model may have been trained on fewer
    trees: Trees
    linear: RankModel

    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        self._select(self._computed_names)
        rng = np.random.default_rng(run.seed)
        rows, offset = _training_rows(train, self.predictors, self.settings.cuts, rng)
        rows = replace(rows, x=self._without_hospital_clues(rows.x, rng))
        # Each learner is tuned out of fold, or an overconfident one would drown the other.
        folds = _folds(rows.poor, self.settings.cuts)
        signs = [each.direction for each in self.inputs]
        spreads = _prior_spreads(self.inputs, self.settings.linear.prior_sd)
        self.linear = RankModel.fit(rows, signs, spreads, offset, folds)
        tree_rows = replace(rows, x=self._for_trees(rows.x))
        signs = list(compress(signs, self._in_trees))
        self.trees = Trees.fit(tree_rows, signs, self.settings.trees, run.seed, offset, folds)

    def predict(self, course: Course) -> Estimate | None:
        return self.predict_cuts([course])[0]

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        longest = max(cuts, key=lambda cut: (cut.horizon, len(cut.hours)))
        history = History.read(longest)
        further = predictor_rows(longest.clinical, self.predictors, [cut.horizon for cut in cuts])
        computed = np.array(list(map(history.row, map(indices_of, cuts), further)))
        x = computed.take(places_of(self.feature_names, self._computed_names), axis=1)
        for_trees, scores = self._for_trees(x), self.linear.scores(x)
        share = self.settings.linear.share
        parts = share * scores * self.linear.coefficients
        log_odds = parts.sum(axis=1) + share * self.linear.intercept
        log_odds += (1 - share) * self.trees.log_odds(for_trees)
        parts[:, self._in_trees] += (1 - share) * self.trees.contributions(for_trees)
        cpc = self.trees.cpc_distribution(for_trees)
        return [
            Estimate(
                float(log_odds[row]),
                tuple(cpc[row].tolist()),
                reasons=self._reasons(x[row], scores[row], parts[row]),
            )
            for row in range(len(cuts))
        ]

    def save(self, folder: Path) -> None:
        self.trees.save(folder)
        self.linear.save(folder)

    def load(self, folder: Path) -> None:
        self.trees, self.linear = Trees.load(folder), RankModel.load(folder)

    def adopt_feature_names(self, saved: tuple[str, ...]) -> None:
        self._select(saved)
        self.trees.require_columns(int(self._in_trees.sum()))
        if len(saved) != len(self.linear.coefficients):
            raise ValueError("it does not name each input of the regression")

    def _select(self, saved: tuple[str, ...]) -> None:
        computed = (*INPUTS, *map(Input, further_features(self.predictors)))
        self.inputs = [computed[place] for place in places_of(saved, self._computed_names)]
        self.feature_names = saved

    @property
    def _computed_names(self) -> tuple[str, ...]:
        return (*INPUT_NAMES, *self.predictors)

    @property
    def _in_trees(self) -> Mask:
        return np.array([each.base is not COUPLING for each in self.inputs])

    def _of(self, *families: str) -> Mask:
        return np.array([each.base.family in families for each in self.inputs])

    def _without_hospital_clues(self, x: Floats, rng: np.random.Generator) -> Floats:
        clinical = self._of("clinical")
        bases = [each.base for each in compress(self.inputs, clinical)]
        x[:, clinical] = without_hospital_clues(x[:, clinical], bases, rng)
        return x

    def _for_trees(self, x: Floats) -> Floats:
        """Return the trees' columns of `x`, with the training median for a missing clinical value.

        Left as gaps, the values that go unrecorded would betray the hospital.
        """
        filled = np.where(np.isnan(x) & self._of("clinical", "further"), self.linear.medians, x)
        return filled.compress(self._in_trees, axis=1)

    def _reasons(self, row: Floats, scores: Floats, parts: Floats) -> tuple[Reason, ...]:
        """Return the main reasons from one row's values, rank scores and parts of the log odds.

        The parts of a feature's summaries are added up, and shown with its median over the course.
        """
        totals: defaultdict[Feature, float] = defaultdict(float)
        coupling = scores[~self._in_trees & ~np.isnan(row)]
        # The value shown for the covariances is their distance from the typical patient's.
        values = {COUPLING: np.sqrt(np.mean(coupling**2)) if coupling.size else np.nan}
        for each, value, part in zip(self.inputs, row.tolist(), parts.tolist(), strict=True):
            totals[each.base] += part
            if each.summary in {"", "overall"}:
                values[each.base] = value
        return main_reasons(reason_from(base, values[base], part) for base, part in totals.items())


def _training_rows(
    courses: Sequence[Course], predictors: Sequence[str], cuts: int, rng: np.random.Generator
) -> tuple[Rows, Floats]:
    """Return a row for each of `cuts` random cuts of each course, and its `schedule_offset`.

    Each patient's rows have a total weight of 1.
    """
    x, schedules, outcomes = [], [], []
    courses = [course for course in courses if course.hours]
    for course, further in zip(courses, training_predictors(courses, predictors, rng), strict=True):
        history, drawn = History.read(course), [course.random_cut(rng) for _ in range(cuts)]
        x += [history.row(indices_of(cut), further[HORIZONS.index(cut.horizon)]) for cut in drawn]
        schedules += [indices_of(cut) for cut in drawn]
        outcomes += [(course.poor, course.cpc)] * cuts
    poor, cpc = np.array(outcomes, float).T
    weights = np.full(len(x), 1 / cuts)
    return Rows(np.array(x), poor, cpc, weights), schedule_offset(schedules, poor, weights)


def _folds(poor: Floats, cuts: int) -> Integers:
    """Return each row's fold, with a patient's cuts together and the outcomes spread evenly."""
    ranks = np.argsort(np.argsort(poor[::cuts], kind="stable"))
    return np.repeat(ranks % INNER_FOLDS, cuts)


def _prior_spreads(inputs: Sequence[Input], prior_sd: float) -> Floats:
    """Return the prior standard deviation of each input's coefficient in the regression.

    The inputs of one kind share a variance of `prior_sd` squared, so that hundreds of covariances
    do not drown age. Further predictors are a kind of their own, as many rows do not yet have them.
    """
    kinds = [_kind(each) for each in inputs]
    sizes = Counter(kinds)
    spreads: Floats = prior_sd / np.sqrt([sizes[kind] for kind in kinds])
    return spreads


def _kind(each: Input) -> str:
    """Return the group with which an input shares its prior variance."""
    if each.base.family in {"clinical", "further"}:
        return each.base.family
    if each.base == COUPLING:
        return "covariance"
    return "established" if each.direction else "other"
