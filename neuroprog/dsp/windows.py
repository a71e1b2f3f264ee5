"""From a window of a record to clean samples at a model's rate."""

from collections.abc import Sequence

import numpy as np

from neuroprog.data.hours import Window
from neuroprog.dsp.filters import Band, fill_invalid, resample_band, settling_seconds
from neuroprog.dsp.levels import is_live
from neuroprog.runtime.arrays import Floats

# Channels are filtered a few at a time, which bounds the memory of long windows at high rates.
BATCH_SAMPLES = 1 << 21


def read_filtered(
    window: Window,
    channels: Sequence[str],
    rate: float,
    band: Band | None,
    within: Window | None = None,
) -> Floats:
    """(channels, samples) in µV at `rate`; the rows of absent and dead channels are NaN.

    The filter settles on the neighbouring signal of `within`, the window that this is a part of.
    """
    margin = settling_seconds(band)
    wide = within.between(window.start - margin, window.end + margin) if within else window
    before, after = window.start - wide.start, wide.end - window.end
    raw = wide.read(channels)
    inner = slice(window.first - wide.first, window.first - wide.first + window.samples)
    # Judged before filtering, which would let neighbouring signal ring into a dead stretch.
    varies = np.fmax.reduce(raw[:, inner], axis=1) > np.fmin.reduce(raw[:, inner], axis=1)
    fill_invalid(raw)
    step = max(BATCH_SAMPLES // wide.samples, 4)
    pad_s = max(margin - min(before, after), 0)
    parts = [
        resample_band(raw[row : row + step], wide.rate, rate, band, pad_s)
        for row in range(0, len(channels), step)
    ]
    first = round(before * rate)
    signals = parts[0] if len(parts) == 1 else np.concatenate(parts)
    signals = signals[:, first : first + max(round(window.seconds * rate), 1)]
    signals[~(varies & is_live(signals))] = np.nan
    return signals
