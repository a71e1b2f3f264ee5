"""All clinical features of a record, against merely preparing it with MNE."""

import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from neuroprog.data.channels import CHANNELS
from neuroprog.data.eeg import find_eeg
from neuroprog.data.hours import Hour
from neuroprog.qeeg.cleaning import LOW_PASS_HZ, WIDE_BAND
from neuroprog.qeeg.hour import analyse_hour
from neuroprog.qeeg.trace import RATE

REPEATS = 3


def measure(header: Path) -> tuple[float, float]:
    """Processor seconds on one core for ours and for the baseline, the best of a few runs."""
    with threadpool_limits(1):
        return _best(_features, header), _best(_prepare_with_mne, header)


def _best(job: Callable[[Hour], None], header: Path) -> float:
    (hour,) = (
        hour
        for hour in find_eeg(header.parent).hours
        if any(window.record.header_path == header for window in hour.windows)
    )
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        job(hour)
        times.append(time.process_time() - start)
    return min(times)


def _features(hour: Hour) -> None:
    if not analyse_hour(hour).usable:
        raise ValueError("the record was rejected as artefact, which would flatter the timing")


def _prepare_with_mne(hour: Hour) -> None:
    """The same band and rate with MNE's default methods. It too gets our fast reader."""
    for window in hour.windows:
        signals = window.read(CHANNELS).astype(np.float64)
        band = WIDE_BAND[0], LOW_PASS_HZ
        signals = mne.filter.filter_data(signals, window.rate, *band, copy=False, verbose="error")
        mne.filter.resample(signals, up=RATE, down=window.rate, npad="auto", verbose="error")
