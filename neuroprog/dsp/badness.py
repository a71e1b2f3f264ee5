"""How much of a signal is not brain."""

import numpy as np

from neuroprog.dsp.levels import is_live
from neuroprog.runtime.arrays import Floats, Mask

ARTEFACT_UV = 1000  # peak to peak within a second
CLIPPED_SHARE = 0.05  # of a second's samples, resting on the channel's highest or lowest value


def bad_seconds(signals: Floats, rate: float) -> Mask:
    """Unfiltered (channels, samples) in µV -> (seconds,): flat, invalid, clipped or huge anywhere.

    Low voltage is not held against a signal: suppression is a finding.
    """
    size = round(rate)
    count = signals.shape[-1] // size
    seconds = signals[:, : count * size].reshape(len(signals), count, size)
    highs, lows = seconds.max(axis=-1), seconds.min(axis=-1)
    top = np.fmax.reduce(highs, axis=-1)[:, None, None]
    bottom = np.fmin.reduce(lows, axis=-1)[:, None, None]
    clipped = ((seconds == top) | (seconds == bottom)).mean(axis=-1) > CLIPPED_SHARE
    bad: Mask = (~is_live(seconds) | clipped | (highs - lows > ARTEFACT_UV)).any(axis=0)
    return bad
