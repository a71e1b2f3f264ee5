"""Whether the false poor stay within the aim if people look at the page every hour.

The limits are set on four looks. A look at any other hour can start a verdict too.
"""

import shutil
from pathlib import Path

import numpy as np

import neuroprog
from benchmarks.verdicts import share
from neuroprog.data.cohort import read_cohort
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.runtime.terminal import print_table

TRAINED_ON, FOLLOWED = 200, 400
# The last judges by the latest hours alone, so its probability moves most from hour to hour.
RECIPES = ("stft3d:quick", "qeeg:quick", "psd_resnet:quick")


def run(folder: Path) -> None:
    rows = []
    for name in ("easy", "hard"):
        train, new = folder / name / "train", folder / name / "new"
        for seed, (data, size) in enumerate(((train, TRAINED_ON), (new, FOLLOWED)), 1):
            neuroprog.simulate_cohort(
                data, size, seed, seconds=30, every=1, rate=100, hard=name == "hard"
            )
        good = [patient for patient in read_cohort(new) if not patient.poor]
        for recipe in RECIPES:
            model = neuroprog.train(train, folder / name / recipe, recipe)
            by_hour = (model.predict_patient(each, range(LAST_HORIZON + 1)) for each in good)
            poor = np.array([[look.verdict == "poor" for look in looks] for looks in by_hour])
            four, hourly = (np.sum(each, axis=1) > 0 for each in (poor[:, HORIZONS], poor))
            limit = model.verdict_rule.poor_above
            rows.append((name, recipe, limit, len(good), share(four), share(hourly)))
        shutil.rmtree(folder / name)  # each takes some gigabytes
    header = ("Cohort", "Recipe", "Limit", "Good patients", "At the four looks", "At any hour")
    print_table(header, rows, "The share of the Good who are ever called poor; simulated")
