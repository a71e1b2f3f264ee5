"""The Welch spectra of the accepted signal, and the features of their mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal, special

from neuroprog.cleaning.trace import HALF_RATE, LOW_PASS_HZ, RATE, Trace, Values
from neuroprog.dsp.events import centred, sliding
from neuroprog.dsp.filters import butterworth_gain
from neuroprog.qeeg.catalogue import BANDS
from neuroprog.runtime.arrays import Floats, Mask

SEGMENT_S, HOP_S = 4, 2
STEP_HZ = 1 / SEGMENT_S
_BINS = slice(round(BANDS["delta"][0] / STEP_HZ), round(BANDS["beta"][1] / STEP_HZ))
SPECTRUM_HZ = np.arange(_BINS.start, _BINS.stop) * STEP_HZ  # 0.5 to 29.75
SPECTRUM_HZ.flags.writeable = False
BAND_BINS = {band: slice(*np.searchsorted(SPECTRUM_HZ, edges)) for band, edges in BANDS.items()}

EDGE_SHARE = 0.95  # of the power lies below the spectral edge
PEAK_REACH_HZ = 0.5  # the taper spreads a pure rhythm this far
SLOPE_BAND = (2.0, 25.0)  # clear of the high-pass, and of a recorder's own low-pass
MIN_DENSITY = 1e-12  # µV²/Hz; keeps ratios and logarithms finite

_HANN = signal.get_window("hann", SEGMENT_S * HALF_RATE)
_TAPER = (_HANN * np.sqrt(2 / (HALF_RATE * np.sum(_HANN**2)))).astype(np.float32)
_UNDO_LOW_PASS = (1 / butterworth_gain(SPECTRUM_HZ, RATE, (0, LOW_PASS_HZ))).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Spectra:
    """The Fourier coefficients of a trace's segments, on the frequencies `SPECTRUM_HZ`.

    They are scaled so that their squared magnitude is in µV²/Hz.
    """

    coefficients: NDArray[np.complex64]  # (leads, segments, bins); zero where rejected
    accepted: Mask  # (leads, segments)

    @cached_property
    def density(self) -> Floats:
        """The (leads, segments, bins) power density in µV²/Hz."""
        return np.square(np.abs(self.coefficients))

    @cached_property
    def cross(self) -> NDArray[np.complex128]:
        """The (bands, leads, leads) cross-spectra, summed over segments and each band's bins."""
        leads = len(self.accepted)
        upper = np.zeros((len(BAND_BINS), leads, leads), np.complex128)
        for bins, into in zip(BAND_BINS.values(), upper, strict=True):
            band = self.coefficients[..., bins].reshape(leads, -1)
            for lead in range(leads):
                into[lead, lead:] = np.vecdot(band[lead:], band[lead])
        return np.asarray(upper + np.triu(upper, 1).conj().mT)

    def mean(self) -> Floats:
        """Return the (bins,) mean density in µV²/Hz over all accepted segments of all leads."""
        total = (self.accepted[:, None].astype(np.float32) @ self.density).sum((0, 1), np.float64)
        mean: Floats = np.maximum(total / self.accepted.sum(), MIN_DENSITY)
        return mean


def take_spectra(trace: Trace) -> Spectra:
    """Return the spectra of a trace's 4-s segments, one every 2 s, under Hann's window.

    A segment is accepted only if all its seconds are. The trace's low-pass, which would bend the
    top of the spectrum, is divided out.
    """
    segments = sliding_window_view(trace.halved, len(_TAPER), axis=-1)[:, :: HOP_S * HALF_RATE]
    accepted = sliding(np.logical_and, trace.accepted, SEGMENT_S)[:, ::HOP_S]
    coefficients = np.empty((*accepted.shape, len(SPECTRUM_HZ)), np.complex64)
    for lead, into in zip(segments, coefficients, strict=True):  # one lead fits in the CPU's cache
        np.multiply(fft.rfft(lead * _TAPER)[:, _BINS], _UNDO_LOW_PASS, out=into)
    coefficients[~accepted] = 0
    return Spectra(coefficients, accepted)


def spectrum_features(density: Floats) -> Values:
    """Return the band powers and the measures of a spectrum's shape.

    `density` is a power spectrum in µV²/Hz on `SPECTRUM_HZ`.
    """
    shares = density / density.sum()
    values = {}
    for band, bins in BAND_BINS.items():
        values[f"{band}_power"] = float(density[bins].sum()) * STEP_HZ
        values[f"{band}_share"] = float(shares[bins].sum())
    peak = SPECTRUM_HZ[density.argmax()]
    median, edge = SPECTRUM_HZ[np.searchsorted(shares.cumsum(), [0.5, EDGE_SHARE])]
    fitted = slice(*np.searchsorted(SPECTRUM_HZ, SLOPE_BAND))
    log_hz = centred(np.log(SPECTRUM_HZ[fitted]))
    slope = log_hz @ np.log(density[fitted]) / (log_hz @ log_hz)
    return values | {
        "alpha_delta_ratio": values["alpha_power"] / values["delta_power"],
        "peak_hz": float(peak),
        "peak_share": float(shares[np.abs(SPECTRUM_HZ - peak) <= PEAK_REACH_HZ].sum()),
        "median_hz": float(median),
        "spectral_edge_hz": float(edge),
        "spectral_entropy": float(special.entr(shares).sum() / np.log(len(shares))),
        "aperiodic_slope": float(slope),
    }
