"""The background's voltage, suppressions, attenuations and class, after ACNS 2021."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import ndimage

from neuroprog.cleaning.trace import RATE, Trace, Values
from neuroprog.dsp.events import block_extremes, cover, runs, sliding, widen
from neuroprog.dsp.ranks import median
from neuroprog.runtime.arrays import Floats, Integers, Mask

STEP = 8  # samples; the background is judged in steps of 1/16 s
STEPS_A_SECOND = RATE // STEP
MIN_SUPPRESSION_S = 0.5  # a shorter dip is the trough of a slow wave
SURE_SUPPRESSION_S = 3  # a low-voltage EEG dips under the limit too, but never for so long
MIN_ATTENUATION_S = 1.5  # a continuous EEG also wanes, but for less time
CONTRAST = 2  # the surrounding voltage over that of a dip: ACNS's "under half"
# Numbers of leads, and the contrast that a brief suppression needs with each. A single lead blurs
# the contrast, and the median of many does not.
DIP_CONTRASTS = ((2, 12), (CONTRAST, 2.6))
AROUND_S = 30  # the length of the surroundings with which a moment is compared
HIGH_PERCENTILE = 90  # of the surrounding voltage: that of the bursts, if there are any
PREVAILING_PERCENTILE = 75
AMID_DISCHARGES = 0.25  # of the time is skipped for discharges, where they dominate the trace
# Amid discharges, a dip is a suppression if this percentile of the voltage around it is under this
# share of the limit. The percentile is low because many gaps hold the tail of a discharge.
GAPS_PERCENTILE, QUIET_GAPS = 25, 0.75
REGIONAL_TIMES = 2  # a quarter of the leads at this many times the limit is activity too
LOW_VOLTAGE_UV = 20

CLASS_LIMITS = (0.01, 0.10)  # shares at which nearly continuous and discontinuous begin
BURST_SUPPRESSION_FROM = 0.5
SUPPRESSED_ABOVE = 0.99
WITHOUT_BURSTS_SUPPRESSED_ABOVE = 0.9
UNDER_DISCHARGES_SUPPRESSED_ABOVE = 0.7  # what discharges leave behind looks like activity
# A background has bursts if they fill over this share of the time outside its pauses.
MIN_BURST_SHARE = 0.25
DISCONTINUOUS, BURST_SUPPRESSION, SUPPRESSED = 2, 3, 4  # indices into `BACKGROUND_CLASSES`


@dataclass(frozen=True, eq=False)
class Background:
    """The state of the background at each sample of a trace.

    Each array is (samples,), and describes the median lead.
    """

    judged: Mask  # observed, and not part of a periodic discharge
    suppressed: Mask  # a discharge counts as suppressed if what precedes it is
    attenuated: Mask
    voltage: Floats  # µV peak to peak in the half second around; NaN where not observed
    typical_uv: float  # the median, over time, of the peak-to-peak voltage in one second


def read_background(
    trace: Trace,
    signals: Floats,
    skipped: Mask,
    spikes: Floats,
    limit_uv: float,
    *,
    peak_to_peak: bool,
) -> Background:
    """Return the voltage of a trace's background, and where it is suppressed or attenuated.

    `signals` and `skipped` come from `between_discharges`. Skipped and rejected time is cut out,
    and the rest joined end to end. Voltage is that of the median lead, or half that of the upper
    quartile if that is more. A suppression stays under `limit_uv`

    - for 3 s;
    - or for 1 s, where three quarters of the 30 s around it do too;
    - or for 0.5 s, at under half the voltage of the activity around it (1/2.6 from 12 leads up);
    - or for 0.5 s amid periodic discharges, where a quarter of the gaps is well under the limit.

    An attenuation is no suppression, but stays under half the voltage around it for 1.5 s. Lone
    `spikes`, given as times in seconds, do not count as that voltage. The limit is
    peak to peak, or plus and minus `limit_uv` if `peak_to_peak` is false.
    """
    accepted = np.repeat(trace.accepted, STEPS_A_SECOND, axis=-1)
    observed = accepted.any(axis=0)
    judged = observed & ~skipped[STEP // 2 :: STEP]
    extremes = block_extremes(signals, STEP)
    np.copyto(extremes, np.nan, where=~accepted)
    # With time along the rows, each moment's leads lie together to be sorted.
    tops, bottoms = (each.T[judged].T for each in extremes)
    half, whole = round(MIN_SUPPRESSION_S * STEPS_A_SECOND), STEPS_A_SECOND
    voltage_over = cache(partial(_voltage, tops, bottoms))
    brief, second = voltage_over(half), voltage_over(whole)
    typical_uv = median(second)
    size_over = voltage_over
    if not peak_to_peak:
        peaks = np.maximum(tops, -bottoms)
        size_over = cache(partial(_voltage, peaks, np.zeros_like(peaks)))

    # Amid discharges, the highest voltages are those of the few that were missed.
    amid_discharges = judged.sum() < (1 - AMID_DISCHARGES) * observed.sum()
    activity = 50 if amid_discharges else HIGH_PERCENTILE
    suppressed = np.zeros(tops.shape[-1], bool)
    if (low := size_over(half) < limit_uv).any():
        is_dip = np.interp(len(tops), *DIP_CONTRASTS) * brief < _around(brief, activity)
        if amid_discharges:
            is_dip |= _around(size_over(half), GAPS_PERCENTILE) < QUIET_GAPS * limit_uv
        suppressed |= cover(low & is_dip, half)
    if (low := size_over(whole) < limit_uv).any():
        prevailing = _around(size_over(whole), PREVAILING_PERCENTILE) < limit_uv
        long = min(SURE_SUPPRESSION_S * whole, tops.shape[-1])
        suppressed |= cover(low & prevailing, whole) | cover(size_over(long) < limit_uv, long)
    # Normal voltage between runs of larger waves is the background, unless those dwarf it.
    spiked = np.zeros(len(judged), bool)
    spiked[(spikes * STEPS_A_SECOND).astype(int)] = True
    spiked = sliding(np.logical_or, (widen(spiked, half // 2, half // 2))[judged], whole)
    unspiked = np.where(spiked, np.fmin(second, typical_uv), second)
    high = _around(unspiked, activity) / np.where(second < LOW_VOLTAGE_UV, 1, CONTRAST)
    fallen = CONTRAST * second < np.maximum(high, _around(second, 50))
    attenuated = _lasting(cover(fallen, whole) & ~suppressed, MIN_ATTENUATION_S)

    latest = np.maximum(np.cumsum(judged) - 1, 0)  # a discharge takes the state that precedes it
    voltage = np.where(observed, np.pad(brief, (half // 2, half // 2 - 1), "edge")[latest], np.nan)
    return Background(
        np.repeat(judged, STEP),
        np.repeat(suppressed[latest] & observed, STEP),
        np.repeat(attenuated[latest] & observed, STEP),
        np.repeat(voltage, STEP),
        typical_uv,
    )


def continuity_features(trace: Trace, background: Background) -> Values:
    """Return the background's voltage, and the measures of its suppressions and attenuations.

    `continuity` is a share of the time between periodic discharges, whereas
    `generalised_suppression` is a share of all the observed time.
    """
    judged = np.count_nonzero(background.judged)
    suppressed = np.count_nonzero(background.suppressed & background.judged)
    values = {
        "continuity": 1 - suppressed / judged,
        "attenuation_share": np.count_nonzero(background.attenuated & background.judged) / judged,
        "generalised_suppression": suppressed / (trace.observed_s * RATE),
        "voltage_uv": background.typical_uv,
    }
    starts, stops = runs(background.suppressed)
    lengths = (stops - starts)[seen_whole(trace, starts, stops)] / RATE
    if lengths.size:
        values["suppression_s"] = median(lengths)
    return values


def background_classes(values: Values, suppression_uv: float) -> Values:
    """Return the background's class, its voltage class, and whether it is highly malignant.

    `values` are the features of a window or an hour, and `suppression_uv` is peak to peak. Highly
    malignant means suppressed, or burst-suppression with at least 50 % of true suppression, after
    Westhall et al., Neurology 2016.
    """
    index = background_class(
        values["continuity"],
        values["attenuation_share"],
        values["burst_share"],
        values["periodic_share"],
    )
    voltage, suppressed = values["voltage_uv"], round(1 - values["continuity"], 9)
    return {
        "background_class": index,
        "voltage_class": 2 if voltage < suppression_uv else int(voltage < LOW_VOLTAGE_UV),
        "highly_malignant": int(
            index >= BURST_SUPPRESSION and suppressed >= BURST_SUPPRESSION_FROM
        ),
    }


def background_class(
    continuity: float, attenuation: float = 0, burst_share: float = 1, periodic_share: float = 0
) -> int:
    """Return the index into `BACKGROUND_CLASSES` for those shares of the time.

    Suppressed takes over 99 % suppression, or over 90 % without bursts, or over 70 % without bursts
    where periodic discharges fill half of the time. Otherwise suppression and attenuation count
    together: from 1 % the background is nearly continuous, and from 10 % discontinuous. From 50 %
    it is burst-suppression, if it has bursts and the pauses are mostly suppressions.
    """
    share = round(1 - continuity, 9)  # 1 − 0.9 is just under 0.1
    bursting = has_bursts(continuity, attenuation, burst_share)
    least = (
        UNDER_DISCHARGES_SUPPRESSED_ABOVE
        if periodic_share >= 0.5
        else WITHOUT_BURSTS_SUPPRESSED_ABOVE
    )
    if share > (SUPPRESSED_ABOVE if bursting else least):
        return SUPPRESSED
    if share + attenuation >= BURST_SUPPRESSION_FROM and share >= attenuation and bursting:
        return BURST_SUPPRESSION
    return bisect_right(CLASS_LIMITS, share + attenuation)


def has_bursts(continuity: float, attenuation: float, burst_share: float) -> bool:
    """Whether bursts fill over a quarter of the time outside suppressions and attenuations."""
    return burst_share > MIN_BURST_SHARE * max(continuity - attenuation, 0)


def seen_whole(trace: Trace, starts: Integers, stops: Integers) -> Mask:
    """Return which stretches touch neither an end of the trace nor a rejection of all leads.

    `starts` and `stops` are sample indices.
    """
    observed = np.pad(trace.observed, 1)
    whole: Mask = observed[(starts - 1) // RATE + 1] & observed[stops // RATE + 1]
    return whole


def _voltage(tops: Floats, bottoms: Floats, width: int) -> Floats:
    """Return the median lead's peak-to-peak voltage in each run of `width` steps.

    `tops` and `bottoms` are the (leads, steps) extremes. Half the voltage of the upper quartile is
    returned if that is more, so that activity in one region is no suppression.
    """
    ordered = (sliding(np.maximum, tops, width) - sliding(np.minimum, bottoms, width)).T
    ordered.sort()  # NaN goes last
    known = ~np.isnan(ordered) @ np.ones(len(tops), np.float32)
    last = np.maximum(known.astype(int) - 1, 0)
    rows = np.arange(len(ordered))
    middle = (ordered[rows, last // 2] + ordered[rows, (last + 1) // 2]) / 2
    voltage: Floats = np.maximum(middle, ordered[rows, 3 * last // 4] / REGIONAL_TIMES)
    return voltage


def _around(voltage: Floats, percentile: int) -> Floats:
    """Return, for each step, that percentile of the voltage in the 30 s around it.

    Only every second step is used, which is enough as each voltage spans eight or more.
    """
    some = np.nan_to_num(voltage[::2])
    size = min(AROUND_S * STEPS_A_SECOND // 2, len(some))
    return np.asarray(ndimage.percentile_filter(some, percentile, size).repeat(2)[: len(voltage)])


def _lasting(mask: Mask, seconds: float) -> Mask:
    width = min(round(seconds * STEPS_A_SECOND), len(mask))
    return cover(sliding(np.logical_and, mask, width), width)
