"""The fitting of a member's committee: one backbone for each fold, none of which is refitted.

Each backbone scores the patients of its fold, whom it has not seen. A finished fold is stored with
those scores. So a killed training skips it, and a Dask worker can hand it over.
"""

import json
import math
import shutil
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course
from neuroprog.encoding.cache import entry_name
from neuroprog.encoding.cohort import EncodedCohort
from neuroprog.encoding.hours import code_of
from neuroprog.fitting.scores import ByPatient, cannot_be_calibrated, score_courses
from neuroprog.fitting.splits import Split, hold_out
from neuroprog.prognosis.member import Member, fold_name
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.faults import current_policy, fault_policy, retried
from neuroprog.runtime.files import (
    checksums,
    fingerprint,
    is_file,
    is_folder,
    make_folder,
    read_bytes,
    write_text,
)
from neuroprog.runtime.messages import inform, warn
from neuroprog.runtime.parallel import cluster_size, on_cluster, run_jobs
from neuroprog.runtime.settings import to_table
from neuroprog.training.run import Curve, Run

FITTING_SHARE = 0.85  # of a fold's time; the rest is for predicting its held-out patients
SEED_STEP = 1_000_003  # from fold to fold; large, so that neighbouring seeds share no network
WEIGHTS, RESULT = "weights", "result.json"


class Start(NamedTuple):
    """The trained member that is to be fine-tuned."""

    member: Member
    weights: str  # a name that changes with its weights


class _Result(NamedTuple):
    """All that the fitting of one fold gives, apart from the backbone's own files."""

    scores: ByPatient | None  # None if the backbone failed on most of its patients
    curve: Curve
    feature_names: Sequence[str]
    checksums: dict[str, str]  # of those files
    is_sound: bool  # no error was survived on the way, so a later run may use it


@dataclass(frozen=True, eq=False)
class _Fold:
    """An untrained backbone, with the patients whom it learns from and those whom it scores."""

    backbone: AnyBackbone
    groups: list[list[Course]]  # to train on, to validate with, and to score
    run: Run  # its deadline is set when the fold's turn comes
    store: Path | None = None  # named after all that decides the result


def fit_committee(
    place: int,
    recipe: Recipe,
    encoded: EncodedCohort,
    splits: Sequence[Split],
    run: Run,
    start: Start | None = None,
) -> tuple[Member, ByPatient] | None:
    """Fit a backbone to each split, and return them as a member with the held-out scores.

    A split is left out unless it has usable EEG of both outcomes. None means that all were. A
    backbone that fails on most of its patients is left out too, and it is an error if half do.
    """
    folds = _plan(recipe, encoded, splits, run, start)
    if not folds:
        return None
    if run.checkpoints:
        settings = to_table(recipe.settings), recipe.predictors
        made_by = code_of(recipe, _fit), settings, start and start.weights
        folds = _with_folders(folds, run.checkpoints.absolute() / f"member{place}", made_by)
    results = {fold: stored for fold in folds if (stored := _resumed(fold))}
    waiting = [fold for fold in folds if fold not in results]
    if waiting and run.checkpoints and on_cluster():
        results |= zip(waiting, _fit_side_by_side(waiting, run), strict=True)
    else:
        for done, fold in enumerate(waiting):
            results[fold] = _fit(run.seconds_left() / (len(waiting) - done), fold)
    if not all(result.is_sound for result in results.values()):
        current_policy().touched = True
    kept = {fold: own for fold in folds if (own := results[fold].scores) is not None}
    if 2 * len(kept) <= len(folds):
        raise cannot_be_calibrated(recipe.name)
    for name in (fold.run.name for fold in folds if fold not in kept):
        warn(f"{name} failed on most of its held-out patients, and is left out of the committee")
    scores = {patient: row for own in kept.values() for patient, row in own.items()}
    return Member(place, recipe.name, tuple(fold.backbone for fold in kept)), scores


def _plan(
    recipe: Recipe,
    encoded: EncodedCohort,
    splits: Sequence[Split],
    run: Run,
    start: Start | None,
) -> list[_Fold]:
    """Return a fold for each split from which the backbone can learn."""
    courses = {key: each.course for key, each in encoded.items() if each.course.hours}
    folds = []
    for index, split in enumerate(splits):
        backbone, seed = recipe.build(), (run.seed + SEED_STEP * index) % 2**31
        train, held = ([each for each in part if each.id in courses] for part in split)
        if len(splits) == 1:
            validation = held
        elif backbone.stops_early():  # those whom it scores must not have chosen its epoch
            train, validation = hold_out(train, recipe.common.validation.share, seed)
        else:
            validation = held if backbone.draws_curves else []
        if len({patient.poor for patient in train}) < 2:
            continue
        if start:
            backbone.start_from(start.member.committee[index % len(start.member.committee)])
        its_run = replace(run, seed=seed, name=fold_name(recipe.name, index, len(splits)))
        groups = [[courses[each.id] for each in part] for part in (train, validation, held)]
        folds.append(_Fold(backbone, groups, its_run))
    return folds


