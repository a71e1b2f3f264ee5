"""The detection of rhythmic delta: slow waves that repeat with no interval between them."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from neuroprog.cleaning.trace import COARSE_RATE, Trace, Values
from neuroprog.dsp.events import TINY, centred, sliding
from neuroprog.dsp.products import band_pass
from neuroprog.dsp.ranks import known_median, median
from neuroprog.qeeg.discharges import FIELD_LEADS
from neuroprog.runtime.arrays import Floats, Integers, Mask

SPAN_S, HOP_S = 6, 2  # a span holds six cycles at 1 Hz
# In steps. The first and the last lie beyond the band, which is from 4 to 0.67 Hz.
PERIODS = np.arange(COARSE_RATE // 4 - 1, 3 * COARSE_RATE // 2 + 2)
SPAN = SPAN_S * COARSE_RATE
PADDED = SPAN + 2 * PERIODS[-1]  # so that no lag wraps around
LEADS_AT_ONCE = 3  # the spectra of so many fit in the CPU's cache
MIN_RHYTHMICITY = 0.37  # a sine wave has 1
SURE_RHYTHMICITY = 0.6  # a span with this much needs no peak, so that brief runs are found too
MIN_PROMINENCE = 2.6  # times by which a rhythm's power exceeds that of the slow background
BESIDE = 1.5  # that background is taken this many times above and below the rhythm's frequency
MIN_RMS_UV = 4  # the RMS of a sine wave of 11 µV peak to peak
# A lead shows a rhythm if it has this score, and if the rhythm's RMS in it reaches
SHOWN_RHYTHMICITY = 0.25
OVER_FASTER_TIMES = 1.4  # this many times that of the median lead's faster activity,
FIELD_SHARE = 0.25  # and this share of the rhythm's RMS where it is largest.
FASTER_FROM_HZ = 5
NEAR_THE_EYES = {"Fp1", "Fp2", "F7", "F8"}
BEHIND_SHARE = 0.45  # a rhythm keeps this much away from the eyes; their movements keep a third


def rhythmic_features(trace: Trace, hertz: Floats) -> Values:
    """Return rhythmic delta's share of the time and, if there is any, its median frequency.

    `hertz` is each second's frequency, or NaN, as from `find_rhythmic_delta`.
    """
    rhythmic = ~np.isnan(hertz)
    values = {"rhythmic_delta_share": rhythmic.sum() / trace.observed_s}
    if rhythmic.any():
        values["rhythmic_delta_hz"] = median(hertz[rhythmic])
    return values


def find_rhythmic_delta(trace: Trace, wanted: Mask) -> Floats:
    """Return each second's frequency of rhythmic delta in Hz, or NaN where there is none.

    1. Cut each lead into spans of 6 s, one every 2 s. Keep those that are accepted, exceed 4 µV
       RMS, and include one of the `wanted` seconds.
    2. Score each frequency from 0.67 to 4 Hz by the autocorrelation, which for a rhythm is high
       after one and two cycles, and negative half a cycle before each.
    3. A span is rhythmic if the mean score of its three best leads reaches 0.37 at some frequency,
       and the whole trace's spectrum has a peak there. Polymorphic delta repeats by chance for a
       few cycles, but leaves no peak. A score of 0.6 is enough alone.
    4. Drop a span that scores best beyond the band: that is slow theta, or a drift.
    5. Drop one whose rhythm does not stand out in three leads, as `_stands_out` defines it.

    The term is that of ACNS 2021; the method is ours.
    """
    by_lead = _rhythmicity(trace, wanted)
    scores = _mean_of_largest(by_lead, min(FIELD_LEADS, len(by_lead)))
    if (scores >= MIN_RHYTHMICITY).any():
        scores *= (_prominences(trace) >= MIN_PROMINENCE) | (scores >= SURE_RHYTHMICITY)
    best = scores[:, 1:-1].argmax(axis=-1) + 1
    score = scores[np.arange(len(best)), best]
    spans = np.flatnonzero(score >= np.maximum(MIN_RHYTHMICITY, scores[:, [0, -1]].max(axis=-1)))
    hertz = np.full(len(trace.observed), np.nan)
    if spans.size:
        for span in spans[_stands_out(trace, spans, by_lead[:, spans, best[spans]])]:
            hertz[span * HOP_S : span * HOP_S + SPAN_S] = COARSE_RATE / PERIODS[best[span]]
    return hertz


def _stands_out(trace: Trace, spans: Integers, scores: Floats) -> Mask:
    """Return which spans' rhythms a reader would see, given their (leads, spans) scores.

    Three leads must show the rhythm, since one electrode's artefact reaches two. One of them must
    lie away from the eyes, whose movements fade quickly towards the back. In each, the rhythm must
    be larger than the EEG's faster activity, which small waves in a waking EEG are not.
    """
    faster = band_pass(trace.coarse, COARSE_RATE, (FASTER_FROM_HZ, COARSE_RATE / 2))
    whole_uv, faster_uv = (_rms(signals)[:, spans] for signals in (trace.coarse, faster))
    accepted = _accepted(trace)[:, spans]
    sizes = whole_uv * np.sqrt(scores.clip(0))  # a score is about the rhythm's share of the power
    rest = known_median(np.where(accepted, faster_uv, np.nan).T)
    sizes *= (scores >= SHOWN_RHYTHMICITY) & (sizes >= OVER_FASTER_TIMES * rest)
    largest = sizes.max(axis=0)
    has_field: Mask = (sizes > FIELD_SHARE * largest).sum(axis=0) >= min(FIELD_LEADS, len(sizes))
    if any(behind := [NEAR_THE_EYES.isdisjoint(lead) for lead in trace.leads]):
        has_field &= sizes[behind].max(axis=0) >= BEHIND_SHARE * largest
    return has_field


def _spans(signals: Floats) -> Floats:
    """Return a view of (leads, steps) as (leads, spans, SPAN)."""
    return sliding_window_view(signals, SPAN, axis=-1)[:, :: HOP_S * COARSE_RATE]


def _rms(signals: Floats) -> Floats:
    spans = _spans(signals)
    return np.asarray(np.sqrt(np.vecdot(spans, spans) / SPAN))


def _accepted(trace: Trace) -> Mask:
    return sliding(np.logical_and, trace.accepted, SPAN_S)[:, ::HOP_S]


def _prominences(trace: Trace) -> Floats:
    """Return how many times the spectrum exceeds its background at each of `PERIODS`.

    The ratio is the geometric mean over the three leads in which it is highest.
    """
    size = 4 * COARSE_RATE
    accepted = trace.coarse * trace.accepted.repeat(COARSE_RATE, axis=-1)
    frames = sliding_window_view(accepted, size, axis=-1)[:, :: size // 3]
    power = np.square(np.abs(fft.rfft(frames * np.hanning(size).astype(np.float32)))).mean(axis=1)
    bins, hertz = fft.rfftfreq(size, 1 / COARSE_RATE), COARSE_RATE / PERIODS
    places = np.maximum(hertz / BESIDE, 0.6), hertz, hertz * BESIDE  # the high-pass bends below 0.6
    levels = np.log(power + TINY)
    below, at, above = (np.array([np.interp(each, bins, row) for row in levels]) for each in places)
    # A spectrum that only falls ever more steeply has a shoulder, and no peak.
    background = np.maximum((below + above) / 2, below - np.log(2))
    return np.asarray(np.exp(_mean_of_largest(at - background, min(FIELD_LEADS, len(levels)))))


def _rhythmicity(trace: Trace, wanted: Mask) -> Floats:
    """Return the (leads, spans, PERIODS) scores, which are zero where a span is not judged."""
    spans, usable = _spans(trace.coarse), _accepted(trace) & (_rms(trace.coarse) > MIN_RMS_UV)
    usable &= sliding(np.logical_or, wanted, SPAN_S)[::HOP_S]
    scores = np.zeros((*usable.shape, len(PERIODS)), np.float32)
    for first in range(0, len(spans), LEADS_AT_ONCE):
        leads = slice(first, first + LEADS_AT_ONCE)
        if usable[leads].any():
            scores[leads][usable[leads]] = _span_rhythmicity(spans[leads][usable[leads]])
    return scores


def _span_rhythmicity(spans: Floats) -> Floats:
    """Return the (spans, PERIODS) scores of signals with shape (spans, steps)."""
    spectra = fft.rfft(centred(spans), PADDED)
    sums = _weights() @ np.square(np.abs(spectra)).T
    sums /= sums[len(PERIODS)] + TINY
    scores, early = sums[: len(PERIODS)], sums[len(PERIODS) :]
    # A faster rhythm also repeats after several of its cycles, but turns opposite far sooner.
    unbroken = np.logical_and.accumulate(early > -0.1)[PERIODS // 5]
    return np.asarray((scores * unbroken).T)


def _mean_of_largest(values: Floats, count: int) -> Floats:
    """Return the mean of the `count` largest values along the first axis.

    That axis is too short for a sort to be quick.
    """
    largest = [np.full_like(values[0], -np.inf)] * count
    for rest in values:
        for place, held in enumerate(largest):
            largest[place], rest = np.maximum(held, rest), np.minimum(held, rest)
    return np.asarray(np.mean(largest, axis=0))


@cache
def _weights() -> Floats:
    """Return the matrix that turns a power spectrum into sums of its autocorrelation.

    Its rows give the score of each of `PERIODS`, and then the autocorrelation at the first lags.
    """
    lags = np.arange(2 * PERIODS[-1] + 1)
    likeness = fft.irfft(np.eye(PADDED // 2 + 1)).T[lags]
    likeness /= np.sqrt(1 - lags / SPAN)[:, None]
    scores = sum(
        likeness[cycles * PERIODS] - likeness[(2 * cycles - 1) * PERIODS // 2] for cycles in (1, 2)
    )
    return np.concatenate([scores / 4, likeness[: PERIODS[-1] // 5 + 1]], dtype=np.float32)
