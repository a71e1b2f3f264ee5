"""A course's summaries, against values worked out by hand."""

import numpy as np
import pytest

from neuroprog.backbones.qeeg.rows import INPUT_NAMES, History, indices_of
from neuroprog.data.clinical import Clinical
from tests.qeeg.courses import course_of
from tests.qeeg.planted import QUALITY


def summary_of(course, hours=None):
    row = History.read(course).row(indices_of(course) if hours is None else np.array(hours))
    return dict(zip(INPUT_NAMES, row, strict=True))


def test_blocks_count_from_rosc():
    hours, values = [4, 5, 11, 12, 50, 66, 70, 71], [1, 2, 9, 4, 5, np.nan, 7, 8]
    found = summary_of(course_of(hours, clinical=Clinical(age=61), peak_hz=values))
    expected = {
        "peak_hz 0-12 h": 2,
        "peak_hz 12-24 h": 4,
        "peak_hz 24-48 h": np.nan,
        "peak_hz 48-72 h": 7,
        "peak_hz latest": 7.5,
        "peak_hz overall": 5,
        "peak_hz trend": 7 - 3,
        "age": 61,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)


def test_a_few_hours_have_no_trend():
    assert np.isnan(summary_of(course_of([3, 8], peak_hz=[1, 9]))["peak_hz trend"])


@pytest.mark.parametrize(
    ("continuity", "hour"),
    [([0.1, 0.8, 0.95, 0.2], 20), ([1, 1, 0, 1], 5), ([0, 0.5, 0.9, 0.7], 72)],
)
def test_recovery_is_the_first_continuous_hour_and_never_the_end_of_monitoring(continuity, hour):
    found = summary_of(course_of([5, 9, 20, 30], continuity=continuity))
    assert found["continuous_from"] == hour


def test_hours_that_are_cut_leave_no_trace():
    whole = course_of([2, 10, 15, 40], continuity=[0.1, 0.3, 1, 1])
    early = course_of([2, 10], continuity=[0.1, 0.3])
    np.testing.assert_equal(summary_of(whole, [2, 10]), summary_of(early))


def test_neither_quality_nor_the_number_of_hours_is_an_input():
    sparse = course_of([0, 20, 30, 70], **dict.fromkeys(QUALITY, 0.1))
    dense = course_of(range(72), **dict.fromkeys(QUALITY, 0.7))
    np.testing.assert_equal(summary_of(sparse), summary_of(dense))
