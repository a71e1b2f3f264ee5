"""What the pages show of a patient's observations: a timeline, a table and the rule's card."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

from matplotlib.axes import Axes

from neuroprog.data import observations as names
from neuroprog.data.bedside_words import CLASS_NAMES
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient
from neuroprog.data.fields import name_key
from neuroprog.data.hours import HOUR_S
from neuroprog.data.observations import (
    KINDS,
    TEMPERATURE,
    Observation,
    is_sedative,
    tells_sedation,
)
from neuroprog.guideline.confounders import COLD_BELOW_C, WASHOUT_H, Confounders, Span
from neuroprog.guideline.readings import OurReadings
from neuroprog.guideline.rule import CRITERIA, assess
from neuroprog.guideline.table import summary_of
from neuroprog.report.review import Review, TimeAxis, last_drawn_hour
from neuroprog.report.timeline import Panel, stacked
from neuroprog.runtime.drawing import BLUE, GREY, INK, PURPLE, SKY, VERMILION, YELLOW

MOST_LISTED = 12  # of one name's entries in the table
ROW_IN = 0.17
# The figure's left margin is narrow, so each name has a short form.
SHORT = {
    names.MOTOR: "motor",
    names.PUPILS: "pupils",
    names.CORNEAL: "corneal",
    names.MYOCLONUS: "myoclonus",
    names.READING: "EEG",
    names.REACTIVITY: "reactivity",
    names.N20: "N20",
    names.NSE: "NSE",
    names.INJURY: "injury",
    names.NORMAL_MRI: "MRI",
    names.WITHDRAWAL: "withdrawal",
}
MARKS = {
    "abnormal": ("^", VERMILION),
    "malignant": ("D", YELLOW),
    "normal": ("v", BLUE),
    "": ("|", INK),
}


def shown_observations(patient: Patient, review: Review) -> dict[str, object]:
    """Return all the values that the template `bedside.html` needs."""
    clinical = patient.clinical
    assessment = assess(patient, OurReadings(patient.eeg.hours, review.analyses.__getitem__))
    ordered = sorted(clinical.observations, key=lambda each: name_key(each.name))
    by_name = [list(own) for _, own in groupby(ordered, lambda each: name_key(each.name))]
    return {
        "assessment": assessment,
        "summary": summary_of(assessment),
        "criteria": CRITERIA,
        "observed": [(own[-MOST_LISTED:], len(own)) for own in by_name],
        "bedside_timelines": _timelines(clinical, review.axis) if by_name else [],
    }


def _timelines(clinical: Clinical, axis: TimeAxis) -> list[str]:
    """Return the observations' figures, on the EEG's axis or, if it is short, on one from ROSC."""
    if axis.is_short:
        axis = TimeAxis(
            0, max(last_drawn_hour(clinical), math.ceil(axis.end / HOUR_S), 12) * HOUR_S
        )
    confounders, end = Confounders(clinical), axis.end / HOUR_S
    panels: list[Panel] = []
    if any(tells_sedation(each.name) for each in clinical.observations):
        panels.append((partial(_sedation, spans=confounders.sedated, end=end), 0.25))
    if temperatures := clinical.series(TEMPERATURE):
        panels.append((partial(_temperature, entries=temperatures, end=end), 0.7))
    rows = {short: own for name, short in SHORT.items() if (own := clinical.series(name))}
    if others := [
        it for it in clinical.observations if not (it.name in KINDS or is_sedative(it.name))
    ]:
        rows["others"] = others
    if rows:
        panels.append(
            (
                partial(_findings, rows=rows, span=end - axis.start / HOUR_S),
                ROW_IN * (len(rows) + 1),
            )
        )
    return stacked(panels, axis)


def _sedation(axes: Axes, spans: Sequence[Span], end: float) -> None:
    washouts = [(last, WASHOUT_H) for _, last in spans if last < end]
    sedated = [(first, min(last, end) - first) for first, last in spans if first < end]
    label = f"the {WASHOUT_H} h after"
    axes.broken_barh(sedated, (0, 1), color=PURPLE, linewidth=0, zorder=2, label="sedated")
    axes.broken_barh(washouts, (0, 1), color=PURPLE, alpha=0.3, linewidth=0, label=label)
    axes.set(title="Sedation", ylim=(0, 1), yticks=())


def _temperature(axes: Axes, entries: Sequence[Observation], end: float) -> None:
    hours, values = [each.hours for each in entries], [float(each.value) for each in entries]
    low, high = min(32, *values) - 0.5, max(38, *values) + 0.5
    axes.axhspan(
        low, COLD_BELOW_C, color=SKY, alpha=0.25, linewidth=0, label=f"below {COLD_BELOW_C} °C"
    )
    axes.step(
        [*hours, max(end, hours[-1])], [*values, values[-1]], where="post", color=INK, linewidth=1.2
    )
    axes.set(title="Temperature", ylabel="°C", ylim=(low, high), yticks=(33, 35, 37))


def _findings(axes: Axes, rows: dict[str, list[Observation]], span: float) -> None:
    """Draw a row for each name, with the numbers that have room, and else a mark for each entry."""
    marked: dict[str, list[tuple[float, int]]] = {}
    for row, entries in enumerate(rows.values()):
        free_until = math.inf  # the latest entries get their numbers first
        for each in reversed(entries):
            if each.name in {names.MOTOR, names.NSE} and each.hours <= free_until:
                box = {"facecolor": "white", "linewidth": 0, "pad": 1}
                style: dict[str, Any] = {
                    "ha": "center",
                    "va": "center_baseline",
                    "size": 8,
                    "bbox": box,
                }
                axes.annotate(f"{each.value:.4g}", (each.hours, row), **style)
                free_until = each.hours - span / 16
            else:
                marked.setdefault(_mark(each), []).append((each.hours, row))
    for kind, (marker, colour) in MARKS.items():
        if kind in marked:
            hours, places = zip(*marked[kind], strict=True)
            axes.plot(
                hours,
                places,
                marker,
                color=colour,
                markeredgecolor=GREY if kind else INK,
                markersize=6,
                label=kind,
            )
    axes.set_yticks(range(len(rows)), list(rows), fontsize=8)
    axes.set(title="Observations", ylim=(len(rows) - 0.3, -0.7))


def _mark(observation: Observation) -> str:
    """Return the key in MARKS for an observation. Numbers and free words get a plain tick."""
    kind = KINDS.get(observation.name)
    if not (kind and kind.words):
        return ""
    if observation.text == CLASS_NAMES[1]:
        return "malignant"
    return "abnormal" if bool(observation.value) == (kind.worse > 0) else "normal"
