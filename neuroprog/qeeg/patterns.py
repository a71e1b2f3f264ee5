"""The search for all patterns in a clean trace, in an order that keeps them apart.

Periodic discharges are found first, and taken out of the signal. The background and its bursts are
then judged on what lies between them.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.linalg import blas

from neuroprog.cleaning.clean import CleaningSettings
from neuroprog.cleaning.trace import RATE, Trace
from neuroprog.dsp.events import TINY, around, centred, runs, widen
from neuroprog.dsp.ranks import known_median, median
from neuroprog.qeeg.bursts import Bursts, find_bursts
from neuroprog.qeeg.continuity import Background, read_background
from neuroprog.qeeg.discharges import MIN_DISCHARGES, Discharges, find_discharges
from neuroprog.qeeg.rhythm import SPAN_S, find_rhythmic_delta
from neuroprog.qeeg.seizures import find_seizures
from neuroprog.qeeg.spectrum import Spectra, take_spectra
from neuroprog.runtime.arrays import Floats, Integers, Mask
from neuroprog.runtime.settings import Flag, Positive

BEFORE_S, AFTER_S = 0.2, 0.8  # the extent of a discharge with its slow wave, around its peak
MAX_SKIPPED_SHARE = 0.55  # of the time to the next discharge
MAX_WAVE_S = 4  # the length of the average discharge that is subtracted
MAX_WAVE_SHARE = 0.08  # of the trace's length; the fit removes as much of the background's power
RIDGE = 0.002  # regularises the fit of the average discharge
MAX_SHIFT = 6  # samples by which aligning may move a discharge
MAX_GAP_S = 2  # a longer stretch between discharges is mostly beyond their tails
TAIL_SHARE = 0.12  # of a discharge's size is the most that its slow tail can shift the baseline
SIZED_DISCHARGES = 40  # so many are enough to tell that size
LEFTOVER_TIMES = 2.5  # signal beside a discharge belongs to it at this many times the usual size

FAINT_UNDER = 0.5  # with less clarity times regularity, a train may be the tips of rhythmic delta
THROUGHOUT = 0.8  # of a faint train's epoch must be rhythmic delta, for the train to be dropped
MAX_QUIET_SHARE = 0.3  # of the seconds around rhythmic delta may be suppressed


@dataclass(frozen=True)
class FeatureSettings(CleaningSettings):
    suppression_uv: Positive = 10.0
    peak_to_peak: Flag = True  # otherwise the limit is plus or minus `suppression_uv`

    @property
    def span_uv(self) -> float:
        """The limit of suppression in µV peak to peak, whichever way it was given."""
        return self.suppression_uv * (1 if self.peak_to_peak else 2)


class Patterns(NamedTuple):
    discharges: Discharges
    background: Background
    bursts: Bursts
    rhythmic_hz: Floats  # (seconds,): the frequency of rhythmic delta, or NaN where there is none
    seizures: Mask  # (seconds,): the time in possible seizures

    def marks(self) -> dict[str, Mask]:
        """Return a (samples,) mask for each kind of detection but discharges, by its name."""
        bursting = np.zeros_like(self.background.judged)
        for start, stop in zip(self.bursts.starts, self.bursts.stops, strict=True):
            bursting[start:stop] = True
        return {
            "suppression": self.background.suppressed,
            "attenuation": self.background.attenuated,
            "burst": bursting,
            "rhythmic delta": np.repeat(~np.isnan(self.rhythmic_hz), RATE),
            "possible seizure": np.repeat(self.seizures, RATE),
        }


def find_patterns(
    trace: Trace, settings: FeatureSettings, spectra: Spectra | None = None
) -> Patterns:
    """Return a trace's discharges, background, bursts, rhythmic delta and possible seizures.

    Periodic discharges count as neither background, bursts nor rhythmic delta, and a possible
    seizure counts as neither periodic nor rhythmic. Rhythmic delta is dropped where over 30 % of
    the surrounding seconds are suppressed. `spectra` are the trace's, if they are at hand.
    """
    discharges = _without_tips_of_delta(trace, find_discharges(trace))
    between, skipped = between_discharges(trace, discharges)
    background = read_background(
        trace,
        between,
        skipped,
        discharges.times,
        settings.suppression_uv,
        peak_to_peak=settings.peak_to_peak,
    )
    # The slow waves of one short burst repeat too, but not for six cycles.
    quiet = ndimage.uniform_filter1d(background.suppressed[RATE // 2 :: RATE] * 1.0, SPAN_S)
    seizures = find_seizures(trace, spectra or take_spectra(trace), discharges.times)
    rest = ~(seizures | discharges.periodic_seconds(trace) | (quiet > MAX_QUIET_SHARE))
    rhythmic_hz = np.where(rest, find_rhythmic_delta(trace, rest), np.nan)
    slower = [train for train in discharges.periodic if seizures[train.seconds].mean() < 0.5]
    bursts = find_bursts(trace, between, background)
    return Patterns(replace(discharges, periodic=slower), background, bursts, rhythmic_hz, seizures)


def between_discharges(trace: Trace, discharges: Discharges) -> tuple[Floats, Mask]:
    """Return the (leads, samples) minus the periodic discharges, and the (samples,) to skip.

    The average discharge is subtracted if there are six or more, and the samples around each are
    marked. Both are needed: skipping alone would leave nothing of a fast pattern, and no discharge
    is quite the average.
    """
    skipped = np.zeros(trace.signals.shape[-1], bool)
    periodic = discharges.periodic_seconds(trace)
    near = periodic | np.roll(periodic, 1) | np.roll(periodic, -1)
    if periodic.sum() >= trace.observed_s / 2:  # a dominant pattern includes its irregular epochs
        near[:] = True
    times = discharges.times[near[discharges.times.astype(int)]]
    if not times.size:
        return trace.signals, skipped
    centres = _aligned(trace.signals, (times * RATE).astype(int))
    before, after = round(BEFORE_S * RATE), round(AFTER_S * RATE)
    lengths = np.minimum(np.diff(centres, append=centres[-1] + 2 * RATE), 2 * RATE)
    widths = np.minimum(MAX_SKIPPED_SHARE * lengths, before + after)
    firsts = centres - np.minimum(before, np.rint(widths / 3))
    for first, stop in np.array([firsts.clip(0), firsts + np.rint(widths)], int).T.tolist():
        skipped[first:stop] = True
    if len(centres) < MIN_DISCHARGES:  # the average of so few would hold much background
        return trace.signals, skipped
    subtracted = _without_train(trace.signals, centres)
    slopes = (np.ediff1d(lead, to_begin=lead[0]) for lead in trace.signals)
    beside = widen(skipped, before, before)
    for leads in (slopes, subtracted):  # a polyspike's first spikes, and a very long slow wave
        size = reduce(np.add, map(np.abs, leads))
        skipped |= beside & widen(size > LEFTOVER_TIMES * median(size[~skipped]), 2, 2)
    return _levelled(trace.signals, subtracted, skipped, centres), skipped


def _levelled(signals: Floats, subtracted: Floats, skipped: Mask, centres: Integers) -> Floats:
    """Return the signals with the discharges' slow tails removed from the gaps between them.

    The high-pass gives a discharge a slow tail, which differs from one to the next. So each gap
    loses its straight trend, but no more of it than a tail can explain. Subtracting the average
    discharge can also add to a gap, so each gap is taken with or without that, whichever is
    quieter.
    """
    starts, stops = runs(~skipped)
    is_gap = stops - starts <= MAX_GAP_S * RATE
    starts, lengths = starts[is_gap], (stops - starts)[is_gap]
    if not starts.size:
        return subtracted
    firsts = lengths.cumsum() - lengths
    within = np.arange(lengths.sum()) - firsts.repeat(lengths)
    samples = starts.repeat(lengths) + within
    ramp = ((2 * within + 1) / lengths.repeat(lengths) - 1).astype(np.float32)
    some = centres[:: max(len(centres) // SIZED_DISCHARGES, 1)]
    sizes = known_median(np.ptp(around(signals, some, RATE // 8, RATE // 3), axis=-1))
    most = TAIL_SHARE * sizes[:, None]

    def by_gap(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, firsts, axis=-1) / lengths, np.float32)

    def level(whole: Floats) -> Floats:
        gaps: Floats = whole.take(samples, axis=-1)
        offset, slope = by_gap(gaps).clip(-most, most), (3 * by_gap(gaps * ramp)).clip(-most, most)
        gaps -= offset.repeat(lengths, -1) + slope.repeat(lengths, -1) * ramp
        return gaps

    plain, other = level(signals), level(subtracted)
    powers = [by_gap(np.einsum("ls,ls->s", each, each)) for each in (plain, other)]
    quieter = np.where((powers[0] < powers[1]).repeat(lengths), plain, other)
    for row, gaps in zip(subtracted, quieter, strict=True):
        row[samples] = gaps
    return subtracted


def _without_tips_of_delta(trace: Trace, discharges: Discharges) -> Discharges:
    """Return the discharges without the faint trains whose epochs are rhythmic delta throughout.

    Their peaks are only the tips of the delta waves.
    """
    faint = [each for each in discharges.periodic if each.clarity * each.regularity < FAINT_UNDER]
    if not faint:
        return discharges
    hertz = find_rhythmic_delta(trace, replace(discharges, periodic=faint).periodic_seconds(trace))
    return discharges.without(
        [train for train in faint if np.mean(~np.isnan(hertz[train.seconds])) >= THROUGHOUT]
    )


def _without_train(signals: Floats, centres: Integers) -> Floats:
    """Subtract the average discharge, scaled to each occurrence by least squares.

    `centres` are the discharges' sample indices. The waves overlap, as the high-pass rings for
    longer than the discharges are apart, so the wave is fitted to all of them at once.
    """
    reach = min(round(MAX_WAVE_SHARE * signals.shape[-1]), MAX_WAVE_S * RATE) // 2
    tip = round(BEFORE_S * RATE) // 2
    tips = centred(around(signals, centres, tip, tip))
    average = tips.mean(axis=1)
    sizes = np.einsum("les,ls->e", tips, average) / (np.square(average).sum() + TINY)
    overlaps = _overlaps(centres, sizes, 2 * reach + 1)
    overlaps[0] += RIDGE * overlaps[0] + TINY
    # With time along the rows, the samples around a discharge lie together.
    padded = np.zeros((signals.shape[-1] + 2 * reach, len(signals)), np.float32)
    padded[reach:-reach] = signals.T
    spans = [padded[centre : centre + 2 * reach + 1].ravel() for centre in centres]
    sums = np.zeros_like(spans[0])
    for size, span in zip(sizes, spans, strict=True):
        blas.saxpy(span, sums, a=size)
    inverse = linalg.solve_toeplitz(overlaps, np.eye(1, len(overlaps))[0])
    wave = _solve_toeplitz(inverse, sums.reshape(-1, len(signals)).T).T.ravel()
    for size, span in zip(sizes, spans, strict=True):
        blas.saxpy(wave, span, a=-size)
    return np.ascontiguousarray(padded[reach:-reach].T)


def _overlaps(centres: Integers, sizes: Floats, lags: int) -> Floats:
    """Return the autocorrelation of a train of discharges, at lags of 0 to `lags` - 1 samples.

    Each discharge counts as one impulse, with its sample index in `centres` and height in `sizes`.
    """
    sums = np.zeros(lags)
    for later in range(len(centres)):
        apart = centres[later:] - centres[: len(centres) - later]
        if apart.min() >= lags:
            break
        sums += np.bincount(apart, sizes[later:] * sizes[: len(apart)], lags)[:lags]
    return sums


def _solve_toeplitz(first: Floats, sums: Floats) -> Floats:
    """Return each row of `sums` times the inverse of a symmetric Toeplitz matrix.

    `first` is the first column of that inverse, from which the formula of Gohberg and Semencul
    gives the rest. Solving for each row would take ten times as long.
    """
    count, size = len(first), fft.next_fast_len(2 * len(first), real=True)
    columns = fft.rfft([first, np.append(0, first[:0:-1])], size)[:, None]
    once = fft.irfft(fft.rfft(sums.astype(float), size) * columns.conj(), size)[..., :count]
    solved = fft.irfft(np.subtract(*(fft.rfft(once, size) * columns)), size)[:, :count]
    return np.asarray(solved / first[0], np.float32)


def _aligned(signals: Floats, centres: Integers) -> Integers:
    """Return the discharges' samples, each moved to where it best matches their average.

    The match is measured in the average's strongest field.
    """
    reach = round(BEFORE_S * RATE)
    wide = around(signals, centres, reach + MAX_SHIFT, reach + MAX_SHIFT)
    fields, _, waves = np.linalg.svd(wide.mean(axis=1)[:, MAX_SHIFT:-MAX_SHIFT], False)
    courses = np.tensordot(fields[:, 0], wide, 1)
    fits = np.lib.stride_tricks.sliding_window_view(courses, 2 * reach + 1, axis=-1) @ waves[0]
    moved: Integers = centres + fits.argmax(axis=-1) - MAX_SHIFT
    return moved.clip(0, signals.shape[-1] - 1)
