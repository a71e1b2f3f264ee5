"""The input of `blocks`: measures of 10-s epochs that do not depend on the gain.

They follow the idea of Zabihi et al. 2023. Unlike the features of `qeeg`, they are too many for a
person to read, so reasons are given by family.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, special

from neuroprog.backbones.course import Encoding
from neuroprog.cleaning.clean import CleaningSettings, clean_hour
from neuroprog.cleaning.trace import RATE, Trace, by_second
from neuroprog.data.hours import Hour
from neuroprog.dsp.bipolar import LONGITUDINAL
from neuroprog.dsp.events import sliding
from neuroprog.dsp.ranks import quantiles
from neuroprog.qeeg.catalogue import FEATURES, Feature
from neuroprog.qeeg.hour import heart_features
from neuroprog.qeeg.waveform import ORDERS
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Count

SCALE_FREE_VERSION = 1

EPOCH_S = 10
EDGES_HZ = (0.5, 2, 4, 6, 8, 10, 13, 17, 22, 30, 45)
NARROW_BANDS = tuple(pairwise(EDGES_HZ))
BROAD_BANDS = tuple(pairwise(EDGES_HZ[::2]))
SHRINKAGE = 0.01  # of a matrix towards the identity, before its logarithm
ENVELOPE_SAMPLES = RATE // 4
PATTERN_STEP = 2  # samples between the three values whose order permutation entropy counts
FLOOR = 1e-7  # added to a share, so that its logarithm is finite
HIGH_QUANTILE = 0.89
HEART = tuple(feature for feature in FEATURES if feature.family == "heart")

_LEADS = ["-".join(lead) for lead in LONGITUDINAL]
_ROWS, _COLUMNS = np.triu_indices(len(_LEADS))
_FIRST, _LAST = (round(hertz * EPOCH_S) for hertz in (EDGES_HZ[0], EDGES_HZ[-1]))
_HERTZ = np.arange(_FIRST, _LAST, dtype=np.float32) / EPOCH_S
_EDGES = np.searchsorted(_HERTZ, np.array(EDGES_HZ) - 0.01)
_TAPER = signal.get_window(("tukey", 0.2), EPOCH_S * RATE).astype(np.float32)


def _family(name: str, meaning: str) -> Feature:
    """Return the `Feature` that stands for a family of measures in a prediction's reasons.

    Its value, where one is shown, is the distance from the typical training patient.
    """
    return Feature(name, "SD", "scale-free", meaning)


def _names_by_lead(family: Feature, *measures: str) -> dict[str, Feature]:
    return {f"{measure} {lead}": family for measure in measures for lead in _LEADS}


def _names_by_band(family: Feature, parts: list[str]) -> dict[str, Feature]:
    bands = [f"{low:g}-{high:g} Hz" for low, high in BROAD_BANDS]
    return {f"{family.name} {band} {part}": family for band in bands for part in parts}


FAMILY_OF = (  # each measure's family by its name, in the order of the columns
    _names_by_lead(
        _family("band_shares", "shares of the frequency bands"),
        *(f"share {low:g}-{high:g} Hz" for low, high in NARROW_BANDS),
    )
    | _names_by_lead(_family("power_map", "spread of power over the head"), "power")
    | _names_by_lead(_family("hjorth", "mean frequency and bandwidth"), "mobility", "complexity")
    | _names_by_lead(
        _family("peakedness", "peakedness and skew of the waves"), "kurtosis", "skewness"
    )
    | _names_by_lead(_family("entropy", "irregularity"), "spectral_entropy", "permutation_entropy")
    | _names_by_lead(_family("envelope", "waxing and waning, as of bursts"), "envelope_spread")
    | _names_by_band(
        _family("eigenvalues", "number of independent sources"),
        [str(rank + 1) for rank in range(len(_LEADS))],
    )
    | _names_by_band(
        _family("log_covariance", "pattern of coupling between all leads"),
        [f"{_LEADS[row]} {_LEADS[column]}" for row, column in zip(_ROWS, _COLUMNS, strict=True)],
    )
)
MEASURES = tuple(FAMILY_OF)


@dataclass(frozen=True)
class EpochSettings(CleaningSettings):
    epochs: Count = 8  # of 10 s, at most, in each window


def encode(settings: EpochSettings, hour: Hour) -> Encoding | None:
    """Return an hour's `values` and its number of `epochs`, or None if it has no usable epoch.

    The values are each measure's mean over the epochs, then its 89th percentile, and then the
    median of each HEART feature over the windows.
    """
    measured, hearts = [], []
    for window, trace, _, beats, _ in clean_hour(hour, settings):
        if trace is not None:
            measured.append(measure_epochs(trace, settings.epochs, window.rate / 2))
        heart = heart_features(beats) if beats is not None else {}
        hearts.append([heart.get(feature.name, np.nan) for feature in HEART])
    if not sum(map(len, measured)):
        return None
    epochs = np.concatenate(measured)
    high, middle = np.array([HIGH_QUANTILE]), np.array([0.5])
    values = known_mean(epochs), *quantiles(epochs, high), *quantiles(np.array(hearts), middle)
    return {"values": np.concatenate(values, dtype=np.float32), "epochs": np.array(len(epochs))}


def measure_epochs(trace: Trace, most: int, highest_hz: float = math.inf) -> Floats:
    """Return the (epochs, MEASURES) of at most `most` evenly spread epochs; NaN is missing.

    A band that reaches above `highest_hz` was not recorded, and is missing.
    """
    found = [np.empty((0, len(MEASURES)), np.float32)]
    for rows, starts in _epochs_by_leads(trace, most).items():
        seconds = np.add.outer(starts, np.arange(EPOCH_S))
        epochs = by_second(trace.wideband)[np.array(rows)[:, None], seconds[:, None]]
        leads = [trace.leads[row] for row in rows]
        # Leads between whichever electrodes work stand in for the longitudinal ones, in order.
        known = set(leads) <= set(LONGITUDINAL)
        places = [LONGITUDINAL.index(lead) for lead in leads] if known else range(len(leads))
        epochs = epochs.reshape(len(starts), len(rows), -1)[:, : len(_LEADS)]
        found.append(_measure(epochs, np.array(places)[: len(_LEADS)], highest_hz))
    return np.concatenate(found)


def known_mean(values: Floats, weights: Floats | None = None) -> Floats:
    """Return each column's weighted mean, skipping NaN; it is NaN if no value is known."""
    weights = np.ones(len(values), np.float32) if weights is None else weights
    total = weights @ ~np.isnan(values)
    return np.asarray(weights @ np.nan_to_num(values) / np.where(total > 0, total, np.nan))


