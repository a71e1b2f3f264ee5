"""The detection of possible seizures, by the two criteria of ACNS 2021 that a rhythm can show.

It was checked on two real seizures, and otherwise on simulated ones. So what it finds is only ever
called possible.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from neuroprog.cleaning.trace import COARSE_RATE, HALF_RATE, Trace
from neuroprog.data.hours import HOUR_S
from neuroprog.dsp.events import TINY, centred, runs
from neuroprog.qeeg.discharges import FIELD_LEADS
from neuroprog.qeeg.spectrum import HOP_S, SEGMENT_S, SPECTRUM_HZ, STEP_HZ, Spectra
from neuroprog.runtime.arrays import Floats, Integers, Mask

MIN_SEIZURE_S = 10
SEIZURE_HZ = 2.5  # faster discharges are a seizure, if they last
EVOLUTION_HZ = 1  # two changes of 0.5 Hz in one direction
EVOLUTION_TIMES = 1.3  # so that a wandering theta or alpha rhythm does not count
SLOWEST_EVOLVED_HZ = 2  # an evolving rhythm has been at least this fast
# Status epilepticus is a seizure of ten minutes, or seizures for over a fifth of an hour.
STATUS_S, STATUS_SHARE = 600, 0.2

HERTZ = np.geomspace(1.4, 9, 34)  # the rhythms that are looked for
PEAK_WITHIN = 0.14  # a rhythm's peak spans this share of its frequency to either side,
SURROUNDINGS = (0.45, 1.65)  # and is compared with this range, which reaches any subharmonic
MIN_CONCENTRATION = 0.45  # of the surroundings' power must lie in the peak
CLEAR_CONCENTRATION = 0.65  # a smooth rhythm needs more, as slow noise also has peaks
TILT = 0.5  # the spectrum is multiplied by this power of the frequency
MIN_RMS_UV = 4  # of the rhythm itself
MAX_JUMP = 1.3  # times by which the frequency may change from one span to the next
MIN_MODULATION = 0.17  # of the sharpness at the rhythm's frequency, for its waves to be discharges


def find_seizures(trace: Trace, spectra: Spectra, discharges: Floats) -> Mask:
    """Return the (seconds,) mask of the time in possible seizures.

    Any 10 s that hold more than 25 of the `discharges`, given as times in seconds, are one. Fast
    or smooth rhythms have no discharges that can be counted, and are found in the spectrum:

    1. In spans of 4 s, find the rhythm from 1.4 to 9 Hz whose peak holds most of the power around
       it in three leads. Muscle has no such peak, even in regular bursts.
    2. Join the spans into runs, as long as the frequency changes gradually.
    3. A run of 10 s or more is a possible seizure where it is sharp and faster than 2.5 Hz, or
       all through if its frequency evolves by 1 Hz in one direction.

    Evolution in shape or place alone is not looked for.
    """
    seizure = np.zeros(len(trace.observed), bool)
    count = round(SEIZURE_HZ * MIN_SEIZURE_S)
    for earlier, later in zip(discharges, discharges[count:], strict=False):
        if later - earlier < MIN_SEIZURE_S:
            seizure[int(earlier) : int(later) + 1] = True
    hertz, concentration, leads = _rhythms(spectra)
    steady = np.abs(np.diff(np.log(hertz))) < np.log(MAX_JUMP)
    bridged = np.abs(np.log(hertz[2:] / hertz[:-2])) < np.log(MAX_JUMP)  # one odd span is forgiven
    steady |= np.pad(bridged, (0, 1)) | np.pad(bridged, (1, 0))
    for first, last in zip(*runs(steady), strict=True):
        if not _lasts(first, last + 1):
            continue
        spans = np.arange(first, last + 1)
        known = spans[~np.isnan(hertz[spans])]
        course = ndimage.median_filter(np.interp(spans, known, hertz[known]), 3, mode="nearest")
        may_evolve = course.max() > SLOWEST_EVOLVED_HZ and np.ptp(course) >= EVOLUTION_HZ
        if not (may_evolve or course.max() > SEIZURE_HZ):
            continue
        depths = _modulations(trace, known, leads[known], hertz[known])
        sharp = ndimage.median_filter(np.interp(spans, known, depths), 5) >= MIN_MODULATION
        clear = ndimage.median_filter(concentration[spans], 5) >= CLEAR_CONCENTRATION
        counts = sharp & (course > SEIZURE_HZ)
        for start, stop in zip(*runs(sharp | clear), strict=True):
            counts[start:stop] |= _evolves(course[start:stop])
        for start, stop in zip(*runs(counts), strict=True):
            if _lasts(start, stop):
                seizure[(first + start) * HOP_S : (first + stop - 1) * HOP_S + SEGMENT_S] = True
    return seizure & trace.observed


def is_status(seconds: Integers) -> bool:
    """Whether seizures in those seconds, which are in order, amount to status epilepticus.

    A lull that is shorter than a seizure does not end one, as the detector misses some seconds.
    """
    in_an_hour = np.searchsorted(seconds, seconds + HOUR_S) - np.arange(len(seconds))
    seizures = np.split(seconds, np.flatnonzero(np.diff(seconds) > MIN_SEIZURE_S) + 1)
    lasts = any(each.size and each[-1] + 1 - each[0] >= STATUS_S for each in seizures)
    return lasts or bool(in_an_hour.max(initial=0) > STATUS_SHARE * HOUR_S)


def _lasts(start: int, stop: int) -> bool:
    """Whether those spans show a rhythm for 10 s. The outer two may be only half filled."""
    return (stop - start) * HOP_S >= MIN_SEIZURE_S


def _rhythms(spectra: Spectra) -> tuple[Floats, Floats, Integers]:
    """Return each span's rhythm in Hz or NaN, its concentration, and its three best leads."""
    peaks, surroundings = _weights()
    # Frequencies run along the first axis, as NumPy is slow to reduce many short rows.
    density = spectra.density.reshape(spectra.accepted.size, -1)[:, : peaks.shape[1]].T
    # The floor keeps a rhythm that is well under MIN_RMS_UV from scoring high.
    around = np.maximum(surroundings @ density, np.float32(MIN_RMS_UV**2))
    concentration = (peaks @ density / around).reshape(-1, *spectra.accepted.shape)
    leads = np.argsort(-concentration.max(axis=0), axis=0)[:FIELD_LEADS]
    scores = concentration[:, leads, np.arange(leads.shape[1])].mean(axis=1)
    best, hertz = scores.max(axis=0), HERTZ[scores.argmax(axis=0)]
    return np.where(best >= MIN_CONCENTRATION, hertz, np.nan), best, leads.T


