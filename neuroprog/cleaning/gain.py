"""Telling a suppressed EEG from a larger one that was stored with a wrong unit or gain.

A healthy EEG at a tenth of its size measures as suppressed, which is the most dangerous misreading
that there is. But true suppression is featureless, and a small healthy EEG is not.
"""

import numpy as np
from scipy import fft

from neuroprog.cleaning.trace import RATE, by_second
from neuroprog.dsp.events import TINY, block_extremes, widen
from neuroprog.dsp.levels import filtered_deviation
from neuroprog.dsp.ranks import known_median, median
from neuroprog.runtime.arrays import Floats, Mask

SUPPRESSED_UV = 10  # peak to peak; only a voltage under this is doubted
IMPOSSIBLE_UV = 0.5  # an amplifier's own noise is larger
BURST_TIMES = 2  # a second above this many times the median voltage is a burst
ALPHA_HZ, BESIDE_HZ = range(7, 14), 3
ALPHA_PEAK = 1.5  # times the power to either side
ALPHA_SHARE = 0.21  # of the power from 1 to 30 Hz lies in the alpha band of a waking EEG
ALPHA_NOISE = 8  # short spectra are noisy, so the peak needs ALPHA_NOISE / √(lead-seconds) more
# An EEG looks z-scored if nearly every electrode's SD is in the first range; resampling lowers it.
# An excerpt's SD strays further from 1, so with much alpha the second range is enough.
Z_SCORED_SD, ROUGHLY_Z_SCORED_SD = (0.85, 1.002), (0.75, 1.25)
MIN_Z_SCORED = 4  # electrodes
BRAIN_SLOPE = 3  # times the power at 2 to 6 Hz over that at 20 to 24 Hz; white noise has 1


def doubts_gain(leads: Floats, accepted: Mask, electrodes: Floats) -> bool:
    """Whether a voltage under 10 µV may come from a wrong unit or gain, and not from the brain.

    It may if the EEG has a clear alpha rhythm, if it is smaller than any amplifier's noise, or if
    it looks z-scored. `leads` are filtered, `accepted` is (leads, seconds), and `electrodes` are
    the high-passed signals against their reference. All are at `RATE`.
    """
    if not accepted.any():
        return False
    seconds = by_second(leads)
    sample = np.subtract(*block_extremes((lead[::3].ravel() for lead in seconds), RATE))
    sample = sample[accepted[:, ::3]]  # every third second is enough to rule most EEG out
    if not sample.size or (voltage := median(sample)) >= SUPPRESSED_UV:
        return False
    if voltage < IMPOSSIBLE_UV:
        return True
    # Bursts may hold an alpha rhythm at a true scale, so only the quiet seconds are judged.
    spans = np.subtract(*block_extremes(leads, RATE))
    sizes = known_median(np.where(accepted, spans, np.nan).T)
    accepted = accepted & ~widen(sizes > BURST_TIMES * voltage, 1, 1)
    if not accepted.any():
        return False
    seconds = seconds[accepted]
    spectra = fft.rfft(seconds * np.hanning(RATE).astype(np.float32))  # in steps of 1 Hz
    power = np.square(np.abs(spectra)).mean(axis=0) + TINY
    peak = max(power[at] / power[[at - BESIDE_HZ, at + BESIDE_HZ]].max() for at in ALPHA_HZ)
    has_peak = peak > ALPHA_PEAK + ALPHA_NOISE / np.sqrt(len(seconds))
    has_alpha = power[8:13].sum() > ALPHA_SHARE * power[1:30].sum()
    if has_peak and has_alpha:
        return True
    spreads = filtered_deviation(electrodes)
    spreads = spreads[spreads > 0]
    low, high = ROUGHLY_Z_SCORED_SD if has_alpha else Z_SCORED_SD
    near_one = (low < spreads) & (spreads < high)
    z_scored = len(spreads) >= MIN_Z_SCORED and near_one.mean() > 0.85
    return bool(z_scored and power[2:7].mean() > BRAIN_SLOPE * power[20:25].mean())
