"""What calibrating and fine-tuning do for a model at another hospital, in simulated cohorts."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

import neuroprog
from benchmarks.verdicts import toy_cohort, toy_recipe
from neuroprog.data.cohort import read_cohort
from neuroprog.data.hours import HORIZONS
from neuroprog.pipeline.adapt import StartingModel, adapt
from neuroprog.pipeline.fit import learn
from neuroprog.prognosis.judging import evidence_for, judge
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.terminal import print_table
from neuroprog.training.run import Run

AUROCS, TOO_HIGH_BY = (0.75, 0.92), 2  # the shift is in SDs of the scores' noise
TRAINED_ON, CALIBRATED_ON, DRAWS = 260, 150, 200

RECIPE = "stft3d:quick"
AT_THE_SOURCE, LOCAL, LATER, HOSPITAL_DRAWS = 300, 40, 200, 5
WARD: dict[str, Any] = {"seconds": 30, "every": 12}


def high_scores(_: Path) -> None:
    shares = 100 * false_poor_at_a_high_hospital(DRAWS, later=1000)
    rows = [
        (name, f"{own.mean():.1f} %", f"{own.std(ddof=1) / DRAWS**0.5:.1f} %")
        for name, own in zip(("As it is", f"Calibrated on {CALIBRATED_ON}"), shares.T, strict=True)
    ]
    print_table(("", "False poor at any look", "Standard error"), rows, f"Mean of {DRAWS} draws")


def false_poor_at_a_high_hospital(draws: int, later: int) -> Floats:
    """Return (draws, 2): the false poor of later patients before and after calibrating."""
    rng = np.random.default_rng(0)
    recipe = load_recipe(toy_recipe(), {"verdict.confidence": 0})  # which aims at the rate itself
    shares = []
    for _ in range(draws):
        train = toy_cohort(TRAINED_ON, "ABCDE", AUROCS, rng)
        encoded = [{patient.id: evidence for patient, evidence in train.items()}]
        source = learn(recipe, list(train), encoded, Run(0)).model(recipe)
        local, new = (toy_cohort(n, "F", AUROCS, rng, TOO_HIGH_BY) for n in (CALIBRATED_ON, later))
        encoded = [{patient.id: evidence for patient, evidence in local.items()}]
        calibrated = adapt(
            StartingModel(source, "", "", False), recipe, list(local), encoded, Run(0)
        )
        good = [patient for patient in new if not patient.poor]
        for model in (source, calibrated):
            looks = (judge(model, each, HORIZONS, [new[each]]).prognoses for each in good)
            shares.append(np.mean([any(it.verdict == "poor" for it in own) for own in looks]))
    return np.reshape(shares, (draws, 2))


def small_hospital(folder: Path) -> None:
    """Compare four ways to get a model for a hospital that has 40 patients and half the gain."""
    neuroprog.simulate_cohort(folder / "source", AT_THE_SOURCE, 1, hard=True, **WARD)
    neuroprog.train(folder / "source", folder / "model", RECIPE)
    later, found = _other_hospital(folder / "later", LATER, 2), []
    for draw in range(HOSPITAL_DRAWS):
        data, new = _other_hospital(folder / f"local{draw}", LOCAL, 10 + draw), folder / str(draw)
        models = {
            "As it is": neuroprog.load_model(folder / "model"),
            "Calibrated": neuroprog.calibrate(folder / "model", data, new / "calibrated"),
            "Fine-tuned": neuroprog.train(data, new / "tuned", start_from=folder / "model"),
            "Trained from nothing": neuroprog.train(data, new / "fresh", RECIPE),
        }
        found.append([_scores(model, later, folder / "cache") for model in models.values()])
        print(f"Draw {draw + 1}:", np.round(found[-1], 3).tolist(), flush=True)
    rows = [
        (name, *(f"{it:.3f}" for it in own[:2]), *(f"{100 * it:.0f} %" for it in own[2:]))
        for name, own in zip(models, np.mean(found, axis=0), strict=True)
    ]
    header = ("", "AUROC", "Brier", "False poor", "False good", "Decided", "Can say poor")
    print_table(header, rows, f"{LATER} later simulated patients, mean of {HOSPITAL_DRAWS} draws")


def _other_hospital(data: Path, patients: int, seed: int) -> Path:
    """Simulate one hospital whose recorder gives half the voltage that it should."""
    neuroprog.simulate_cohort(data, patients, seed, hard=True, **WARD)
    for path in data.glob("*/*.txt"):
        path.write_text(re.sub(r"Hospital: .*", "Hospital: Z", path.read_text()))
    for path in data.glob("*/*_EEG.hea"):
        path.write_text(re.sub(r"(\S+)\(", lambda it: f"{2 * float(it[1])}(", path.read_text()))
    return data


def _scores(model: neuroprog.Model, data: Path, cache: Path) -> list[float]:
    """Return AUROC and Brier at 72 h, both errors at any look, and the share decided at 72 h.

    A last value is 1 if the model can say poor at all, and otherwise 0.
    """
    patients = read_cohort(data)
    looks = [
        judge(model, patient, HORIZONS, evidence_for(model, patient, 72, cache)).prognoses
        for patient in patients
    ]
    poor = np.array([patient.poor for patient in patients])
    probability = np.array([own[-1].probability for own in looks])
    verdicts = np.array([[each.verdict for each in own] for own in looks])
    return [
        roc_auc_score(poor, probability),
        np.mean((probability - poor) ** 2),
        (verdicts[~poor] == "poor").any(axis=1).mean(),
        (verdicts[poor] == "good").any(axis=1).mean(),
        (verdicts[:, -1] != "uncertain").mean(),
        "poor" not in model.verdict_rule.stated_bounds.never_given(),
    ]
