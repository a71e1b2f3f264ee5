"""Explaining, from short excerpts, why an hour of EEG yields nothing or may be misread."""

from collections.abc import Iterator

import numpy as np

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import MIN_SIGNAL_S, Hour, Window
from neuroprog.data.voltage import GLIMPSE_S, GLIMPSES_AT, implausible_scale
from neuroprog.dsp.levels import is_live
from neuroprog.runtime.arrays import Floats

CLOSER_LOOKS = 30  # excerpts of each window that must be flat before an hour is called so


def glimpses(window: Window, at: tuple[float, ...] = GLIMPSES_AT) -> Iterator[Floats]:
    """Yield short (electrodes, samples) excerpts in µV, at the fractions `at` of the window."""
    for share in at:
        part = window.nearest(window.start + share * window.seconds, GLIMPSE_S)
        yield part.read(list(window.columns))


def wrong_scale(window: Window) -> str | None:
    return implausible_scale(glimpses(window))


def why_empty(hour: Hour, rejection: str = "") -> str | None:
    """Say why an hour yields nothing, or return None if no cause is to be seen.

    A caller who has screened the signal gives what that found as `rejection`, and nothing is read.
    Otherwise a few excerpts are looked at, which shows flat signal but not, say, muscle.
    """
    if not hour.usable_windows():
        longest = max((window.seconds for window in hour.windows), default=0)
        return f"its longest unbroken EEG lasts {longest:.3g} s, and {MIN_SIGNAL_S} s are needed"
    if not _with_a_lead(hour):
        return "a lead needs two of the 19 electrodes"
    if rejection:
        return rejection
    everywhere = tuple(np.linspace(0, 1, CLOSER_LOOKS).tolist())
    excerpts = (part for window in _with_a_lead(hour) for part in glimpses(window, everywhere))
    if not any(is_live(excerpt).any() for excerpt in excerpts):
        return "its channels are flat or invalid"
    return None


def _with_a_lead(hour: Hour) -> list[Window]:
    """Return the usable windows that have at least two of the 19 electrodes."""
    return [part for part in hour.usable_windows() if len(part.columns.keys() & ELECTRODES) > 1]
