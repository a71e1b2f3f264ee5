"""The features of a patient-hour, measured in windows of a few minutes and then pooled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from neuroprog.cleaning.clean import CleanWindow, clean_hour
from neuroprog.cleaning.heartbeats import LOCAL_BEATS, MIN_BEATS, Heartbeats
from neuroprog.cleaning.trace import Trace, Values
from neuroprog.data.hours import Hour
from neuroprog.qeeg.bursts import burst_features
from neuroprog.qeeg.catalogue import BANDS, FEATURE_NAMES, FEATURES, WARD_FAMILIES
from neuroprog.qeeg.continuity import background_classes, continuity_features
from neuroprog.qeeg.discharges import discharge_features
from neuroprog.qeeg.patterns import FeatureSettings, Patterns, find_patterns
from neuroprog.qeeg.rhythm import rhythmic_features
from neuroprog.qeeg.seizures import is_status
from neuroprog.qeeg.space import (
    LOG_COVARIANCE_NAMES,
    covariance_vector,
    log_covariances,
    space_features,
)
from neuroprog.qeeg.spectrum import SPECTRUM_HZ, spectrum_features, take_spectra
from neuroprog.qeeg.waveform import amplitude_features, complexity_features
from neuroprog.qeeg.westhall import westhall_class
from neuroprog.runtime.arrays import Floats, Integers

__all__ = [
    "LOG_COVARIANCE_NAMES",
    "SPECTRUM_HZ",
    "FeatureSettings",
    "HourAnalysis",
    "WindowAnalysis",
    "analyse_hour",
]

# Shares of time and rates add up over windows. The other families take the median, which a
# window with unnoticed artefact cannot move.
ADDITIVE_FAMILIES = ("quality", "continuity", "bursts", "discharges")
# A feature is missing unless it is known for over this share of the hour's signal. One odd window
# must not speak for the hour, least of all with "identical bursts".
MIN_KNOWN_SHARE = 0.2
# These features describe a pattern, and map to the feature that gives its share of the time. That
# share says how much they speak for, so `MIN_KNOWN_SHARE` does not apply to them.
OF_PATTERNS = {
    **dict.fromkeys(("periodic_hz", "periodic_lateralised", "periodic_side"), "periodic_share"),
    "rhythmic_delta_hz": "rhythmic_delta_share",
}
# In pooling a feature that describes events, each window weighs by the rate of those events.
EVENT_RATES = {
    **dict.fromkeys(("burst_s", "burst_similarity", "identical_burst_share"), "burst_rate"),
    **dict.fromkeys(
        ("discharge_periodicity", "discharge_synchrony", "discharge_contrast"), "discharge_rate"
    ),
    **OF_PATTERNS,
}
# These features are missing where the sampling rate is too low for the whole beta band.
NEED_BETA = [name for name in FEATURE_NAMES if name.startswith("beta_")]
NEED_BETA += ["spectral_edge_hz", "spectral_entropy", "aperiodic_slope", "hjorth_complexity"]

_COLUMN = {name: column for column, name in enumerate(FEATURE_NAMES)}

# An interval that differs by this share from those around it has a premature or missed heartbeat.
NORMAL_WITHIN = 0.2


@dataclass(frozen=True, eq=False)
class WindowAnalysis:
    start: float  # seconds from ROSC
    seconds: float
    features: Floats  # in the order of FEATURE_NAMES; NaN is missing
    spectrum: Floats  # µV²/Hz on SPECTRUM_HZ; NaN if nothing is accepted

    def __getitem__(self, name: str) -> float:
        return float(self.features[_COLUMN[name]])


@dataclass(frozen=True, eq=False)
class HourAnalysis:
    features: Floats  # in the order of FEATURE_NAMES; NaN is missing
    usable: bool  # whether any EEG is accepted; if not, only quality and the heart have values
    windows: tuple[WindowAnalysis, ...]
    # The windows' mean, in the order of LOG_COVARIANCE_NAMES; for models only.
    log_covariance: Floats


class _Analysed(NamedTuple):
    """A window's analysis, and what else the hour's needs of it."""

    window: WindowAnalysis
    log_covariance: Floats  # in the order of LOG_COVARIANCE_NAMES
    seizures: Integers  # the seconds from ROSC that lie in possible seizures


def analyse_hour(hour: Hour, settings: FeatureSettings = FeatureSettings()) -> HourAnalysis:
    """Return the features of a patient-hour, from every record in it that lasts 10 s or more.

    Each record is cleaned and measured in windows of about `settings.window_s`. The families in
    `ADDITIVE_FAMILIES` are averaged over the windows, and the others take the median.
    """
    analysed = [_analyse_window(cleaned, settings) for cleaned in clean_hour(hour, settings)]
    windows = tuple(each.window for each in analysed)
    if is_status(np.concatenate([np.empty(0, int), *(each.seizures for each in analysed)])):
        for each in analysed:
            if each.seizures.size:
                each.window.features[_COLUMN["status_epilepticus"]] = 1
    features = _pool(windows, settings)
    usable = bool(features[_COLUMN["accepted_channels"]] > 0)
    return HourAnalysis(features, usable, windows, _mean_log_covariance(analysed))


def by_name(features: Floats) -> Values:
    return dict(zip(FEATURE_NAMES, features.tolist(), strict=True))


def heart_features(beats: Heartbeats) -> Values:
    """Return the heart rate in beats a minute, and its variability as SDNN and RMSSD in ms.

    The rate counts every trusted beat. The variability counts only intervals between normal beats,
    and is left out if there are too few.
    """
    intervals = np.diff(beats.times)
    values = {"heart_rate": 60 / float(intervals[beats.linked].mean())}
    usual = ndimage.median_filter(intervals, LOCAL_BEATS, mode="mirror")
    normal = beats.linked & beats.normal[:-1] & beats.normal[1:]
    normal &= np.abs(intervals / usual - 1) < NORMAL_WITHIN
    changes = np.diff(intervals)[normal[:-1] & normal[1:]]
    if len(changes) >= MIN_BEATS:
        values["heart_sdnn_ms"] = 1000 * float(intervals[normal].std(ddof=1))
        values["heart_rmssd_ms"] = 1000 * float(np.sqrt(np.mean(changes**2)))
    return values


def _analyse_window(cleaned: CleanWindow, settings: FeatureSettings) -> _Analysed:
    window, trace, quality, beats, _ = cleaned
    values = dict(quality)
    if beats is not None:
        values |= heart_features(beats)
    spectrum: Floats = np.full(len(SPECTRUM_HZ), np.nan)
    covariance: Floats = np.full(len(LOG_COVARIANCE_NAMES), np.nan)
    seizures = np.empty(0, int)
    if trace is not None:
        spectra = take_spectra(trace)
        spectrum, logarithms = spectra.mean(), log_covariances(spectra)
        covariance = covariance_vector(trace.leads, logarithms)
        patterns = find_patterns(trace, settings, spectra)
        seizures = round(window.start) + np.flatnonzero(patterns.seizures)
        values |= _pattern_features(trace, patterns) | amplitude_features(trace)
        values |= spectrum_features(spectrum) | complexity_features(trace, spectrum)
        values |= space_features(trace.leads, spectra, logarithms)
        values |= _classes(values, settings)
    if window.rate < 2 * BANDS["beta"][1]:
        values |= dict.fromkeys(NEED_BETA, np.nan)
    analysis = WindowAnalysis(window.start, window.seconds, _vector(values), spectrum)
    return _Analysed(analysis, covariance, seizures)


def _pattern_features(trace: Trace, patterns: Patterns) -> Values:
    discharges, background, bursts, rhythmic_hz, seizures = patterns
    return (
        continuity_features(trace, background)
        | burst_features(trace, background, bursts)
        | discharge_features(trace, discharges)
        | rhythmic_features(trace, rhythmic_hz)
        | {"seizure_fraction": float(seizures.sum() / trace.observed_s), "status_epilepticus": 0}
    )


def _classes(values: Values, settings: FeatureSettings) -> Values:
    classes = background_classes(values, settings.span_uv)
    return classes | {"westhall_class": westhall_class(values | classes)}


def _vector(values: Values) -> Floats:
    """Return the values in the order of FEATURE_NAMES, with NaN for those that are missing."""
    vector = np.full(len(FEATURE_NAMES), np.nan)
    vector[[_COLUMN[name] for name in values]] = list(values.values())
    return vector


def _pool(windows: Sequence[WindowAnalysis], settings: FeatureSettings) -> Floats:
    """Return the hour's feature vector: the weighted mean or median of its windows' features.

    Quality and the heart weigh by the time recorded, everything else by the signal accepted. The
    background's classes are derived anew from the pooled values.
    """
    if not windows:
        nothing = {feature.name: 0.0 for feature in FEATURES if feature.family == "quality"}
        return _vector(nothing | {"rejected_share": 1.0})
    table = dict(zip(FEATURE_NAMES, np.array([part.features for part in windows]).T, strict=True))
    seconds = np.array([part.seconds for part in windows])
    values = {}
    for feature in FEATURES:
        of_eeg = feature.family not in WARD_FAMILIES
        weights = seconds * table["accepted_channels"] if of_eeg else seconds
        known = ~np.isnan(table[feature.name])
        least = 0 if feature.name in OF_PATTERNS else MIN_KNOWN_SHARE
        if weights[known].sum() <= least * weights.sum():
            continue
        if feature.name in EVENT_RATES:
            weights = weights * table[EVENT_RATES[feature.name]]
        pool = np.average if feature.family in ADDITIVE_FAMILIES else _weighted_median
        values[feature.name] = float(pool(table[feature.name][known], weights=weights[known]))
    if "continuity" in values:
        values["status_epilepticus"] = float(values["status_epilepticus"] > 0)
        values |= _classes(values, settings)
    return _vector(values)


def _mean_log_covariance(windows: Sequence[_Analysed]) -> Floats:
    """Return the mean of the windows' log covariances, weighted by their accepted signal."""
    total, weight = np.zeros((2, len(LOG_COVARIANCE_NAMES)))
    for part, covariance, _ in windows:
        accepted = part.seconds * part["accepted_channels"]
        total += accepted * np.nan_to_num(covariance)
        weight += accepted * ~np.isnan(covariance)
    mean: Floats = total / np.where(weight > 0, weight, np.nan)
    return mean


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, middles, values[order]))
