"""The first step of cleaning: read a window, derive its leads, and find each second's defects."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from neuroprog.cleaning.calibration import find_calibration
from neuroprog.cleaning.defects import (
    CAUSES,
    MIN_ACCEPTED_S,
    Defects,
    electrode_defects,
    find_steps,
    lead_defects,
)
from neuroprog.cleaning.reading import read_with_margins
from neuroprog.cleaning.scalp import choose_leads
from neuroprog.cleaning.trace import LOW_PASS_HZ, RATE
from neuroprog.data.hours import Window
from neuroprog.dsp.bipolar import Lead, bipolar
from neuroprog.dsp.products import band_pass, decimate, remove_trend
from neuroprog.runtime.arrays import Floats

WIDE_BAND = (0.5, RATE / 2)


@dataclass(frozen=True, eq=False)
class Inspection:
    """A window's filtered signals and their defects, before anything is removed or rejected.

    The signals are in µV at `RATE`, and last a whole number of seconds.
    """

    referential: Floats  # (electrodes, samples), from 0.5 Hz up, against the record's reference
    at_electrodes: Defects  # (electrodes, seconds): the defects that filtering would hide
    leads: list[Lead]  # empty with fewer than two electrodes
    signals: Floats  # (leads, samples), 0.5–30 Hz
    wideband: Floats  # `signals` without the low-pass
    defects: Defects  # (leads, seconds), including the defects of each lead's electrodes
    low_passed: Floats  # `referential` at 0.5–30 Hz; no rows without leads


def inspect(window: Window, within: Window, electrodes: Sequence[str]) -> Inspection:
    """Return the filtered signals and the defects of those electrodes in a window.

    `within` is a longer window that contains `window`; the filters settle on its extra signal.
    """
    seconds = round(window.seconds)
    defects = {cause: np.zeros((0, seconds), bool) for cause in CAUSES}
    nothing = np.zeros((0, seconds * RATE), np.float32)
    if not electrodes:
        return Inspection(nothing, defects, [], nothing, nothing, defects, nothing)
    wide, raw = read_with_margins(window, electrodes, WIDE_BAND, within)
    margin = window.first - wide.first
    steps = find_steps(raw, window.rate)
    at_electrodes, resting = electrode_defects(
        raw[:, margin:], steps.from_sample(margin), window.rate, seconds
    )
    if steps.held is not None:
        raw[steps.held] = np.nan  # to be interpolated, or the step to padding would ring for long
    working = (~np.any(list(at_electrodes.values()), axis=0)).sum(-1) >= MIN_ACCEPTED_S
    leads = choose_leads(electrodes, list(compress(electrodes, working)))
    decimated = decimate(raw, window.rate, RATE)
    filtered = remove_trend(decimated, RATE, WIDE_BAND[0])
    first = round(margin / window.rate * RATE)
    referential = _cut(filtered, first, seconds * RATE)
    if not leads:
        return Inspection(referential, at_electrodes, [], nothing, nothing, defects, nothing)

    low_passed = _cut(low_pass(filtered), first, seconds * RATE)
    signals, wideband = (bipolar(part, electrodes, leads) for part in (low_passed, referential))
    rows = [[electrodes.index(name) for name in lead] for lead in leads]
    defects = {cause: np.zeros((len(leads), seconds), bool) for cause in CAUSES}
    defects |= lead_defects(signals, wideband)
    unfiltered = _cut(decimated, first, seconds * RATE)
    defects["calibration"] |= find_calibration(low_passed, lambda: unfiltered)
    defects["calibration"] |= find_calibration(
        signals, lambda: bipolar(unfiltered, electrodes, leads)
    )
    # A lead is not flat while both its electrodes rest, unless it never moves: then it is bridged.
    defects["flat"] &= ~resting[rows].all(axis=1) | defects["flat"].all(axis=-1, keepdims=True)
    for cause, mask in at_electrodes.items():
        defects[cause] |= mask[rows].any(axis=1)
    return Inspection(referential, at_electrodes, leads, signals, wideband, defects, low_passed)


def low_pass(wideband: Floats) -> Floats:
    """Return (rows, samples) at `RATE` without their frequencies above 30 Hz."""
    return band_pass(wideband, RATE, (0, LOW_PASS_HZ))


def _cut(signals: Floats, first: int, samples: int) -> Floats:
    """Return that many samples from `first` on, repeating the last one if some are missing.

    At a sampling rate that is not whole, rounding can leave a record a sample or two short.
    """
    part = signals[:, first : first + samples]
    if missing := samples - part.shape[-1]:
        return np.pad(part, [(0, 0), (0, missing)], mode="edge")
    return part
