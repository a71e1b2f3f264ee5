"""Medians and quantiles, against NumPy's."""

import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from neuroprog.dsp.ranks import known_median, median, quantile, quantiles

WITH_GAPS = arrays(
    float, st.tuples(st.integers(1, 9), st.just(3)), elements=st.floats(-9, 9) | st.just(np.nan)
)


def assert_like_numpy(found, values, shares, axis=None):
    with warnings.catch_warnings(action="ignore"):
        expected = np.nanquantile(values, shares, axis=axis)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(WITH_GAPS, st.floats(0, 1))
def test_a_quantile_of_all_values_is_numpys(values, share):
    assert_like_numpy(quantile(values, share), values, share)


@given(WITH_GAPS)
def test_quantiles_along_an_axis_are_numpys(values):
    shares = np.array([0, 0.1, 0.5, 1])
    assert_like_numpy(quantiles(values, shares), values, shares, axis=0)
    assert_like_numpy(known_median(values), values, 0.5, axis=-1)


def test_a_median_takes_whole_numbers_and_is_missing_without_values():
    assert median([7, 1, 2, 4]) == 3
    assert np.isnan(median([]))
