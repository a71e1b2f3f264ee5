"""Trials that show whether a network has one kind of fault.

A trial writes its cohorts into `folder` when it is first run there, trains the recipe, and scores
patients that it was not trained on. Those without EEG are left out, as the fallback answers for
them.
"""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.metrics import roc_auc_score

import neuroprog
from benchmarks.measure import auroc, stand_in_cohort
from benchmarks.shortcuts import leave_only_the_ward
from neuroprog.data.clinical import Clinical, PatientFile, format_patient_file
from neuroprog.data.cohort import read_cohort
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.data.writer import write_record
from neuroprog.prognosis.model import Model
from neuroprog.recipes.recipe import Overrides
from neuroprog.runtime.arrays import Floats
from neuroprog.simulate.waveforms import Pattern, simulate_eeg

RATE, SECONDS = 100, 30
EARLY_STARTS, LATE_STARTS, STRETCH_H = (4, 20), (36, 52), 10

_simulate = partial(neuroprog.simulate_cohort, seconds=SECONDS, rate=RATE)


def hard_cohort(folder: Path, recipe: str, changes: Overrides) -> float:
    """Return the AUROC where the outcome lies in when the EEG becomes continuous."""
    train, test = hard_cohorts(folder)
    return _auroc(_trained(train, recipe, changes), test)


def hard_cohorts(folder: Path) -> tuple[Path, Path]:
    """Return the folders of the hard cohort's training patients and of its test patients."""
    train = _cohort(folder / "hard-train", partial(_simulate, patients=240, seed=1, hard=True))
    test = _cohort(folder / "hard-test", partial(_simulate, patients=200, seed=2, hard=True))
    return train, test


def stand_in(folder: Path, recipe: str, changes: Overrides) -> float:
    """Return the AUROC in three folds of the stand-in cohort, whose EEG is real."""
    data = stand_in_cohort()
    with TemporaryDirectory(dir=folder) as results:
        evaluation = neuroprog.cross_validate(data, results, recipe, folds=3, overrides=changes)
    return auroc(evaluation).value


def timing(folder: Path, recipe: str, changes: Overrides) -> float:
    """Return the AUROC where only the pattern and its time together tell the outcome."""
    train = _cohort(folder / "timing-train", partial(_write_timed_cohort, patients=160, seed=1))
    test = _cohort(folder / "timing-test", partial(_write_timed_cohort, patients=80, seed=2))
    return _auroc(_trained(train, recipe, changes), test)


def density(folder: Path, recipe: str, changes: Overrides) -> float:
    """Return how far a class's mean probability moves when five records of six are removed."""
    train = _cohort(folder / "density-train", partial(_simulate, patients=240, seed=1, every=12))
    whole = _cohort(folder / "density-whole", partial(_simulate, patients=80, seed=2, every=2))
    thinned = _cohort(folder / "density-thinned", partial(_write_thinned_copy, whole))
    model = _trained(train, recipe, changes)
    (poor, dense), (_, sparse) = (_predicted(model, data) for data in (whole, thinned))
    return max(abs(float(np.mean((dense - sparse)[poor == outcome]))) for outcome in (0, 1))


def schedule(folder: Path, recipe: str, changes: Overrides) -> tuple[float, float]:
    """Return the AUROC where only the end of monitoring differs, and the gap in probability.

    The gap is between the classes' means. An AUROC takes no account of how small it is, so even a
    chance pattern in the training patients moves it far. Each seed therefore has its own.
    """
    seed = changes.get("seed", 0)
    write = partial(_write_schedules, patients=300, seed=10 + seed)
    train = _cohort(folder / f"schedule-train-{seed}", write)
    test = _cohort(folder / "schedule-test", partial(_write_schedules, patients=200, seed=2))
    poor, probability = _predicted(_trained(train, recipe, changes), test)
    gap = probability[poor == 1].mean() - probability[poor == 0].mean()
    return float(roc_auc_score(poor, probability)), float(gap)


def _cohort(data: Path, write: Callable[[Path], object]) -> Path:
    if not data.exists():
        write(data)
    return data


def _trained(data: Path, recipe: str, changes: Overrides) -> Model:
    with TemporaryDirectory(dir=data.parent) as model:
        return neuroprog.train(data, model, recipe, changes, on_fault="stop")


def _predicted(model: Model, data: Path) -> tuple[Floats, Floats]:
    """Return the outcomes, and the probabilities of Poor at 72 h."""
    patients = [patient for patient in read_cohort(data) if patient.eeg.hours]
    probabilities = [model.predict(data, patient.id).probability for patient in patients]
    return np.array([patient.poor for patient in patients], float), np.array(probabilities)


def _auroc(model: Model, data: Path) -> float:
    return float(roc_auc_score(*_predicted(model, data)))


def _write_timed_cohort(data: Path, patients: int, seed: int) -> None:
    """Ten hours each. Bursts are Poor if they are late, and a continuous EEG if it is early."""
    rng = np.random.default_rng(seed)
    for number in range(patients):
        bursts, late = bool(number % 2), bool(number // 2 % 2)
        poor, folder = bursts == late, data / f"{number:04}"
        folder.mkdir(parents=True)
        content = PatientFile("A", Clinical(), poor, 5 if poor else 1)
        (folder / f"{folder.name}.txt").write_text(format_patient_file(folder.name, content))
        first = int(rng.choice(LATE_STARTS if late else EARLY_STARTS))
        pattern = Pattern.BURST_SUPPRESSION if bursts else Pattern.CONTINUOUS
        for segment, hour in enumerate(range(first, first + STRETCH_H), start=1):
            signals = simulate_eeg(pattern, SECONDS, RATE, rng)
            write_record(folder, segment, [signals].copy, ELECTRODES, RATE, hour * HOUR_S)


def _write_thinned_copy(source: Path, data: Path) -> None:
    for patient in shutil.copytree(source, data).iterdir():
        for place, header in enumerate(sorted(patient.glob("*_EEG.hea"))):
            if place % 6:
                header.unlink()
                header.with_suffix(".mat").unlink()


def _write_schedules(data: Path, patients: int, seed: int) -> None:
    _simulate(data, patients, seed, every=8)
    rng = np.random.default_rng(seed)
    for patient in read_cohort(data):
        leave_only_the_ward(patient, rng)
