"""Signals whose features are known, and the way from an array to its analysis."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from neuroprog.data.eeg import find_eeg
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.qeeg.catalogue import FEATURE_NAMES, FEATURES
from neuroprog.qeeg.hour import analyse_hour
from neuroprog.qeeg.patterns import FeatureSettings

RATE = 200
QUALITY = [feature.name for feature in FEATURES if feature.family == "quality"]


def clock(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def noise(seconds, rms, rate=RATE, *, seed=0, band=(1, 25), exponent=1, electrodes=19):
    """Independent electrodes whose power falls as 1/f^exponent, so that a bipolar channel has
    that RMS. A seed gives the same waveform at any rate."""
    samples = round(seconds * rate)
    hertz = np.arange(round(band[1] * seconds)) / seconds
    real, imaginary = np.random.default_rng(seed).standard_normal((2, electrodes, len(hertz)))
    shape = np.where(hertz >= band[0], np.maximum(hertz, band[0]) ** (-exponent / 2), 0)
    signals = np.fft.irfft((real + 1j * imaginary) * shape, samples)
    return signals * (rms / np.sqrt(2) / signals.std(axis=-1, keepdims=True))


def burst_suppression(seconds, period, burst_s, rate=RATE, *, identical=False, seed=0):
    """Bursts of 40 µV RMS on a background of 1 µV, beginning 1 s into each period."""
    times = clock(seconds, rate)
    bursts = noise(seconds, 40, rate, seed=seed + 1, band=(3, 25))
    if identical:
        bursts = bursts[:, np.arange(len(times)) % round(period * rate)]
    into = (times - 1) % period
    gate = np.clip(np.minimum(into, burst_s - into) / 0.04, 0, 1)
    return noise(seconds, 1, rate, seed=seed) + gate * bursts


def sharp_waves(seconds, moments, rate=RATE, *, at=ELECTRODES):
    """Biphasic waves of about 100 ms and 100 µV, on some electrodes."""
    offsets = (clock(seconds, rate) - np.array(moments)[:, None]) / 0.02
    wave = (offsets * np.exp(-(offsets**2) / 2)).sum(axis=0)
    gains = np.random.default_rng(5).permutation(np.linspace(-150, 150, len(ELECTRODES)))
    return np.outer(gains * np.isin(ELECTRODES, at), wave)


def rows(*names):
    return [ELECTRODES.index(name) for name in names]


def write_hour(folder, records, channels=ELECTRODES, rate=RATE, mains=None):
    """`records` maps start times to signals."""
    for segment, (start, signals) in enumerate(records.items(), 1):
        write_record(folder, segment, lambda s=signals: [s], channels, rate, start, mains=mains)
    (hour,) = find_eeg(folder).hours
    return hour


def analysis_of(records, channels=ELECTRODES, rate=RATE, mains=None, **settings):
    """Any warning fails the test."""
    with tempfile.TemporaryDirectory() as folder:
        hour = write_hour(Path(folder), records, channels, rate, mains)
        with warnings.catch_warnings(action="error"):
            return analyse_hour(hour, FeatureSettings(**settings))


def named(analysis):
    return dict(zip(FEATURE_NAMES, analysis.features, strict=True))


def features_of(signals, *arguments, **settings):
    return named(analysis_of({0: signals}, *arguments, **settings))


def known(features):
    return {name: features[name] for name in present(features)}


def present(features):
    return [name for name, value in features.items() if not np.isnan(value)]
