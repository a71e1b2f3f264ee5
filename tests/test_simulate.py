import numpy as np
import pytest

from neuroprog import NeuroprogError, check_data, extract_features, simulate_cohort
from neuroprog.data.cohort import read_cohort
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from tests.cohorts import contents
from tests.qeeg.planted import features_of


def test_a_cohort_is_valid_and_as_messy_as_real_data(tmp_path):
    simulate_cohort(tmp_path, 60, seconds=10, every=12)
    found = check_data(tmp_path, checksums=True)
    assert (found.faults, len(found.hospitals)) == ((), 5)
    assert len(found.rates) >= 4
    assert 10 < found.horizons[12].patients < found.horizons[72].patients < 60
    patients = read_cohort(tmp_path)
    assert 30 <= sum(patient.poor for patient in patients) <= 42
    assert any(patient.clinical.rosc is None for patient in patients)
    windows = [w for patient in patients for hour in patient.eeg.hours for w in hour.windows]
    assert len({tuple(window.columns) for window in windows}) == 5
    assert any((np.ptp(window.read(ELECTRODES), axis=1) == 0).any() for window in windows)


def test_the_seed_decides_and_nothing_is_overwritten(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        simulate_cohort(tmp_path / name, 3, seed, seconds=2)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")
    with pytest.raises(NeuroprogError, match="already holds patients"):
        simulate_cohort(tmp_path / "a", 3)


@pytest.mark.parametrize(
    ("pattern", "low", "high"),  # the limits of ACNS 2021
    [
        (Pattern.CONTINUOUS, 0.99, 1),
        (Pattern.DISCONTINUOUS, 0.5, 0.9),
        (Pattern.BURST_SUPPRESSION, 0.01, 0.5),
        (Pattern.SUPPRESSED, 0, 0.01),
    ],
)
def test_a_pattern_is_what_its_name_says(pattern, low, high):
    signals = simulate_eeg(pattern, 120, 200, np.random.default_rng(0))
    assert low <= features_of(signals, ELECTRODES, 200)["continuity"] <= high


def test_the_hard_cohort_has_every_artefact_and_low_voltage(tmp_path):
    simulate_cohort(tmp_path, 40, seconds=40, every=36, hard=True, rate=128)
    assert check_data(tmp_path, checksums=True).faults == ()
    readings = " ".join(row["reading"] for row in extract_features(tmp_path))
    for words in ("ECG", "pulse", "ventilator", "electrode pops", "continuous, low voltage"):
        assert words in readings
    assert 0 < len({path.parent for path in tmp_path.rglob("*_ECG.hea")}) < 30


def test_observations_leave_the_rest_of_a_patient_as_it_is(tmp_path):
    for name, observations in (("with", True), ("without", False)):
        simulate_cohort(tmp_path / name, 2, seconds=5, every=36, observations=observations)
    added = contents(tmp_path / "with").items() ^ contents(tmp_path / "without").items()
    assert {name for name, _ in added} == {f"{it}/{it}_observations.txt" for it in ("0001", "0002")}
    assert check_data(tmp_path / "with").faults == ()
