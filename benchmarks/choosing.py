"""How much the best of twenty variants is flattered, and whether the row `chosen` is."""

from pathlib import Path
from statistics import fmean, stdev

import numpy as np

import neuroprog
from benchmarks.measure import auroc
from neuroprog.runtime.terminal import print_table

COHORTS, PATIENTS = 20, 100
MARKERS = [f"M{number}" for number in range(20)]


def on_chance(folder: Path) -> None:
    """Each variant has one marker of pure noise, so 0.5 is the truth for all of them."""
    found: dict[str, list[float]] = {"The best variant": [], "chosen": []}
    for seed in range(COHORTS):
        data, vary = _noise_cohort(folder / f"data{seed}", seed), {"predictors": MARKERS}
        evaluation = neuroprog.cross_validate(data, folder / str(seed), "clinical", vary=vary)
        names = {each.recipe for each in evaluation.predictions}
        aurocs = {name: auroc(evaluation, name).value for name in names}
        found["chosen"].append(aurocs.pop("chosen"))
        found["The best variant"].append(max(aurocs.values()))
    rows = [(name, f"{fmean(each):.3f}", f"{stdev(each):.3f}") for name, each in found.items()]
    print_table(("", "Mean AUROC", "SD"), rows, f"{COHORTS} cohorts of {PATIENTS} patients")


def _noise_cohort(data: Path, seed: int) -> Path:
    rng = np.random.default_rng(seed)
    for number in range(PATIENTS):
        lines = [f"Patient: {number:04}", "Hospital: A", f"CPC: {1 + 4 * (number % 2)}"]
        lines += [f"{name} 0h: {rng.normal():.3f}" for name in MARKERS]
        (folder := data / f"{number:04}").mkdir(parents=True)
        (folder / f"{number:04}.txt").write_text("\n".join(lines))
    return data
