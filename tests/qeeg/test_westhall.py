"""Westhall's three classes and status epilepticus, with results taken from their definitions."""

import numpy as np
import pytest

from neuroprog.qeeg.reading import reading_of
from neuroprog.qeeg.seizures import is_status
from tests.qeeg.planted import analysis_of, burst_suppression, features_of, named, noise
from tests.qeeg.test_mimics import PLACES, SECONDS, TIMES, every, rhythm, spikes_and_waves

NORMAL = noise(SECONDS, 10)
BENIGN, MALIGNANT = "; benign if reactive, which we cannot see", "; malignant"


@pytest.mark.parametrize(
    ("make", "number", "ending"),
    [
        (lambda: NORMAL, 0, f"continuous, normal voltage{BENIGN}"),
        (lambda: NORMAL + rhythm(2, "Fz", 150), 0, f"rhythmic delta at 2.0 Hz{BENIGN}"),
        (lambda: NORMAL + spikes_and_waves(every(1, 30, 60)), 0, f"at 1.0 Hz{BENIGN}"),
        (lambda: NORMAL + spikes_and_waves(every(1, 30, 110)), 1, f"at 1.0 Hz{MALIGNANT}"),
        (lambda: NORMAL + spikes_and_waves(every(3.2, 30, 50)), 1, f"seizure activity{MALIGNANT}"),
        (lambda: noise(SECONDS, 3.4), 1, f"continuous, low voltage{MALIGNANT}"),
        (lambda: burst_suppression(SECONDS, 10, 7), 1, f"voltage{MALIGNANT}"),
        (lambda: NORMAL * np.where(PLACES[:, [1]] > 0, 3, 1), 1, f"back gradient{MALIGNANT}"),
        (lambda: NORMAL * np.where(PLACES[:, [1]] < 0, 3, 1), 0, f"normal voltage{BENIGN}"),
        (lambda: burst_suppression(SECONDS, 10, 2), 2, "burst-suppression, highly malignant"),
        (lambda: noise(SECONDS, 0.8), 2, "suppressed, highly malignant"),
    ],
)
def test_each_pattern_has_its_class(make, number, ending):
    found = features_of(make())
    assert found["westhall_class"] == number
    assert reading_of(found).endswith(ending)


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([], False),
        ([(100, 700)], True),
        ([(100, 690)], False),
        ([(100, 398), (402, 700)], True),  # the detector has missed a few seconds
        ([(100, 400), (460, 760)], False),
        ([(start, start + 61) for start in range(0, 3600, 300)], True),
        ([(start, start + 59) for start in range(0, 3600, 300)], False),
        ([(start, start + 59) for start in range(0, 7200, 300)], False),
    ],
)
def test_status_is_ten_minutes_on_end_or_a_fifth_of_an_hour(spans, expected):
    assert is_status(np.array([at for span in spans for at in range(*span)], int)) == expected


@pytest.mark.parametrize(("minutes", "expected"), [(4, False), (12, True)])
def test_status_is_named_in_the_hour_and_in_its_windows(minutes, expected):
    seizure = NORMAL + spikes_and_waves(np.arange(0, TIMES[-1], 1 / 3))
    analysis = analysis_of({0: np.hstack([seizure] * (minutes // 2) + [NORMAL] * 4)})
    first, *_, last = (reading_of(named(each)) for each in analysis.windows)
    for reading in (reading_of(named(analysis)), first):
        assert "possible seizure" in reading
        assert ("status epilepticus" in reading) == expected
    assert "status" not in last
