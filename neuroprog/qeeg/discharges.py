"""The detection of sharp discharges, and of the epochs in which they come periodically.

Discharges are timed in the coarse steps of a trace, which last 1/32 s.
"""

import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np
from scipy import signal

from neuroprog.cleaning.scalp import mirror_images
from neuroprog.cleaning.trace import COARSE_RATE, COARSE_STEP, HALF_RATE, RATE, Trace, Values
from neuroprog.dsp.events import TINY, around, best_correlations, block_sums, runs, widen
from neuroprog.dsp.products import smooth
from neuroprog.dsp.ranks import known_median, median, quantile
from neuroprog.runtime.arrays import Floats, Integers, Mask

EPOCH_S = 10  # a page of EEG
HALF_CHORD = 4  # samples; 62 ms in all, the tip of a sharp wave
BLUNT_HALF_CHORD = 3  # steps; 190 ms in all, the tip of a triphasic wave
SMOOTHING_S = 0.05  # the SD of a Gaussian, which joins a discharge's phases
BACKGROUND_QUANTILE = 0.3  # of the sharpness; it lies between discharges even at three a second
PEAK_QUANTILE = 0.95
MIN_BACKGROUND_UV = 1.0  # so that a discharge needs about 15 µV even in a suppressed EEG
COMMON_SHARE = 0.8  # of the median lead's peaks earns a lead no weight, as every lead has that much

MIN_INTERVAL_S = 0.28  # closer peaks are phases of one discharge
FLANK_S = 0.5  # a discharge has died down this far from its peak; a burst has not
MAX_WIDTH_S = 0.45  # of a peak, at half its height
COMPARABLE_SHARE = 1 / 3  # of the rise of the epoch's second strongest peak
FIELD_LEADS = 3  # a discharge involves this many leads; one electrode's artefact reaches two
INVOLVED_CONTRAST = 2  # a lead is involved at this many times its background's sharpness
# A peak's rise above its flanks, in units of the background's sharpness:
MIN_RISE = 1.5  # for the median of a train; a continuous background gives about 0.7
CLEAR_RISE = 4  # for a discharge on its own, and a train that counts in full
MIN_RISE_SHARE = 0.58  # of a peak's height must be its rise above its flanks
FULL_MONTAGE = 18  # leads; fewer average less noise away, and must rise further

MIN_IN_EPOCH = 3  # discharges in a train; demanding six would lose every pattern under 0.6 Hz
MIN_DISCHARGES = 6  # the six cycles of ACNS 2021, which may span several epochs
REGULAR_WITHIN = 1.5  # an interval is regular within this factor of the median interval
REGULAR_SHARE = 0.6  # of the intervals must be regular; about 0.4 of random ones are
# Of n intervals, DOUBT × √n more may be irregular, as a few cannot disprove a rhythm.
DOUBT = 1.2
PAUSE_TIMES = 2  # an interval of this many times the median one is a pause
NEIGHBOURS_SHARE = 0.5  # of the intervals must be within REGULAR_WITHIN of the next one
BRIEF_EPOCHS = 2  # so short a run of peaks often looks regular by chance
# Its regularity and its discharges' likeness must add up to this, or in a lone clip to the second.
BRIEF_EVIDENCE = (1.0, 0.65)
WAVE_REACH, WAVE_LAG = 16, 6  # samples at 64 Hz: half a second is compared, within 0.1 s
# Muscle is fast, and never repeats its shape. Its score is the peaks' mean frequency in Hz, less
# LIKENESS_HZ times the correlation of neighbouring peaks.
LIKENESS_HZ = 8
MUSCLE_SCORE = 13.2  # one epoch is muscle above this
# If the median score of three or more epochs is above the first number, the second is the limit.
LASTING_MUSCLE_SCORES = (11.3, 10)
FEW_CLARITY = 0.25  # at most, for a train of under six discharges that fills a short clip
BLUNT_CONTRAST = 2.5  # of the 95th over the 30th percentile, for blunt discharges to be looked for
# Nor are they looked for if this share of the raised time is in stretches as long as bursts.
BLUNT_BURST_SHARE, BLUNT_BURST_S = 0.7, 1.0
BLUNT_CLARITY = 0.4  # they must reach this, as delta waves are blunt too
LATERALISED_TIMES = 2  # lateralised discharges are this many times as sharp on one side


