"""Artefacts of one electrode's contact: pops, a loose contact, and the pulse of an artery under it.

All are recognised by being local: the neighbouring electrodes would also see the brain's activity,
but do not see these.
"""

import numpy as np
from scipy import ndimage, signal

from neuroprog.cleaning.heartbeats import INTERVALS_S, Heartbeats
from neuroprog.cleaning.scalp import Scalp
from neuroprog.cleaning.trace import RATE
from neuroprog.dsp.events import TINY, around, autocorrelation, block_extremes, widen
from neuroprog.runtime.arrays import Floats, Integers, Mask

POP_TIMES = 3.5  # a pop is this many times as steep as the signal at the neighbours
MIN_POP_UV = 6  # from one sample to the next: a step of 13 µV, after the low-pass
ONE_WAY_TIMES = 2  # a pop jumps and drifts back; a spike falls as steeply as it rose
# Samples on either side of a pop that span its jump, and the levels before and after it.
POP_REACH, LASTING_REACH = 2, RATE // 8
MIN_LASTING_SHARE = 0.2  # of the jump must remain afterwards; a spike is back where it began
LOOSE_ABOVE = 1 / 3  # of an electrode's time in pops; it then has smaller pops too, and drifts

LOOSE_TIMES = 3  # a loose electrode's slow noise is this many times as large as its neighbours'
LOOSE_FOR_S = 5  # it lasts for most of this time, unlike a blink or one large wave

# A pulse is this many times as large as at all neighbours but one, which the artery may pass too.
PULSE_TIMES = 2.2
MIN_PULSE_UV = 6  # peak to peak
MIN_PULSING_SHARE = 0.4  # of an electrode's good seconds
MAX_PULSE_HZ = 4.5  # the mean frequency of a pulse wave; that of a discharge is higher
MIN_REGULARITY = 0.25  # the autocorrelation at a lag of one heartbeat
SLOWEST_PULSE_S = 1.5
WAVE_REACH = round(0.6 * RATE)  # samples after a heartbeat in which its pulse wave is sought
MIN_STANDARD_ERRORS = 10  # in the average pulse wave's peak to peak


def find_pops(scalp: Scalp) -> Mask:
    """Return the (electrodes, seconds) to leave out for electrode pops.

    A second has a pop if its steepest slope

    - exceeds 6 µV a sample, and twice the steepest slope in the other direction;
    - is 3.5 times that at all neighbours but one;
    - leaves a fifth of its jump behind over the next eighth of a second.

    The seconds before and after are marked too, as the filter rings in them. An electrode that
    loses over a third of its time in this way is left out altogether.
    """
    rises, falls = block_extremes(map(_slopes, scalp.signals, scalp.good), RATE)
    falls = -falls
    steepest = np.where(scalp.good, np.maximum(rises, falls), np.nan)
    one_way = steepest > np.maximum(ONE_WAY_TIMES * np.minimum(rises, falls), MIN_POP_UV)
    pops = one_way & scalp.stands_out(steepest, POP_TIMES)
    for row in np.flatnonzero(pops.any(axis=-1)):
        seconds = np.flatnonzero(pops[row])
        slopes = _slopes(scalp.signals[row], scalp.good[row]).reshape(-1, RATE)
        jumps = seconds * RATE + np.abs(slopes[seconds]).argmax(axis=-1)
        pops[row, seconds] = _lasts(scalp.signals[row], jumps)
    pops = widen(pops, 1, 1) & scalp.good
    loose: Mask = pops.sum(axis=-1) > LOOSE_ABOVE * scalp.good.sum(axis=-1)
    return pops | (loose[:, None] & scalp.good)


def find_pulse(scalp: Scalp, beats: Heartbeats | None) -> Mask:
    """Return the (electrodes, seconds) to leave out: all the time of the electrodes that pulse.

    An electrode pulses if it has a smooth wave, with a mean frequency under 4.5 Hz, that is 2.2
    times as large as at all its neighbours but one. The wave must either repeat at a heart's rate
    or follow the `beats`.
    """
    pulsing = _pulsing_regularly(scalp)
    if beats is not None:
        pulsing |= _pulsing_after_beats(scalp, beats)
    return pulsing[:, None] & scalp.good


