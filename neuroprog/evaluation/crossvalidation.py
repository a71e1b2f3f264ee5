"""Cross-validation, which compares recipes and their variants on the same folds."""

import csv
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from neuroprog.backbones.neural.kinds import announce_device
from neuroprog.data.clinical import outcome_name
from neuroprog.data.cohort import Patient, hospital_names
from neuroprog.data.hours import HORIZONS
from neuroprog.encoding.cache import delete_cache
from neuroprog.evaluation import comparison
from neuroprog.evaluation.choice import CHOSEN, Choice, choose
from neuroprog.evaluation.folds import Fold, FoldOutputs, folds_of, learning_key, run_folds
from neuroprog.evaluation.predictions import Predictions, Study
from neuroprog.evaluation.summary import Evaluation, Score, summarise
from neuroprog.evaluation.variants import find_baseline, require_few_fits, variants_of, with_seeds
from neuroprog.pipeline.patients import training_patients
from neuroprog.pipeline.splits import Split, hospital_folds, stratified_folds
from neuroprog.prognosis.fallback import require_predictors
from neuroprog.recipes.recipe import Overrides, Recipe
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError, NeuroprogError, OnFault
from neuroprog.runtime.files import (
    PathLike,
    as_cell,
    is_file,
    is_folder,
    locked,
    read_bytes,
    write_csv,
)
from neuroprog.runtime.machine import DEFAULT_RECIPE
from neuroprog.runtime.messages import counted, listed, warn
from neuroprog.runtime.ownership import make_ignored_folder, refuse_foreign, table_of
from neuroprog.runtime.parallel import on_cluster

PREDICTIONS, SCORES, SUMMARY, FITS = "predictions.csv", "scores.csv", "summary.csv", "fits.csv"
CHOICES = "chosen.csv"
COLUMNS: tuple[str, ...] = (
    "recipe",
    "patient",
    "fold",
    "hours",
    "outcome",
    "probability",
    "cpc",
    "verdict",
    "seed",
)
COLUMNS += ("true_outcome", "hospital")
FITS_COLUMNS = ("recipe", "seed", "fold", "folder")
TABLES = {
    PREDICTIONS: COLUMNS,
    SCORES: Score._fields,
    SUMMARY: comparison.COLUMNS,
    FITS: FITS_COLUMNS,
    CHOICES: Choice._fields,
}
MOST_IN_DETAIL = 2  # more recipes than this are reported as an experiment, in brief


@public
def cross_validate(
    data: PathLike,
    results: PathLike,
    recipes: Sequence[Recipe | PathLike] | PathLike = DEFAULT_RECIPE,
    *,
    folds: int = 5,
    by_hospital: bool = False,
    overrides: Overrides | None = None,
    seed: int = 0,
    on_fault: OnFault = "stop",
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 1,
    baseline: str | None = None,
    keep_models: bool = False,
) -> Evaluation:
    """Compare recipes out of fold at the four horizons. Finished folds are not run again.

    Parameters
    ----------
    data : path
        The folder of patients.
    results : path
        The folder for `summary.csv`, `scores.csv`, `predictions.csv` and the finished folds.
    recipes : str, path or a sequence of them
        As for `train`. All run on the same folds.
    folds : int
        The number of folds, which are stratified by outcome and hospital.
    by_hospital : bool
        Leave out one hospital at a time instead.
    overrides : mapping, optional
        Settings by dotted key, for the recipes that have that key.
    seed : int
        The seed of the folds. Training uses each recipe's own seed.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.
    vary : mapping, optional
        A list of values for each dotted key. A recipe gets a variant for every combination of the
        keys that it has, with a name such as "stft3d decision.rule=vote".
    seeds : int
        How often each variant is trained, with its own seed and those that follow it.
    baseline : str, optional
        The variant that the others are compared with, the first by default. A part of its name
        will do, such as "decision.rule=vote".
    keep_models : bool
        Save each fold's model beside its learning curves. `fits.csv` lists the folders.

    Returns
    -------
    Evaluation
        As from `evaluate`, with the paired differences from the baseline. Scores are means over the
        seeds. An experiment with several variants also has the recipe "chosen", which is the one
        that each fold's training patients favour. `Evaluation.chosen` names those.

    Examples
    --------
    >>> cross_validate("data", "results", ["clinical", "qeeg"], by_hospital=True)
    >>> cross_validate("data", "results", "clinical", vary={"decision.cpc": ["mean", "median"]})
    """
    sources = [recipes] if isinstance(recipes, str | os.PathLike) else recipes
    if not isinstance(seeds, Integral) or seeds < 1:
        raise NeuroprogError(f"seeds must be a whole number, 1 or more, not {seeds!r}")
    repeats = seeds * (2 if by_hospital else folds)  # the hospitals are not yet counted
    variants = variants_of(sources, overrides or {}, vary or {}, repeats)
    for name, columns in TABLES.items():
        refuse_foreign(Path(results, name), table_of(columns))
    names = [recipe.name for recipe in variants]
    if CHOSEN in names and len(names) > 1:
        raise NeuroprogError(f"`{CHOSEN}` is a row of the results; give that recipe another `name`")
    brief = bool(vary or baseline) or seeds > 1 or len(variants) > MOST_IN_DETAIL
    baseline, runs = find_baseline(names, baseline), with_seeds(variants, seeds)
    backbones = [backbone for recipe in variants for backbone in recipe.backbones()]
    if not on_cluster():  # a cluster's machines may have a GPU that this one lacks
        announce_device(backbones, training=True)
    patients, left_out, digests = training_patients(data, eeg=bool(backbones))
    require_predictors([name for recipe in variants for name in recipe.predictors], patients)
    splits = _splits(Path(data), patients, folds, by_hospital, seed)
    require_few_fits(len(set(map(learning_key, runs))) * len(splits))
    method = _method(folds, by_hospital, seed)
    study = Study(patients, left_out, method, baseline=baseline, brief=brief)
    make_ignored_folder(folder := Path(results).absolute())
    with locked(folder):
        _warn_of_those_left_out(folder / PREDICTIONS, [*names, CHOSEN])
        plan = [
            fold
            for recipe in runs
            for fold in folds_of(recipe, splits, folder, digests, keep_models=keep_models)
        ]
        outputs = run_folds(plan, patients)
        choices = choose(outputs, baseline) if brief else []
        rows = _rows_of(runs, outputs, choices, study)
        write_csv(folder / PREDICTIONS, COLUMNS, (line for row in rows for line in _lines(row)))
        write_csv(folder / CHOICES, Choice._fields, choices)
        _write_index(folder, list(outputs))
        predictions = [each for row in rows for each in _predictions(row)]
        evaluation = Evaluation(predictions, summarise(predictions, baseline))
        write_csv(folder / SCORES, Score._fields, evaluation.scores)
        comparison.write_comparison(folder / SUMMARY, comparison.compare(evaluation))
        delete_cache(folder)
    return evaluation


