"""The recipes side by side: on the hard simulated cohort, and on a folder of real EEG."""

from pathlib import Path
from statistics import fmean

import neuroprog
from benchmarks.departures import ONE_NETWORK, UNHELD
from benchmarks.measure import auroc, auroc_text, stand_in_cohort
from neuroprog.runtime.terminal import print_table

PATIENTS, FOLDS, SPLITS = 240, 3, 5
NETWORKS = ("stft3d", "resnet1d", "convnext", "psd_resnet", "sincwave")
RECIPES = ["clinical", "qeeg", "blocks", "ensemble_cpu", *(f"{name}:quick" for name in NETWORKS)]


def on_the_hard_cohort(folder: Path) -> None:
    neuroprog.simulate_cohort(folder / "data", PATIENTS, seconds=30, hard=True)
    rows = []
    for recipe in RECIPES:  # the seed makes the folds the same
        changes = ONE_NETWORK if recipe.endswith(":quick") else {}
        changes = changes | UNHELD if recipe == "stft3d:quick" else changes
        evaluation = neuroprog.cross_validate(
            folder / "data", folder, recipe, folds=FOLDS, overrides=changes
        )
        rows.append((recipe, *(auroc_text(evaluation, hours=hours) for hours in (24, 72))))
        print(*rows[-1], flush=True)
    print_table(("", "AUROC at 24 h", "At 72 h"), rows, f"{PATIENTS} simulated patients")


def on_the_stand_in(folder: Path) -> None:
    data, rows = stand_in_cohort(), []
    for recipe in ("blocks", "qeeg"):
        splits = (neuroprog.cross_validate(data, folder, recipe, seed=n) for n in range(SPLITS))
        values = [auroc(evaluation).value for evaluation in splits]
        rows.append(
            (recipe, *(f"{each:.3f}" for each in (fmean(values), min(values), max(values))))
        )
        print(*rows[-1], flush=True)
    print_table(("", "Mean", "Lowest", "Highest"), rows, f"Five-fold AUROC over {SPLITS} splits")
