"""The features say of real recordings what their published labels say."""

import edfio
import numpy as np
import pandas
import pytest
from scipy import signal
from sklearn.metrics import roc_auc_score

from neuroprog import extract_features
from neuroprog.data.eeg import find_eeg
from neuroprog.data.electrodes import ELECTRODES, canonical_name
from neuroprog.dsp.bipolar import bipolar
from neuroprog.qeeg.hour import analyse_hour
from tests.qeeg.planted import features_of, named


@pytest.fixture(scope="module")
def patterns(real_data):
    folders = sorted((real_data / "icu-patterns").iterdir())
    return {folder.name: named(analyse_hour(find_eeg(folder).hours[0])) for folder in folders}


def features_of_edf(path):
    signals = [each for each in edfio.read_edf(path).signals if canonical_name(each.label)]
    names = [canonical_name(each.label) for each in signals]
    samples = np.array([each.data for each in signals])
    return features_of(samples, names, signals[0].sampling_frequency)


@pytest.mark.parametrize(("name", "times"), [("discharge_rate", 1), ("periodic_discharge_rate", 3)])
def test_periodic_discharges_stand_out(patterns, name, times):
    periodic = [patterns[each][name] for each in ("GPD1", "GPD2", "LPD1", "LPD2")]
    others = [patterns[each][name] for each in ("GRDA1", "GRDA2", "LRDA1", "LRDA2", "Other2")]
    assert min(periodic) > max(times * max(others), 0.1)


def test_lateralised_patterns_are_more_asymmetric_than_generalised_ones(patterns):
    lateralised, generalised = (
        [found["asymmetry"] for name, found in patterns.items() if name.startswith(letter)]
        for letter in "LG"
    )
    assert min(lateralised) > max(generalised)


@pytest.mark.parametrize("name", ["GRDA1", "GRDA2", "LRDA1", "LRDA2"])
def test_rhythmic_delta_peaks_in_the_delta_band(patterns, name):
    assert 1 <= patterns[name]["peak_hz"] < 4


def test_only_the_recording_of_pure_hum_loses_much(patterns):
    assert [name for name, found in patterns.items() if found["rejected_share"] > 0.2] == ["Other1"]


def test_the_discontinuous_neonate_against_the_awake_adult(real_data):
    neonate = features_of_edf(real_data / "edf/eeg_burst_eg.edf")
    adult = features_of_edf(real_data / "edf/Subject00_2.edf")
    assert neonate["continuity"] < 0.5
    assert neonate["burst_similarity"] < 0.5
    assert adult["background_class"] == 0  # its last 2 s are dead, which is not suppression
    assert adult["alpha_front_back_gradient"] < -0.3  # the posterior rhythm
    assert adult["rhythmic_delta_share"] == 0


@pytest.mark.parametrize(
    ("size_uv", "classes"), [(None, {0, 1}), (15, {0, 1}), (12, {0, 1}), (5, {4})]
)
def test_awake_adults_are_continuous_until_they_are_scaled_under_the_limit(
    real_data, size_uv, classes
):
    right = []
    for folder in sorted((real_data / "awake").iterdir()):
        (window,) = find_eeg(folder).hours[0].windows
        signals, rate = window.read(ELECTRODES), round(window.rate)
        band = signal.butter(4, (0.5, 30), "bandpass", fs=rate, output="sos")
        leads = signal.sosfiltfilt(band, bipolar(signals, ELECTRODES))
        own_uv = np.median(np.ptp(leads[:, : 60 * rate].reshape(18, -1, rate), axis=-1))
        found = features_of(signals * (size_uv or own_uv) / own_uv, ELECTRODES, rate)
        right.append(found["background_class"] in classes)
        assert size_uv is None or found["voltage_class"] == (2 if size_uv < 10 else 1)
    assert sum(right) >= 9


def test_discharges_agree_with_the_experts(real_data):
    labels = pandas.read_csv(real_data / "discharges/labels.csv")
    clips = labels.merge(extract_features(real_data / "discharges", as_frame=True), on="patient")
    periodic = clips.subtype.str.endswith("PD")
    assert roc_auc_score(periodic, clips.periodic_discharge_rate.fillna(0)) >= 0.95
    assert (clips.periodic_hz.fillna(0) - clips.expert_hz)[periodic].abs().mean() <= 0.2
    assert (clips.rhythmic_delta_hz - clips.expert_hz)[~periodic].abs().mean() <= 0.2
    sides = clips.reading.str.contains("lateralised") == (clips.subtype == "LPD")
    assert sides[periodic].mean() >= 0.9
    assert clips.reading[periodic].str.contains("periodic discharges").all()
    assert clips.reading[~periodic].str.contains("rhythmic delta").sum() >= 17
    assert clips.reading[~periodic].str.contains("periodic discharges").sum() <= 1


@pytest.mark.parametrize("speed", [0.8, 1, 1.25])
def test_awake_adults_have_no_pattern_even_if_their_rhythms_are_shifted(real_data, speed):
    for folder in sorted((real_data / "awake").iterdir()):
        (window,) = find_eeg(folder).hours[0].windows
        found = features_of(window.read(ELECTRODES), ELECTRODES, round(speed * window.rate))
        assert (found["rhythmic_delta_share"], found["periodic_share"]) == (0, 0)


def test_few_awake_children_have_a_pattern(real_data):
    readings = extract_features(real_data / "standin-cohort", as_frame=True).reading
    assert readings.str.contains("rhythmic delta").sum() <= 3
    assert readings.str.contains("periodic discharges").sum() <= 5