@dataclass(frozen=True, eq=False)
class Train:
    """The discharges of one 10-s epoch that has enough of them to have a rhythm."""

    seconds: slice  # the epoch
    times: Floats  # seconds into the trace
    clarity: float  # from 0, hardly above the background, to 1
    side: float  # −1 is left, 1 is right and 0 is generalised; NaN without mirrored leads

    @cached_property
    def regularity(self) -> float:
        """The share of the intervals that are within a factor 1.5 of the median one."""
        intervals = np.diff(self.times)
        typical = statistics.median_high(intervals.tolist())
        return float(np.mean(np.abs(np.log(intervals / typical)) < math.log(REGULAR_WITHIN)))

    @property
    def hertz(self) -> float:
        """The discharges' frequency: one over their mean interval, with pauses left out."""
        intervals = np.diff(self.times)
        return float(1 / intervals[intervals < PAUSE_TIMES * median(intervals)].mean())


@dataclass(frozen=True, eq=False)
class Discharges:
    times: Floats  # seconds into the trace
    contrasts: Floats  # each discharge's sharpness over the background's
    involved_shares: Floats  # the share of the accepted leads that each discharge involves
    periodic: list[Train]

    def without(self, trains: list[Train]) -> "Discharges":
        kept = ~np.isin(self.times, [time for train in trains for time in train.times])
        periodic = [train for train in self.periodic if train not in trains]
        return Discharges(
            self.times[kept], self.contrasts[kept], self.involved_shares[kept], periodic
        )

    def periodic_seconds(self, trace: Trace) -> Mask:
        """Return the (seconds,) mask of the observed time in epochs with periodic discharges."""
        during = np.zeros_like(trace.observed)
        for train in self.periodic:
            during[train.seconds] = True
        return during & trace.observed


def find_discharges(trace: Trace) -> Discharges:
    """Return the sharp discharges in a trace, and the epochs in which they are periodic.

    1. Measure each lead's sharpness over 62 ms, relative to its background in that 10-s epoch.
    2. Average the leads, with most weight on those that have the peaks, and find the peaks.
    3. Keep the peaks that rise a third as far as the epoch's second strongest. Such a peak is sound
       if it is at most 0.45 s wide and involves three leads.
    4. An epoch has a train if at least three peaks, and half of those kept, are sound, and their
       median rise is 1.5 times the background. Elsewhere a sound peak must rise 4 times.
    5. Drop a train whose peaks are fast and unlike each other, as those are bursts of muscle.
    6. Consecutive trains are periodic if they are regular and hold six discharges, as in ACNS 2021.
       In a clip that is too short for six, fewer count, but as doubtful. In a run of up to 20 s,
       what the discharges lack in regularity they must make up in the likeness of their shapes.
    7. Unless over 90 % of the time is periodic, or the trace is one of bursts, look for blunt
       discharges with a chord of 190 ms. They are taken instead if they are clear, and fill more
       time and over half of the trace.

    With fewer than 18 leads, the peaks must rise further.
    """
    sharp = _find(trace, _sharpness(trace.signals))
    found_s = sharp.periodic_seconds(trace).sum()
    if found_s > 0.9 * trace.observed_s or (bends := _blunt_sharpness(trace.coarse)) is None:
        return sharp
    blunt = _find(trace, bends)
    is_more = blunt.periodic_seconds(trace).sum() > max(found_s, trace.observed_s / 2)
    is_clear = is_more and median([each.clarity for each in blunt.periodic]) >= BLUNT_CLARITY
    return blunt if is_clear else sharp