def _with_folders(folds: list[_Fold], root: Path, made_by: object) -> list[_Fold]:
    """Give each fold a folder for its checkpoints and one for its result, both named from `root`.

    A backbone that found another fold's checkpoint would have seen the patients whom it scores.
    `made_by` is all that decides the results, apart from the patients and the seeds.
    """
    courses = {each.patient: each for fold in folds for part in fold.groups for each in part}
    identities = {patient: _identity(course) for patient, course in courses.items()}
    placed = []
    for fold in folds:
        ids = [[course.patient for course in part] for part in fold.groups]
        own = f"{root}-{fingerprint(fold.run.seed, ids)}"
        key = fingerprint(made_by, [[identities[patient] for patient in part] for part in ids])
        its_run = replace(fold.run, checkpoints=Path(own))
        placed.append(replace(fold, run=its_run, store=Path(f"{own}-{key}")))
    return placed


def _identity(course: Course) -> str:
    hours = [entry_name(hour.source) for hour in course.hours]
    return fingerprint(astuple(course.clinical), course.poor, course.cpc, hours)


def _fit(seconds: float, fold: _Fold) -> _Result:
    """Fit the fold's backbone within that time, let it score its patients, and store it."""
    backbone, (train, validation, held) = fold.backbone, fold.groups
    # The fold gets its own policy, whose `touched` then tells of errors in this fold alone.
    with fault_policy(current_policy().on_fault) as policy:
        run = replace(fold.run, deadline=time.monotonic() + seconds, tolerance=policy)
        if run.checkpoints:
            retried(make_folder)(run.checkpoints)
        backbone.fit(train, validation, run.part(FITTING_SHARE))
        scores = score_courses(Member(0, run.name, (backbone,)), held)
    files = _save(backbone, fold.store) if fold.store else {}
    result = _Result(
        scores, backbone.curve, list(backbone.feature_names), files, not policy.touched
    )
    if fold.store and files and scores is not None and result.is_sound:
        retried(write_text)(fold.store / RESULT, json.dumps(result, default=float))
    return result


def _fit_side_by_side(folds: list[_Fold], run: Run) -> list[_Result]:
    """Fit the folds on the Dask cluster, and load their backbones from the files left there."""
    seconds = run.seconds_left() / math.ceil(len(folds) / cluster_size())
    unwatched = [replace(fold, run=replace(fold.run, watcher=None)) for fold in folds]
    results = []
    fitted = run_jobs(partial(_fit, seconds), unwatched, f"Training the folds of {run.name}")
    for fold, result in zip(folds, fitted, strict=True):
        _load(fold, result)
        results.append(result)
        if run.watcher:
            for epochs in range(1, len(result.curve) + 1):
                run.watcher(fold.run.name, result.curve[:epochs])
    return results


@retried
def _save(backbone: AnyBackbone, store: Path) -> dict[str, str]:
    """Save the backbone in place of any earlier one, and return the checksums of its files."""
    if is_folder(store):
        shutil.rmtree(store)
    make_folder(store / WEIGHTS)
    backbone.save(store / WEIGHTS)
    return checksums(store / WEIGHTS)


@retried
def _load(fold: _Fold, result: _Result) -> None:
    assert fold.store
    fold.backbone.load(fold.store / WEIGHTS)
    fold.backbone.adopt_feature_names(tuple(result.feature_names))
    fold.backbone.curve = result.curve


def _resumed(fold: _Fold) -> _Result | None:
    """Load a fold that an earlier run finished, and return its result. None if there is none."""
    if not (fold.store and is_file(fold.store / RESULT)):
        return None
    try:
        result = _Result(*json.loads(read_bytes(fold.store / RESULT)))
    except (ValueError, TypeError):
        result = None
    if result is None or result.checksums != checksums(fold.store / WEIGHTS):
        warn(f"{fold.store}: the finished fold is damaged; fitting it again")
        return None
    inform(f"Skipping {fold.run.name}, which is finished")
    _load(fold, result)
    return result
