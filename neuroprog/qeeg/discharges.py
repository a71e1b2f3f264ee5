"""Sharp transients: brief peaks of steepness that stand out from the signal around them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from neuroprog.qeeg.trace import RATE, Trace, Values, sliding, widen
from neuroprog.runtime.arrays import Floats, Integers, Mask

STEP = 4  # samples; discharges are timed to 1/32 s
STEPS_A_SECOND = RATE // STEP
SMOOTHING = (0.125, 0.25, 0.25, 0.25, 0.125)  # 125 ms, which joins the phases of a sharp wave
BACKGROUND_QUANTILE = 0.3  # still between the discharges when they come three a second
MIN_BACKGROUND_UV_S = 100  # so that a discharge needs about 20 µV even in a suppressed EEG
MIN_CONTRAST = 3
INVOLVED_CONTRAST = 2
FOCAL_SHARE = 0.2  # of the channels: enough for a lateralised discharge
MIN_INTERVAL_S = 0.25
FLANK_S = 0.35  # a discharge has died down by then on both sides; a burst has not
FLANK_SHARE = 0.45
MIN_DISCHARGES = 6  # ACNS 2021 asks for six cycles before it calls a pattern periodic
REGULAR_WITHIN = 1.25  # the ratio of neighbouring intervals; one in nine random ones passes


@dataclass(frozen=True, eq=False)
class Discharges:
    times: Floats  # seconds into the trace
    contrasts: Floats
    involved_shares: Floats


def find_discharges(trace: Trace) -> Discharges:
    accepted = np.repeat(trace.accepted, STEPS_A_SECOND, axis=-1)
    contrast = _contrast(_steepness(trace.signals), accepted)
    focal = math.ceil(FOCAL_SHARE * len(contrast))
    score = np.sort(contrast, axis=0)[-focal:].mean(axis=0)
    peaks, _ = signal.find_peaks(score, MIN_CONTRAST, distance=MIN_INTERVAL_S * STEPS_A_SECOND)
    flank = round(FLANK_S * STEPS_A_SECOND)
    at_gap = widen(~accepted.any(axis=0), flank, flank)
    peaks = peaks[_is_brief(score, peaks, flank) & ~at_gap[peaks]]
    involved = widen(contrast > INVOLVED_CONTRAST, 1, 1)[:, peaks] & accepted[:, peaks]
    shares = involved.sum(axis=0) / accepted[:, peaks].sum(axis=0)
    return Discharges((peaks + 0.5) / STEPS_A_SECOND, score[peaks], shares)


def discharge_features(trace: Trace, discharges: Discharges) -> Values:
    rate = len(discharges.times) / trace.observed_s
    values = {"discharge_rate": rate, "periodic_discharge_rate": 0.0}
    if len(discharges.times) >= MIN_DISCHARGES:
        changes = np.abs(np.diff(np.log(np.diff(discharges.times))))
        periodicity = float(np.mean(changes < math.log(REGULAR_WITHIN)))
        values |= {
            "periodic_discharge_rate": rate * periodicity,
            "discharge_periodicity": periodicity,
            "discharge_synchrony": float(discharges.involved_shares.mean()),
            "discharge_contrast": float(np.median(discharges.contrasts)),
        }
    return values


def _steepness(signals: Floats) -> Floats:
    """The smoothed absolute slope in µV/s: (channels, samples) -> (channels, steps)."""
    slope = np.abs(np.diff(signals, prepend=signals[:, :1]))
    steps = slope.reshape(len(slope), -1, STEP) @ np.full(STEP, RATE / STEP, np.float32)
    smooth: Floats = ndimage.convolve1d(steps, SMOOTHING)
    return smooth


def _contrast(steepness: Floats, accepted: Mask) -> Floats:
    """Steepness over that of the channel's background; zero where rejected."""
    background = [
        max(np.quantile(row[keep][::2], BACKGROUND_QUANTILE), MIN_BACKGROUND_UV_S)
        for row, keep in zip(steepness, accepted, strict=True)
    ]
    contrast: Floats = steepness * accepted / np.array(background, np.float32)[:, None]
    return contrast


def _is_brief(score: Floats, peaks: Integers, flank: int) -> Mask:
    lowest = sliding(np.minimum, np.pad(score, flank, mode="edge"), flank + 1)
    brief: Mask = np.maximum(lowest[peaks], lowest[peaks + flank]) < FLANK_SHARE * score[peaks]
    return brief