def _find(trace: Trace, sharpness: Floats) -> Discharges:
    """Return the discharges that one measure of sharpness, (leads, steps), shows."""
    accepted = np.repeat(trace.accepted, COARSE_RATE, axis=-1)
    sharpness = sharpness * accepted
    length = len(trace.observed)
    edges = np.linspace(0, length, max(round(length / EPOCH_S), 1) + 1).round().astype(int)
    contrast, score = _contrasts(sharpness, trace.accepted, edges)
    peaks, rises, brief = _peaks(score, trace.observed)
    involved = widen(contrast > INVOLVED_CONTRAST, 1, 1)[:, peaks].sum(axis=0)
    at_peaks = sharpness[:, peaks]
    added = at_peaks * (1 - 1 / np.maximum(contrast[:, peaks], 1))  # sharpness above the background
    in_use = accepted[:, peaks].sum(axis=0)
    with_field = involved >= np.minimum(in_use, FIELD_LEADS)
    strength = rises * (in_use / FULL_MONTAGE) ** (1 / 3)
    # From 1 up, a peak rises far enough above its flanks for its height.
    standing = rises / score[peaks] / (MIN_RISE_SHARE + 0.25 / in_use - 0.25 / FULL_MONTAGE)
    alone = (strength >= CLEAR_RISE) & (standing >= 1)
    sides = np.array(mirror_images(trace.leads), int).reshape(-1, 2).T

    candidates: list[tuple[Integers, Train | None]] = []
    places = np.searchsorted(peaks, edges * COARSE_RATE).tolist()
    for (first, last), (begin, end) in zip(pairwise(edges), pairwise(places), strict=True):
        strong = min(sorted(rises[begin:end].tolist())[-2:], default=0)
        comparable = begin + (rises[begin:end] >= COMPARABLE_SHARE * strong).nonzero()[0]
        sound = comparable[brief[comparable] & with_field[comparable]]
        is_train = len(sound) >= max(MIN_IN_EPOCH, len(comparable) / 2) and (
            median(strength[comparable]) >= MIN_RISE and median(standing[comparable]) >= 1
        )
        if not is_train:
            candidates.append((sound[alone[sound]], None))
            continue
        members = comparable[brief[comparable]]
        clarity = np.interp(median(strength[comparable]), [MIN_RISE - 0.5, CLEAR_RISE], [0, 1])
        side = _side(added[:, members], at_peaks[:, members], sides)
        train = Train(slice(first, last), _times(peaks[members]), float(clarity), side)
        candidates.append((members, train))

    muscle = _muscle(trace, [peaks[members] for members, _ in candidates])
    chosen = np.zeros(len(peaks), bool)
    for members, _ in compress(candidates, ~muscle):
        chosen[members] = True
    trains = [None if drop else train for (_, train), drop in zip(candidates, muscle, strict=True)]
    shares, periodic = involved[chosen] / in_use[chosen], _periodic(trace, trains)
    return Discharges(_times(peaks[chosen]), score[peaks[chosen]], shares, periodic)


def discharge_features(trace: Trace, discharges: Discharges) -> Values:
    """Return the rates of the discharges and, where there are enough, their other features.

    In `periodic_discharge_rate`, a discharge counts by its train's regularity and clarity.
    """
    counted = sum(
        len(train.times) * train.regularity * train.clarity for train in discharges.periodic
    )
    values = {
        "discharge_rate": len(discharges.times) / trace.observed_s,
        "periodic_discharge_rate": counted / trace.observed_s,
        "periodic_share": discharges.periodic_seconds(trace).sum() / trace.observed_s,
    }
    if len(discharges.times) >= MIN_DISCHARGES:
        changes = np.abs(np.diff(np.log(np.diff(discharges.times))))
        values |= {
            "discharge_periodicity": float(np.mean(changes < math.log(REGULAR_WITHIN))),
            "discharge_synchrony": float(discharges.involved_shares.mean()),
            "discharge_contrast": median(discharges.contrasts),
        }
    if periodic := discharges.periodic:
        values["periodic_hz"] = median([train.hertz for train in periodic])
        if sides := [train.side for train in periodic if not math.isnan(train.side)]:
            values["periodic_lateralised"] = float(np.mean(np.abs(sides)))
            values["periodic_side"] = float(np.mean(sides))
    return values


def _times(peaks: Integers) -> Floats:
    """Return the times in seconds of the middles of those steps."""
    return (peaks + 0.5) / COARSE_RATE


def _bends(signals: Floats, reach: int) -> Floats:
    """Return twice the gap between each sample and the chord that spans `reach` on either side.

    The result lacks `reach` samples at each end of the last axis.
    """
    rises = signals[..., reach:] - signals[..., :-reach]
    return rises[..., reach:] - rises[..., :-reach]


