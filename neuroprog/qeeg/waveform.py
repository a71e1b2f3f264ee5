"""The features of the waveform: its amplitude and its complexity."""

import math

import numpy as np
from scipy import special

from neuroprog.cleaning.trace import HALF_RATE, RATE, Trace, Values, by_second
from neuroprog.dsp.events import block_extremes
from neuroprog.dsp.products import band_pass
from neuroprog.dsp.ranks import median, quantiles
from neuroprog.qeeg.spectrum import SPECTRUM_HZ
from neuroprog.runtime.arrays import Floats

AEEG_BAND = (2.0, 15.0)
AEEG_MARGINS = (0.1, 0.9)  # quantiles of the envelope
ENVELOPES_A_SECOND = 2  # half a second holds a whole cycle of the slowest wave in the band

ORDERS = (0, 1, 2, 5, 6, 7)  # the codes of the six orders of three values; 3 and 4 cannot occur
NO_ORDER = 8  # the code of a triple that is not counted


def amplitude_features(trace: Trace) -> Values:
    """Return the RMS voltage, the margins of the amplitude-integrated EEG, and the kurtosis.

    Each is the median over the leads, which one bad electrode cannot move.
    """
    sums = np.stack([_power_sums(lead) for lead in by_second(trace.signals)], axis=1)
    power, fourth_moment = np.mean(sums, axis=-1, dtype=float, where=trace.accepted) / RATE
    lower, upper = _aeeg_margins(trace)
    return {
        "rms_uv": median(np.sqrt(power)),
        "aeeg_lower_uv": median(lower),
        "aeeg_upper_uv": median(upper),
        "aeeg_margin_ratio": median(upper / np.maximum(lower, 1e-3)),
        "kurtosis": median(fourth_moment / power**2),
    }


def complexity_features(trace: Trace, density: Floats) -> Values:
    """Return Hjorth's mobility and complexity, the line length and the permutation entropy.

    `density` is the trace's mean spectrum on `SPECTRUM_HZ`. Hjorth's parameters come from its
    moments, so that the derivatives in their definition are exact.
    """
    power, second, fourth = (float(density @ SPECTRUM_HZ**order) for order in (0, 2, 4))
    # At the full rate, the low-pass would decide the order of three successive values.
    epochs = trace.halved.reshape(*trace.accepted.shape, HALF_RATE)[trace.accepted]
    within = np.append(np.full(RATE - 1, RATE / (RATE - 1)), 0).astype(np.float32)
    changes = (np.ediff1d(lead, to_end=np.float32(0)) for lead in trace.signals)
    lengths = np.array([np.abs(each).reshape(-1, RATE) @ within for each in changes])
    by_lead = np.mean(lengths, axis=-1, where=trace.accepted)
    return {
        "hjorth_mobility_hz": math.sqrt(second / power),
        "hjorth_complexity": math.sqrt(fourth * power) / second,
        "line_length": median(by_lead),
        "permutation_entropy": permutation_entropy(epochs),
    }


def permutation_entropy(epochs: Floats) -> float:
    """Return the entropy, from 0 to 1, of the six orders that three successive values can have.

    `epochs` is (epochs, samples). Triples that span two epochs are not counted.
    """
    values = epochs.ravel()  # NumPy is slow on many short rows
    rises = (values[1:] > values[:-1]).view(np.uint8)
    patterns = np.empty(epochs.shape, np.uint8)
    patterns.ravel()[:-2] = (
        rises[:-1] + 2 * rises[1:] + 4 * (values[2:] > values[:-2]).view(np.uint8)
    )
    patterns[:, -2:] = NO_ORDER  # these span two epochs
    counts = np.array([np.count_nonzero(patterns == code) for code in ORDERS])
    shares = counts / counts.sum()
    return float(special.entr(shares).sum() / math.log(6))


def _power_sums(epochs: Floats) -> Floats:
    """Return each epoch's sum of squares and its sum of fourth powers, as (2, epochs)."""
    return np.array([np.vecdot(each, each) for each in (epochs, np.square(epochs))])


def _aeeg_margins(trace: Trace) -> Floats:
    """Return the (2, leads) lower and upper margins of the amplitude-integrated EEG, in µV.

    They are the 10th and 90th percentiles of the half-second peak-to-peak voltage at 2–15 Hz.
    """
    narrow = band_pass(trace.halved, HALF_RATE, AEEG_BAND)
    tops, bottoms = block_extremes(narrow, HALF_RATE // ENVELOPES_A_SECOND)
    accepted = np.repeat(trace.accepted, ENVELOPES_A_SECOND, axis=-1)
    return quantiles(np.where(accepted, tops - bottoms, np.nan).T, np.array(AEEG_MARGINS))
