"""The drawing of an excerpt in the proportions of clinical EEG paper, with detections above it."""

import numpy as np
from matplotlib.axes import Axes

from neuroprog.cleaning.trace import RATE
from neuroprog.dsp.bipolar import LONGITUDINAL, Lead
from neuroprog.dsp.events import runs, widen
from neuroprog.report.excerpts import EXCERPT_S, Excerpt
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.drawing import (
    BLUE,
    FAINT,
    GREEN,
    GREY,
    INK,
    MUTED,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    data_url,
    new_figure,
)

MM_PER_S = 30
UV_PER_MM = 7
PAPER = f"{MM_PER_S} mm/s and {UV_PER_MM} µV/mm"
# The gain is divided by the first of these that keeps 98 % of the samples within MAX_SWING_MM.
REDUCTIONS, MAX_SWING_MM = (1, 2, 4, 10), 14
ROW_MM, CHAIN_GAP_MM, MARK_MM = 8, 4, 4.5
LABELS_MM, MARGIN_MM = 33, 13
SCALE_BAR_UV, VISIBLE_UV = 50, 2
MM_PER_INCH = 25.4
MARK_COLOURS = {
    "suppression": BLUE,
    "attenuation": SKY,
    "burst": VERMILION,
    "rhythmic delta": PURPLE,
    "possible seizure": INK,
}
TIMES = np.arange(EXCERPT_S * RATE) / RATE


def draw_trace(excerpt: Excerpt) -> str:
    """Draw the excerpt with negative up, and return the figure as a data URL.

    The gain is lowered for a very large EEG. It is never raised, so that a suppressed EEG looks
    suppressed.
    """
    trace = excerpt.trace
    leads = LONGITUDINAL if set(trace.leads) <= set(LONGITUDINAL) else trace.leads
    marks = [name for name, mask in excerpt.marks.items() if mask.any()]
    if excerpt.discharges.size:
        marks.append("discharge")
    mark_rows = MARK_MM * (np.arange(len(marks)) + 0.6)
    new_chain = [row and leads[row - 1][1] != lead[0] for row, lead in enumerate(leads)]
    rows = ROW_MM * np.arange(len(leads)) + CHAIN_GAP_MM * np.cumsum(new_chain)
    rows = rows + MARGIN_MM + MARK_MM * len(marks)
    width, height = LABELS_MM + MM_PER_S * EXCERPT_S + 1, rows[-1] + MARGIN_MM + 4
    sizes = np.abs(trace.signals) * (trace.accepted_samples | ~trace.accepted.any())
    swing_mm = np.quantile(sizes, 0.98) / UV_PER_MM if sizes.size else 0
    fitting = (each for each in REDUCTIONS if swing_mm / each <= MAX_SWING_MM)
    reduction = next(fitting, REDUCTIONS[-1])
    with new_figure(width / MM_PER_INCH, height / MM_PER_INCH, laid_out=False) as figure:
        axes = figure.add_axes((LABELS_MM / width, 0, MM_PER_S * EXCERPT_S / width, 1))
        for name, row in zip(marks, mark_rows, strict=True):
            _mark(axes, excerpt, name, row)
        for lead, row in zip(leads, rows, strict=True):
            _lead(axes, excerpt, lead, row, reduction * UV_PER_MM)
        left, bottom, rise = EXCERPT_S - 1, height - 1.5, SCALE_BAR_UV / UV_PER_MM
        axes.plot([left, left, left + 1], [bottom - rise, bottom, bottom], color=MUTED, lw=1.5)
        scale = f"{reduction * SCALE_BAR_UV} µV"
        axes.text(left - 0.05, bottom - rise / 2, scale, ha="right", va="center")
        axes.text(left + 0.5, bottom - 1.5, "1 s", ha="center")
        axes.vlines(range(EXCERPT_S + 1), 0, height, color=FAINT, linewidth=0.8, zorder=0)
        for name, row in zip([*marks, *map("–".join, leads)], [*mark_rows, *rows], strict=True):
            axes.text(-0.04, row, name, color=MUTED, ha="right", va="center", size=10)
        axes.set(xlim=(0, EXCERPT_S), ylim=(height, 0))
        axes.set_axis_off()
        return data_url(figure)


def _mark(axes: Axes, excerpt: Excerpt, name: str, row: float) -> None:
    """Draw one kind of detection `row` mm from the top: triangles for discharges, or else bars."""
    if name == "discharge":
        axes.plot(excerpt.discharges, np.full(len(excerpt.discharges), row), "v", color=VERMILION)
    else:
        starts, stops = runs(excerpt.marks[name])
        axes.hlines([row] * len(starts), starts / RATE, stops / RATE, MARK_COLOURS[name], lw=6)


def _lead(axes: Axes, excerpt: Excerpt, lead: Lead, row: float, uv_per_mm: float) -> None:
    """Draw one lead with its baseline `row` mm from the top.

    Accepted signal is black and rejected signal orange. Green is the signal before an artefact was
    removed, where that differs visibly.
    """

    def line(microvolts: Floats, shown: Mask, colour: str) -> None:
        if shown.any():
            heights = np.where(shown, row + microvolts / uv_per_mm, np.nan)
            axes.plot(TIMES, heights, color=colour, linewidth=0.6)

    trace, uncleaned, recorded = excerpt.trace, excerpt.recorded, None
    if uncleaned and lead in uncleaned.leads:
        recorded = uncleaned.signals[uncleaned.leads.index(lead)]
    if lead in trace.leads:
        index = trace.leads.index(lead)
        cleaned, accepted = trace.signals[index], trace.accepted_samples[index]
        if recorded is not None:
            line(recorded, widen(np.abs(recorded - cleaned) > VISIBLE_UV, 2, 2), GREEN)
        line(cleaned, accepted, INK)
        line(cleaned, ~accepted, ORANGE)
    elif recorded is not None:
        line(recorded, np.isfinite(recorded), ORANGE)
    else:
        axes.text(0.1, row, "absent or rejected", color=GREY, va="center", style="italic")
