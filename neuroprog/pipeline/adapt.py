"""The adaptation of a trained model to local patients. `adapt` shows the steps in order.

Calibrating keeps every backbone, and fine-tuning first trains the networks further. Both then
adjust the calibrations, and set the limits anew, on patients whom no backbone was fitted on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import EVERY_HOUR
from neuroprog.encoding.evidence import EncodedCohort
from neuroprog.pipeline.answers import Answers
from neuroprog.pipeline.committee import Start, fit_committee
from neuroprog.pipeline.fit import FEW_PATIENTS
from neuroprog.pipeline.learned import Cohort, FittedFallback, Learned
from neuroprog.pipeline.scores import (
    ByPatient,
    MemberScores,
    at_horizons,
    cannot_be_calibrated,
    score_courses,
)
from neuroprog.pipeline.splits import stratified_folds
from neuroprog.prognosis.legacy import safer_defaults
from neuroprog.prognosis.member import Member
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.model_folder import load_model, read_manifest
from neuroprog.prognosis.provenance import Adaptation
from neuroprog.prognosis.verdict import OUTDATED
from neuroprog.recipes.recipe import Overrides, Recipe, load_recipe, recipe_from_table
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.messages import counted, inform, listed, no_messages, warn
from neuroprog.runtime.settings import Table
from neuroprog.training.run import Run

SCORING_FOLDS = 10
LEARNING_RATE_SHARE = 0.1  # of the recipe's, in fine-tuning
# The settings that may differ from the source's. Any other would not fit its weights.
FREE_IN_CALIBRATION = ("decision", "verdict", "name", "seed")
FREE_IN_FINE_TUNING = ("training", "validation", "limit_hours", *FREE_IN_CALIBRATION)


@dataclass(frozen=True)
class StartingModel:
    model: Model
    name: str  # of its folder
    weights: str
    fine_tune: bool  # otherwise it is only calibrated

    @classmethod
    def of(cls, folder: Path, new_folder: Path, *, fine_tune: bool) -> "StartingModel":
        """Load the model in `folder`, which saving in `new_folder` must not change."""
        model = load_model(folder)
        if new_folder.resolve().is_relative_to(folder.resolve()):
            raise FileError(new_folder, "is the source model's folder, or in it; choose another")
        manifest = read_manifest(folder)
        recipe = load_recipe(model.recipe, safer_defaults(manifest.version, model.recipe.table()))
        model = replace(model, recipe=recipe)
        return cls(model, folder.resolve().name, manifest.weights, fine_tune)

    def recipe(self, overrides: Overrides | None) -> Recipe:
        """Return the new model's recipe. It is an error to override what the weights rest on."""
        recipe, earlier = self.model.recipe, self.model.provenance.adaptations
        if self.fine_tune and not any(each.kind == "fine-tuned" for each in earlier):
            recipe = recipe_from_table(_with_lower_learning_rate(recipe.table()))
        changed = load_recipe(recipe, overrides)
        free = FREE_IN_FINE_TUNING if self.fine_tune else FREE_IN_CALIBRATION
        if _without(changed.table(), free) != _without(recipe.table(), free):
            raise NeuroprogError(
                f"the settings of {self.name} cannot be changed here, but for {listed(free, 10)}"
            )
        return changed


def adapt(
    source: StartingModel,
    recipe: Recipe,
    patients: Sequence[Patient],
    encoded: Sequence[EncodedCohort],
    run: Run,
) -> Model:
    cohort, old = Cohort.of(list(patients), encoded), replace(source.model, recipe=recipe)
    if len(set(cohort.poor)) == 1:
        warn("all local patients have the same outcome, so the calibration stays as it was")
    elif len(patients) < FEW_PATIENTS:
        warn(f"adapting to only {counted(len(patients), 'patient')}, which changes little")

    # 1. Fine-tune what can be. If nothing is, every patient counts as held out.
    tuned = _fine_tuned(old, source.weights, cohort, run) if source.fine_tune else {}
    held = Cohort.of(cohort.chosen(cohort.held_out(recipe)), encoded) if tuned else cohort

    # 2. The held-out patients' uncalibrated log odds, from the old members and from the new.
    members, before, after = [], [], []
    for member in old.members:
        courses = [encoded[member.place][patient.id].course for patient in held.patients]
        if (scores := score_courses(member, courses, run.problems)) is None:
            raise cannot_be_calibrated(member.name)
        new_member, new_scores = tuned.get(member.place, (member, scores))
        members.append(replace(new_member, calibration=member.calibration))
        before.append(MemberScores.of(scores, held.patients))
        after.append(MemberScores.of(new_scores, held.patients))
    clinical = (
        old.fallback.log_odds(held.patients) if held.patients else np.empty((0, len(EVERY_HOUR)))
    )
    new, raw = replace(old, members=tuple(members)), _Raw(held, clinical, after)

    # 3. The calibrations and limits, and how well they do for patients who did not set them.
    fitted = raw.recalibrated(new)
    adaptation = Adaptation(
        "fine-tuned" if tuned else "calibrated",
        source=source.name,
        source_weights=source.weights,
        cohort=cohort.totals(),
        before=_Raw(held, clinical, before).answers(old).scores(),
    )
    provenance = replace(
        old.provenance,
        scores=_out_of_fold(new, raw).scores() if held.patients else (),
        adaptations=(*old.provenance.adaptations, adaptation),
    )
    return replace(fitted, training_data=old.training_data, provenance=provenance)