def _epochs_by_leads(trace: Trace, most: int) -> dict[tuple[int, ...], list[int]]:
    """Choose the epochs, and return their first seconds by the leads that are usable in them.

    Each equal part of the trace gives the epoch in which the most leads are accepted throughout. It
    is dropped unless it has over half as many as the trace's best epoch.
    """
    seconds = trace.accepted.shape[1]
    groups = defaultdict(list)
    if seconds >= EPOCH_S:
        whole = sliding(np.logical_and, trace.accepted, EPOCH_S)
        counts = whole.sum(axis=0)
        edges = np.linspace(0, seconds, min(seconds // EPOCH_S, most) + 1).astype(int)
        for first, end in pairwise(edges):
            start = int(first + counts[first : end - EPOCH_S + 1].argmax())
            if 2 * counts[start] > counts.max():
                groups[tuple(np.flatnonzero(whole[:, start]).tolist())].append(start)
    return groups


def _measure(epochs: Floats, places: NDArray[np.int_], highest_hz: float) -> Floats:
    """Return (epochs, MEASURES) from (epochs, leads, samples), each epoch scaled to unit power.

    `places` gives each lead's index among the 18 longitudinal ones.
    """
    epochs = epochs - epochs.mean(axis=-1, keepdims=True)
    epochs /= np.sqrt(np.mean(epochs**2, axis=(1, 2), keepdims=True)) + FLOOR**2
    spectra = fft.rfft(epochs * _TAPER)[..., _FIRST:_LAST]
    spectra[..., _EDGES[np.searchsorted(EDGES_HZ, highest_hz, "right") - 1] :] = 0
    of_leads = np.full((len(epochs), len(NARROW_BANDS) + 8, len(_LEADS)), np.nan, np.float32)
    of_leads[..., places] = np.stack(
        [*_spectral_measures(spectra), *_waveform_measures(epochs)], axis=1
    )
    eigenvalues, logarithms = _coupling_measures(spectra, places)
    for values, bands in (
        (of_leads, NARROW_BANDS),
        (eigenvalues, BROAD_BANDS),
        (logarithms, BROAD_BANDS),
    ):
        values[:, [place for place, band in enumerate(bands) if band[1] > highest_hz]] = np.nan
    parts = [each.reshape(len(epochs), -1) for each in (of_leads, eigenvalues, logarithms)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def _spectral_measures(spectra: NDArray[np.complex64]) -> Iterator[Floats]:
    """Yield the logs of each band's share, relative power, and Hjorth mobility and complexity.

    Each is (epochs, leads). The power is relative to the geometric mean over the leads.
    """
    density = spectra.real**2 + spectra.imag**2 + np.float32(FLOOR**2)
    power = density.sum(axis=-1)
    shares = density / power[..., None]
    yield from np.moveaxis(np.log(np.add.reduceat(shares, _EDGES[:-1], axis=-1) + FLOOR), -1, 0)
    yield np.log(power) - np.log(power).mean(axis=1, keepdims=True)
    second, fourth = shares @ _HERTZ**2, shares @ _HERTZ**4
    yield np.log(second) / 2
    yield np.log(np.sqrt(fourth) / second)


def _waveform_measures(epochs: Floats) -> Iterator[Floats]:
    """Yield kurtosis, skewness, spectral and permutation entropy, and the envelope's spread.

    Each is (epochs, leads). The first two are compressed by a log and an arcsinh, as one spike
    would blow them up.
    """
    squares = epochs**2
    variance = squares.mean(axis=-1) + FLOOR**2
    yield np.log(np.vecdot(squares, squares) / epochs.shape[-1] / variance**2 + FLOOR)
    yield np.arcsinh(np.vecdot(squares, epochs) / epochs.shape[-1] / variance**1.5)
    by_seconds = np.abs(fft.rfft(epochs.reshape(*epochs.shape[:2], -1, 2 * RATE))) ** 2
    yield _entropy(by_seconds[..., 1 : 2 * int(EDGES_HZ[-1])].sum(axis=2))
    values = epochs[..., ::PATTERN_STEP]
    rises = (values[..., 1:] > values[..., :-1]).view(np.uint8)
    orders = (
        rises[..., :-1]
        + 2 * rises[..., 1:]
        + 4 * (values[..., 2:] > values[..., :-2]).view(np.uint8)
    )
    yield _entropy(np.stack([(orders == code).sum(axis=-1) for code in ORDERS], -1))
    envelope = np.sqrt(squares.reshape(*epochs.shape[:2], -1, ENVELOPE_SAMPLES).mean(axis=-1))
    yield envelope.std(axis=-1) / (envelope.mean(axis=-1) + FLOOR)


def _entropy(amounts: NDArray[np.number]) -> Floats:
    """Return the Shannon entropy of the amounts along the last axis, scaled from 0 to 1."""
    shares = amounts / (amounts.sum(axis=-1, keepdims=True) + FLOOR**2)
    return np.asarray(special.entr(shares).sum(axis=-1) / math.log(amounts.shape[-1]))


def _coupling_measures(
    spectra: NDArray[np.complex64], places: NDArray[np.int_]
) -> tuple[Floats, Floats]:
    """Return the correlation's log eigenvalues and the covariance's matrix logarithm, by band.

    They are (epochs, broad bands, 18), largest first, and (epochs, broad bands, upper triangle).
    """
    bands = (
        spectra[..., first:end].copy().view(np.float32) for first, end in pairwise(_EDGES[::2])
    )
    covariance = np.stack([band @ band.mT for band in bands], axis=1) + FLOOR**2 * np.eye(
        len(places)
    )
    spreads = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    correlation = covariance / (spreads[..., None] * spreads[..., None, :])
    falling = _shrunk_log(np.linalg.eigvalsh(correlation))[..., ::-1]
    # With fewer leads, each of the 18 ranks takes the eigenvalue at the same quantile.
    ranks = np.linspace(0, len(places) - 1, len(_LEADS)).round().astype(int)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    logarithm = np.full((*covariance.shape[:2], len(_LEADS), len(_LEADS)), np.nan, np.float32)
    logarithm[..., places[:, None], places] = (
        vectors * _shrunk_log(eigenvalues)[..., None, :] @ vectors.mT
    )
    return falling[..., ranks], logarithm[..., _ROWS, _COLUMNS]


def _shrunk_log(eigenvalues: Floats) -> Floats:
    """Return the logs of the eigenvalues, once scaled to a mean of 1 and shrunk towards 1."""
    scaled = eigenvalues.clip(0) / eigenvalues.mean(axis=-1, keepdims=True)
    return np.asarray(np.log((1 - SHRINKAGE) * scaled + SHRINKAGE))
