"""The cohort page's sections on who the patients were, and on the versions and settings used."""

import json
import platform
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuroprog import __version__
from neuroprog.data.characteristics import CHARACTERISTICS, means_of
from neuroprog.data.clinical import outcome_name
from neuroprog.data.cohort import Patient, hospital_names
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.observations import KINDS, NO_YES, WITHDRAWAL, is_state, without_time
from neuroprog.evaluation.predictions import Predictions, Study, Survey, survey
from neuroprog.evaluation.values import Column, own_names
from neuroprog.report.cohort.exhibits import Cell, Grid, Section
from neuroprog.report.cohort.scores import Recipes
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.code import LIBRARIES, versions_of
from neuroprog.runtime.settings import Table

MOST_OWN_VALUES = 40
MOST_LEVELS = 8  # of a value in words; more are free text, which is only counted

ON_CHARACTERISTICS = (
    "The median with its quartiles, or the number with its share of the known values. An "
    "observation counts with its latest value."
)
ON_TRAINING = "A value is n/a if under ten patients have it, or the model lacks it."
ON_MISSING = "A missing target temperature may also mean that there was none."
ON_THRESHOLDS = (
    "Calibration, the label's threshold and the verdict's limits were set on patients held out "
    "within the training data. The fingerprint covers the patients' values, the EEG headers and "
    "the records' lengths."
)


def sections(recipes: Recipes, cohort: Predictions) -> tuple[list[Section], Section]:
    """Return the sections that describe the patients, and separately the section "Version".

    The first are left out if `cohort` does not say which study it came from.
    """
    if (study := cohort.study) is None:
        return [], _version(recipes, None)
    found = survey(study)
    groups, columns = _groups(study.patients), _columns(study.patients)
    tables = [_characteristics(study.patients, groups, columns), _missing(groups, columns)]
    return [
        Section("Flow of patients", [_flow(study, found)]),
        Section("Characteristics and missing values", tables),
    ], _version(recipes, found)


def model_section(study: Study) -> Section:
    """Name the model, and set the cohorts that it was fitted on beside this one."""
    if not study.training:
        known = f"The model is {study.model}." if study.model else "The outputs name no model."
        return Section("The model", [f"{known} Evaluate with --model to have its training cohort."])
    patients = study.patients
    here = {"patients": len(patients), "poor": sum(bool(each.poor) for each in patients)}
    cohorts = {"Trained on": study.training}
    for number, each in enumerate(study.adaptations, 1):
        cohorts[
            f"{each.kind.capitalize()} on" + (f" ({number})" if study.adaptations[1:] else "")
        ] = each.cohort
    cohorts["This cohort"] = here | {
        "hospitals": set(hospital_names(list(patients))),
        "simulated": sum(each.is_simulated for each in patients),
        "means": means_of([each.clinical for each in patients]),
    }
    cells: dict[tuple[str, str], Cell] = {}
    for title, totals in cohorts.items():
        count, means = totals["patients"], totals.get("means", {})
        cells["Patients", title], cells["Hospitals", title] = count, len(totals["hospitals"])
        cells["Poor outcome", title] = f"{totals['poor']:,} ({100 * totals['poor'] / count:.0f} %)"
        if any(each.get("simulated") for each in cohorts.values()):
            cells["Simulated", title] = totals.get("simulated", 0)
        for name, _, is_number in CHARACTERISTICS:
            mean = means.get(name)
            text = "n/a" if mean is None else f"{mean:.0f}" if is_number else f"{100 * mean:.0f} %"
            cells[name + (" (mean)" if is_number else ""), title] = text
    table = replace(Grid.of("Its cohorts and this one", "", cells, ON_TRAINING), style="flow")
    return Section("The model", [f"The model is {study.model}.", table])


def _flow(study: Study, found: Survey) -> Grid:
    scored, poor = len(study.patients), sum(bool(each.poor) for each in study.patients)
    left_out: list[list[Cell]] = [[f"Left out, as {why}", n] for why, n in study.left_out.items()]
    rows: list[list[Cell]] = [
        ["In the data folder", scored + sum(study.left_out.values())],
        *left_out,
        ["Analysed", scored],
        ["with a Good outcome", scored - poor],
        ["with a Poor outcome", poor],
    ]
    counts = {at: sum(hour < at for hour in found.first_hours) for at in HORIZONS}
    rows += [[f"with EEG before {at} h", count] for at, count in counts.items()]
    rows.append([f"with no EEG before {HORIZONS[-1]} h", scored - counts[HORIZONS[-1]]])
    return Grid("Flow of patients", ["", "Patients"], rows, style="flow", titled=False)


def _groups(patients: Sequence[Patient]) -> dict[str, Mask]:
    poor = np.array([patient.poor for patient in patients], bool)
    hospitals = np.array(hospital_names(list(patients)))
    groups = {"All": np.full(len(poor), True), outcome_name(False): ~poor, outcome_name(True): poor}
    return groups | {f"Hospital {name}": hospitals == name for name in np.unique(hospitals)}