def _splits(
    data: Path, patients: list[Patient], folds: int, by_hospital: bool, seed: int
) -> list[Split]:
    if by_hospital:
        if len(set(hospital_names(patients))) < 2:
            raise FileError(data, "has only one hospital, so none can be left out; use folds")
        return hospital_folds(patients)
    if folds < 2 or seed < 0:
        raise NeuroprogError("there must be at least 2 folds, and the seed must be 0 or more")
    if folds > len(patients):
        cause = f"has {counted(len(patients), 'labelled patient')}, too few for {folds} folds"
        raise FileError(data, cause)
    return stratified_folds(patients, folds, seed)


def _warn_of_those_left_out(earlier: Path, names: list[str]) -> None:
    if not is_file(earlier):
        return
    lines = read_bytes(earlier).decode("utf-8-sig", errors="replace").splitlines()[1:]
    with suppress(csv.Error):  # a damaged table names no recipes, and is about to be replaced
        before = dict.fromkeys(row[0] for row in csv.reader(lines) if row)
        if left_out := [name for name in before if name not in map(as_cell, names)]:
            warn(
                f"{earlier.parent}: this run leaves out {listed(left_out)} of the earlier one, so "
                "the tables and the page will too. Their folds are kept: name them again to have "
                "them back without new fits"
            )


class _Row(NamedTuple):
    """A variant with one seed, or the variants that were chosen, and its outputs by fold."""

    name: str
    seed: int
    folds: dict[int, FoldOutputs]
    study: Study


def _rows_of(
    runs: list[Recipe], outputs: dict[Fold, FoldOutputs], choices: list[Choice], study: Study
) -> list[_Row]:
    by_name: dict[str, list[_Row]] = {}
    for recipe in runs:
        folds = {fold.number: found for fold, found in outputs.items() if fold.recipe is recipe}
        row = _Row(recipe.name, recipe.common.seed, folds, replace(study, recipe=recipe.table()))
        by_name.setdefault(recipe.name, []).append(row)
    rows = [row for by_seed in by_name.values() for row in by_seed]
    winners = {choice.fold: choice.recipe for choice in choices}
    for turn, (_, seed, _, _) in enumerate(by_name[study.baseline or ""] if winners else ()):
        folds = {number: by_name[name][turn].folds[number] for number, name in winners.items()}
        rows.append(_Row(CHOSEN, seed, folds, replace(study, winners=winners)))
    return rows


def _lines(row: _Row) -> Iterator[list[object]]:
    """Yield the lines of `predictions.csv`."""
    patients = list(row.study.patients)
    pairs = zip(patients, hospital_names(patients), strict=True)
    truths = {each.id: (outcome_name(bool(each.poor)), hospital) for each, hospital in pairs}
    for number, found in row.folds.items():
        for patient, answers in found.answers.items():
            for at, ((poor, probability, cpc), verdict) in zip(HORIZONS, answers, strict=True):
                label = outcome_name(bool(poor))
                given = label, probability, cpc, verdict
                yield [row.name, patient, number, at, *given, row.seed, *truths[patient]]


def _write_index(results: Path, folds: list[Fold]) -> None:
    rows = [
        [fold.recipe.name, fold.recipe.common.seed, fold.number, f"fits/{fold.key}"]
        for fold in folds
        if is_folder(fold.folder)
    ]
    write_csv(results / FITS, FITS_COLUMNS, rows)


def _predictions(row: _Row) -> list[Predictions]:
    """Return the row's out-of-fold predictions at each horizon."""
    by_fold, study = row.folds.values(), row.study
    by_id = {patient: each for found in by_fold for patient, each in found.answers.items()}
    parts = {patient: each for found in by_fold for patient, each in found.parts.items()}
    by_patient = [by_id[patient.id] for patient in study.patients]
    study = replace(study, parts=[parts[each.id] for each in study.patients])
    predictions, bounds = [], [found.bounds for found in by_fold]
    for horizon, answers in zip(HORIZONS, zip(*by_patient, strict=True), strict=True):
        given = [answer.output for answer in answers]
        result = Predictions.of(list(study.patients), given, row.name, horizon)
        result = result.with_verdicts([answer.verdict for answer in answers], bounds)
        predictions.append(replace(result, study=study, seed=row.seed))
    return predictions


def _method(folds: int, by_hospital: bool, seed: int) -> str:
    """Return the description of the cross-validation for a report."""
    if by_hospital:
        return "cross-validation that leaves out each hospital"
    return f"{folds}-fold cross-validation, stratified by outcome and hospital, with seed {seed}"
