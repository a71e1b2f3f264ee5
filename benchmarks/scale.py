"""What ten times the patients cost."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
from scipy.special import expit

import neuroprog
from benchmarks.measure import Cost, alone, in_turns, timed
from benchmarks.records import write_cohort, write_hour
from neuroprog.data.clinical import PatientFile, format_patient_file
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HORIZONS
from neuroprog.data.outputs import Output, format_output
from neuroprog.data.writer import write_record
from neuroprog.runtime.files import write_text
from neuroprog.runtime.terminal import print_table
from neuroprog.simulate.bedside import draw_observations
from neuroprog.simulate.recovery import draw_clinical, draw_cpc, draw_recovery
from neuroprog.simulate.waveforms import Pattern, simulate_eeg

RATE = 128

Job = Callable[[Path, int], Cost]  # of a folder to make, and a number of patients


def run(folder: Path) -> None:
    minute = simulate_eeg(Pattern.DISCONTINUOUS, 60, RATE, np.random.default_rng(0))
    short = write_record(folder / "minute", 1, lambda: [minute], ELECTRODES, RATE, 0)
    signals = [
        edfio.EdfSignal(np.tile(row, 10).astype(float), RATE, label=name, physical_dimension="uV")
        for row, name in zip(minute, ELECTRODES, strict=True)
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=date(2024, 3, 1))).write(
        folder / "a.edf"
    )
    _print(
        ("features, 12 records of a minute", 20, partial(_features, short)),
        ("Training ensemble_cpu on those", 20, partial(_train, short, "ensemble_cpu:quick", {})),
        ("import-cohort, ten minutes each", 20, partial(_import, folder / "a.edf")),
        folder=folder,
        cores=1,  # or only the larger run would have workers, whose memory is not counted
        rounds=3,  # as the smallest run takes only a second
    )


def of_a_validation(folder: Path) -> None:
    _print(
        ("evaluate with three comparators, and its page", 600, _validate), folder=folder, rounds=3
    )


def of_the_default(folder: Path) -> None:
    job = partial(_train, write_hour(folder), "stft3d", {"training.epochs": 2})
    _print(("Training stft3d for two epochs, 12 hours each", 15, job), folder=folder)


def _print(*jobs: tuple[str, int, Job], folder: Path, cores: int = 0, rounds: int = 1) -> None:
    def afresh(job: Job, patients: int) -> Cost:
        with TemporaryDirectory(dir=folder) as own:
            return alone(job, Path(own) / "run", patients, cores=cores)

    rows = []
    for name, patients, job in jobs:
        few, many = in_turns([partial(afresh, job, n) for n in (patients, 10 * patients)], rounds)
        cells = (
            f"{small:.3g} to {large:.3g}: {large / small:.2f}"
            for small, large in zip(few, many, strict=True)
        )
        rows.append((name, f"{patients} to {10 * patients}", *cells))
    print_table(("", "Patients", "Seconds", "Peak in GB"), rows, "Ten times the patients")


def _features(record: Path, folder: Path, patients: int) -> Cost:
    data = write_cohort(folder / "data", record, patients, 12)
    return timed(lambda: neuroprog.extract_features(data, folder / "features.csv"))


def _train(record: Path, recipe: str, changes: dict[str, int], folder: Path, patients: int) -> Cost:
    data = write_cohort(folder / "data", record, patients, 12)
    return timed(lambda: neuroprog.train(data, folder / "model", recipe, changes))


def _import(edf: Path, folder: Path, patients: int) -> Cost:
    folder.mkdir()
    rows = ["Patient,ROSC time,Files"]
    for number in range(patients):
        (folder / f"{number}.edf").hardlink_to(edf)
        rows.append(f"{number},2024-02-29 20:30,{number}.edf")
    (folder / "sheet.csv").write_text("\n".join(rows))
    return timed(lambda: neuroprog.import_cohort(folder / "data", folder / "sheet.csv"))


def _validate(folder: Path, patients: int) -> Cost:
    """Score made-up outputs at four horizons, against two tests and the guideline's rule."""
    rng = np.random.default_rng(0)
    for number in range(patients):
        poor, name = number % 2 == 1, f"{number:04}"
        cpc, clinical = draw_cpc(poor, rng), draw_clinical(poor, rng)
        observed = draw_observations(cpc, clinical.ttm, draw_recovery(cpc, rng), [], rng)
        content = PatientFile(
            "ABC"[number % 3], replace(clinical, observations=observed), poor, cpc
        )
        texts = {"data": format_patient_file(name, content)}
        for hours in HORIZONS:
            probability = float(expit(rng.normal(2 * poor - 1)))
            texts[f"outputs/{hours}h"] = format_output(
                name, Output(int(probability > 0.9), probability, 3)
            )
        for place, text in texts.items():
            write_text(folder / place / name / f"{name}.txt", text, durable=False)

    def validate() -> None:
        against = ["NSE", "N20", "guideline"]
        evaluation = neuroprog.evaluate(folder / "data", folder / "outputs", against=against)
        neuroprog.write_cohort_report(evaluation, folder / "page.html", figures=folder / "figures")

    return timed(validate)