def _columns(patients: Sequence[Patient]) -> list[Column]:
    """Return the characteristics to list: the standard ones, and the ward's most common own."""
    usual = [
        Column(name, [get(it.clinical) for it in patients]) for name, get, _ in CHARACTERISTICS
    ]
    names = (f"{it} {LAST_HORIZON}h" if is_state(it) else it for it in own_names(patients))
    own = [Column.of(name, patients) for name in names]
    own = [it if it.known else Column.of(without_time(it.name), patients) for it in own]
    # A withdrawal is recorded only if there was one.
    own = [
        replace(it, values=[v or "none" for v in it.values]) if it.name == WITHDRAWAL else it
        for it in own
    ]
    common = sorted(own, key=lambda column: -len(column.known))[:MOST_OWN_VALUES]
    return [*usual, *(column for column in own if any(column is each for each in common))]


def _characteristics(
    patients: Sequence[Patient], groups: dict[str, Mask], columns: list[Column]
) -> Grid:
    poor = np.array([patient.poor for patient in patients], float)
    rows = [("Poor outcome", poor, _count), *(row for each in columns for row in _rows(each))]
    cells: dict[tuple[str, str], Cell] = {}
    for group, members in groups.items():
        cells["Patients", group] = int(members.sum())
        for name, values, summary in rows:
            cells[name, group] = summary(values[members & ~np.isnan(values)].tolist())
    return replace(Grid.of("Characteristics", "", cells, ON_CHARACTERISTICS), style="compact")


def _rows(column: Column) -> list[tuple[str, Floats, Callable[[Sequence[float]], str]]]:
    """Return a value's rows: each has a name, numbers with NaN for the missing, and its summary."""
    name, words, texts = column.name, column.words, column.texts()
    if words == NO_YES or not column.known:
        return [(name, np.array(column.numbers), _count)]
    if column.is_numeric and not words:
        kind = KINDS.get(without_time(name))
        return [
            (
                f"{name}, {kind.unit}" if kind and kind.unit else name,
                np.array(column.numbers),
                _quartiles,
            )
        ]
    levels = words or sorted(set(filter(None, texts)))
    if len(levels) > MOST_LEVELS:
        return [(f"{name}: recorded", np.array([it is not None for it in texts], float), _count)]
    return [
        (f"{name}: {level}", np.array([it and it == level for it in texts], float), _count)
        for level in levels
    ]


def _missing(groups: dict[str, Mask], columns: list[Column]) -> Grid:
    lacking = {each.name: np.array([it is None for it in each.values]) for each in columns}
    cells = {
        (name, group): _count(mask[members].tolist())
        for name, mask in lacking.items()
        for group, members in groups.items()
    }
    return replace(Grid.of("Missing values", "", cells, ON_MISSING), style="compact")


def _count(answers: Sequence[float]) -> str:
    """Return the number of true answers and their share, as text such as "12 (40 %)"."""
    return f"{sum(answers):,.0f} ({100 * np.mean(answers):.0f} %)" if answers else "n/a"


def _quartiles(values: Sequence[float]) -> str:
    """Return the median and the quartiles, as text such as "61 [52, 70]"."""
    if not values:
        return "n/a"
    quartiles = np.quantile(values, [0.5, 0.25, 0.75])
    is_coarse = all(each % 1 == 0 for each in values) or abs(quartiles[0]) >= 100
    return "{} [{}, {}]".format(*(f"{it:.0f}" if is_coarse else f"{it:.3g}" for it in quartiles))


def _version(recipes: Recipes, found: Survey | None) -> Section:
    libraries = ", ".join([f"Python {platform.python_version()}", *versions_of(LIBRARIES)])
    rows: list[list[Cell]] = [["neuroprog", __version__], ["Libraries", libraries]]
    if found:
        rows.append(["Fingerprint of the data", found.fingerprint])
    studies = {name: results[0].study for name, results in recipes.items() if results[0].study}
    rows += [["Validation", method] for method in dict.fromkeys(s.method for s in studies.values())]
    settings = []
    for name, study in studies.items():
        if table := study.recipe:
            rows.append(["Recipe", f"{table.get('name', name)}, with seed {table.get('seed', 0)}"])
            keys = list(_settings(table))
            settings.append(
                Grid(f"Settings of {name}", ["Key", "Value"], keys, style="plain", folded=True)
            )
    if not settings:
        rows.append(["Recipe and seed", "not known from output files; evaluate with --model"])
    note = ON_THRESHOLDS if settings else ""
    return Section(
        "Version",
        [Grid("Version", ["What", "Value"], rows, note, "plain", titled=False), *settings],
    )


def _settings(table: Table, prefix: str = "") -> Iterator[list[Cell]]:
    for key, value in table.items():
        if key == "members" and isinstance(value, list):
            value = {member.get("name", place): member for place, member in enumerate(value)}
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield [prefix + key, json.dumps(value, ensure_ascii=False)]
