"""The cohort page's figures. Each is small and square, so that they flow on any screen."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neuroprog.dsp.ranks import positives
from neuroprog.evaluation.intervals import share_interval
from neuroprog.evaluation.predictions import Predictions
from neuroprog.evaluation.scores import FALSE_POSITIVE_RATE, ONE_IN
from neuroprog.evaluation.summary import Score, horizon_name
from neuroprog.evaluation.usefulness import net_benefit
from neuroprog.report.cohort.exhibits import Panel
from neuroprog.runtime.drawing import GREY, INK, Pen, data_url, new_figure

SIDE_IN = 3.3
FPR_LIMIT = 1 / ONE_IN
ENLARGED_TO = 0.15  # the highest false positive rate on the enlarged ROC plot
PATIENTS_PER_BIN, MAX_BINS = 15, 8
UNIT = (-0.02, 1.02)  # the limits of an axis from 0 to 1, with a margin
THRESHOLDS = np.arange(1, 100) / 100
EVERYONE = Pen(GREY, (2, 2))  # for the net benefit of calling everyone Poor


def at_horizon(result: Predictions) -> str:
    """Return the ending of a title, such as " at 72 h", or "" if the horizon is not known."""
    return "" if result.horizon is None else f" at {result.horizon} h"


def roc_panels(series: Sequence[tuple[Predictions, Pen]]) -> list[Panel]:
    """Return a plot of the ROC curves, and a second that enlarges the low false positive rates.

    Predictions that lack either Good or Poor patients are left out, so the list may be empty.
    """
    series = [(result, pen) for result, pen in series if 0 < result.poor.sum() < len(result)]
    if not series:
        return []
    return [_roc("ROC curve", series, 1), _roc("The 5 % region, enlarged", series, ENLARGED_TO)]


def calibration_panel(result: Predictions, pen: Pen) -> Panel:
    """Plot the observed share of Poor against the predicted probability, with 95 % intervals."""
    title = f"Calibration{at_horizon(result)}"
    with _square(title) as (figure, axes):
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        predicted, observed, low, high = np.array(_calibration_bins(result)).T
        axes.vlines(predicted, low, high, color=pen.colour, linewidth=1, alpha=0.6)
        axes.plot(predicted, observed, "o-", color=pen.colour, markersize=4.5)
        axes.set(xlim=UNIT, ylim=UNIT, xlabel="Predicted probability", ylabel="Share that was Poor")
        return Panel(title, data_url(figure), figure)


def _calibration_bins(result: Predictions) -> list[tuple[float, float, float, float]]:
    """Return the mean probability, the share of Poor and its 95 % limits for each bin of patients.

    The patients are sorted by probability into at most `MAX_BINS` bins of about equal size.
    """
    count = min(max(len(result) // PATIENTS_PER_BIN, 2), MAX_BINS)
    edges = np.quantile(result.probability, np.arange(1, count) / count)
    bins = np.searchsorted(edges, result.probability)  # tied patients share a bin
    parts = (result.select(bins == index) for index in np.unique(bins))
    return [
        (float(part.probability.mean()), float(part.poor.mean()), *share_interval(part.poor))
        for part in parts
    ]


def horizon_panel(name: str, scores: Sequence[Score], pens: dict[str, Pen]) -> Panel:
    """Plot the score called `name` by horizon, with its interval, for each recipe in `pens`."""
    horizons = sorted({score.hours for score in scores}, key=lambda horizon: horizon or 0)
    with _square(name) as (figure, axes):
        for index, (recipe, (colour, dashes)) in enumerate(pens.items()):
            points = sorted(
                (horizons.index(score.hours), score.value, score.low, score.high)
                for score in scores
                if (score.recipe, score.name) == (recipe, name)
            )
            place, value, low, high = np.array(points).reshape(-1, 4).T
            place += (index - (len(pens) - 1) / 2) * min(0.12, 0.6 / len(pens))
            axes.vlines(place, low, high, color=colour, linewidth=1, alpha=0.6)
            axes.plot(place, value, "o-", color=colour, dashes=dashes, markersize=4, clip_on=False)
        if name == FALSE_POSITIVE_RATE:
            axes.axhline(FPR_LIMIT, color=INK, linewidth=0.8, dashes=(4, 3))
        axes.set_xticks(range(len(horizons)), [horizon_name(horizon) for horizon in horizons])
        axes.set(xlim=(-0.5, len(horizons) - 0.5), xlabel="Time from ROSC")
        axes.set_ylim(0, min(axes.get_ylim()[1], 1) if name == FALSE_POSITIVE_RATE else 1)
        axes.grid(False, axis="x")
        return Panel(name, data_url(figure), figure)


def difference_panel(name: str, rows: dict[int, list[Score]]) -> Panel:
    """Plot a score's differences from the baseline: a row for each variant, a dot by horizon."""
    with _square(name) as (figure, axes):
        axes.axvline(0, color=INK, linewidth=0.8)
        for number, differences in rows.items():
            offsets = np.linspace(-0.27, 0.27, len(differences))
            for offset, score in zip(offsets, differences, strict=True):
                colour, size = (INK, 4) if score is differences[-1] else (GREY, 2.5)
                axes.plot([score.low, score.high], [number + offset] * 2, color=colour, linewidth=1)
                axes.plot(score.value, number + offset, "o", color=colour, markersize=size)
        reach = max(*map(abs, axes.get_xlim()), 0.05)
        axes.set(xlim=(-reach, reach), ylim=(len(rows) + 0.6, 0.4), yticks=list(rows))
        axes.set(xlabel="Difference from the baseline", ylabel="Recipe")
        axes.locator_params(axis="x", nbins=5)
        axes.grid(False, axis="y")
        return Panel(f"{name}: difference", data_url(figure), figure)


