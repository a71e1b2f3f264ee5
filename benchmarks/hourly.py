"""Whether the false poor stay within the aim if people look at the page every hour.

A look at any hour can start a verdict, not only one at the four horizons.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import neuroprog
from benchmarks.verdicts import share
from neuroprog.data.cohort import Patient, read_cohort
from neuroprog.data.hours import HORIZONS, LAST_HORIZON
from neuroprog.data.outputs import DECIMALS
from neuroprog.encoding.evidence import encode_cohort
from neuroprog.pipeline.fit import learn
from neuroprog.prognosis.judging import judge
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.terminal import print_table
from neuroprog.training.run import Run

TRAINED_ON, NEW, POOR_FOLLOWED = 200, 400, 40
# The first judges by the latest hours alone, so its probability moves most from hour to hour.
RECIPES = ("psd_resnet:quick", "qeeg:quick", "stft3d:quick")
HEADER = ("Recipe", "Limit", "False poor, four looks", "False poor, hourly", "Poor found")


def run(folder: Path) -> None:
    parts = folder / "train", folder / "new"
    for seed, (data, size) in enumerate(zip(parts, (TRAINED_ON, NEW), strict=True), 1):
        neuroprog.simulate_cohort(data, size, seed, seconds=30, every=1, rate=100)
    train, new = map(read_cohort, parts)
    rows = [(name, *row) for name in RECIPES for row in _rows(name, train, new, folder / "cache")]
    print_table(HEADER, rows, "Simulated patients with EEG in every hour")


def _rows(name: str, train: list[Patient], new: list[Patient], cache: Path) -> list[list[str]]:
    """Return a row for the default limit, and one for the laxer limit of pooled hospitals."""
    recipe = load_recipe(name)
    learned = learn(recipe, train, encode_cohort(train, [recipe.build()], cache), Run(0))
    pooled = learned.model(load_recipe(recipe, {"verdict.pool_hospitals": True}))
    good = _while_poor(pooled, [each for each in new if not each.poor])
    poor = _while_poor(pooled, [each for each in new if each.poor][:POOR_FOLLOWED])
    rows = []
    for title, model in (("default", learned.model(recipe)), ("pooled", pooled)):
        limit = model.verdict_rule.poor_above
        ever = (np.max(each, axis=1) > limit for each in (good[:, HORIZONS], good, poor))
        rows.append([f"{title}, {limit}", *map(share, ever)])
    return rows


def _while_poor(model: neuroprog.Model, patients: list[Patient]) -> Floats:
    """Return the probability as (patients, hours) where the verdict is poor, and 0 elsewhere.

    Under a higher limit, a patient is ever called poor just if one of these passes it.
    """
    only_poor = replace(model.verdict_rule, good_below=None, clinical_good_below=None)  # faster
    model, hours = replace(model, verdict_rule=only_poor), range(LAST_HORIZON + 1)
    by_hour = (judge(model, patient, hours).prognoses for patient in patients)
    values = [[look.probability * (look.verdict == "poor") for look in looks] for looks in by_hour]
    return np.round(values, DECIMALS)
