"""The longest inputs: a 72-hour patient's page, and a 24-hour EDF file."""

import os
from datetime import date
from pathlib import Path
from unittest import mock

import edfio

import neuroprog
from benchmarks.features import with_mne
from benchmarks.measure import Cost, alone, compare, timed
from benchmarks.records import USUAL_RATE, load_with_scipy, write_cohort, write_hour
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.importers.edf_header import RECORDS
from neuroprog.runtime.machine import CACHE_VARIABLE
from neuroprog.runtime.terminal import print_table


def report(folder: Path) -> None:
    hour = write_hour(folder)
    train, data = (
        write_cohort(folder / "train", hour, 4, 1),
        write_cohort(folder / "data", hour, 1, 72),
    )
    neuroprog.train(train, folder / "model", "stft3d:quick", {"training.steps": 10})
    with mock.patch.dict(os.environ, {CACHE_VARIABLE: str(folder / "cache")}):
        first, again = (alone(_report, folder / "model", data, folder / "page.html") for _ in "12")
    seconds, gigabytes = alone(with_mne, hour.parent, cores=1)
    rows = [
        ("Against 72 hours with MNE", first, Cost(72 * seconds, gigabytes)),
        ("Again with a cache, against the first time", again, first),
    ]
    compare("The page of a patient with 72 hours at 500 Hz, with stft3d:quick", rows)


def edf_import(folder: Path) -> None:
    signals = [
        edfio.EdfSignal(row.astype(float), USUAL_RATE, label=name, physical_dimension="uV")
        for row, name in zip(load_with_scipy(write_hour(folder)), ELECTRODES, strict=True)
    ]
    edf = edfio.Edf(signals, recording=edfio.Recording(startdate=date(2024, 3, 1)))
    content, size = bytearray(edf.to_bytes()), edf.bytes_in_header_record
    content[RECORDS] = b"%-8d" % (24 * HOUR_S)
    with (folder / "day.edf").open("wb") as file:
        file.writelines([content[:size], *[content[size:]] * 24])
    cost = alone(_import, folder)
    row = (
        f"{(folder / 'day.edf').stat().st_size / 1e9:.2f} GB",
        f"{cost.seconds:.0f} s",
        f"{cost.gigabytes:.2f} GB",
    )
    print_table(("File", "Time", "Peak"), [row], "Importing 24 hours of 19 channels at 500 Hz")


def _report(model: Path, data: Path, page: Path) -> Cost:
    return timed(lambda: neuroprog.write_patient_report(model, data, "0000", page))


def _import(folder: Path) -> Cost:
    return timed(
        lambda: neuroprog.import_edf(folder / "data", "p", folder / "day.edf", "2024-02-29T20:30")
    )
