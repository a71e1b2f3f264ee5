"""The filters that are matrix products, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from neuroprog.dsp.products import band_pass, decimate, remove_trend, smooth

TOLERANCE = 0.005  # of the signal's SD
INNER = np.s_[:, 1000:-1000]


def waves(rate, seconds=40, hertz=(0.2, 0.7, 3, 11, 29, 44, 50, 60)):
    time = np.arange(round(seconds * rate)) / rate
    rows = [sum(np.sin(2 * np.pi * each * time + row) for each in hertz) for row in range(3)]
    return np.array(rows, np.float32)


@pytest.mark.parametrize("rate", [128, 160, 200, 250, 256, 500, 512, 1000, 2048, 499.7])
def test_decimation_keeps_the_eeg_and_the_mains_whatever_the_offset(rate):
    found = decimate(waves(rate) + 5000, rate, 128) - 5000
    assert found.shape == (3, 40 * 128)
    assert np.abs(found - waves(128))[INNER].max() < 8 * TOLERANCE  # for each of 8 waves


@pytest.mark.parametrize("rate", [100, 128, 500, 499.7])
def test_decimation_bridges_invalid_samples(rate):
    slow = waves(rate, hertz=[0.2])
    slow[1, round(20 * rate) : round(20.1 * rate)] = np.nan
    assert np.abs(decimate(slow, rate, 128) - waves(128, hertz=[0.2]))[INNER].max() < TOLERANCE


@given(st.integers(0, 2), st.integers(0, 4999), st.integers(1, 5000))
def test_a_gap_in_one_row_leaves_no_nan_and_spares_the_other_rows(row, first, length):
    whole, gapped = waves(500, 10), waves(500, 10)
    gapped[row, first : first + length] = np.nan
    found, others = decimate(gapped, 500, 128), np.arange(3) != row
    assert np.isfinite(found).all()
    assert np.allclose(found[others], decimate(whole, 500, 128)[others], atol=1e-4)


@pytest.mark.parametrize("rate", [250, 500, 2048])
def test_harmonics_of_the_mains_do_not_fold_into_the_eeg(rate):
    hum = 1000 * waves(rate, hertz=[each for each in (100, 120, 150, 180) if each < rate / 2])
    assert np.abs(decimate(hum, rate, 128))[INNER].max() < 0.5


@pytest.mark.parametrize(
    ("ours", "design"),
    [
        (lambda x: remove_trend(x + 5000, 128, 0.5), (0.5, "highpass")),
        (lambda x: band_pass(x, 128, (0, 30)), (30, "lowpass")),
        (lambda x: band_pass(x, 128, (2, 15)), ((2, 15), "bandpass")),
    ],
)
def test_the_gain_is_butterworths_both_ways(ours, design):
    x = waves(128)
    expected = signal.sosfiltfilt(signal.butter(4, *design, fs=128, output="sos"), x)
    assert np.abs(ours(x.copy()) - expected)[INNER].max() < TOLERANCE * x.std()


@given(st.integers(1, 40), st.integers(1, 3000))
def test_smoothing_at_any_shape(rows, samples):
    x = np.random.default_rng(samples).standard_normal((rows, samples), np.float32)
    expected = ndimage.gaussian_filter1d(x, 1.6, truncate=3, mode="mirror")
    assert np.allclose(smooth(x, 1.6), expected, atol=1e-5)
