"""The fitting of a member's committee: one backbone for each fold, none of which is refitted.

Each backbone scores the patients of its fold, whom it has not seen. A finished fold is stored with
those scores. So a killed training skips it.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.encoding.cache import entry_name
from neuroprog.encoding.evidence import EncodedCohort
from neuroprog.pipeline.scores import ByPatient, cannot_be_calibrated, score_courses
from neuroprog.pipeline.splits import Split, hold_out
from neuroprog.prognosis.member import Member, fold_name
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.cluster import count_workers
from neuroprog.runtime.code import Code
from neuroprog.runtime.files import (
    Files,
    files_from,
    fingerprint,
    make_folder,
    scratch_folder,
    write_folder,
)
from neuroprog.runtime.messages import inform, warn
from neuroprog.runtime.parallel import on_cluster, run_jobs
from neuroprog.runtime.settings import to_table
from neuroprog.runtime.store import Codec, stored
from neuroprog.training.run import Curve, Run

FITTING_SHARE = 0.85  # of a fold's time; the rest is for predicting its held-out patients
SEED_STEP = 1_000_003  # from fold to fold; large, so that neighbouring seeds share no network


class Start(NamedTuple):
    member: Member
    weights: str  # a name that changes with its weights


class _Result(NamedTuple):
    scores: ByPatient | None  # None if the backbone failed on most of its patients
    curve: Curve
    feature_names: Sequence[str]
    files: Files  # that the backbone saves
    problems: Sequence[str] = ()


_CODEC = Codec[_Result](
    "finished fold",
    lambda result: (result[:3], result.files),
    lambda summary, files: _Result(summary[0], summary[1], summary[2], dict(files)),
    is_costly=True,
)


@dataclass(frozen=True, eq=False)
class _Fold:
    backbone: AnyBackbone
    groups: list[list[Course]]  # to train on, to validate with, and to score
    run: Run  # its deadline is set when the fold's turn comes
    code: Code | None = None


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
        folds = _with_folders(folds, run.checkpoints.absolute(), recipe, start)
    kept = {}
    for fold, result in zip(folds, _results(folds, run), strict=True):
        run.problems.extend(result.problems)
        if result.scores is not None:
            kept[fold] = result.scores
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
            validation = held if is_neural(backbone) else []
        if len({patient.poor for patient in train}) < 2:
            continue
        source = start and start.member.committee[index % len(start.member.committee)]
        if source and is_neural(source) and is_neural(backbone):
            backbone.start_from(source)
        its_run = replace(run, seed=seed, name=fold_name(recipe.name, index, len(splits)))
        groups = [[courses[each.id] for each in part] for part in (train, validation, held)]
        folds.append(_Fold(backbone, groups, its_run))
    return folds


def _with_folders(
    folds: list[_Fold], root: Path, recipe: Recipe, start: Start | None
) -> list[_Fold]:
    """Give each fold a folder for its checkpoints, named after all that decides its result.

    A backbone that found another fold's checkpoint would have seen the patients whom it scores.
    """
    code, settings = recipe.code() if start else recipe.training_code(), to_table(recipe.settings)
    if is_neural(folds[0].backbone):  # a training may go on elsewhere
        settings["training"] |= {"checkpoint_seconds": None, "device": None}
    made_by = code.key, settings, recipe.predictors, start and start.weights
    courses = {each.patient: each for fold in folds for part in fold.groups for each in part}
    identities = {patient: _identity(course) for patient, course in courses.items()}
    placed = []
    for fold in folds:
        data = [[identities[course.patient] for course in part] for part in fold.groups]
        folder = root / fingerprint(made_by, fold.run.seed, data)
        placed.append(replace(fold, run=replace(fold.run, checkpoints=folder), code=code))
    return placed


def _identity(course: Course) -> str:
    hours = [entry_name(hour.source) for hour in course.hours]
    return fingerprint(course.patient, astuple(course.clinical), course.poor, course.cpc, hours)


def _results(folds: list[_Fold], run: Run) -> Iterator[_Result]:
    """Yield each fold's result once its backbone is ready, from here or from the cluster."""
    if not (run.checkpoints and on_cluster()):
        for done, fold in enumerate(folds):
            result, is_fitted = _fit_or_resume(run.seconds_left() / (len(folds) - done), fold)
            yield result if is_fitted else _adopt(fold, result)
        return
    seconds = run.seconds_left() / math.ceil(len(folds) / count_workers(on_cluster()))
    unwatched = [replace(fold, run=replace(fold.run, watcher=None)) for fold in folds]
    title = f"Training the folds of {run.name}"
    fitted = run_jobs(partial(_fit_or_resume, seconds), unwatched, title)
    for fold, (result, _) in zip(folds, fitted, strict=True):
        for epochs in range(1, len(result.curve) + 1):
            if run.watcher:
                run.watcher(fold.run.name, result.curve[:epochs])
        yield _adopt(fold, result)


def _fit_or_resume(seconds: float, fold: _Fold) -> tuple[_Result, bool]:
    """Return the fold's result, and whether its backbone was fitted now, within that time."""
    run, is_fitted = replace(fold.run, deadline=time.monotonic() + seconds, problems=[]), False

    def fit() -> _Result:
        nonlocal is_fitted
        backbone, (train, validation, held), is_fitted = fold.backbone, fold.groups, True
        if run.checkpoints:
            make_folder(run.checkpoints)
        backbone.fit(train, validation, run.part(FITTING_SHARE))
        scores = score_courses(Member(0, run.name, (backbone,)), held, run.problems)
        files = files_from(backbone.save, run.checkpoints) if run.checkpoints else {}
        return _Result(scores, backbone.curve, backbone.feature_names, files, run.problems)

    path = run.checkpoints and run.checkpoints.with_suffix(".zip")
    result = stored(path, fold.code, fit, _CODEC)
    if not (is_fitted or result.files):  # it saves nothing, so it cannot be loaded
        result = fit()
    if not is_fitted:
        inform(f"Skipping {run.name}, which is finished")
    return result, is_fitted


def _adopt(fold: _Fold, result: _Result) -> _Result:
    """Load the fold's backbone from a result that was made elsewhere, and return that."""
    with scratch_folder(fold.run.checkpoints or Path()) as folder:
        write_folder(folder, result.files)
        fold.backbone.load(folder)
    fold.backbone.adopt_feature_names(tuple(result.feature_names))
    fold.backbone.curve = result.curve
    return result
