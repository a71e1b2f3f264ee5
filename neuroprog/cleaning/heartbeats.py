"""The detection of heartbeats in an ECG, or in a mix of EEG electrodes that shows one."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from neuroprog.cleaning.reading import read_filtered
from neuroprog.cleaning.trace import RATE
from neuroprog.data.ecg import warn_of_unreadable_ecg
from neuroprog.data.hours import MIN_SIGNAL_S, Window
from neuroprog.dsp.events import TINY, around, likeness
from neuroprog.dsp.ranks import known_median, median, quantiles
from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.errors import FileError

QRS_BAND = (5.0, 30.0)  # above drift and T waves, below mains
QRS_REACH = round(0.08 * RATE)  # samples on either side of a beat
INTERVALS_S = (0.28, 2.4)  # 214 to 25 beats a minute
BLOCK_S = 2  # nearly every block of this length holds a beat
LOCAL_BLOCKS = 7  # the local levels of beats and of noise are medians over this many blocks
MIN_HEIGHT = 0.45  # of a beat, relative to the beats around it
MIN_CONTRAST = 3  # of the local beats over the signal between them; noise reaches 2.5
MIN_LIKENESS = 0.75  # the cosine between a normal beat and the median beat
# Samples on either side that are compared. They take in the quiet around a beat, which peaks of
# noise lack.
SHAPE_REACH = round(0.2 * RATE)
LOCAL_BEATS = 9  # the number of beats that count as one's surroundings
MIN_NORMAL_SHARE = 0.6  # of the surrounding beats; less means movement, or no heart
MIN_BEATS = 6
MIN_COVERED_SHARE = 0.3  # of the time must lie between trusted beats


@dataclass(frozen=True, eq=False)
class Heartbeats:
    """The heartbeats of one window. Each array has one entry for each beat."""

    times: Floats  # seconds into the window
    trusted: Mask  # the beats around it are mostly of the typical shape
    normal: Mask  # trusted, and of the typical shape

    @property
    def samples(self) -> Integers:
        """The sample indices of the normal beats, at `RATE`."""
        return np.rint(self.times[self.normal] * RATE).astype(int)

    @property
    def linked(self) -> Mask:
        """Which intervals join two trusted beats and are short enough to span no gap."""
        return self.trusted[:-1] & self.trusted[1:] & (np.diff(self.times) < INTERVALS_S[1])

    @property
    def covered_s(self) -> float:
        return float(np.diff(self.times)[self.linked].sum())


def recorded_heartbeats(eeg: Window) -> Heartbeats | None:
    """Return the heartbeats in the clearest channel of the ECG record that goes with a window.

    The result is None without a usable ECG record. An unreadable one also gives a warning.
    """
    ecg = eeg.ecg()
    if ecg is None or ecg.seconds < MIN_SIGNAL_S - 1:
        return None
    try:
        channels = np.nan_to_num(read_filtered(ecg, list(ecg.columns), RATE, QRS_BAND))
    except FileError as error:
        warn_of_unreadable_ecg(error)
        return None
    found = filter(None, (find_heartbeats(qrs, ecg.start - eeg.start) for qrs in channels))
    return max(found, key=lambda beats: beats.covered_s, default=None)


def find_heartbeats(qrs: Floats, start: float = 0) -> Heartbeats | None:
    """Return the heartbeats in one channel, or None unless it has a train of beats.

    `qrs` is filtered to `QRS_BAND` and sampled at `RATE`. `start` is the time of its first sample,
    in seconds.

    1. Find the peaks of the RMS envelope that stand out from their surroundings.
    2. Move each to the tip of its QRS complex, in the polarity that most beats have.
    3. Compare each beat with the median beat. Trust it if 60 % of the nine around it are alike.

    A train takes six normal beats, and 30 % of the time between trusted ones.
    """
    peaks = _outstanding_peaks(qrs)
    if len(peaks) < MIN_BEATS:
        return None
    shapes = around(qrs, peaks, QRS_REACH, QRS_REACH)
    upward = median(shapes.max(axis=-1) + shapes.min(axis=-1)) >= 0
    upright = qrs if upward else -qrs
    peaks = peaks + around(upright, peaks, QRS_REACH, QRS_REACH).argmax(axis=-1) - QRS_REACH
    shapes = around(upright, peaks, SHAPE_REACH, SHAPE_REACH)
    alike = likeness(shapes, known_median(shapes.T)) > MIN_LIKENESS
    trusted = ndimage.uniform_filter1d(alike.astype(float), LOCAL_BEATS) >= MIN_NORMAL_SHARE
    times = start + (peaks + _between_samples(shapes)) / RATE
    beats = Heartbeats(times, trusted, alike & trusted)
    enough = beats.covered_s >= MIN_COVERED_SHARE * len(qrs) / RATE
    return beats if enough and beats.normal.sum() >= MIN_BEATS else None


def _outstanding_peaks(qrs: Floats) -> Integers:
    """Return the samples at which the RMS envelope peaks well above the signal between beats."""
    size = np.sqrt(np.abs(ndimage.uniform_filter1d(np.square(qrs, dtype=float), QRS_REACH + 1)))
    block = BLOCK_S * RATE
    blocks = size[: len(size) // block * block].reshape(-1, block)
    tops, floors = (
        ndimage.median_filter(level, LOCAL_BLOCKS, mode="mirror")
        for level in (blocks.max(axis=-1), *quantiles(blocks[:, ::4].T, np.array([0.4])))
    )
    least = np.where(tops > MIN_CONTRAST * floors, MIN_HEIGHT * tops, np.inf)  # in each block
    peaks: Integers = signal.find_peaks(size, least.min(), distance=INTERVALS_S[0] * RATE)[0]
    clear: Mask = size[peaks] > least[np.minimum(peaks // block, len(blocks) - 1)]
    return peaks[clear]


def _between_samples(shapes: Floats) -> Floats:
    """Return each peak's offset from its sample, from −0.5 to 0.5, by fitting a parabola.

    Timing beats to whole samples would add 5 ms to the heart rate's variability.
    """
    before, top, after = shapes[:, SHAPE_REACH - 1 : SHAPE_REACH + 2].T
    shifts: Floats = (after - before) / (2 * np.maximum(2 * top - before - after, TINY))
    return shifts.clip(-0.5, 0.5)