def _fine_tuned(
    model: Model, weights: str, cohort: Cohort, run: Run
) -> dict[int, tuple[Member, ByPatient]]:
    """Return each member that could be fine-tuned by its place, with its held-out scores."""
    parts = model.recipe.eeg_recipes
    able = [each for each in model.members if is_neural(each.backbone)]
    costs, tuned = [member.backbone.cost for member in able], {}
    for index, start in enumerate(able):
        place, its_run = start.place, run.part(costs[index] / sum(costs[index:]), start.name)
        encoded, splits = cohort.encoded[place], cohort.splits(model.recipe)
        origin = Start(start, weights)
        if fitted := fit_committee(place, parts[place], encoded, splits, its_run, origin):
            tuned[place] = fitted
        else:
            warn(f"{start.name} has no local patients of both outcomes with usable EEG")
    for name in [*(each.name for each in model.members if each.place not in tuned), "the fallback"]:
        inform(f"Not fine-tuning {name}, which is kept as it is and only calibrated")
    return tuned


@dataclass(frozen=True, eq=False)
class _Raw:
    """The uncalibrated log odds of local patients whom no backbone was fitted on."""

    cohort: Cohort
    clinical: Floats  # (patients, EVERY_HOUR)
    by_member: list[MemberScores]

    def only(self, mask: Mask) -> "_Raw":
        cohort = Cohort.of(self.cohort.chosen(mask), self.cohort.encoded)
        return _Raw(cohort, self.clinical[mask], [each.only(mask) for each in self.by_member])

    def recalibrated(self, model: Model) -> Model:
        """Return the model with its calibrations adjusted to these patients, and new limits."""
        poor = self.cohort.poor.astype(float)
        members = tuple(
            replace(member, calibration=member.calibration.adjusted(own.log_odds, poor, own.hours))
            for member, own in zip(model.members, self.by_member, strict=True)
        )
        for_fallback = model.fallback_calibration.adjusted(at_horizons(self.clinical), poor)
        model = replace(model, members=members, fallback_calibration=for_fallback)
        if len((blend := model.blend).weights) > 1:
            mean = blend.mean(self._learned(model).to_blend(self.by_member))
            for_blend = blend.calibration.adjusted(mean, poor)
            model = replace(model, blend=replace(blend, calibration=for_blend))
        fitted = self._learned(model).model(model.recipe)
        if model.verdict_rule.withheld == OUTDATED:  # new limits do not mend what it has learned
            return replace(fitted, verdict_rule=model.verdict_rule)
        return fitted

    def answers(self, model: Model) -> Answers:
        return self._learned(model).answers(model.verdict_rule)

    def _learned(self, model: Model) -> Learned:
        # The fallback has seen none of these patients, so its three versions are the same.
        hourly = model.fallback_calibration(self.clinical)
        versions = hourly, at_horizons(hourly), at_horizons(hourly)
        fallback = FittedFallback(model.fallback, model.fallback_calibration, *versions)
        everyone = np.full(len(self.clinical), True)
        return Learned(self.cohort, fallback, model.members, self.by_member, model.blend, everyone)


def _out_of_fold(model: Model, raw: _Raw) -> Answers:
    """Return each patient's answers from calibrations and limits that the others have set."""
    patients, answers = raw.cohort.patients, []
    with no_messages():  # each fold would warn of too few patients
        for _, fold in stratified_folds(patients, SCORING_FOLDS, model.recipe.common.seed):
            held = np.isin([each.id for each in patients], [each.id for each in fold])
            answers.append(raw.only(held).answers(raw.only(~held).recalibrated(model)))
    return Answers.joined(answers)


def _with_lower_learning_rate(table: Table) -> Table:
    """Lower the learning rate in a recipe's table and in those of its members, and return it."""
    for each in (table, *table["ensemble"].get("members", ())):
        if rate := each.get("training", {}).get("learning_rate"):
            each["training"]["learning_rate"] = float(f"{rate * LEARNING_RATE_SHARE:g}")
    return table


def _without(table: Table, keys: Sequence[str]) -> Table:
    """Return a recipe's table without these keys, in it or in its members."""
    members = [_without(each, keys) for each in table["ensemble"].get("members", ())]
    rest = {key: value for key, value in table.items() if key not in keys}
    return rest | {"ensemble": table["ensemble"] | {"members": members}}
