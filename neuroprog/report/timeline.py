"""The timeline figure: panels of EEG features over time, under the prognosis if there is one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.ticker import MaxNLocator, NullLocator

from neuroprog.data.hours import HOUR_S
from neuroprog.dsp.events import runs
from neuroprog.prognosis.verdict import VerdictRule
from neuroprog.qeeg.catalogue import BACKGROUND_CLASSES
from neuroprog.qeeg.reading import SEIZURE
from neuroprog.qeeg.spectrum import SPECTRUM_HZ
from neuroprog.report.excerpts import EXCERPT_S
from neuroprog.report.review import COLUMNS, Review, TimeAxis
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.drawing import (
    BLUE,
    GREY,
    INK,
    MUTED,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    data_url,
    new_figure,
)

if TYPE_CHECKING:  # importing it would load XGBoost, which a review does not need
    from neuroprog.prognosis.judging import Prognosis

VERDICT_MARKS = {"poor": ("^", VERMILION), "good": ("v", BLUE), "uncertain": ("o", "white")}
WIDE_IN, NARROW_IN = 10.5, 4.2  # the figure's two widths, in inches
POWER_DB = (-20, 25)  # fixed, so that colours mean the same for every patient
AEEG_TICKS_UV = (0, 5, 10, 25, 100)
AEEG_TOP_UV = 250
CLASS_COLOURS = (BLUE, SKY, YELLOW, VERMILION, INK)
GOOD_TO_POOR = LinearSegmentedColormap.from_list("good_to_poor", [BLUE, "white", VERMILION])
LEAST_REACH = 0.1  # in log odds; a finer scale would paint rounding errors in full colour
STRIPS = {
    "seizure_fraction": ("seizure?", INK),
    "periodic_share": ("periodic", VERMILION),
    "rhythmic_delta_share": ("rhythmic", PURPLE),
    "ecg_artefact_share": ("ECG", MUTED),
    "pulse_artefact_share": ("pulse", MUTED),
    "ventilator_artefact_share": ("ventilator", MUTED),
    "electrode_pop_share": ("pops", MUTED),
    "loose_electrode_share": ("loose", MUTED),
}

Panel = tuple[Callable[[Axes], None], float]  # what draws it, and its height in inches


class Outlook(NamedTuple):
    by_hour: Sequence["Prognosis"]  # item h uses only the EEG before h hours from ROSC
    rule: VerdictRule
    marked: Sequence[int]  # the hours whose verdicts are shown
    explained: Mapping[int, float] | None = None  # how much the log odds fall without each hour

    def draw(self, axes: Axes) -> None:
        _probability(axes, self.by_hour)
        _verdicts(axes, self.by_hour, self.rule, self.marked)


def draw_timelines(review: Review, outlook: Outlook | None) -> list[str]:
    """Return the timeline as two data URLs, for a wide screen and for a narrow one.

    The list is empty if there is neither EEG nor a prognosis, and for a clip, whose panels would
    all be flat.
    """
    if review.axis.is_clip:
        return []
    panels: list[Panel] = [(outlook.draw, 1.6)] if outlook else []
    if outlook and outlook.explained:
        panels.append((partial(_explained_hours, log_odds=outlook.explained), 0.25))
    of_eeg: list[tuple[Callable[..., None], float]] = []
    if review.accepted_s.any():
        of_eeg += [(_spectrogram, 1.4), (_amplitude, 1), (_continuity, 0.75)]
        of_eeg += [(_background, 0.25), (_strips, 1.25)]
    if review.recorded_s.any():
        of_eeg += [(_signal, 0.7)]
    panels += [(partial(draw, review=review), height) for draw, height in of_eeg]
    return stacked(panels, review.axis)


def stacked(panels: Sequence[Panel], axis: TimeAxis) -> list[str]:
    """Stack the panels on one time axis, and return a wide and a narrow figure as data URLs."""
    return [_timeline(panels, axis, width) for width in (WIDE_IN, NARROW_IN) if panels]


def _timeline(panels: Sequence[Panel], axis: TimeAxis, width: float) -> str:
    heights, narrow = [height for _, height in panels], width < WIDE_IN
    # Margins in inches.
    gap, left, right, above, below = 0.62 if narrow else 0.48, 0.75, 0.15, 0.5, 0.5
    height = sum(heights) + gap * (len(heights) - 1) + above + below
    with new_figure(width, height, laid_out=False) as figure:
        layout = {"left": left / width, "right": 1 - right / width, "bottom": below / height}
        layout |= {"top": 1 - above / height, "hspace": gap * len(heights) / sum(heights)}
        column = figure.subplots(
            len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=layout
        )
        for axes, (draw, _) in zip(column[:, 0], panels, strict=True):
            draw(axes)
            _legend(axes, narrow=narrow)
        top, bottom = column[0, 0], column[-1, 0]
        steps = [1, 2, 5, 10] if axis.is_short else [1, 1.2, 2.4, 3, 6, 10]
        top.xaxis.set_major_locator(MaxNLocator(6 if narrow else 12, steps=steps, integer=True))
        top.set_xlim(*_edges(axis, 1))
        top.tick_params(labelbottom=not narrow or top is bottom)
        bottom.set_xlabel(_scale(axis)[2])
        return data_url(figure)


def _scale(axis: TimeAxis) -> tuple[float, float, str]:
    """Return the time axis's origin in seconds, the seconds in one of its units, and its label."""
    origin = "ROSC" if axis.from_rosc else "the start of the recording"
    if not axis.is_short:
        return 0, HOUR_S, f"Hours from {origin}"
    origin = f"{axis.clock(axis.start)} after ROSC" if axis.from_rosc else origin
    return axis.start, 60, f"Minutes from {origin}"


