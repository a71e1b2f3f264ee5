"""The `blocks` backbone: three learners judge each block of hours, and the blocks are averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from neuroprog.backbones.base import Backbone, Estimate, Reason, main_reasons
from neuroprog.backbones.blocks import inputs
from neuroprog.backbones.blocks.inputs import SCALE_FREE_VERSION, known_mean
from neuroprog.backbones.blocks.rows import (
    BLOCK_HOUR,
    Block,
    BlockHistory,
    balanced,
    block_inputs,
    blocks_of,
)
from neuroprog.backbones.columns import (
    distinct_rows,
    places_of,
    predictor_rows,
    reason_from,
    training_predictors,
    without_hospital_clues,
)
from neuroprog.backbones.course import THINNED_SHARE, Course
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.qeeg.catalogue import FEATURES_VERSION, Feature
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.settings import Positive, Settings
from neuroprog.training.regressions import CLIP_SD, Margins, middles
from neuroprog.training.run import Run
from neuroprog.training.trees import Rows, Trees, TreeSettings

FILLERS = 24  # imagined patients, over whom a prediction is averaged where values are missing


@dataclass(frozen=True)
class BlocksSettings(Settings):
    """The tables of a `blocks` recipe. A higher `linear_c` or `kernel_c` fits more closely."""

    block_hours: Annotated[int, Field(ge=1, le=LAST_HORIZON)] = 6
    linear_c: Positive = 0.1
    kernel_c: Positive = 10
    encoding: inputs.EpochSettings = inputs.EpochSettings()
    trees: TreeSettings = TreeSettings(
        rounds=150, depth=3, learning_rate=0.1, min_child_weight=1, l2=1, column_share=0.1
    )


class Blocks(Backbone[BlocksSettings]):
    """Our form of the system of Zabihi et al. 2023, on features that ignore the gain."""

    settings_type = BlocksSettings
    reads_voltage = False
    encode_function = inputs.encode
    encoding_version = 100 * SCALE_FREE_VERSION + FEATURES_VERSION  # the latter covers cleaning
    feature_names = tuple(block_inputs())
    reads_whole_hours = True
    cost = 0.01

    bases: list[Feature]  # the feature or family to which each input belongs
    margins: Margins
    trees: Trees

    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        self._select(tuple(block_inputs(self.predictors)))
        rng = np.random.default_rng(run.seed)
        rows = self._training_rows(train, rng)
        # Given the hour, the regression would take late blocks for Poor, whatever the weights.
        timeless = np.array([base != BLOCK_HOUR for base in self.bases])
        self.margins = Margins.fit(rows, self.settings.linear_c, self.settings.kernel_c, timeless)
        signs = [base.direction for base in self.bases]
        scored = replace(rows, x=self.margins.scores(rows.x))
        self.trees = Trees.fit(scored, signs, self.settings.trees, run.seed)

    def predict(self, course: Course) -> Estimate | None:
        return self.predict_cuts([course])[0]

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        """Return each cut's estimate: the plain mean of its blocks' log odds.

        The winner's weights by rank are not used, as the result would rise with the number of
        blocks.
        """
        longest = max(cuts, key=lambda cut: (cut.horizon, len(cut.hours)))
        history = BlockHistory.read(longest, self.settings.block_hours)
        further = predictor_rows(longest.clinical, self.predictors, [cut.horizon for cut in cuts])
        # Each block gets the predictors at its cut's horizon. As bytes, two NaN are equal.
        by_cut = [
            [(block, values.tobytes()) for block in blocks_of(cut, self.settings.block_hours)]
            for cut, values in zip(cuts, further, strict=True)
        ]
        blocks = list(dict.fromkeys(block for of_cut in by_cut for block in of_cut))
        places = places_of(self.feature_names, list(block_inputs(self.predictors)))
        x = np.array([history.row(block, np.frombuffer(it)) for block, it in blocks])[:, places]
        scores, families = self.margins.scores(x), self._families()
        # A family's part is what the log odds lose when it is made typical.
        variants = [scores, *(np.where(mask, 0, scores) for mask in families.values())]
        log_odds = self._log_odds(np.concatenate(variants)).reshape(len(variants), -1)
        cpc, by_block = self.trees.cpc_distribution(scores), self._log_odds_over_gaps(x, scores)
        estimates: list[Estimate | None] = []
        for rows in ([blocks.index(block) for block in of_cut] for of_cut in by_cut):
            actual, *without = log_odds[:, rows].mean(axis=1).tolist()
            reasons = (
                _reason(base, x[rows][:, mask], scores[rows][:, mask], round(actual - rest, 4))
                for (base, mask), rest in zip(families.items(), without, strict=True)
            )
            distribution = tuple(cpc[rows].mean(axis=0).tolist())
            estimates.append(
                Estimate(float(by_block[rows].mean()), distribution, reasons=main_reasons(reasons))
            )
        return estimates

    def save(self, folder: Path) -> None:
        self.margins.save(folder)
        self.trees.save(folder)

    def load(self, folder: Path) -> None:
        self.margins, self.trees = Margins.load(folder), Trees.load(folder)

    def adopt_feature_names(self, saved: tuple[str, ...]) -> None:
        self._select(saved)
        self.trees.require_columns(len(saved))

    def _select(self, saved: tuple[str, ...]) -> None:
        computed = block_inputs(self.predictors)
        places_of(saved, list(computed))  # an unknown name fails now, not in a prediction
        self.feature_names, self.bases = saved, [computed[name] for name in saved]

    @property
    def _optional(self) -> list[int]:
        """The indices of the inputs that a hospital may not record: clinical values and ECG."""
        families = {"clinical", "further", "heart"}
        return [n for n, base in enumerate(self.bases) if base.family in families]

    def _log_odds_over_gaps(self, x: Floats, scores: Floats) -> Floats:
        """Return each row's log odds, averaged over fillers for its missing optional inputs.

        Filling in any single value would let the learners recognise the gap.
        """
        optional, fillers = self._optional, self._fillers()
        gaps = np.isnan(x[:, optional]) & fillers.any(axis=0)
        variants = np.repeat(scores[None], len(fillers) if gaps.any() else 1, axis=0)
        variants[..., optional] += gaps * fillers[: len(variants), None]
        log_odds = self._log_odds(np.concatenate(list(variants)))
        return np.asarray(log_odds.reshape(len(variants), -1).mean(axis=0))

    def _fillers(self) -> Floats:
        optional = self._optional
        return _imagined(self.margins.centres[optional], self.margins.scales[optional])

    def _families(self) -> dict[Feature, Mask]:
        numbers = {base: number for number, base in enumerate(dict.fromkeys(self.bases))}
        of_inputs = np.array([numbers[base] for base in self.bases])
        return {base: of_inputs == number for base, number in numbers.items()}

    def _log_odds(self, scores: Floats) -> Floats:
        """Return the mean margin of the three learners for each row of standardised inputs."""
        return np.asarray(np.mean([*self.margins.margins(scores), self.trees.log_odds(scores)], 0))

    def _training_rows(self, courses: Sequence[Course], rng: np.random.Generator) -> Rows:
        """Return a row for each block of each course, with each value that its predictors take.

        Those are the values at the horizons that see the block. A horizon that lacks one teaches
        nothing, as a prediction averages over fillers for it. Each patient's rows start with a
        total weight of 1, and are then reweighted by `balanced`.
        """
        x, facts = [], []
        by_course = training_predictors(courses, self.predictors, rng)
        for course, further in zip(courses, by_course, strict=True):
            history = BlockHistory.read(course, self.settings.block_hours)
            blocks = [_thinned(each, rng) for each in blocks_of(course, self.settings.block_hours)]
            is_complete = (np.isnan(further) == np.isnan(further[-1])).all(axis=1)
            for block in blocks:
                versions = distinct_rows(further[is_complete & np.greater(HORIZONS, block[0])])
                x += [history.row(block, each) for each in versions]
                weight = 1 / len(blocks) / len(versions)
                facts += [(course.poor, course.cpc, weight, *history.schedule(block))] * len(
                    versions
                )
        table, values = np.array(facts, float), np.array(x)
        poor, cpc, weights = table[:, :3].T
        optional = [place for place in self._optional if self.bases[place].family != "further"]
        values[:, optional] = without_hospital_clues(
            values[:, optional], [self.bases[place] for place in optional], rng
        )
        return Rows(values, poor, cpc, balanced(weights, table[:, 3:], poor))


def _imagined(means: Floats, scales: Floats) -> Floats:
    """Return made-up standard scores that stand in for missing values, as (FILLERS, columns).

    `scales` is one over each SD. A column is taken as yes or no if its mean and SD are those of
    such a column, and otherwise as normal.
    """
    shuffle = np.random.RandomState(0).permutation  # this generator's numbers never change
    ranks = np.column_stack([shuffle(middles(FILLERS)) for _ in means])
    is_yes_or_no = np.isclose(means * (1 - means) * scales**2, 1, atol=1e-3)
    scores = np.where(is_yes_or_no, ((ranks < means) - means) * scales, ndtri(ranks))
    return np.asarray(scores.clip(-CLIP_SD, CLIP_SD) * (scales > 0))


def _thinned(block: Block, rng: np.random.Generator) -> Block:
    """Return the block or, half of the time, a random choice of its hours.

    A mean of fewer hours is noisier, and that noise must not tell whose monitoring was sparse.
    """
    if rng.random() >= THINNED_SHARE:
        return block
    return tuple(sorted(rng.choice(block, rng.integers(len(block)) + 1, replace=False).tolist()))


def _reason(base: Feature, values: Floats, scores: Floats, part: float) -> Reason:
    """Return the reason for one feature or family, from its (blocks, inputs) values and scores.

    A single input shows its mean value, and a family its RMS distance from the typical patient.
    """
    if values.shape[1] == 1:
        return reason_from(base, known_mean(values)[0], part)
    return reason_from(base, np.sqrt(np.mean(scores.mean(axis=0) ** 2)), part)
