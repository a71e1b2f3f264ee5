"""All clinical features of an hour, against merely preparing it with MNE."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Cost, alone, compare, in_turns, timed
from benchmarks.records import RATES, USUAL_RATE, write_hour
from neuroprog.cleaning.inspection import WIDE_BAND
from neuroprog.cleaning.trace import LOW_PASS_HZ, RATE
from neuroprog.data.cohort import read_patient
from neuroprog.data.eeg import find_eeg
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.encoding.evidence import encode_patient
from neuroprog.qeeg.hour import analyse_hour
from neuroprog.recipes.recipe import load_recipe


def run(folder: Path) -> None:
    rows = []
    for rate in RATES:
        own = write_hour(folder, rate).parent
        jobs = [with_mne, _ours, *[_ensemble] * (rate == USUAL_RATE)]
        baseline, *costs = in_turns([partial(alone, job, own, cores=1) for job in jobs])
        names = (f"{name}, {rate} Hz" for name in ("qeeg", "ensemble_cpu"))
        rows += [(name, cost, baseline) for name, cost in zip(names, costs, strict=False)]
    compare("All features of an hour against loading, filtering and resampling, on one core", rows)


def _ours(folder: Path) -> Cost:
    (hour,) = find_eeg(folder).hours
    if not analyse_hour(hour).usable:
        raise ValueError("the record was rejected as artefact, which would flatter the timing")
    return timed(lambda: analyse_hour(hour), 5)


def _ensemble(folder: Path) -> Cost:
    """With the screening for the verdict."""
    backbones = [part.build() for part in load_recipe("ensemble_cpu").eeg_recipes]
    patient = read_patient(folder.parent, folder.name)
    return timed(lambda: encode_patient(backbones, patient, 1), 5, warm_ups=1)


def with_mne(folder: Path) -> Cost:
    """The same band and rate with MNE's default methods. It too gets our fast reader."""
    import mne

    (window,) = find_eeg(folder).hours[0].windows

    def prepare() -> None:
        signals = window.read(ELECTRODES).astype(np.float64)
        band = WIDE_BAND[0], LOW_PASS_HZ
        signals = mne.filter.filter_data(signals, window.rate, *band, copy=False, verbose="error")
        mne.filter.resample(signals, up=RATE, down=window.rate, npad="auto", verbose="error")

    return timed(prepare, 3, warm_ups=1)