def find_loose(scalp: Scalp) -> Mask:
    """Return the (electrodes, seconds) to leave out for slow noise that no neighbour shares.

    The electrode must differ from the others three times as much as each of its neighbours does,
    for most of 5 s. Focal slowing has a field, and so reaches some neighbour. An electrode that
    loses over a third of its time in this way is left out altogether.
    """
    sizes = scalp.distances
    nearby = np.array([np.fmax.reduce(sizes[near], initial=np.nan) for near in scalp.neighbours])
    alone = (sizes > LOOSE_TIMES * nearby) & (scalp.neighbours.sum(axis=-1) >= 2)[:, None]
    lasting = ndimage.uniform_filter1d(alone.astype(np.float32), LOOSE_FOR_S, axis=-1) > 0.7
    for row in np.flatnonzero(lasting.any(axis=-1)):
        lasting[row] &= _is_smooth(scalp.signals[row] * np.repeat(lasting[row], RATE))
    loose = widen(lasting, LOOSE_FOR_S // 2, LOOSE_FOR_S // 2) & scalp.good
    throughout: Mask = loose.sum(axis=-1) > LOOSE_ABOVE * scalp.good.sum(axis=-1)
    return loose | (throughout[:, None] & scalp.good)


def _slopes(samples: Floats, good: Mask) -> Floats:
    """Return one electrode's change from each sample to the next, in µV.

    `good` marks its usable seconds. The jump at the edge of an unusable second is no pop, so it is
    set to zero.
    """
    slopes = np.ediff1d(samples, to_begin=np.float32(0))
    slopes[RATE::RATE] *= good[1:] & good[:-1]
    return slopes


def _lasts(samples: Floats, jumps: Integers) -> Mask:
    """Whether one electrode's level stays shifted after each jump. `jumps` are sample indices."""
    before = around(samples, jumps, LASTING_REACH, -POP_REACH)[:, ::-1]
    change = around(samples, jumps, -POP_REACH, LASTING_REACH) - before
    jump, later = change[:, 0], change[:, POP_REACH:].mean(axis=-1)
    lasts: Mask = later * jump > MIN_LASTING_SHARE * jump**2
    return lasts


def _pulsing_after_beats(scalp: Scalp, beats: Heartbeats) -> Mask:
    """Return which electrodes have a local, smooth wave after each heartbeat.

    The average over the beats shows such a wave even under a large EEG.
    """
    wave, errors = scalp.average(beats.samples, 0, WAVE_REACH)
    wave -= np.median(wave[scalp.live], axis=0)
    sizes = np.ptp(wave, axis=-1)
    clear: Mask = sizes > np.maximum(MIN_PULSE_UV, MIN_STANDARD_ERRORS * errors)
    local: Mask = scalp.stands_out(sizes[:, None], PULSE_TIMES)[:, 0]
    return clear & local & _is_smooth(wave)


def _pulsing_regularly(scalp: Scalp) -> Mask:
    """Return which electrodes have a local, smooth wave that repeats at a heart's rate."""
    sizes = scalp.distances
    local = scalp.stands_out(sizes, PULSE_TIMES) & (sizes > MIN_PULSE_UV / 3)
    pulsing: Mask = local.sum(axis=-1) > MIN_PULSING_SHARE * scalp.good.sum(axis=-1)
    for row in np.flatnonzero(pulsing):
        wave = scalp.signals[row] * np.repeat(local[row], RATE)
        regularity = autocorrelation(wave, round(SLOWEST_PULSE_S * RATE))
        lags = signal.find_peaks(regularity, MIN_REGULARITY)[0]
        pulsing[row] = _is_smooth(wave) and (lags >= INTERVALS_S[0] * RATE).any()
    return pulsing


def _is_smooth(waves: Floats) -> Mask:
    """Whether the mean frequency of each of the (..., samples) waves is under `MAX_PULSE_HZ`."""
    radians = np.diff(waves).std(axis=-1) / (waves.std(axis=-1) + TINY)
    smooth: Mask = radians * RATE / (2 * np.pi) < MAX_PULSE_HZ
    return smooth