def _edges(axis: TimeAxis, parts: int = COLUMNS) -> Floats:
    """Return the `parts + 1` edges that divide the time axis evenly, in the units of the plot."""
    zero, unit, _ = _scale(axis)
    return (np.linspace(axis.start, axis.end, parts + 1) - zero) / unit


def _legend(axes: Axes, *, narrow: bool) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    if not count:
        return
    columns = min(count, 3) if narrow else count
    axes.legend(
        loc="lower left" if narrow else "lower right",
        bbox_to_anchor=(0 if narrow else 1, 1),
        ncols=columns,
        fontsize=7 if narrow else 8,
        borderpad=0,
        borderaxespad=0.5,
        columnspacing=1,
        handlelength=1.5,
        handletextpad=0.4,
    )
    if narrow:
        axes.set_title(axes.get_title("left"), pad=18 if count == columns else 29)


def _probability(axes: Axes, by_hour: Sequence["Prognosis"]) -> None:
    """Draw the probability of Poor as steps, and shade the hours in which it is in doubt.

    Each step begins at the end of the last hour of EEG that it rests on.
    """
    edges = np.arange(len(by_hour) + 1)
    probability = np.array([np.nan if each.doubts else each.probability for each in by_hour])
    on_eeg = np.array([prognosis.basis == "eeg" for prognosis in by_hour])
    axes.step(edges[:-1], probability, where="post", color=GREY, linewidth=0.8)
    for shown, source, colour in ((~on_eeg, "clinical values", GREY), (on_eeg, "EEG", INK)):
        values = np.where(shown, probability, np.nan)
        if not np.isnan(values).all():
            label = f"from {source}"
            axes.stairs(values, edges, baseline=None, color=colour, lw=2, zorder=3, label=label)
    if doubted := [(horizon, 1) for horizon, each in enumerate(by_hour) if each.doubts]:
        axes.broken_barh(doubted, (-1, 3), color=GREY, alpha=0.25, linewidth=0, label="in doubt")
    axes.set(
        title="Probability of a Poor outcome", ylim=(-0.03, 1.03), yticks=(0, 0.25, 0.5, 0.75, 1)
    )


def _verdicts(
    axes: Axes, by_hour: Sequence["Prognosis"], rule: VerdictRule, marked: Sequence[int]
) -> None:
    """Shade the ranges that mean good and poor, and show the verdict at each `marked` hour."""
    edges = np.arange(len(by_hour) + 1)
    limits = [(None, None) if each.doubts else rule.limits(each.basis) for each in by_hour]
    good_below, poor_above = np.array(limits, float).T
    for limit, end, colour in ((good_below, -0.03, BLUE), (poor_above, 1.03, VERMILION)):
        reach = np.nan_to_num(limit, nan=end)
        axes.stairs(reach, edges, baseline=end, fill=True, color=colour, alpha=0.13, linewidth=0)
    for verdict, (marker, colour) in VERDICT_MARKS.items():
        if horizons := [horizon for horizon in marked if by_hour[horizon].verdict == verdict]:
            heights = [0.5 if by_hour[at].doubts else by_hour[at].probability for at in horizons]
            style: dict[str, Any] = {
                "markerfacecolor": colour,
                "markeredgecolor": INK,
                "markersize": 8,
            }
            axes.plot(horizons, heights, marker, clip_on=False, zorder=4, label=verdict, **style)


def _explained_hours(axes: Axes, log_odds: Mapping[int, float]) -> None:
    """Colour each hour by how much the log odds of Poor fall without it."""
    reach = np.nanmax(np.abs([LEAST_REACH, *log_odds.values()]))
    scale = Normalize(-reach, reach)
    colours = GOOD_TO_POOR(scale(list(log_odds.values())))
    spans = [(hour, 1) for hour in log_odds]
    axes.broken_barh(spans, (0, 1), facecolors=colours, edgecolor=GREY, linewidth=0.3)
    for name, end in (("Good", 0.0), ("Poor", 1.0)):
        value = scale.inverse(end)
        label = f"for {name}, {value:+.2f}".replace("-", "−")
        axes.broken_barh([], (0, 1), color=GOOD_TO_POOR(end), label=label)
    axes.set(title="What each hour adds to the log odds", ylim=(0, 1), yticks=())
    axes.grid(False)


