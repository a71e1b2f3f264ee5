"""The folds of a cross-validation: fitting their models, and keeping what those predict.

Each fold has a whole model, calibration and thresholds included, that has not seen its held-out
patients. Its outputs are kept under `folds/` in the results folder, and a later run skips it.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.outputs import Output
from neuroprog.encoding.cache import cache_root, patient_identity
from neuroprog.encoding.evidence import EncodedCohort, encode_cohort
from neuroprog.evaluation.predictions import Parts, parts_of
from neuroprog.evaluation.variants import SET_AFTER_LEARNING
from neuroprog.pipeline.budget import resumable_run
from neuroprog.pipeline.curves import CurveLog
from neuroprog.pipeline.fit import learn
from neuroprog.pipeline.learned import Learned
from neuroprog.pipeline.splits import Split
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.model_folder import MANIFEST, UNFINISHED, save_model
from neuroprog.prognosis.recognition import Digests
from neuroprog.prognosis.verdict import Bounds
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.code import Code
from neuroprog.runtime.files import exists, fingerprint
from neuroprog.runtime.messages import counted, inform
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.store import json_codec, load, stored
from neuroprog.training.run import Run


class Answer(NamedTuple):
    output: Output
    verdict: str


class FoldOutputs(NamedTuple):
    answers: dict[str, list[Answer]]  # by held-out patient, then by horizon
    parts: dict[str, Parts]  # at the last horizon
    bounds: Bounds  # of the fold's model
    log_loss: float | None  # of the training patients, each held out; None if none was
    problems: list[str]


_CODEC = json_codec("finished fold", FoldOutputs, is_costly=True)


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold of one recipe and seed, whose model is fitted on `train` and predicts `held`."""

    recipe: Recipe
    code: Code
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
        return fingerprint(self.code.key, self.recipe.table() | {"name": ""}, patients, *failures)

    @property
    def path(self) -> Path:
        return self.results / "folds" / f"{self.key}.zip"

    @property
    def folder(self) -> Path:
        return self.results / "fits" / self.key

    def stored_outputs(self) -> FoldOutputs | None:
        """Return the outputs that an earlier run kept. They go if the wanted model is missing."""
        if self.keeps_model and not exists(self.folder / MANIFEST):
            self.path.unlink(missing_ok=True)
        return load(self.path, _CODEC)

    def _identity(self, patient: Patient) -> list[object]:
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
    code = recipe.training_code()
    folds = []
    for number, (train, held) in enumerate(splits, 1):
        seen = [digests[patient.id] for patient in train] if keep_models else []
        folds.append(Fold(recipe, code, number, train, held, results, keep_models, seen))
    return folds


def learning_key(recipe: Recipe) -> str:
    """Return a fingerprint that recipes share if one fit serves them all."""
    return fingerprint(recipe.table() | dict.fromkeys(SET_AFTER_LEARNING))


def run_folds(plan: list[Fold], patients: list[Patient]) -> dict[Fold, FoldOutputs]:
    outputs = {fold: found for fold in plan if (found := fold.stored_outputs())}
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
    backbones = [backbone for recipe in recipes.values() for backbone in recipe.backbones()]
    cohorts = iter(encode_cohort(patients, backbones, cache_root(results)))
    return {name: [next(cohorts) for _ in recipe.eeg_recipes] for name, recipe in recipes.items()}


def run_fit(folds: list[Fold]) -> list[FoldOutputs]:
    """Return the outputs of folds that differ only in `SET_AFTER_LEARNING`, from one fit."""
    first = folds[0]
    with ExitStack() as unfinished:

        @cache
        def fit() -> tuple[Learned, Run]:
            inform(f"Fold {first.number} of {first.recipe.name}, seed {first.recipe.common.seed}")
            checkpoints, curves = first.results / UNFINISHED / first.key, CurveLog(first.folder)
            run = unfinished.enter_context(resumable_run(first.recipe, checkpoints, curves))
            return learn(first.recipe, first.train, first.encoded, run), run

        return [stored(it.path, it.code, partial(_outputs, it, fit), _CODEC) for it in folds]


def _outputs(fold: Fold, fit: Callable[[], tuple[Learned, Run]]) -> FoldOutputs:
    """Return the answers of the fold's model for its held-out patients, and save what is wanted."""
    learned, run = fit()
    model = learned.model(fold.recipe)
    bounds = model.verdict_rule.stated_bounds
    outputs = FoldOutputs({}, {}, bounds, learned.log_loss(), list(run.problems))
    for patient in fold.held:
        evidence = [fold.encoded[member.place][patient.id] for member in model.members]
        prognoses, problems = judge(model, patient, HORIZONS, evidence)
        outputs.answers[patient.id] = [Answer(it.output.rounded(), it.verdict) for it in prognoses]
        outputs.parts[patient.id] = parts_of(prognoses[-1], reads_eeg=bool(model.members))
        outputs.problems.extend(problems)
    CurveLog(fold.folder).finish(model.members)
    if fold.keeps_model:
        provenance = model.provenance.having_seen(fold.digests)
        save_model(replace(model, provenance=provenance), fold.folder)
    return outputs
