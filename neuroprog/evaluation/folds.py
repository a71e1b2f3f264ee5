"""The folds of a cross-validation: fitting their models, and keeping what those predict.

Each fold has a whole model, calibration and thresholds included, that has not seen its held-out
patients. Its outputs are kept under `folds/` in the results folder, and a later run skips it.
"""

import json
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.outputs import Output
from neuroprog.encoding.cache import cache_root, patient_identity
from neuroprog.encoding.cohort import EncodedCohort, encode_cohort
from neuroprog.encoding.hours import code_of
from neuroprog.evaluation.predictions import Parts, parts_of
from neuroprog.evaluation.variants import SET_AFTER_LEARNING
from neuroprog.fitting.budget import resumable_run
from neuroprog.fitting.curves import CurveLog
from neuroprog.fitting.fit import learn
from neuroprog.fitting.splits import Split
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.model_folder import MANIFEST, UNFINISHED, save_model
from neuroprog.prognosis.recognition import Digests
from neuroprog.prognosis.verdict import Bounds
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.faults import (
    current_policy,
    fault_policy,
    raise_unless_tolerated,
)
from neuroprog.runtime.files import (
    exists,
    fingerprint,
    read_bytes,
    write_json,
)
from neuroprog.runtime.messages import counted, inform, warn
from neuroprog.runtime.parallel import run_jobs


class Answer(NamedTuple):
    """What a fold keeps of one held-out patient's prognosis at one horizon."""

    output: Output
    verdict: str
    parts: Parts  # empty except at the last horizon
    bounds: Bounds  # of the fold's model


FoldOutputs = dict[str, list[Answer]]  # by held-out patient, then by horizon


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold of one recipe and seed, whose model is fitted on `train` and predicts `held`."""

    recipe: Recipe
    code: str  # a fingerprint of all the code that encodes, fits and predicts
    number: int
    train: list[Patient]
    held: list[Patient]
    results: Path
    keeps_model: bool = False
    digests: Sequence[Digests] = ()  # of the training patients, if the model is kept
    encoded: Sequence[EncodedCohort] = ()

    @cached_property
    def key(self) -> str:
        """A fingerprint of all that decides the outputs: code, recipe, patients and records."""
        patients = [[self._identity(each) for each in part] for part in (self.train, self.held)]
        # Only encoding finds failed records, so a fold that had any is not reused until they
        # have been tried again.
        failures = [
            (patient_id, problem.path.name, problem.cause)
            for cohort in self.encoded
            for patient_id, evidence in cohort.items()
            for _, problems in sorted(evidence.failures.items())
            for problem in problems
        ]
        return fingerprint(self.code, self.recipe.table() | {"name": ""}, patients, *failures)

    @property
    def path(self) -> Path:
        """The file in which the fold's outputs are kept."""
        return self.results / "folds" / f"{self.key}.json"

    @property
    def folder(self) -> Path:
        """The folder for the fold's learning curves, and for its model if that is kept."""
        return self.results / "fits" / self.key

    def stored_outputs(self, *, quiet: bool = False) -> FoldOutputs | None:
        """Return the outputs that an earlier run kept, or None if they are missing or damaged.

        Damage gets a warning, unless `quiet`. Outputs without the wanted model count as missing.
        """
        if not exists(self.path) or (self.keeps_model and not exists(self.folder / MANIFEST)):
            return None
        try:
            stored = json.loads(read_bytes(self.path))
            rows = {each.id: [stored[each.id][str(at)] for at in HORIZONS] for each in self.held}
            return {
                patient_id: [
                    Answer(Output(*output), verdict, dict(parts), Bounds(*bounds))
                    for *output, verdict, parts, bounds in by_horizon
                ]
                for patient_id, by_horizon in rows.items()
            }
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise_unless_tolerated(error)
            if not quiet:
                warn(f"{self.path}: the fold's results are damaged; running it again")
            return None

    def _identity(self, patient: Patient) -> list[object]:
        """Return everything about a patient that goes into the fold's key."""
        read = patient_identity(patient, LAST_HORIZON)  # any verdict is held against the EEG
        return [patient.hospital, patient.poor, patient.cpc, *read]


def folds_of(
    recipe: Recipe,
    splits: list[Split],
    results: Path,
    digests: Mapping[str, Digests],
    *,
    keep_models: bool = False,
) -> list[Fold]:
    """Return a `Fold` of the recipe for each split of the patients, numbered from 1."""
    code = code_of(recipe, run_fit)
    folds = []
    for number, (train, held) in enumerate(splits, 1):
        seen = [digests[patient.id] for patient in train] if keep_models else []
        folds.append(Fold(recipe, code, number, train, held, results, keep_models, seen))
    return folds


