"""Stands in for your own files: simulated patients as a ward's EDF exports and tables."""

import csv
import re
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import wfdb

import neuroprog

ROSC = datetime(2024, 3, 1, 14, 30)
CLINICAL = ("Hospital", "Age", "Sex", "Shockable Rhythm", "CPC", "Simulated")


def write_ward(folder: Path, patients: int, seconds: int, seed: int = 0) -> Path:
    """The recordings in `folder`, `observations.csv`, and the sheet, which it returns."""
    folder.mkdir(parents=True, exist_ok=True)
    rows, observations = [], []
    with tempfile.TemporaryDirectory() as scratch:
        ids = neuroprog.simulate_cohort(
            scratch, patients, seed, seconds=seconds, every=24, observations=True
        )
        for patient in ids:
            headers = sorted(Path(scratch, patient).glob("*.hea"))
            for number, header in enumerate(headers, start=1):
                _export(header, folder / f"{patient}-{number}.edf")
            lines = Path(scratch, patient, f"{patient}.txt").read_text().splitlines()
            values = dict(line.split(": ") for line in lines)
            files = f"{patient}-*.edf" if headers else ""
            rows.append([patient, ROSC, files, *(values[name] for name in CLINICAL)])
            observed = Path(scratch, patient, f"{patient}_observations.txt").read_text()
            observations += [[patient, *it] for it in re.findall(r"(.+) (\S+)h: (.+)", observed)]
    _write_csv(folder / "observations.csv", ["Patient", "Name", "Hours", "Value"], observations)
    _write_csv(folder / "study.csv", ["Patient", "ROSC time", "Files", *CLINICAL], rows)
    return folder / "study.csv"


def _write_csv(path: Path, header: list[str], rows: list[list[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def _export(header: Path, path: Path) -> None:
    record = wfdb.rdrecord(header.with_suffix(""))
    (clock,) = (line.split()[-1] for line in record.comments if line.startswith("Start time"))
    hours, minutes, seconds = map(int, clock.split(":"))
    start = ROSC + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    microvolts = np.nan_to_num(record.p_signal - np.nanmean(record.p_signal, axis=0))
    signals = [
        edfio.EdfSignal(row, record.fs, label=f"EEG {name}-REF", physical_dimension="uV")
        for name, row in zip(record.sig_name, microvolts.T, strict=True)
    ]
    recording = edfio.Recording(startdate=start.date())
    edfio.Edf(signals, recording=recording, starttime=start.time()).write(path)
