"""The defects that make a second of a lead unreadable, and the rule that accepts the rest.

`find_steps` and `electrode_defects` judge the unfiltered electrodes, and `lead_defects` the
filtered leads. `accept` turns their findings into a mask. Low voltage alone is never a defect, as a
suppressed EEG is a finding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from neuroprog.cleaning.trace import RATE, Values, by_second
from neuroprog.dsp.events import Array, block_extremes, cover, runs, sliding, widen
from neuroprog.dsp.levels import (
    FLAT_SD_UV,
    active_level,
    deviation,
    digital_steps,
    filtered_deviation,
    is_live,
)
from neuroprog.dsp.ranks import median
from neuroprog.runtime.arrays import Floats, Integers, Mask

HELD_S = 0.25  # with fine digital steps, no live electrode stays on one value for so long
COARSE_UV = (0.6, 13.0)  # digital steps that can hide a suppressed EEG; larger ones are jumps
GENTLE_STEPS = 2.5  # quiet EEG reaches a constant value, and leaves it, by a step or two
PROBED_SAMPLES = 2048  # about so many samples are enough to find the digital step
PROBES = 6  # samples looked at in the shortest held stretch, to rule most electrodes out quickly
JUMP_UV = 100  # no EEG moves so far from one sample to the next at most electrodes

Defects = dict[str, Mask]  # for each cause, a mask of (electrodes or leads, seconds)

CAUSES = ("invalid", "flat", "clipped", "extreme", "calibration", "mains", "muscle")
ABRUPT_CAUSES = CAUSES[:5]
GUARD_S = 2  # the high-pass rings this long on either side of an abrupt defect
MIN_STRETCH_S = 5  # a shorter stretch between defects is suspect, and may hold no spectral segment
MIN_ACCEPTED_S = 8  # of a lead; the shortest record, of 10 s, may lose a little

# A gap of up to this share of a second is interpolated, and cannot pass for suppression.
MAX_INVALID_SHARE = 0.1
MIN_PLATEAU_S = 0.015  # no wave stays on one digital value at its very peak for so long
MIN_CLIPPED_RANGE_UV = 20  # a smaller signal spans so few digital steps that its peaks are level
MIN_CLIPPED_STEPS = 200  # coarse steps level any peak of a smaller signal; even 8 bits span more
RESTING_STEPS = 2  # a second rests if its SD is under this many coarse steps
EXTREME_UV = 1000
BRIDGED_UV = 2  # the lead between two shorted electrodes has only amplifier noise
BRIDGED_RATIO = 10  # the typical lead is this many times larger than a bridged one
MAINS_HZ = (49, 50, 51, 59, 60, 61)  # both mains frequencies, so that a wrong header does no harm
MAINS_UV = 50  # hum is filtered out, but this much betrays a loose electrode
MAINS_RATIO = 5  # the hum must also be this many times that second's EEG
# The largest weight that Hann's window gives a sample's power, over the mean weight.
HANN_PEAK = 8 / 3
MUSCLE_HZ, BRAIN_HZ = range(30, 46), range(8, 21)
MUSCLE_UV = 2.5  # from about this RMS, muscle's part under 30 Hz lifts a suppression past 10 µV
MUSCLE_RATIO = 1.5  # of power densities: EEG falls with frequency, noise is level, muscle rises
MUSCLE_SMOOTHING_S = 3
DISTURBED_AT_LIMIT_SHARE = 0.05  # of a second's samples at the highest or lowest value


@dataclass(frozen=True, eq=False)
class Steps:
    """The digital step of each electrode, and the samples at which it is stuck on one value."""

    coarse_uv: Floats  # (electrodes,): the recorder's digital step, or 0 if it is fine
    # The (electrodes, samples) that are stuck, and not as quiet EEG would be; None if none is.
    held: Mask | None

    def from_sample(self, first: int) -> "Steps":
        """Return the same findings for the part of the signal that starts at sample `first`."""
        return self if self.held is None else Steps(self.coarse_uv, self.held[:, first:])


def find_steps(raw: Floats, rate: float) -> Steps:
    """Return the digital steps and the stuck samples of unfiltered (electrodes, samples) in µV.

    A constant stretch is padding, a dead electrode, or quiet EEG in coarse steps. One of 0.25 s or
    more counts as stuck, unless the steps are coarse and it begins and ends by a step or two. A
    stretch in which no electrode moves is padding if it is that long and touches an end of the
    signal, or, at any length, if half of the electrodes jump by over 100 µV at its edge.
    """
    coarse, everywhere = _coarse_steps(raw), _still_everywhere(raw)
    width = max(round(HELD_S * rate) - 1, 1)
    probes = raw[:, :: max(width // PROBES, 1)].copy()
    suspect = sliding(np.logical_and, probes[:, 1:] == probes[:, :-1], min(PROBES - 1, width))
    if not (suspect.any() or everywhere.any()):
        return Steps(coarse, None)
    held = np.zeros(raw.shape, bool)
    for row in np.flatnonzero(suspect.any(axis=-1)):
        lasting = sliding(np.logical_and, raw[row, 1:] == raw[row, :-1], width)
        for first, last in zip(*runs(cover(lasting, width)), strict=True):
            at_end = first == 0 or last == raw.shape[-1] - 1
            padded = at_end and everywhere[first:last].all()
            held[row, first : last + 1] = padded or not _rests(raw[row], first, last, coarse[row])
    if everywhere.any():
        held |= _brief_padding(raw, everywhere)
    return Steps(coarse, held if held.any() else None)


def electrode_defects(raw: Floats, steps: Steps, rate: float, seconds: int) -> tuple[Defects, Mask]:
    """Return the defects that filtering would hide, and a mask of the seconds that rest.

    `raw` is unfiltered (electrodes, samples) in µV at `rate`, NaN where invalid. All masks are
    (electrodes, seconds). A second is

    - invalid if over a tenth of its samples are NaN;
    - flat if over a tenth are stuck, or if its SD is at most 0.2 µV and it does not rest;
    - clipped if it stays for 15 ms at the electrode's highest or lowest value.

    A second rests if most electrodes are too quiet for the recorder's coarse steps. That is
    suppression, and no defect.
    """
    width = min(int(rate), raw.shape[-1])
    starts = np.minimum(np.rint(np.arange(seconds) * rate).astype(int), raw.shape[-1] - width)
    defects = {cause: np.zeros((len(raw), seconds), bool) for cause in CAUSES[:3]}
    epochs = _seconds_of(raw, starts, width)
    highs, lows = block_extremes(epochs.reshape(len(raw), -1), width)
    # For speed, only the seconds that their extremes make suspect are read sample by sample.
    if (gaps := np.isnan(highs)).any():
        defects["invalid"][gaps] = np.isnan(epochs[gaps]).mean(axis=-1) > MAX_INVALID_SHARE
    if steps.held is not None:
        defects["flat"] = _seconds_of(steps.held, starts, width).mean(axis=-1) > MAX_INVALID_SHARE
    resting_uv = RESTING_STEPS * steps.coarse_uv[:, None]
    limits = np.broadcast_to(np.maximum(resting_uv, FLAT_SD_UV), highs.shape)
    quiet = highs - lows <= limits * np.sqrt(2 * width)
    part = epochs[..., : width // 4][quiet]  # a quarter's sum of squares bounds the whole's
    quiet[quiet] = deviation(part) <= limits[quiet] * np.sqrt(width / part.shape[-1])
    spread = np.full(quiet.shape, np.inf)
    spread[quiet] = deviation(epochs[quiet])
    faint, resting = spread <= FLAT_SD_UV, spread < resting_uv
    if gaps.any():
        highs[gaps], lows[gaps] = (
            extreme.reduce(epochs[gaps], axis=-1) for extreme in (np.fmax, np.fmin)
        )
    defects["clipped"] = _is_clipped(epochs, highs, lows, rate, steps.coarse_uv)
    resting &= ~defects["flat"]
    # A suppression quiets most electrodes at once; one that rests alone is dead.
    resting &= 2 * resting.sum(axis=0) > np.count_nonzero(steps.coarse_uv)
    defects["flat"] |= faint & ~resting
    return defects, resting


def lead_defects(signals: Floats, wideband: Floats) -> Defects:
    """Return the (leads, seconds) masks of the defects that show in filtered leads.

    `signals` are (leads, samples) in µV at `RATE` and 0.5–30 Hz, and `wideband` the same without
    the low-pass. A second is

    - flat if its SD is at most 0.2 µV, or if the lead's electrodes are bridged;
    - extreme if it exceeds 1,000 µV;
    - mains if its hum at 50 or 60 Hz exceeds both 50 µV RMS and five times the EEG;
    - muscle if 30–45 Hz exceeds 2.5 µV RMS and 1.5 times the power density of 8–20 Hz.
    """
    epochs = by_second(signals)
    spread = filtered_deviation(epochs)
    extreme = np.vecdot(epochs, epochs) > EXTREME_UV**2  # a quick test that rules out most seconds
    extreme[extreme] = np.abs(epochs[extreme]).max(axis=-1) > EXTREME_UV
    return {
        "flat": (spread <= FLAT_SD_UV) | _is_bridged(spread),
        "extreme": extreme,
        "mains": _is_humming(by_second(wideband), np.maximum(MAINS_UV, MAINS_RATIO * spread)),
        "muscle": _is_muscle(by_second(wideband)),
    }


def accept(defects: Defects, left_out: Mask | None = None) -> Mask:
    """Return the (leads, seconds) that are accepted as EEG.

    A second must have no defect, must not be `left_out`, and must be over 2 s from any abrupt
    defect. It must also lie in a stretch of 5 such seconds, in a lead that has at least 8.
    """
    abrupt = np.any([defects[cause] for cause in ABRUPT_CAUSES], axis=0)
    clear = ~(widen(abrupt, GUARD_S, GUARD_S) | defects["mains"] | defects["muscle"])
    if left_out is not None:
        clear &= ~left_out
    accepted = cover(sliding(np.logical_and, clear, MIN_STRETCH_S), MIN_STRETCH_S)
    accepted[accepted.sum(axis=-1) < MIN_ACCEPTED_S] = False
    return accepted


def quality_features(defects: Defects, accepted: Mask) -> Values:
    """Return the rejected share, each defect's share, and the mean number of accepted leads.

    A second with several defects counts under the first in `CAUSES`. Without leads, everything
    counts as rejected.
    """
    cells = max(accepted.size, 1)
    values = {
        "rejected_share": 1 - accepted.sum() / cells,
        "accepted_channels": accepted.sum() / accepted.shape[-1],
    }
    counted = np.zeros_like(accepted)
    for cause in CAUSES:
        values[f"{cause}_share"] = (defects[cause] & ~counted).sum() / cells
        counted |= defects[cause]
    return values


def disturbed_seconds(raw: Floats, rate: float) -> Mask:
    """Return the (seconds,) in which any electrode is flat, invalid, clipped or extreme.

    `raw` is unfiltered (electrodes, samples) in µV. This rejects nothing, but ranks the windows
    among which `sincwave` chooses. Saved networks were trained on that choice, so it must not
    follow a change in this module's other tests.
    """
    size = round(rate)
    count = raw.shape[-1] // size
    seconds = raw[:, : count * size].reshape(len(raw), count, size)
    highs, lows = seconds.max(axis=-1), seconds.min(axis=-1)
    top = np.fmax.reduce(highs, axis=-1)[:, None, None]
    bottom = np.fmin.reduce(lows, axis=-1)[:, None, None]
    clipped = ((seconds == top) | (seconds == bottom)).mean(axis=-1) > DISTURBED_AT_LIMIT_SHARE
    disturbed: Mask = (~is_live(seconds) | clipped | (highs - lows > EXTREME_UV)).any(axis=0)
    return disturbed


def _coarse_steps(raw: Floats) -> Floats:
    """Return each electrode's digital step in µV, or 0 if outside `COARSE_UV`."""
    steps = digital_steps(raw[:, :: max(raw.shape[-1] // PROBED_SAMPLES, 1)])
    return np.where((COARSE_UV[0] < steps) & (steps < COARSE_UV[1]), steps, 0)


def _still_everywhere(raw: Floats) -> Mask:
    """Return the (samples − 1,) places where no electrode changes from one sample to the next."""
    still = np.ones(raw.shape[-1] - 1, bool)
    for samples in raw:
        still &= (samples[1:] == samples[:-1]) | np.isnan(samples[1:])
        if not still.any():  # the first few electrodes usually rule out every place
            break
    return still


def _rests(samples: Floats, first: int, last: int, step: float) -> bool:
    """Whether the constant stretch from `first` to `last` begins and ends as quiet EEG would."""
    beside = samples[[max(first - 1, 0), min(last + 1, len(samples) - 1)]]
    return bool(np.abs(beside - samples[first]).max() < GENTLE_STEPS * step)


def _brief_padding(raw: Floats, everywhere: Mask) -> Mask:
    """Return the (samples,) at which all electrodes stand still beside a jump, however briefly."""
    firsts, lasts = runs(everywhere)
    beside = (np.maximum(firsts - 1, 0), np.minimum(lasts + 1, raw.shape[-1] - 1))
    jumps = np.fmax(*(np.abs(raw[:, side] - raw[:, firsts]) for side in beside))
    abrupt = 2 * (jumps > JUMP_UV).sum(axis=0) >= len(raw)
    padding = np.zeros(raw.shape[-1], bool)
    for first, last in zip(firsts[abrupt], lasts[abrupt], strict=True):
        padding[first : last + 1] = True
    return padding


def _seconds_of(samples: Array, starts: Integers, width: int) -> Array:
    """Return (electrodes, seconds, width): the `width` samples from each of the `starts`.

    The result is a view, unless the sampling rate is not a whole number.
    """
    windows = sliding_window_view(samples, width, axis=-1)
    whole = starts[-1] == (len(starts) - 1) * width and len(samples.T) >= len(starts) * width
    return cast(Array, windows[:, : starts[-1] + 1 : width] if whole else windows[:, starts])


def _is_clipped(epochs: Floats, highs: Floats, lows: Floats, rate: float, steps: Floats) -> Mask:
    """Return which (electrodes, seconds) stay at the electrode's highest or lowest value."""
    top, bottom = np.fmax.reduce(highs, axis=-1), np.fmin.reduce(lows, axis=-1)
    wide = top - bottom >= np.maximum(MIN_CLIPPED_RANGE_UV, MIN_CLIPPED_STEPS * steps)
    clipped, plateau = np.zeros(highs.shape, bool), max(round(MIN_PLATEAU_S * rate), 3)
    for extremes, limits in ((highs, top), (lows, bottom)):
        touching = (extremes == limits[:, None]) & wide[:, None]
        at_limit = epochs[touching] == extremes[touching][:, None]
        clipped[touching] |= sliding(np.logical_and, at_limit, plateau).any(axis=-1)
    return clipped


def _is_bridged(spread: Floats) -> Mask:
    """Return which (leads, 1) join two shorted electrodes, given each second's SD in µV."""
    level = active_level(spread)
    live = level[level > FLAT_SD_UV]
    typical = median(live) if live.size else 0
    bridged: Mask = level < min(BRIDGED_UV, typical / BRIDGED_RATIO)
    return bridged


def _is_humming(epochs: Floats, limits_uv: Floats) -> Mask:
    """Return the (leads, seconds) whose RMS at the mains frequencies exceeds `limits_uv`."""
    # The total power bounds the hum's, which rules out most seconds quickly.
    humming: Mask = np.vecdot(epochs, epochs) * (HANN_PEAK / RATE) > limits_uv**2
    humming[humming] = _power(epochs[humming], MAINS_HZ) > limits_uv[humming] ** 2
    return humming


def _is_muscle(epochs: Floats) -> Mask:
    """Return the (leads, seconds) dominated by muscle, judged on powers smoothed over 3 s."""
    weights = np.full(MUSCLE_SMOOTHING_S, 1 / MUSCLE_SMOOTHING_S)
    fast = ndimage.convolve1d(_power(epochs, MUSCLE_HZ), weights)
    muscle: Mask = fast > MUSCLE_UV**2
    reach = MUSCLE_SMOOTHING_S // 2
    needed = widen(muscle, reach, reach)  # the suspect seconds, and those smoothed into them
    brain = np.zeros_like(fast)
    brain[needed] = _power(epochs[needed], BRAIN_HZ)
    brain = ndimage.convolve1d(brain, weights)
    muscle &= fast / len(MUSCLE_HZ) > MUSCLE_RATIO * brain / len(BRAIN_HZ)
    return muscle


def _power(epochs: Floats, hertz: Sequence[int]) -> Floats:
    """Return the power in µV² of each (..., RATE) second, summed over the 1-Hz bins `hertz`."""
    bins = epochs.reshape(-1, RATE) @ _fourier_basis(hertz)
    return np.asarray(np.vecdot(bins, bins).reshape(epochs.shape[:-1]))


@cache
def _fourier_basis(hertz: Sequence[int]) -> Floats:
    """Return the (RATE, 2 × bins) cosines and sines of those frequencies under Hann's window."""
    turns = np.arange(RATE)[:, None] / RATE
    window = np.sin(np.pi * turns) ** 2 * (4 / np.sqrt(3) / RATE)
    return np.asarray(window * np.exp(2j * np.pi * turns * hertz), np.complex64).view(np.float32)
