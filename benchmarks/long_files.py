"""The longest inputs: a 72-hour patient's page, and a 24-hour EDF file."""

import os
import shutil
from datetime import datetime, timedelta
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

ROSC = datetime(2024, 3, 1)


def report(folder: Path) -> None:
    """The recorder has written 71 hours. It then adds one, as a new file or to its only file."""
    hour, rows = write_hour(folder), []
    train, edf = write_cohort(folder / "train", hour, 4, 1), _as_edf(hour)
    seconds, gigabytes = alone(with_mne, hour.parent, cores=1)
    for recipe, grows in (("stft3d:quick", False), ("stft3d:quick", True), ("stft3d", False)):
        ward, model = folder / "ward", folder / "model"
        neuroprog.train(train, model, recipe, {"training.steps": 2, "training.epochs": 1})
        (ward / "eeg").mkdir(parents=True)
        for index in range(71):
            _record(ward / "eeg", edf, index, grows=grows)
        alone(_import, ward / "eeg", ward / "data")
        with mock.patch.dict(os.environ, {CACHE_VARIABLE: str(ward / "cache")}):
            first = alone(_page, model, ward)
            _record(ward / "eeg", edf, 71, grows=grows)
            again = alone(_import_and_page, model, ward)
        shutil.rmtree(ward)
        if not grows:
            rows.append((f"{recipe}, against MNE", first, Cost(71 * seconds, gigabytes)))
        added = "a file that has grown" if grows else "a new file"
        rows.append((f"Importing hour 72 from {added} and the page, against that", again, first))
    compare("The page of a patient with 71 hours at 500 Hz", rows)


def edf_import(folder: Path) -> None:
    edf = _as_edf(write_hour(folder))
    for index in range(24):
        _record(folder, edf, index, grows=True)
    cost = alone(_import, folder / "0.edf", folder / "data")
    row = (
        f"{(folder / '0.edf').stat().st_size / 1e9:.2f} GB",
        f"{cost.seconds:.0f} s",
        f"{cost.gigabytes:.2f} GB",
    )
    print_table(("File", "Time", "Peak"), [row], "Importing 24 hours of 19 channels at 500 Hz")


def _as_edf(header: Path) -> edfio.Edf:
    signals = [
        edfio.EdfSignal(row.astype(float), USUAL_RATE, label=name, physical_dimension="uV")
        for row, name in zip(load_with_scipy(header), ELECTRODES, strict=True)
    ]
    return edfio.Edf(signals, recording=edfio.Recording(startdate=ROSC.date()))


def _record(folder: Path, edf: edfio.Edf, index: int, *, grows: bool) -> None:
    """Write the hour with this index as a file of its own, or at the end of the first file."""
    start = ROSC + timedelta(hours=0 if grows else index)
    edf.startdate, edf.starttime = start.date(), start.time()
    content, size = bytearray(edf.to_bytes()), edf.bytes_in_header_record
    content[RECORDS] = b"%-8d" % (-1 if grows else HOUR_S)
    with (folder / f"{0 if grows else index}.edf").open("ab") as file:
        file.write(content[size:] if grows and index else content)


def _import(files: Path, data: Path) -> Cost:
    return timed(lambda: neuroprog.import_edf(data, "p", files, ROSC))


def _page(model: Path, ward: Path) -> Cost:
    return timed(lambda: neuroprog.write_patient_report(model, ward / "data", "p", ward / "p.html"))


def _import_and_page(model: Path, ward: Path) -> Cost:
    added, page = _import(ward / "eeg", ward / "data"), _page(model, ward)
    return page._replace(seconds=added.seconds + page.seconds)
