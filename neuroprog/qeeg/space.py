"""How the channels differ, and how they move together."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from neuroprog.dsp.montage import Pair
from neuroprog.qeeg.channels import frontness, mirror_images
from neuroprog.qeeg.spectrum import BAND_BINS, MIN_DENSITY, Spectra
from neuroprog.qeeg.trace import Values
from neuroprog.runtime.arrays import Floats

SHRINKAGE = 0.05  # the chains of the montage close two loops, so the covariance is singular
INDEPENDENT_SHARE = 0.5  # of a band's coefficients; the taper makes neighbours alike


def space_features(pairs: Sequence[Pair], spectra: Spectra) -> Values:
    """A feature is left out where the channels that it compares are absent."""
    segments = spectra.accepted.sum(axis=-1)
    mirrored = mirror_images(pairs)
    left, right = np.array(mirrored, int).reshape(-1, 2).T
    values, powers = {}, {}
    for band, bins in BAND_BINS.items():
        coefficients = spectra.coefficients[..., bins].reshape(len(pairs), -1)
        cross = (coefficients @ coefficients.conj().T).astype(np.complex128)
        powers[band] = cross.real.diagonal() / segments + MIN_DENSITY
        coherences = _coherences(pairs, spectra, bins, cross)
        if coherences.size:
            values[f"{band}_coherence"] = max(float(coherences.mean()), 0.0)
        if mirrored:
            logarithm = log_covariance(cross.real / np.sqrt(np.outer(segments, segments)))
            values[f"{band}_log_covariance"] = float(logarithm[left, right].mean())

    by_band = np.array(list(powers.values()))
    if mirrored:
        values["asymmetry"] = float(np.abs(_excess(by_band[:, left], by_band[:, right])).mean())
    position = np.array([frontness(pair) for pair in pairs])
    if position.min() < 0 < position.max():
        for prefix, power in (("", by_band.sum(axis=0)), ("alpha_", powers["alpha"])):
            front, back = power[position > 0].mean(), power[position < 0].mean()
            values[f"{prefix}front_back_gradient"] = float(_excess(front, back))
    return values


def log_covariance(covariance: Floats) -> Floats:
    """The matrix logarithm, after scaling to a mean variance of 1 and shrinking."""
    scaled = covariance / (covariance.diagonal().mean() + MIN_DENSITY)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    logarithm: Floats = (vectors * np.log((1 - SHRINKAGE) * eigenvalues + SHRINKAGE)) @ vectors.T
    return logarithm


def _excess(first: Floats, second: Floats) -> Floats:
    return (first - second) / (first + second)


def _coherences(
    pairs: Sequence[Pair], spectra: Spectra, bins: slice, cross: NDArray[np.complex128]
) -> Floats:
    """Squared coherence of channels with no common electrode, over the segments both accept.

    What chance gives with so many segments is taken off, or short records would seem coherent.
    """
    accepted = spectra.accepted.astype(np.float64)
    shared = accepted @ accepted.T
    power = spectra.density[..., bins].sum(axis=-1) @ accepted.T + MIN_DENSITY
    apart = [
        (one, other)
        for one, other in combinations(range(len(pairs)), 2)
        if shared[one, other] and set(pairs[one]).isdisjoint(pairs[other])
    ]
    one, other = np.array(apart, int).reshape(-1, 2).T
    coherence = np.abs(cross[one, other]) ** 2 / (power[one, other] * power[other, one])
    chance = 1 / (INDEPENDENT_SHARE * shared[one, other] * (bins.stop - bins.start))
    corrected: Floats = (coherence - chance) / (1 - chance)
    return corrected
