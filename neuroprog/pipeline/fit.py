"""The fitting of a model's fallback, members and blend. `learn` shows the steps in order.

A member's calibration and its weight in the blend rest only on scores for patients from the
backbone that was not fitted on them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neuroprog.data.cohort import Patient
from neuroprog.data.hours import EVERY_HOUR
from neuroprog.encoding.evidence import EncodedCohort
from neuroprog.pipeline.committee import fit_committee
from neuroprog.pipeline.learned import Cohort, FittedFallback, Learned, blend_inputs
from neuroprog.pipeline.scores import MemberScores, at_horizons
from neuroprog.pipeline.splits import Split, hospital_folds, stratified_folds
from neuroprog.prognosis.blend import Blend, fit_blend
from neuroprog.prognosis.calibration import fit_calibration
from neuroprog.prognosis.fallback import Fallback
from neuroprog.prognosis.member import Member
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.messages import counted, warn
from neuroprog.training.run import Run

FEW_PATIENTS = 20  # with fewer, training warns
FALLBACK_FOLDS = 5


def learn(
    recipe: Recipe, patients: Sequence[Patient], encoded: Sequence[EncodedCohort], run: Run
) -> Learned:
    """Fit to the patients every part of a model but its limits, which `Learned.model` adds.

    `encoded` has one cohort for each of `recipe.eeg_recipes`, and may hold other patients too.
    """
    cohort = Cohort.of(list(patients), encoded)
    if len(set(cohort.poor)) == 1:
        warn("all training patients have the same outcome, so the model cannot tell them apart")
    elif len(patients) < FEW_PATIENTS:
        warn(f"training on only {counted(len(patients), 'patient')}; the model will be unreliable")

    # 1. The clinical fallback, for patients without EEG.
    clinical = _fit_fallback(recipe, cohort, run.seed)

    # 2. A committee for each system, calibrated on the patients that each backbone did not see.
    members, scores = _fit_members(recipe, cohort, run)

    # 3. The blend of their estimates.
    blend = Blend()
    if members:
        log_odds = blend_inputs(members, scores, clinical.out_of_fold, recipe.blends_fallback)
        blend = fit_blend(log_odds, cohort.poor.astype(float), recipe.common.ensemble.shrinkage)

    return Learned(cohort, clinical, tuple(members), scores, blend, cohort.held_out(recipe))


def _fit_fallback(recipe: Recipe, cohort: Cohort, seed: int) -> FittedFallback:
    patients = cohort.patients

    def fitted(train: Sequence[Patient]) -> Fallback:
        return Fallback.fit(train, recipe.common.fallback, seed, recipe.predictors)

    def held_out_log_odds(folds: list[Split]) -> Floats:
        found: dict[str, Floats] = {}
        for train, held in folds:
            if train:
                found |= zip((each.id for each in held), fitted(train).log_odds(held), strict=True)
        return np.array(
            [found.get(patient.id, np.full(len(EVERY_HOUR), np.nan)) for patient in patients]
        )

    fallback = fitted(patients)
    out_of_fold = held_out_log_odds(stratified_folds(patients, FALLBACK_FOLDS, seed))
    calibration = fit_calibration(at_horizons(out_of_fold), cohort.poor.astype(float))
    return FittedFallback(
        fallback,
        calibration,
        calibration(out_of_fold),
        calibration(at_horizons(fallback.log_odds(patients))),
        calibration(at_horizons(held_out_log_odds(hospital_folds(patients)))),
    )


def _fit_members(
    recipe: Recipe, cohort: Cohort, run: Run
) -> tuple[list[Member], list[MemberScores]]:
    costs, splits = [each.cost for each in recipe.backbones()], cohort.splits(recipe)
    members, by_member = [], []
    for place, (part, encoded) in enumerate(zip(recipe.eeg_recipes, cohort.encoded, strict=True)):
        its_run = run.part(costs[place] / sum(costs[place:]), part.name)
        fitted = fit_committee(place, part, encoded, splits, its_run)
        if fitted is None:
            any_eeg = any(encoded[patient.id].course.hours for patient in cohort.patients)
            lack = "patients of both outcomes" if any_eeg else "patient"
            warn(
                f"{part.name} has no training {lack} with usable EEG, and is left out. "
                "Where no system has an answer, the model predicts from the clinical values"
            )
            continue
        member, scores = fitted[0], MemberScores.of(fitted[1], cohort.patients)
        calibration = fit_calibration(scores.log_odds, cohort.poor.astype(float), scores.hours)
        members.append(replace(member, calibration=calibration))
        by_member.append(scores)
    return members, by_member
