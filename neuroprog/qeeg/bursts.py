"""The detection of bursts between suppressions or attenuations, and how alike they are."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import signal

from neuroprog.cleaning.trace import RATE, Trace, Values
from neuroprog.dsp.events import around, best_correlations, block_sums, runs
from neuroprog.dsp.ranks import median
from neuroprog.qeeg.continuity import CLASS_LIMITS, STEP, STEPS_A_SECOND, Background, seen_whole
from neuroprog.runtime.arrays import Floats, Integers

MIN_BURST_S = 0.4  # half a second, less the low tails; anything shorter is a discharge
MAX_BURST_S = 30  # this limit and the number of phases follow ACNS 2021
MIN_PHASES = 4
BURST_CONTRAST = 3  # an unbroken EEG that waxes and wanes can reach twice its own lows
PHASE_SHARE = 0.1  # of the burst's peak to peak; a smaller wiggle is no phase
TRAIN_BEFORE_S = (3.0, 1.0)  # from and to how long before a burst no periodic discharge may lie
COMPARED_S = 0.5  # this length and the correlation below follow Hofmeijer et al. 2014
IDENTICAL_ABOVE = 0.75
MAX_LAG_S = 0.125  # forgives an onset that was found one wave early or late
ONSET_SEARCH_S = 1.5
ONSET_SLOPE_SHARE = 0.3  # of the steepest slope early in the burst
MIN_BURSTS = 3  # two can be alike by chance
NEIGHBOURS = 3  # a burst is compared with the next few only, so a record's length does not matter
MAX_COMPARISONS = 40  # in a window; more would cost time and hardly move the mean
MIN_RATIO_SHARE = 0.01  # of the time must be in suppression, and out of it, for an amplitude ratio


@dataclass(frozen=True, eq=False)
class Bursts:
    starts: Integers  # sample indices, as are `stops`
    stops: Integers
    share: float  # of the background's time in bursts, including those whose beginning was not seen


def find_bursts(trace: Trace, signals: Floats, background: Background) -> Bursts:
    """Return the bursts in a trace, after ACNS 2021.

    A burst is a stretch of activity that

    - borders on a suppression or an attenuation;
    - lasts from 0.4 to 30 s;
    - reaches three times the median voltage of those pauses;
    - has four phases or more.

    `signals` are those from `between_discharges`, so that periodic discharges are no bursts.
    """
    pauses = background.suppressed | background.attenuated
    observed = np.repeat(trace.observed, RATE)
    starts, stops = runs(observed & ~pauses)
    beside = np.pad(pauses, 1)
    real = (beside[starts] | beside[stops + 1]) & (stops - starts <= MAX_BURST_S * RATE)
    if real.any():
        least_uv = BURST_CONTRAST * median(np.nan_to_num(background.voltage[pauses]))
        for index in np.flatnonzero(real):
            span = slice(starts[index], stops[index])
            judged = background.judged[span]
            burst = signals[:, span] * trace.accepted_samples[:, span]
            real[index] = (
                np.count_nonzero(judged) >= MIN_BURST_S * RATE
                and np.fmax.reduce(background.voltage[span][judged]) >= least_uv
                and _has_phases(burst if judged.all() else burst.compress(judged, axis=-1))
            )
    counted, seen = (np.append(0, mask[::STEP].cumsum()) for mask in (background.judged, observed))
    share = float((counted[stops // STEP] - counted[starts // STEP])[real].sum() / counted[-1])
    # Leave out bursts amid a train of discharges: their first discharges would look identical.
    earlier, later = (np.maximum(starts - round(back * RATE), 0) // STEP for back in TRAIN_BEFORE_S)
    new = real & beside[starts] & (counted[later] - counted[earlier] == seen[later] - seen[earlier])
    return Bursts(starts[new], stops[new], share)


def burst_features(trace: Trace, background: Background, bursts: Bursts) -> Values:
    """Return the bursts' rate, share, length, amplitude ratio and similarity.

    Similarity follows Hofmeijer et al. 2014: it is the correlation between the first 500 ms of two
    bursts, which are identical above 0.75. It takes three bursts, and a background with at least 10
    % pauses. A feature that cannot be measured is left out.
    """
    values = {"burst_rate": len(bursts.starts) * 60 / trace.observed_s, "burst_share": bursts.share}
    lengths = (bursts.stops - bursts.starts)[seen_whole(trace, bursts.starts, bursts.stops)]
    if lengths.size:
        values["burst_s"] = median(lengths) / RATE
    ratios = _amplitude_ratios(trace, background)
    if ratios.size:
        values["burst_amplitude_ratio"] = median(ratios)
    similarities = _similarities(trace, bursts)
    if similarities.size and _is_interrupted(background):
        values["burst_similarity"] = float(similarities.mean())
        values["identical_burst_share"] = float(np.mean(similarities > IDENTICAL_ABOVE))
    return values


def _has_phases(burst: Floats) -> bool:
    """Whether the largest lead of a (leads, samples) burst has `MIN_PHASES` peaks and troughs."""
    sizes = burst.max(axis=-1) - burst.min(axis=-1)
    wave, least = burst[sizes.argmax()], PHASE_SHARE * sizes.max()
    swings = wave[np.abs(wave) > least / 2] > 0
    if np.count_nonzero(swings[1:] != swings[:-1]) > MIN_PHASES:  # quicker than finding peaks
        return True
    counts = (len(signal.find_peaks(way * wave, prominence=least)[0]) for way in (1, -1))
    return any(total >= MIN_PHASES for total in accumulate(counts))


def _is_interrupted(background: Background) -> bool:
    """Whether suppressions and attenuations take enough time for a discontinuous background.

    A nearly continuous EEG also resumes after a pause, but has no bursts to call identical.
    """
    pauses = (background.suppressed | background.attenuated)[background.judged]
    return bool(pauses.mean() >= CLASS_LIMITS[-1])


def _amplitude_ratios(trace: Trace, background: Background) -> Floats:
    """Return the RMS outside suppressions over that inside, for each lead with enough of both."""
    suppressed = background.suppressed & background.judged
    if not suppressed.any():
        return np.empty(0)
    accepted = np.repeat(trace.accepted, STEPS_A_SECOND, axis=-1).astype(np.float32)
    states = np.array([~suppressed[::STEP], suppressed[::STEP]], np.float32)
    counts = states @ accepted.T
    if counts.sum(axis=1).min() < MIN_RATIO_SHARE * counts.sum():
        return np.empty(0)
    both = counts.min(axis=0) >= MIN_RATIO_SHARE * counts.sum(axis=0)
    by_step = np.array([block_sums(np.square(lead), STEP) for lead in trace.signals])
    energies = states @ (by_step * accepted).T
    active, quiet = energies[:, both] / counts[:, both]
    ratios: Floats = np.sqrt(active[quiet > 0] / quiet[quiet > 0])
    return ratios


def _similarities(trace: Trace, bursts: Bursts) -> Floats:
    """Return the correlations between the first 500 ms of each burst and of the next three.

    At most `MAX_COMPARISONS` evenly spread pairs are compared, in the leads that both accept.
    """
    length, lag = round(COMPARED_S * RATE), round(MAX_LAG_S * RATE)
    onsets = [_onset(trace, *span) for span in zip(bursts.starts, bursts.stops, strict=True)]
    onsets = [onset for onset in onsets if onset + length + lag <= trace.signals.shape[-1]]
    if len(onsets) < MIN_BURSTS:
        return np.empty(0)
    couples = [
        (onset, later)
        for index, onset in enumerate(onsets)
        for later in onsets[index + 1 : index + 1 + NEIGHBOURS]
    ]
    chosen = np.linspace(0, len(couples) - 1, min(len(couples), MAX_COMPARISONS)).astype(int)
    firsts, seconds = np.array(couples)[chosen].T
    spans = (firsts, 0, length - 1), (seconds, lag, length + lag - 1)
    template, longer = (around(trace.signals, *span).swapaxes(0, 1) for span in spans)
    rows = np.all([around(trace.accepted_samples, *span).all(-1) for span in spans], axis=0).T
    kept = rows[..., None]
    return best_correlations(template * kept, longer * kept).compress(rows.any(axis=-1))


def _onset(trace: Trace, start: int, stop: int) -> int:
    """Return the sample at which the burst first turns steep.

    Voltage would not do: the high-pass swells before any large burst, always in the same shape.
    """
    span = slice(start, min(stop, start + round(ONSET_SEARCH_S * RATE)))
    slopes = np.abs(np.diff(trace.signals[:, span]))
    slope = slopes.sum(axis=0, where=trace.accepted_samples[:, span][:, 1:])
    return int(start + np.argmax(slope >= ONSET_SLOPE_SHARE * slope.max()))
