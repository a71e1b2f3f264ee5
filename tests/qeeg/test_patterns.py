"""Planted suppressions, bursts and discharges."""

import numpy as np
import pytest

from neuroprog.qeeg.catalogue import BACKGROUND_CLASSES
from neuroprog.qeeg.continuity import background_class
from tests.qeeg.planted import burst_suppression, clock, features_of, noise, rows, sharp_waves


@pytest.mark.parametrize(
    ("period", "burst_s", "name"),
    [
        (10, 1, "burst-suppression"),
        (6, 2, "burst-suppression"),
        (3, 1, "burst-suppression"),
        (10, 7, "discontinuous"),
        (20, 19, "nearly continuous"),
    ],
)
def test_planted_bursts_are_measured(period, burst_s, name):
    found = features_of(burst_suppression(120, period, burst_s))
    assert found["continuity"] == pytest.approx(burst_s / period, abs=0.05)
    assert found["generalised_suppression"] == pytest.approx(1 - burst_s / period, abs=0.05)
    assert BACKGROUND_CLASSES[int(found["background_class"])] == name
    assert found["burst_rate"] == pytest.approx(60 / period, rel=0.05)
    assert found["burst_s"] == pytest.approx(burst_s, abs=0.2)
    assert found["suppression_s"] == pytest.approx(period - burst_s, abs=0.2)
    assert 20 < found["burst_amplitude_ratio"] < 42  # 40, less the bursts' tails
    assert found["periodic_discharge_rate"] < 0.05


@pytest.mark.parametrize(("rms", "continuity", "index"), [(20, 1, 0), (1, 0, 4)])
def test_an_even_background_has_no_events(rms, continuity, index):
    found = features_of(noise(60, rms))
    assert found["continuity"] == pytest.approx(continuity, abs=0.005)
    assert found["background_class"] == index
    assert found["burst_rate"] == found["discharge_rate"] == 0
    assert np.isnan([found["burst_similarity"], found["burst_amplitude_ratio"]]).all()


@pytest.mark.parametrize(
    ("continuity", "index"),
    [(0.995, 0), (0.99, 1), (0.91, 1), (0.9, 2), (0.51, 2), (0.5, 3), (0.01, 3), (0.005, 4)],
)
def test_classes_change_at_the_acns_limits(continuity, index):
    assert background_class(continuity) == index


@pytest.mark.parametrize(
    ("settings", "continuity"), [({}, 1), ({"peak_to_peak": False}, 0), ({"suppression_uv": 15}, 0)]
)
def test_the_suppression_limit_is_a_setting(settings, continuity):
    signals = noise(30, 0.1, electrodes=2) + np.outer([3.5, -3.5], np.sin(20 * np.pi * clock(30)))
    assert features_of(signals, ["F3", "C3"], **settings)["continuity"] == continuity


def test_a_dip_under_half_a_second_is_no_suppression():
    gate = clock(60) % 2 > 0.3
    assert features_of(noise(60, 1) + gate * noise(60, 60, band=(8, 25)))["continuity"] > 0.995


@pytest.mark.parametrize("channels", [("F3", "C3"), ("Fp1", "F7", "T3", "T5", "O1", "Fz", "Cz")])
def test_identical_bursts_are_told_from_varied_ones(channels):
    identical, varied = (
        features_of(burst_suppression(120, 5, 1.5, identical=same)[rows(*channels)], channels)
        for same in (True, False)
    )
    assert identical["burst_similarity"] > 0.95
    assert identical["identical_burst_share"] == 1
    assert varied["burst_similarity"] < 0.55
    assert varied["identical_burst_share"] < 0.1


def test_two_bursts_are_too_few_to_be_called_identical():
    found = features_of(burst_suppression(20, 10, 1, identical=True))
    assert found["burst_rate"] == 6
    assert np.isnan(found["burst_similarity"])


@pytest.mark.parametrize("background", [1, 8])
@pytest.mark.parametrize("rate", [0.5, 1, 2.3])
def test_periodic_discharges_give_their_rate(rate, background):
    found = features_of(noise(60, background) + sharp_waves(60, np.arange(0.2, 60, 1 / rate)))
    assert found["discharge_rate"] == pytest.approx(rate, rel=0.05)
    assert found["periodic_discharge_rate"] == pytest.approx(rate, rel=0.05)
    assert found["discharge_synchrony"] > 0.6


@pytest.mark.parametrize("period", [10, 30])
def test_blunt_discharges_are_found_though_bursts_interrupt_them(period):
    offsets = (clock(120) - np.arange(0.5, 120)[:, None]) / 0.06
    triphasic = ((1 - offsets**2) * np.exp(-(offsets**2) / 2)).sum(axis=0)
    field = np.random.default_rng(5).permutation(np.linspace(-60, 60, 19))
    background = noise(120, 5, band=(6, 25)) + burst_suppression(120, period, 3)
    found = features_of(background + np.outer(field, triphasic))
    assert found["periodic_share"] > 0.9
    assert found["periodic_hz"] == pytest.approx(1, abs=0.1)


def test_sporadic_focal_discharges_are_neither_periodic_nor_synchronous():
    moments = np.cumsum([1, 4, 0.8, 6, 2, 9, 1.2, 5, 0.7, 11, 3, 8])
    found = features_of(noise(60, 5) + sharp_waves(60, moments, at=("T3", "C3")))
    assert found["discharge_rate"] == pytest.approx(12 / 60, rel=0.1)
    assert found["discharge_periodicity"] == 0
    assert found["discharge_synchrony"] == pytest.approx(4 / 18, abs=0.05)


def test_rhythmic_delta_is_not_a_train_of_discharges():
    delta = np.outer(np.resize([60, -20, -50], 19), np.sin(4 * np.pi * clock(60)))
    assert features_of(noise(60, 5) + delta * (clock(60) % 20 < 10))["discharge_rate"] < 0.05
