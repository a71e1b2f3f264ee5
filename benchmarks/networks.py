"""Networks on the stand-in cohort, whose EEG is real but is not coma."""

from dataclasses import replace
from pathlib import Path

import neuroprog
from benchmarks.measure import stand_in_cohort
from neuroprog.evaluation.printing import print_evaluation
from neuroprog.recipes.recipe import load_recipe

RANDOM = {"network.pretrained": False}
PLAIN = {"training.polarity": 0, "training.cutmix": 0}
CONVNEXT_FORMS: dict[str, dict[str, object]] = {
    "pretrained, augmented": {},
    "random, augmented": {**RANDOM},
    "pretrained, plain": {**PLAIN},
    "random, plain": {**RANDOM, **PLAIN},
}
# One network learns from all of a fold's training patients, as an AUROC needs no calibration.
SHORT = {"training.steps": 200, "training.epochs": 4, "validation.folds": 0, "validation.share": 0}


def of_convnext(folder: Path) -> None:
    """Repeat the main comparison of Kim et al. 2023, with the paper's network and weights."""
    neuroprog.fetch_weights("convnext")
    forms = [
        replace(load_recipe("convnext", SHORT | changes), name=name)
        for name, changes in CONVNEXT_FORMS.items()
    ]
    print_evaluation(neuroprog.cross_validate(stand_in_cohort(), folder, forms, folds=3))


def of_braindecode(folder: Path) -> None:
    """Compare three of braindecode's models in the recipe's quick form, on the same folds."""
    vary = {"network.name": ["EEGNet", "ShallowFBCSPNet", "EEGConformer"]}
    print_evaluation(
        neuroprog.cross_validate(
            stand_in_cohort(), folder, "braindecode:quick", folds=3, vary=vary, seeds=3
        )
    )