def _spectrogram(axes: Axes, review: Review) -> None:
    image = axes.imshow(
        10 * np.log10(review.spectra.T),
        extent=(*_edges(review.axis, 1).tolist(), SPECTRUM_HZ[0], SPECTRUM_HZ[-1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="viridis",
        vmin=POWER_DB[0],
        vmax=POWER_DB[1],
    )
    axes.set_title("Spectrogram", y=1)  # without y, the title would rise above the colour bar
    axes.set(ylabel="Hz", yticks=(4, 8, 13, 20, 30))
    axes.grid(False)  # a pale line would pass for a gap
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((0.72, 1.05, 0.28, 0.06)), location="top")
    bar.set_ticks([])
    bar.ax.set_frame_on(False)
    bar.ax.spines[:].set_visible(False)
    bar.ax.text(
        -0.03,
        0.4,
        f"{POWER_DB[0]} to {POWER_DB[1]} dB".replace("-", "−"),
        ha="right",
        va="center",
        fontsize=8,
        transform=bar.ax.transAxes,
    )


def _amplitude(axes: Axes, review: Review) -> None:
    lower, upper = (review.features[f"aeeg_{margin}_uv"] for margin in ("lower", "upper"))
    _band(axes, _edges(review.axis), lower, upper, BLUE)
    axes.set_yscale("symlog", linthresh=10)  # linear to 10 µV, as on an aEEG monitor
    axes.set_yticks(AEEG_TICKS_UV, map(str, AEEG_TICKS_UV))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(title="Amplitude (aEEG)", ylabel="µV", ylim=(0, AEEG_TOP_UV))


def _continuity(axes: Axes, review: Review) -> None:
    """Draw the EEG's continuity over time, in per cent."""
    percent = 100 * review.features["continuity"]
    _band(axes, _edges(review.axis), 0 * percent, percent, "#b5d7ec")
    times = np.repeat(_edges(review.axis), 2)[1:-1]
    axes.plot(times, np.repeat(percent, 2), color=BLUE, linewidth=1.5)  # tells 0 % from a gap
    axes.set(title="Continuity", ylabel="%", ylim=(-6, 106), yticks=(0, 50, 100))


def _background(axes: Axes, review: Review) -> None:
    classes, edges = review.features["background_class"], _edges(review.axis)
    for index, name in enumerate(BACKGROUND_CLASSES):
        starts, stops = runs(classes == index)
        spans = np.stack([edges[starts], edges[stops] - edges[starts]], axis=1)
        axes.broken_barh(
            spans.tolist(), (0, 1), color=CLASS_COLOURS[index], linewidth=0, label=name
        )
    axes.set(title="Background", ylim=(0, 1), yticks=())


def _strips(axes: Axes, review: Review) -> None:
    """Draw a strip for each pattern and artefact, darker where it takes more of the time."""
    image = np.zeros((len(STRIPS), COLUMNS, 4))
    for row, (name, (_, colour)) in zip(image, STRIPS.items(), strict=True):
        share = np.nan_to_num(review.features[name])
        least = 0.5 if name == SEIZURE else 0.15  # a brief seizure must not be overlooked
        row[:, :3], row[:, 3] = to_rgb(colour), np.where(share > 0, least + (1 - least) * share, 0)
    left, right = _edges(review.axis, 1)
    extent = (left, right, len(STRIPS) - 0.5, -0.5)
    axes.imshow(image.clip(0, 1), extent=extent, aspect="auto", interpolation="none", zorder=1)
    axes.set_yticks(range(len(STRIPS)), [name for name, _ in STRIPS.values()], fontsize=8)
    axes.set_title("Patterns and artefacts")


def _signal(axes: Axes, review: Review) -> None:
    """Draw the share of the time with accepted and with rejected EEG, and the excerpts' letters."""
    edges, axis = _edges(review.axis, len(review.recorded_s)), review.axis
    part_s = (axis.end - axis.start) / len(review.recorded_s)
    accepted, recorded = 100 * review.accepted_s / part_s, 100 * review.recorded_s / part_s
    axes.stairs(accepted, edges, fill=True, color="#c3cad2", label="accepted")
    axes.stairs(recorded, edges, baseline=accepted, fill=True, color=ORANGE, label="rejected")
    zero, unit, _ = _scale(axis)
    # A letter moves right where it would overlap the one before.
    spacing, position = (edges[-1] - edges[0]) / 45, -np.inf
    for excerpt in review.excerpts:
        position = max((excerpt.start + EXCERPT_S / 2 - zero) / unit, position + spacing)
        axes.text(
            position, 1.08 * recorded.max(), excerpt.letter, ha="center", weight="bold", size=8
        )
    axes.set(title="Recording", ylabel="% of time", ylim=(0, 1.4 * recorded.max()))
    if recorded.max() > 70:
        axes.set_yticks((0, 50, 100))


def _band(axes: Axes, edges: Floats, lower: Floats, upper: Floats, colour: str) -> None:
    """Fill between a lower and an upper value in each column, leaving columns of NaN blank."""
    times = np.repeat(edges, 2)[1:-1]
    lower, upper = np.repeat(lower, 2), np.repeat(upper, 2)
    axes.fill_between(times, lower, upper, color=colour, linewidth=0.4, rasterized=True)
