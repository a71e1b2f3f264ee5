"""Amplitude, spectrum, complexity and space against closed forms."""

import numpy as np
import pytest

from neuroprog.data.electrodes import ELECTRODES
from neuroprog.qeeg.space import LOG_COVARIANCE_NAMES
from neuroprog.qeeg.spectrum import SPECTRUM_HZ
from neuroprog.qeeg.waveform import permutation_entropy
from tests.qeeg.planted import analysis_of, burst_suppression, clock, features_of, noise, rows

LEAD = ("F3", "C3")
MIRRORED_LEADS = ("F3", "C3", "F4", "C4")


def lead_of(amplitudes, seconds=60):
    """Two electrodes whose difference is sine waves: {frequency: amplitude}."""
    wave = sum(size * np.sin(2 * np.pi * hz * clock(seconds)) for hz, size in amplitudes.items())
    return np.outer([0.5, -0.5], wave)


def test_a_sine_wave_gives_its_closed_forms():
    found = features_of(lead_of({6: 30}), LEAD)
    expected = {
        "rms_uv": 30 / np.sqrt(2),
        "aeeg_lower_uv": 60,
        "aeeg_upper_uv": 60,
        "aeeg_margin_ratio": 1,
        "kurtosis": 1.5,
        "peak_hz": 6,
        "peak_share": 1,
        "median_hz": 6,
        "hjorth_mobility_hz": 6,
        "hjorth_complexity": 1,
        "line_length": 4 * 30 * 6,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.02)


def test_band_powers_are_half_the_squared_amplitudes():
    found = features_of(lead_of({2.1: 40, 6.3: 20, 10: 30, 25.7: 10}), LEAD)
    for band, power in {"delta": 800, "theta": 200, "alpha": 450, "beta": 50}.items():
        assert found[f"{band}_power"] == pytest.approx(power, rel=0.01)
        assert found[f"{band}_share"] == pytest.approx(power / 1500, rel=0.01)
    assert found["alpha_delta_ratio"] == pytest.approx(450 / 800, rel=0.01)


@pytest.mark.parametrize("hertz", [22, 26, 29])
def test_the_low_pass_takes_nothing_from_the_top_of_the_spectrum(hertz):
    found = features_of(lead_of({10: 30, hertz: 4}), LEAD)
    assert found["beta_power"] == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_does_not_fold_into_the_spectrum_of_a_suppressed_eeg(mains):
    found = features_of(lead_of({2: 2, 6: 2, 10: 2, 20: 2, mains: 60}), LEAD)
    for band in ("delta", "theta", "alpha", "beta"):
        assert found[f"{band}_power"] == pytest.approx(2, rel=0.01)


def test_white_noise_has_a_level_spectrum():
    analysis = analysis_of({0: noise(60, 20, band=(0.1, 40), exponent=0)})
    assert analysis.windows[0].spectrum[SPECTRUM_HZ >= 1] == pytest.approx(400 / 40, rel=0.2)
    found = features_of(noise(60, 20, band=(0.1, 30), exponent=0))
    assert found["spectral_entropy"] == pytest.approx(1, abs=0.01)
    assert found["spectral_edge_hz"] == pytest.approx(0.95 * 30, abs=0.5)
    assert found["kurtosis"] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_the_slope_is_the_planted_exponent(exponent):
    found = features_of(noise(60, 20, band=(1, 30), exponent=exponent))
    assert found["aperiodic_slope"] == pytest.approx(-exponent, abs=0.05)


def test_the_aeeg_margins_follow_suppressions_and_bursts():
    found = features_of(burst_suppression(60, 6, 2))
    assert found["aeeg_lower_uv"] < 5
    assert found["aeeg_upper_uv"] > 100


def test_permutation_entropy_of_known_orders():
    assert permutation_entropy(np.arange(50.0)[None]) == 0
    zigzag = np.array([[1.0, 9, 2, 10, 3, 11]])  # the orders 132 and 213, equally often
    assert permutation_entropy(zigzag) == pytest.approx(np.log(2) / np.log(6))
    assert permutation_entropy(np.random.default_rng(0).random((100, 64))) == pytest.approx(
        1, abs=0.005
    )


def test_doubling_one_side_gives_an_asymmetry_of_three_fifths():
    signals = noise(120, 20)
    assert features_of(signals)["asymmetry"] < 0.08
    signals[rows("Fp1", "F7", "T3", "T5", "O1", "F3", "C3", "P3")] *= 2
    assert features_of(signals)["asymmetry"] == pytest.approx((4 - 1) / (4 + 1), abs=0.03)


def test_the_gradient_is_positive_towards_the_front():
    signals = np.concatenate([lead_of({2: 40, 10: 10}), lead_of({2: 10, 10: 20})])
    found = features_of(signals, ("Fp1", "F3", "P3", "O1"))
    assert found["front_back_gradient"] == pytest.approx((1700 - 500) / (1700 + 500), abs=0.01)
    assert found["alpha_front_back_gradient"] == pytest.approx((100 - 400) / (100 + 400), abs=0.01)
    assert np.isnan(found["asymmetry"])


def test_coherence_and_log_covariance_of_half_shared_signal():
    signals = noise(300, 20, electrodes=4) + np.tile(noise(300, 20, electrodes=2, seed=1), (2, 1))
    found = features_of(signals, MIRRORED_LEADS)
    entries = dict(
        zip(
            LOG_COVARIANCE_NAMES,
            analysis_of({0: signals}, MIRRORED_LEADS).log_covariance,
            strict=True,
        )
    )
    for band in ("delta", "theta", "alpha", "beta"):
        assert found[f"{band}_coherence"] == pytest.approx(0.5**2, abs=0.04)
        # The logarithm of [[1, r], [r, 1]] has artanh(r) off its diagonal; r is shrunk by 5 %.
        assert found[f"{band}_log_covariance"] == pytest.approx(np.arctanh(0.475), abs=0.05)
        assert entries[f"{band} F3-C3 F4-C4"] == pytest.approx(np.arctanh(0.475), abs=0.05)
    assert np.isfinite(list(entries.values())).sum() == 4 * 3


@pytest.mark.parametrize("seconds", [10, 120])
def test_independent_electrodes_are_not_coherent_however_short_the_record(seconds):
    found = features_of(noise(seconds, 20, exponent=0), ELECTRODES)
    assert max(found[f"{band}_coherence"] for band in ("delta", "theta", "alpha", "beta")) < 0.012
