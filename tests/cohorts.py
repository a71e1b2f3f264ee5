"""Small data folders with a planted difference, and ways to run the product on them."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.simulate.waveforms import Pattern, simulate_eeg

ROOT = Path(__file__).resolve().parents[1]
CLINICAL = "Age: 60\nSex: Male\nROSC: 20\nOHCA: True\nShockable Rhythm: True\nTTM: 33\n"

# Settings below `quick`, which train in a second or two.
TINY_STFT3D = {
    "encoding.channels": ["F3", "F4"],
    "encoding.slots": 1,
    "encoding.fft_size": 16,
    "encoding.hop": 16,
    "network.widths": [4],
    "training.steps": 12,
    "training.epochs": 4,
    "training.batch_size": 4,
    "training.precision": "fp32",
    "fallback.trees.rounds": 5,
    "validation.folds": 2,
}


def write_patient(data, patient_id, poor=None, hospital="A", clinical=CLINICAL):
    label = {None: "", True: "Outcome: Poor\nCPC: 5\n", False: "Outcome: Good\nCPC: 1\n"}[poor]
    (data / patient_id).mkdir(parents=True, exist_ok=True)
    path = data / patient_id / f"{patient_id}.txt"
    path.write_text(f"Patient: {patient_id}\nHospital: {hospital}\n{clinical}{label}", "utf-8")
    return path.parent


def write_eeg(folder, hour, *, bursts=False, seconds=20, rate=128, seed=0, second=0):
    pattern = Pattern.BURST_SUPPRESSION if bursts else Pattern.CONTINUOUS
    signals = simulate_eeg(pattern, seconds, rate, np.random.default_rng([seed, hour]))
    segment = len(list(folder.glob("*.hea"))) + 1
    return write_record(folder, segment, lambda: [signals], ELECTRODES, rate, hour * 3600 + second)


def planted_cohort(data, patients, hours=(5, 20, 40, 65), seed=0, **recording):
    """Every second patient is Poor, which means burst-suppression and nothing else."""
    for number in range(patients):
        poor = number % 2 == 1
        folder = write_patient(data, f"{number:04}", poor, "AB"[number // 2 % 2])
        for hour in hours:
            write_eeg(folder, hour, bursts=poor, seed=1000 * seed + number, **recording)
    return data


def contents(folder):
    files = sorted(filter(Path.is_file, folder.rglob("*")))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def python(*arguments, cwd=ROOT, **variables):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | variables
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