def _sharpness(signals: Floats) -> Floats:
    """Return the (leads, steps) sharpness in µV: how far the signal bends from a 62-ms chord.

    The slope would not do: large rhythmic delta is as steep as a discharge, but not as pointed.
    """
    steps = np.empty((len(signals), signals.shape[-1] // COARSE_STEP), np.float32)
    # This is `_bends` with the end samples repeated, but without the cost of a padded copy.
    rises, reach = np.empty(signals.shape[-1] + HALF_CHORD, np.float32), HALF_CHORD
    for samples, row in zip(signals, steps, strict=True):  # one lead fits in the CPU's cache
        np.subtract(samples[reach:], samples[:-reach], out=rises[reach:-reach])
        rises[:reach], rises[-reach:] = samples[:reach] - samples[0], samples[-1] - samples[-reach:]
        bend = rises[reach:] - rises[:-reach]
        row[:] = block_sums(np.abs(bend, out=bend), COARSE_STEP)
    steps /= 2 * COARSE_STEP
    return smooth(steps, SMOOTHING_S * COARSE_RATE)


def _blunt_sharpness(coarse: Floats) -> Floats | None:
    """Return the (leads, steps) sharpness over a 190-ms chord, or None without clear peaks."""
    reach = BLUNT_HALF_CHORD
    bends = np.zeros_like(coarse)
    np.abs(_bends(coarse, reach), out=bends[:, reach:-reach])
    bends /= 2
    overall = smooth(bends.mean(axis=0, keepdims=True), SMOOTHING_S * COARSE_RATE)
    low, high = quantile(overall, BACKGROUND_QUANTILE), quantile(overall, PEAK_QUANTILE)
    if high <= BLUNT_CONTRAST * low:
        return None
    starts, stops = runs(overall[0] > math.sqrt(low * high))
    lengths = (stops - starts) / COARSE_RATE
    are_bursts = lengths @ (lengths > BLUNT_BURST_S) > BLUNT_BURST_SHARE * lengths.sum()
    return None if are_bursts else smooth(bends, SMOOTHING_S * COARSE_RATE)


def _muscle(trace: Trace, epochs: list[Integers]) -> Mask:
    """Return which epochs' peaks, given as steps, are bursts of muscle.

    One epoch alone must be plainly muscle. Less is enough where most epochs look like it.
    """
    scores = _muscle_scores(trace, epochs)
    known = scores[~np.isnan(scores)]
    typical, lower = LASTING_MUSCLE_SCORES
    return scores > (lower if len(known) >= 3 and median(known) > typical else MUSCLE_SCORE)


def _muscle_scores(trace: Trace, epochs: list[Integers]) -> Floats:
    """Return a score for each epoch, which is higher the more its peaks look like muscle.

    It is the peaks' median frequency in Hz, lowered if neighbouring peaks have the same shape. An
    epoch with under three peaks gets NaN.
    """
    scores, counts = np.full(len(epochs), np.nan), np.array([len(peaks) for peaks in epochs])
    if not (judged := np.flatnonzero(counts >= MIN_IN_EPOCH)).size:
        return scores
    lag = 6  # samples; this allows for the inexact timing of a peak
    centres = np.concatenate([epochs[place] for place in judged]) * COARSE_STEP + COARSE_STEP // 2
    counts = counts[judged]
    firsts = counts.cumsum() - counts
    kept = np.logical_and.reduceat(trace.accepted[:, centres // RATE], firsts, axis=-1)
    waves = around(trace.signals, centres, 20, 20)
    waves[~kept.repeat(counts, axis=-1)] = 0
    bends = _bends(waves, HALF_CHORD).swapaxes(0, 1)
    tips = bends[..., lag:-lag]
    slopes, sizes = (np.einsum("pls,pls->p", each, each) for each in (np.diff(tips), tips))
    hertz = np.sqrt(slopes / (sizes + TINY)) * RATE / (2 * math.pi)
    scores[judged] = [median(each) for each in np.split(hertz, firsts[1:])]
    fast = scores[judged] > min(LASTING_MUSCLE_SCORES)  # the likeness could only lower the others
    if fast.any():
        earlier = np.setdiff1d(np.flatnonzero(fast.repeat(counts)), firsts + counts - 1)
        likeness = best_correlations(tips[earlier], bends[earlier + 1])
        by_epoch = np.split(likeness, (counts[fast] - 1).cumsum()[:-1])
        scores[judged[fast]] -= [LIKENESS_HZ * median(each) for each in by_epoch]
    return scores


def _contrasts(sharpness: Floats, accepted: Mask, edges: Integers) -> tuple[Floats, Floats]:
    """Return the sharpness over its epoch's background: (leads, steps), and a (steps,) score.

    The score is a mean of the leads, weighted towards those with the highest peaks in that epoch.
    `edges` are the epochs' bounds in seconds.
    """
    lengths = np.diff(edges) * COARSE_RATE
    known = np.add.reduceat(accepted, edges[:-1], axis=-1, dtype=int) * COARSE_RATE
    ordered = sharpness.copy()
    for first, last in pairwise(edges * COARSE_RATE):
        ordered[:, first:last].sort()  # rejected steps are zero, and sort first
    low, high = (
        np.take_along_axis(ordered, lengths.cumsum() - 1 - (known * (1 - share)).astype(int), -1)
        for share in (BACKGROUND_QUANTILE, PEAK_QUANTILE)
    )
    background = np.maximum(low, MIN_BACKGROUND_UV)
    contrast, tops = sharpness / background.repeat(lengths, axis=-1), high / background
    common = COMMON_SHARE * np.nan_to_num(known_median(np.where(known > 0, tops, np.nan).T))
    weights = np.maximum(tops - common, 0) ** 2
    weights /= weights.sum(axis=0) + TINY
    return contrast, (weights.repeat(lengths, axis=-1) * contrast).sum(axis=0).astype(float)


def _peaks(score: Floats, observed: Mask) -> tuple[Integers, Floats, Mask]:
    """Return the steps of the score's peaks, their rises, and which are as brief as a discharge.

    A rise is measured from the higher flank. Peaks within 0.5 s of unobserved time are dropped.
    """
    flank = round(FLANK_S * COARSE_RATE)
    peaks, _ = signal.find_peaks(score, distance=MIN_INTERVAL_S * COARSE_RATE, plateau_size=(1, 2))
    peaks = peaks[~widen(np.repeat(~observed, COARSE_RATE), flank, flank)[peaks]]
    rises = signal.peak_prominences(score, peaks, 2 * flank + 1)[0]
    reach = np.full(len(peaks), 2 * flank)
    bases = np.maximum(peaks - reach, 0), np.minimum(peaks + reach, len(score) - 1)
    heights = np.maximum(score[peaks] - 1, rises)  # above the background
    widths = signal.peak_widths(score, peaks, prominence_data=(heights, *bases))[0]
    return peaks, rises, widths <= MAX_WIDTH_S * COARSE_RATE


def _side(added: Floats, sharpness: Floats, sides: Integers) -> float:
    """Return −1 if the discharges are twice as sharp on the left, 1 on the right, and else 0.

    `sharpness` and `added`, its part above the background, are (leads, discharges). `sides` holds
    the (2, pairs) indices of mirrored leads, of which only accepted pairs count. Without any, the
    side is NaN.
    """
    pairs = sides[:, sharpness[sides].any(axis=-1).all(axis=0)]
    if not pairs.size:
        return math.nan
    left, right = (math.hypot(*side) for side in added.sum(axis=-1)[pairs].tolist())
    return float(right > LATERALISED_TIMES * left) - float(left > LATERALISED_TIMES * right)


def _periodic(trace: Trace, trains: list[Train | None]) -> list[Train]:
    """Return the trains that are periodic, given each epoch's train or None.

    A run of consecutive trains must be regular, and hold six discharges. In a clip of one epoch
    fewer are enough, but their clarity is low.
    """
    periodic = []
    for start, stop in zip(*runs(np.array([train is not None for train in trains])), strict=True):
        run = list(filter(None, trains[start:stop]))
        count = sum(len(train.times) for train in run)
        fills_a_clip = len(run) == len(trains) == 1
        if (count < MIN_DISCHARGES and not fills_a_clip) or not _is_regular(run, fills_a_clip):
            continue
        if len(run) <= BRIEF_EPOCHS and _evidence(trace, run) < BRIEF_EVIDENCE[fills_a_clip]:
            continue
        if count < MIN_DISCHARGES:
            run = [replace(run[0], clarity=min(run[0].clarity, FEW_CLARITY))]
        periodic += run
    return periodic


def _evidence(trace: Trace, run: list[Train]) -> float:
    """Return a run's regularity plus the median correlation of its neighbouring discharges.

    ACNS 2021 asks for a uniform shape. Pops, movements and a waxing alpha rhythm have none.
    """
    times = np.concatenate([train.times for train in run])
    kept = trace.accepted[:, times.astype(int)].T[..., None]
    reach = WAVE_REACH + WAVE_LAG
    waves = around(trace.halved, (times * HALF_RATE).astype(int), reach, reach).swapaxes(0, 1)
    both = kept[:-1] & kept[1:]
    likeness = best_correlations(waves[:-1, :, WAVE_LAG:-WAVE_LAG] * both, waves[1:] * both)
    return _regularity(run) + median(likeness)


def _regularity(run: list[Train]) -> float:
    intervals = [len(train.times) - 1 for train in run]
    return float(np.average([train.regularity for train in run], weights=intervals))


def _is_regular(run: list[Train], lenient: bool) -> bool:
    """Whether a run's intervals are alike within each epoch, and mostly like their neighbours.

    A lone clip has too few intervals to disprove a rhythm, so it is judged `lenient`ly.
    """
    intervals = sum(len(train.times) - 1 for train in run)
    changes = np.abs(np.diff(np.log(np.diff(np.concatenate([train.times for train in run])))))
    steady = lenient or np.mean(changes < math.log(REGULAR_WITHIN)) >= NEIGHBOURS_SHARE
    return bool(steady and _regularity(run) >= REGULAR_SHARE - DOUBT / math.sqrt(intervals))
