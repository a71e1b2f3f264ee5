"""The cohort page's sections on who the patients were, and on the versions and settings used."""

import json
import platform
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuroprog import __version__
from neuroprog.backbones.columns import HYPOTHERMIA_BELOW_C
from neuroprog.data.clinical import Clinical, outcome_name
from neuroprog.data.cohort import Patient, hospital_names
from neuroprog.data.hours import HORIZONS
from neuroprog.evaluation.predictions import Predictions, Study, Survey, survey
from neuroprog.report.cohort.exhibits import Cell, Grid, Section
from neuroprog.report.cohort.scores import Recipes
from neuroprog.runtime.code import LIBRARIES, versions_of
from neuroprog.runtime.settings import Table

# Each row has a name, a function that gives the value, and True for a number or False for yes/no.
_ROWS: tuple[tuple[str, Callable[[Clinical], float | None], bool], ...] = (
    ("Age, years", lambda each: each.age, True),
    ("Male", lambda each: each.male, False),
    ("Arrest to ROSC, min", lambda each: each.rosc, True),
    ("Out-of-hospital arrest", lambda each: each.ohca, False),
    ("Shockable rhythm", lambda each: each.shockable, False),
    (
        f"Target temperature under {HYPOTHERMIA_BELOW_C} °C",
        lambda each: None if each.ttm is None else each.ttm < HYPOTHERMIA_BELOW_C,
        False,
    ),
)
ON_CHARACTERISTICS = (
    "The median with its quartiles, or the number with its share of the known values."
)
ON_MISSING = "A missing target temperature may also mean that there was none."
ON_THRESHOLDS = (
    "Calibration, the label's threshold and the verdict's limits were set on patients held out "
    "within the training data. The fingerprint covers the patient files, the EEG headers and the "
    "records' lengths."
)


def sections(recipes: Recipes, cohort: Predictions) -> tuple[list[Section], Section]:
    """Return the sections that describe the patients, and separately the section "Version".

    The first are left out if `cohort` does not say which study it came from.
    """
    if (study := cohort.study) is None:
        return [], _version(recipes, None)
    found = survey(study)
    groups = _groups(study.patients)
    tables = [_characteristics(groups), _missing(groups)]
    return [
        Section("Flow of patients", [_flow(study, found)]),
        Section("Characteristics and missing values", tables),
    ], _version(recipes, found)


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


def _groups(patients: Sequence[Patient]) -> dict[str, list[Patient]]:
    groups = {"All": list(patients)}
    for poor in (False, True):
        groups[outcome_name(poor)] = [patient for patient in patients if patient.poor == poor]
    named = zip(hospital_names(list(patients)), patients, strict=True)
    for hospital, patient in sorted(named, key=lambda pair: pair[0]):
        groups.setdefault(f"Hospital {hospital}", []).append(patient)
    return groups


def _characteristics(groups: dict[str, list[Patient]]) -> Grid:
    cells: dict[tuple[str, str], Cell] = {}
    for group, patients in groups.items():
        cells["Patients", group] = len(patients)
        cells["Poor outcome", group] = _count([bool(patient.poor) for patient in patients])
        for name, value_of, is_number in _ROWS:
            known = [value for each in patients if (value := value_of(each.clinical)) is not None]
            cells[name, group] = _quartiles(known) if is_number else _count(known)
    return replace(Grid.of("Characteristics", "", cells, ON_CHARACTERISTICS), style="compact")


def _missing(groups: dict[str, list[Patient]]) -> Grid:
    cells = {
        (name, group): _count([value_of(patient.clinical) is None for patient in patients])
        for name, value_of, _ in _ROWS
        for group, patients in groups.items()
    }
    return replace(Grid.of("Missing values", "", cells, ON_MISSING), style="compact")


def _count(answers: Sequence[float]) -> str:
    """Return the number of true answers and their share, as text such as "12 (40 %)"."""
    return f"{sum(answers):,.0f} ({100 * np.mean(answers):.0f} %)" if answers else "n/a"


def _quartiles(values: Sequence[float]) -> str:
    """Return the median and the quartiles, as text such as "61 [52, 70]"."""
    if not values:
        return "n/a"
    return "{:.0f} [{:.0f}, {:.0f}]".format(*np.quantile(values, [0.5, 0.25, 0.75]))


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
