"""Clinical EEG features over the time from ROSC, into boosted trees and a linear model."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroprog.backbones.base import Backbone, Estimate, Reason, main_reasons
from neuroprog.backbones.clinical import CLINICAL_COLUMNS, Column
from neuroprog.backbones.course import Course, Encoding
from neuroprog.backbones.qeeg_linear import RankModel
from neuroprog.backbones.qeeg_schedule import schedule_offset
from neuroprog.backbones.qeeg_summary import (
    COUPLING,
    INPUT_NAMES,
    INPUTS,
    NAMED_INPUTS,
    History,
    Input,
    hours_of,
)
from neuroprog.data.hours import Hour
from neuroprog.qeeg.hour import FeatureSettings, shared_analysis
from neuroprog.runtime.arrays import Floats, Integers
from neuroprog.runtime.files import write_json
from neuroprog.runtime.settings import Positive, Settings, Share
from neuroprog.training.run import Run
from neuroprog.training.trees import Rows, Trees, TreeSettings

VOLTAGE_RANGE = (0.01, 0.99)  # quantiles of the training rows
FAR_OUTSIDE = 3  # times beyond that range; amplifiers differ by far less, units by far more
INNER_FOLDS = 4
VOLTAGES_FILE = "voltages.json"

_VOLTAGE = INPUT_NAMES.index("rms_uv overall")
_NAMED = len(NAMED_INPUTS)
_SIGNS = [each.direction for each in INPUTS]
_IS_CLINICAL = np.array([each.base in CLINICAL_COLUMNS for each in NAMED_INPUTS])


@dataclass(frozen=True)
class LinearSettings(Settings):
    share: Share = 0.5  # of the log odds; the trees have the rest
    prior_sd: Positive = 1.5  # of the log odds that each kind of input may explain


@dataclass(frozen=True)
class QeegSettings(Settings):
    cuts: Annotated[int, Field(ge=1, le=256)] = 16  # random ones of each training patient
    encoding: FeatureSettings = FeatureSettings()
    trees: TreeSettings = TreeSettings(
        rounds=300, depth=3, learning_rate=0.03, min_child_weight=1, column_share=0.3
    )
    linear: LinearSettings = LinearSettings()


class Qeeg(Backbone[QeegSettings]):
    settings_type = QeegSettings
    feature_names = INPUT_NAMES

    trees: Trees
    linear: RankModel
    voltages: list[float]  # µV: the training data's range

    def encode(self, hour: Hour) -> Encoding | None:
        analysis = shared_analysis(hour, self.settings.encoding)
        if not analysis.usable:
            return None
        return {
            "features": analysis.features.astype(np.float32),
            "log_covariance": analysis.log_covariance.astype(np.float32),
        }

    def fit(self, train: Sequence[Course], validation: Sequence[Course], run: Run) -> None:
        rows, offset = _training_rows(train, self.settings.cuts, np.random.default_rng(run.seed))
        self.voltages = np.quantile(rows.x[:, _VOLTAGE], VOLTAGE_RANGE).tolist()
        # Each half finds its own strength out of fold, or one's confident noise drowns the other.
        folds, spreads = (
            _folds(rows.poor, self.settings.cuts),
            _spreads(self.settings.linear.prior_sd),
        )
        self.linear = RankModel.fit(rows, _SIGNS, spreads, offset, folds)
        named = replace(rows, x=self._for_trees(rows.x))
        self.trees = Trees.fit(named, _SIGNS[:_NAMED], self.settings.trees, run.seed, offset, folds)

    def predict(self, course: Course) -> Estimate | None:
        return self.predict_cuts([course])[0]

    def predict_cuts(self, cuts: Sequence[Course]) -> list[Estimate | None]:
        if not cuts:
            return []
        history = History.read(max(cuts, key=lambda cut: len(cut.hours)))
        x = np.array([history.row(hours_of(cut)) for cut in cuts])
        named, scores, share = self._for_trees(x), self.linear.scores(x), self.settings.linear.share
        parts = share * scores * self.linear.coefficients
        log_odds = parts.sum(axis=1) + share * self.linear.intercept
        log_odds += (1 - share) * self.trees.log_odds(named)
        parts[:, :_NAMED] += (1 - share) * self.trees.contributions(named)
        cpc = self.trees.cpc_distribution(named)
        return [
            Estimate(
                float(log_odds[row]),
                tuple(cpc[row].tolist()),
                reasons=_reasons(x[row], scores[row], parts[row]),
                warnings=self._voltage_warnings(float(x[row, _VOLTAGE])),
            )
            for row in range(len(cuts))
        ]

    def save(self, folder: Path) -> None:
        self.trees.save(folder)
        self.linear.save(folder)
        write_json(folder / VOLTAGES_FILE, self.voltages)

    def load(self, folder: Path) -> None:
        self.trees, self.linear = Trees.load(folder), RankModel.load(folder)
        low, high = json.loads((folder / VOLTAGES_FILE).read_bytes())
        self.voltages = [float(low), float(high)]

    def cost(self) -> float:
        return 0.01

    def _for_trees(self, x: Floats) -> Floats:
        """Which clinical values go unrecorded would betray the hospital, so they are filled in."""
        named = x[:, :_NAMED]
        return np.where(np.isnan(named) & _IS_CLINICAL, self.linear.medians[:_NAMED], named)

    def _voltage_warnings(self, voltage: float) -> tuple[str, ...]:
        low, high = self.voltages
        if low / FAR_OUTSIDE <= voltage <= high * FAR_OUTSIDE:
            return ()
        return (
            f"the EEG's voltage, {voltage:.3g} µV RMS, is far outside the training data's "
            f"{low:.3g} to {high:.3g} µV; check the gain and unit in its headers",
        )


def _training_rows(
    courses: Sequence[Course], cuts: int, rng: np.random.Generator
) -> tuple[Rows, Floats]:
    """Random cuts, of which each patient's weigh 1 together, and their schedules' log odds."""
    x, schedules, labels = [], [], []
    for course in courses:
        if course.hours:
            history = History.read(course)
            drawn = [hours_of(course.random_cut(rng)) for _ in range(cuts)]
            x += [history.row(hours) for hours in drawn]
            schedules += drawn
            labels += [(course.poor, course.cpc)] * cuts
    poor, cpc = np.array(labels, float).T
    weights = np.full(len(x), 1 / cuts)
    return Rows(np.array(x), poor, cpc, weights), schedule_offset(schedules, poor, weights)


def _folds(poor: Floats, cuts: int) -> Integers:
    """Each row's fold, with a patient's cuts together and the outcomes spread evenly."""
    ranks = np.argsort(np.argsort(poor[::cuts], kind="stable"))
    return np.repeat(ranks % INNER_FOLDS, cuts)


def _spreads(prior_sd: float) -> Floats:
    """Each kind of input shares one budget, so that hundreds of covariances do not drown age."""
    kinds = [_kind(each) for each in INPUTS]
    sizes = Counter(kinds)
    spreads: Floats = prior_sd / np.sqrt([sizes[kind] for kind in kinds])
    return spreads


def _kind(each: Input) -> str:
    if each.base in CLINICAL_COLUMNS:
        return "clinical"
    if each.base == COUPLING:
        return "covariance"
    return "established" if each.direction else "other"


def _reasons(row: Floats, scores: Floats, parts: Floats) -> tuple[Reason, ...]:
    """A feature's summaries count together, under its median over the course."""
    totals: defaultdict[Column, float] = defaultdict(float)
    known = ~np.isnan(row[_NAMED:])
    # The covariances have no one value to show but their distance from the typical patient's.
    values = {COUPLING: np.sqrt(np.mean(scores[_NAMED:][known] ** 2)) if known.any() else np.nan}
    for each, value, part in zip(INPUTS, row.tolist(), parts.tolist(), strict=True):
        totals[each.base] += part
        if each.summary in {"", "overall"}:
            values[each.base] = value
    return main_reasons(base.reason(values[base], total) for base, total in totals.items())
