"""An hour into `stft3d`'s five groups, against preparing the whole file with SciPy."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

from scipy import signal

from benchmarks.measure import Cost, alone, compare, in_turns, timed
from benchmarks.records import RATES, USUAL_RATE, load_with_scipy, write_hour
from neuroprog.data.eeg import find_eeg
from neuroprog.data.hours import Hour
from neuroprog.data.record import read_header
from neuroprog.encoding.hours import Encoder
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.parallel import SCHEDULER_VARIABLE, run_jobs


def run(folder: Path) -> None:
    rows = []
    for rate in RATES:
        header = write_hour(folder, rate)
        counts = (19, 8) if rate == USUAL_RATE else (19,)
        plain = [partial(alone, _baseline, header, count, cores=1) for count in counts]
        ours, *baselines = in_turns([partial(alone, _ours, header, cores=1), *plain])
        names = f"{rate} Hz", f"{rate} Hz, the baseline filtering only 8 channels"
        rows += [(name, ours, own) for name, own in zip(names, baselines, strict=False)]
    compare("An hour into stft3d's five groups, on one core", rows)


def on_workers(folder: Path) -> None:
    """Each worker times its own job, so the scheduler's part is left out."""
    from distributed import LocalCluster

    jobs = [(Encoder.of(load_recipe("stft3d").build()).encode, write_hour(folder))] * 2

    plain = dict(os.environ)  # Dask sets its variables in this process too

    def cost(scheduler: str) -> Cost:
        with mock.patch.dict(os.environ, plain | {SCHEDULER_VARIABLE: scheduler}, clear=True):
            return min(run_jobs(_timed_job, jobs, workers="processes"))

    with (
        mock.patch.dict(os.environ),
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
    ):
        turns = [partial(cost, cluster.scheduler_address), partial(cost, "")]
        on_dask, local = in_turns(turns, rounds=7)
    row = ("500 Hz", on_dask, local)
    compare("An hour into stft3d's five groups on a Dask worker, against a local worker", [row])


def _ours(header: Path) -> Cost:
    return _timed_job((Encoder.of(load_recipe("stft3d").build()).encode, header))


def _timed_job(job: tuple[Callable[[Hour], object], Path]) -> Cost:
    encode, header = job
    return timed(lambda: encode(find_eeg(header.parent).hours[0]), 50, warm_ups=1)


def _baseline(header: Path, channels: int) -> Cost:
    """It stops before the spectrograms, which ours includes."""
    rate = int(read_header(header).rate)
    band = signal.butter(4, (0.7, 30), "bandpass", fs=100, output="sos")

    def prepare() -> None:
        loaded = load_with_scipy(header)[:channels]
        signal.sosfiltfilt(band, signal.resample_poly(loaded, 100, rate, axis=1))

    return timed(prepare, 3, warm_ups=1)
