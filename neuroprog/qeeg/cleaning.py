"""From a window of a record to its bipolar trace and its quality."""

import numpy as np
from scipy import signal

from neuroprog.data.channels import CHANNELS
from neuroprog.data.hours import Window
from neuroprog.dsp.filters import BUTTERWORTH_ORDER, fill_invalid, resample_band, settling_seconds
from neuroprog.dsp.montage import bipolar
from neuroprog.qeeg import quality
from neuroprog.qeeg.channels import choose_pairs
from neuroprog.qeeg.trace import RATE, Trace, Values
from neuroprog.runtime.arrays import Floats

WIDE_BAND = (0.5, RATE / 2)
LOW_PASS_HZ = 30
BATCH_SAMPLES = 1 << 20  # electrodes are resampled a few at a time, to stay in the cache

_LOW_PASS = signal.butter(BUTTERWORTH_ORDER, LOW_PASS_HZ, fs=RATE, output="sos").astype(np.float32)


def clean(window: Window, within: Window) -> tuple[Trace | None, Values]:
    """The trace, or None if nothing is accepted, and the quality features.

    The filters settle on the neighbouring signal of `within`, of which `window` is a part.
    """
    electrodes = [name for name in CHANNELS if name in window.columns]
    seconds = round(window.seconds)
    margin = settling_seconds(WIDE_BAND)
    wide = within.between(window.start - margin, window.end + margin)
    raw = wide.read(electrodes)
    skipped = window.first - wide.first
    at_electrodes = quality.electrode_faults(raw[:, skipped:], window.rate, seconds)
    working = (~np.any(list(at_electrodes.values()), axis=0)).sum(-1) >= quality.MIN_ACCEPTED_S
    pairs = choose_pairs(electrodes, [electrodes[row] for row in np.flatnonzero(working)])
    faults = {cause: np.zeros((len(pairs), seconds), bool) for cause in quality.CAUSES}
    if not pairs:
        return None, quality.quality_features(faults, np.zeros((0, seconds), bool))

    wideband = bipolar(_resample(fill_invalid(raw), window.rate), electrodes, pairs)
    signals = signal.sosfiltfilt(_LOW_PASS, wideband, padtype="even")
    first = round(skipped / window.rate * RATE)
    wideband, signals = (_cut(part, first, seconds * RATE) for part in (wideband, signals))

    rows = [[electrodes.index(name) for name in pair] for pair in pairs]
    for cause, mask in at_electrodes.items():
        faults[cause] |= mask[rows].any(axis=1)
    for cause, mask in quality.channel_faults(signals, wideband).items():
        faults[cause] |= mask
    accepted = quality.accept(faults)
    values = quality.quality_features(faults, accepted)
    kept = np.flatnonzero(accepted.any(axis=-1))
    if not kept.size:
        return None, values
    kept_pairs = tuple(pairs[row] for row in kept)
    return Trace(kept_pairs, signals[kept], wideband[kept], accepted[kept]), values


def _resample(raw: Floats, rate: float) -> Floats:
    step = max(BATCH_SAMPLES // raw.shape[-1], 4)
    batches = (raw[row : row + step] for row in range(0, len(raw), step))
    return np.concatenate([resample_band(batch, rate, RATE, WIDE_BAND) for batch in batches])


def _cut(signals: Floats, first: int, samples: int) -> Floats:
    """At a rate that is not whole, rounding can leave a record's end a sample or two short."""
    part = signals[:, first : first + samples]
    return np.pad(part, [(0, 0), (0, samples - part.shape[-1])], mode="edge")
