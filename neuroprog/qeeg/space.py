"""The spatial features: asymmetry, front-to-back gradients, coherence and covariance of leads."""

from collections.abc import Sequence

import numpy as np

from neuroprog.cleaning.scalp import frontness, mirror_images
from neuroprog.cleaning.trace import Values
from neuroprog.dsp.bipolar import LONGITUDINAL, Lead
from neuroprog.qeeg.catalogue import BANDS
from neuroprog.qeeg.spectrum import BAND_BINS, MIN_DENSITY, Spectra
from neuroprog.runtime.arrays import Floats

# The identity's weight in a covariance. The montage closes two loops, which makes it singular.
SHRINKAGE = 0.05
INDEPENDENT_SHARE = 0.5  # of a band's coefficients; the taper makes neighbours alike

_ROWS, _COLUMNS = np.triu_indices(len(LONGITUDINAL))
LOG_COVARIANCE_NAMES = tuple(
    f"{band} {'-'.join(LONGITUDINAL[row])} {'-'.join(LONGITUDINAL[column])}"
    for band in BANDS
    for row, column in zip(_ROWS, _COLUMNS, strict=True)
)


def space_features(leads: Sequence[Lead], spectra: Spectra, logarithms: Floats) -> Values:
    """Return the coherences, the asymmetry, the coupling of the hemispheres and the gradients.

    `logarithms` comes from `log_covariances`. A feature is left out if the leads that it compares
    are missing.
    """
    values = _coherences(leads, spectra)
    powers = spectra.cross.real.diagonal(axis1=1, axis2=2) / spectra.accepted.sum(-1) + MIN_DENSITY
    if mirrored := mirror_images(leads):
        left, right = np.array(mirrored).T
        values["asymmetry"] = float(np.abs(_excess(powers[:, left], powers[:, right])).mean())
        for band, logarithm in zip(BANDS, logarithms, strict=True):
            values[f"{band}_log_covariance"] = float(logarithm[left, right].mean())
    position = np.array([frontness(lead) for lead in leads])
    if position.min() < 0 < position.max():
        alpha = powers[list(BANDS).index("alpha")]
        for prefix, power in (("", powers.sum(axis=0)), ("alpha_", alpha)):
            front, back = power[position > 0].mean(), power[position < 0].mean()
            values[f"{prefix}front_back_gradient"] = float(_excess(front, back))
    return values


def log_covariances(spectra: Spectra) -> Floats:
    """Return the (bands, leads, leads) matrix logarithms of the leads' covariance in each band.

    Each covariance is first scaled to a mean variance of 1, and shrunk towards the identity.
    """
    segments = spectra.accepted.sum(axis=-1)
    covariances = spectra.cross.real / np.sqrt(np.outer(segments, segments))
    eigenvalues, vectors = np.linalg.eigh(covariances)
    scaled = eigenvalues / (eigenvalues.mean(axis=-1, keepdims=True) + MIN_DENSITY)
    shrunk = (1 - SHRINKAGE) * scaled + SHRINKAGE
    logarithms: Floats = vectors * np.log(shrunk)[:, None] @ vectors.mT
    return logarithms


def covariance_vector(leads: Sequence[Lead], logarithms: Floats) -> Floats:
    """Return the entries of `log_covariances` as a vector in the order of LOG_COVARIANCE_NAMES.

    The entries of a longitudinal lead that is not among `leads` are NaN.
    """
    padded = np.pad(logarithms, [(0, 0), (0, 1), (0, 1)], constant_values=np.nan)
    places = np.array([leads.index(lead) if lead in leads else -1 for lead in LONGITUDINAL])
    return padded[:, places[_ROWS], places[_COLUMNS]].ravel()


def _excess(first: Floats, second: Floats) -> Floats:
    """Return by how much one power exceeds another, relative to their sum: from −1 to 1."""
    return (first - second) / (first + second)


def _coherences(leads: Sequence[Lead], spectra: Spectra) -> Values:
    """Return each band's mean squared coherence between leads that share no electrode.

    A pair is compared over the segments that both accept. The coherence that chance gives with so
    many segments is subtracted, or short records would seem coherent.
    """
    accepted = spectra.accepted.astype(np.float64)
    shared = accepted @ accepted.T
    electrodes = np.array(leads)  # (leads, 2)
    apart = np.not_equal.outer(electrodes, electrodes).all(axis=(1, 3))
    one, other = np.triu(apart & (shared > 0)).nonzero()
    if not one.size:
        return {}
    values = {}
    for (band, bins), cross in zip(BAND_BINS.items(), spectra.cross, strict=True):
        power = (
            spectra.density[..., bins] @ np.ones(bins.stop - bins.start, np.float32) @ accepted.T
            + MIN_DENSITY
        )
        coherence = np.abs(cross[one, other]) ** 2 / (power[one, other] * power[other, one])
        chance = 1 / (INDEPENDENT_SHARE * shared[one, other] * (bins.stop - bins.start))
        values[f"{band}_coherence"] = float(np.mean((coherence - chance) / (1 - chance)).clip(0, 1))
    return values