@cache
def _weights() -> tuple[Floats, ...]:
    """Return two (rhythms, bins) matrices that sum a density into each peak and its surroundings.

    The sums are mean squares in µV², of the signal as `Trace.coarse` has it.
    """
    bins, hertz = SPECTRUM_HZ[SPECTRUM_HZ <= COARSE_RATE / 2], HERTZ[:, None]
    reach = np.maximum(PEAK_WITHIN * hertz, STEP_HZ)
    peaks = np.clip((reach - np.abs(bins - hertz)) / STEP_HZ + 0.5, 0, 1)
    around = (bins >= SURROUNDINGS[0] * hertz) & (bins <= SURROUNDINGS[1] * hertz + 1)
    tilt = (bins / hertz) ** TILT  # slow waves are larger, and would else be a peak by themselves
    scale = STEP_HZ * tilt * np.sinc(bins / COARSE_RATE) ** 2
    return tuple((each * scale).astype(np.float32) for each in (peaks, around))


def _evolves(hertz: Floats) -> bool:
    """Whether a run's frequency moves far enough in one direction, in any part of the run."""
    for course in (hertz, hertz[::-1]):
        lowest = np.minimum.accumulate(course)
        top = int((course - lowest).argmax())
        rise = course[int(np.flatnonzero(course[: top + 1] == lowest[top])[-1]) : top + 1]
        far = rise[-1] - rise[0] >= EVOLUTION_HZ and rise[-1] >= EVOLUTION_TIMES * rise[0]
        direct = np.abs(np.diff(rise)).sum() <= 1.5 * (rise[-1] - rise[0])
        if far and direct and _lasts(0, len(rise)):
            return True
    return False


def _modulations(trace: Trace, spans: Integers, leads: Integers, hertz: Floats) -> Floats:
    """Return how deeply each span's sharpness rises and falls at its rhythm's frequency.

    A discharge is sharp once in each cycle. A smooth wave bends alike at its crest and its trough.
    The depth is zero if the rhythm is only a harmonic of slower discharges.
    """
    size = SEGMENT_S * HALF_RATE
    every_span = sliding_window_view(trace.halved, size, axis=-1)[:, :: HOP_S * HALF_RATE]
    signals = every_span[leads, spans[:, None]]
    sharpness = np.abs(np.diff(signals, 2)).sum(axis=1)
    bins = fft.rfftfreq(2 * size, 1 / HALF_RATE)
    bins = bins[bins < (1 + PEAK_WITHIN) * HERTZ[-1]]
    spectra = np.abs(fft.rfft(centred(sharpness), 2 * size)[:, : len(bins)])
    ratios = bins / hertz[:, None]
    depths = (spectra * (np.abs(ratios - 1) < PEAK_WITHIN)).max(axis=-1)
    is_harmonic = (spectra * ((ratios > 0.15) & (ratios < 0.7))).max(axis=-1) > depths
    return np.where(is_harmonic, 0, depths / (sharpness.sum(axis=-1) + TINY))
