"""Full-length 19-channel hours to measure on. They are read from the page cache."""

import re
from functools import partial
from itertools import islice, permutations
from pathlib import Path

import numpy as np
import scipy.io

from neuroprog.data.clinical import Clinical, PatientFile, format_patient_file
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.data.record import read_header
from neuroprog.data.writer import write_record
from neuroprog.runtime.arrays import Floats
from neuroprog.simulate.waveforms import Pattern, simulate_eeg

RATES = (256, 500, 2048)
USUAL_RATE = 500


def write_hour(folder: Path, rate: int = USUAL_RATE) -> Path:
    """The header of a new record at hour 0."""
    rng = np.random.default_rng(0)
    patterns = (
        Pattern.CONTINUOUS,
        Pattern.BURST_SUPPRESSION,
        Pattern.PERIODIC,
        Pattern.DISCONTINUOUS,
    )
    blocks = [simulate_eeg(pattern, HOUR_S / 12, rate, rng) for pattern in patterns]
    return write_record(
        folder / f"hour{rate}", 1, lambda: blocks * 3, ELECTRODES, rate, 0, mains=50
    )


def write_cohort(data: Path, source: Path, patients: int, hours: int) -> Path:
    """Each hour's signal file is a hard link to that of `source`, to spare the disk.

    Each patient has the last few electrodes in another order, so that none is a copy of another.
    """
    for number, order in enumerate(islice(permutations(ELECTRODES), patients)):
        renamed = partial(_renamed, dict(zip(ELECTRODES, order, strict=True)))
        header = re.sub(r"(?m)(?<= )[A-Z]\w+$", renamed, source.read_text())
        folder, poor = data / f"{number:04}", number % 2 == 1
        folder.mkdir(parents=True)
        content = PatientFile("A", Clinical(), poor, 5 if poor else 1)
        (folder / f"{folder.name}.txt").write_text(format_patient_file(folder.name, content))
        for hour in range(hours):
            name = f"{folder.name}_{hour + 1:03}_{hour:03}_EEG"
            text = header.replace(source.stem, name).replace("time: 0:", f"time: {hour}:")
            (folder / f"{name}.hea").write_text(text)
            (folder / f"{name}.mat").hardlink_to(source.with_suffix(".mat"))
    return data


def _renamed(names: dict[str, str], found: re.Match[str]) -> str:
    return names.get(found[0], found[0])


def load_with_scipy(path: Path) -> Floats:
    """The whole record as float32 µV, as most entries load it."""
    signals = read_header(path).signals
    values: Floats = scipy.io.loadmat(path.with_suffix(".mat"))["val"].astype(np.float32)
    values -= np.array([[signal.baseline] for signal in signals], np.float32)
    values /= np.array([[signal.gain] for signal in signals], np.float32)
    return values