def learning_key(recipe: Recipe) -> str:
    """Return a fingerprint that recipes share if one fit serves them all."""
    return fingerprint(recipe.table() | dict.fromkeys(SET_AFTER_LEARNING))


def run_folds(plan: list[Fold], patients: list[Patient]) -> dict[Fold, FoldOutputs]:
    """Return the outputs of every fold, in order. Only the unfinished ones are encoded and run."""
    outputs = {fold: stored for fold in plan if (stored := fold.stored_outputs())}
    if outputs:
        inform(f"Skipping {counted(len(outputs), 'finished fold')} of {len(plan)}")
    waiting = [fold for fold in plan if fold not in outputs]
    fits: dict[str, list[Fold]] = {}
    for fold in waiting:
        fits.setdefault(fingerprint(learning_key(fold.recipe), fold.number), []).append(fold)
    if waiting:
        shared = f", shared by {len(waiting)} folds" if len(fits) < len(waiting) else ""
        inform(f"Running {counted(len(fits), 'fit')}{shared}")

    results, encoded = plan[0].results, _encoded(waiting, patients, plan[0].results)
    ready = {fold: replace(fold, encoded=encoded[fold.recipe.name]) for fold in waiting}
    jobs = [[ready[fold] for fold in fit] for fit in fits.values()]
    for job, answers in zip(jobs, list(run_jobs(run_fit, jobs, workers="serial")), strict=True):
        outputs |= zip(job, answers, strict=True)
    with suppress(OSError):  # it may hold the checkpoints of other recipes
        (results / UNFINISHED).rmdir()
    return {fold: outputs[fold] for fold in (ready.get(each, each) for each in plan)}


def _encoded(
    folds: list[Fold], patients: list[Patient], results: Path
) -> dict[str, list[EncodedCohort]]:
    """Return the encodings of each recipe by its name. All are made in one pass over the EEG."""
    recipes = {fold.recipe.name: fold.recipe for fold in folds}
    backbones = [part.build() for recipe in recipes.values() for part in recipe.eeg_recipes]
    cohorts = iter(encode_cohort(patients, backbones, cache_root(results)))
    return {name: [next(cohorts) for _ in recipe.eeg_recipes] for name, recipe in recipes.items()}


def run_fit(folds: list[Fold]) -> list[FoldOutputs]:
    """Fit once for folds that differ only in `SET_AFTER_LEARNING`, and return each one's answers.

    The answers are kept for later runs, unless the fit had to go on after a failure.
    """
    first = folds[0]
    finished = [stored for fold in folds if (stored := fold.stored_outputs(quiet=True))]
    if len(finished) == len(folds):
        return finished
    inform(f"Fold {first.number} of {first.recipe.name}, seed {first.recipe.common.seed}")
    checkpoints, answers = first.results / UNFINISHED / first.key, []
    # The fit gets its own policy, whose `touched` then tells of faults in this fit alone.
    with (
        fault_policy(current_policy().on_fault),
        resumable_run(first.recipe, checkpoints, CurveLog(first.folder)) as run,
    ):
        learned = learn(first.recipe, first.train, first.encoded, run)
        for fold in folds:
            model = learned.model(fold.recipe)
            answers.append(_answers(model, fold))
            CurveLog(fold.folder).finish(model.members)
            if fold.keeps_model:
                provenance = model.provenance.having_seen(fold.digests)
                save_model(replace(model, provenance=provenance), fold.folder)
                shutil.rmtree(fold.folder / UNFINISHED, ignore_errors=True)
            if not run.tolerance.touched:
                _store(fold, answers[-1])
    return answers


def _answers(model: Model, fold: Fold) -> FoldOutputs:
    """Return the model's answers for the fold's held-out patients."""
    outputs, bounds = {}, model.verdict_rule.stated_bounds
    for patient in fold.held:
        evidence = [fold.encoded[member.place][patient.id] for member in model.members]
        prognoses = model.predict_encoded(patient, evidence, HORIZONS)
        parts = parts_of(prognoses[-1], reads_eeg=bool(model.members))
        outputs[patient.id] = [
            Answer(each.output, each.verdict, parts if each is prognoses[-1] else {}, bounds)
            for each in prognoses
        ]
    return outputs


def _store(fold: Fold, outputs: FoldOutputs) -> None:
    """Write the outputs in the form that `Fold.stored_outputs` reads."""
    stored = {
        patient: {
            at: [*each.output, each.verdict, each.parts, astuple(each.bounds)]
            for at, each in zip(HORIZONS, answers, strict=True)
        }
        for patient, answers in outputs.items()
    }
    write_json(fold.path, stored)