def benefit_panel(series: Sequence[tuple[Predictions, Pen]]) -> Panel:
    """Plot net benefit by threshold, beside that of calling everyone Poor and of calling nobody."""
    title, poor = "Decision curve", series[0][0].poor
    with _square(title) as (figure, axes):
        axes.axhline(0, color=INK, linewidth=0.8)
        everyone = net_benefit(poor, np.ones(len(poor)), THRESHOLDS)
        axes.plot(THRESHOLDS, everyone, color=EVERYONE.colour, dashes=EVERYONE.dashes)
        for result, (colour, dashes) in series:
            benefit = net_benefit(result.poor, result.probability, THRESHOLDS)
            axes.plot(THRESHOLDS, benefit, color=colour, dashes=dashes)
        axes.set(xlim=(0, 1), xlabel="Threshold probability", ylabel="Net benefit")
        axes.set_ylim(-0.1, poor.mean() + 0.05)
        return Panel(title, data_url(figure), figure)


def _roc(title: str, series: Sequence[tuple[Predictions, Pen]], right: float) -> Panel:
    """Plot ROC curves up to the false positive rate `right`, with a dot for each one's label."""
    with _square(title) as (figure, axes):
        axes.axvspan(0, FPR_LIMIT, color=GREY, alpha=0.2, linewidth=0)
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        for result, (colour, dashes) in series:
            (true,), (false,) = positives(
                result.poor, result.probability, np.ones((1, len(result)))
            )
            axes.plot(false / false[-1], true / true[-1], color=colour, dashes=dashes)
            label = result.label[~result.poor].mean(), result.label[result.poor].mean()
            axes.plot(*label, "o", color=colour, markeredgecolor="white", markersize=7, zorder=3)
        axes.set(xlabel="False positive rate", ylabel="Sensitivity for Poor", ylim=UNIT)
        axes.set_xticks(np.linspace(0, right, 6 if right == 1 else 4))
        axes.set_xlim(UNIT[0] * right, UNIT[1] * right)
        return Panel(title, data_url(figure), figure)


@contextmanager
def _square(title: str) -> Iterator[tuple[Figure, Axes]]:
    """Yield a new square figure and its titled axes."""
    with new_figure(SIDE_IN, SIDE_IN, laid_out=False) as figure:  # fixed margins align the panels
        yield figure, figure.add_axes((0.19, 0.14, 0.76, 0.76), title=title)
