"""What a model shows of itself: explanations, its curve, its features and its networks."""

import numpy as np
import pytest
import torch
from scipy.special import logit

import neuroprog
from neuroprog import NeuroprogError, load_model
from neuroprog.data.electrodes import ELECTRODES, SEEN_FROM_ABOVE
from neuroprog.data.writer import write_record
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from tests.cohorts import TINY_STFT3D, write_eeg, write_patient

HOURS = (6, 18, 30, 42, 54, 66)
LEFT = [name for name in ELECTRODES if SEEN_FROM_ABOVE[name][0] < 0]


def write_course(data, number, poor):
    """Write six hours, and return the one that has bursts on the left if the patient is Poor."""
    rng = np.random.default_rng(number)
    folder, planted = write_patient(data, f"{number:04}", poor), rng.choice(HOURS)
    for segment, hour in enumerate(HOURS, 1):
        signals = simulate_eeg(Pattern.CONTINUOUS, 30, 128, rng)
        if poor and hour == planted:
            left = np.isin(ELECTRODES, LEFT)
            signals[left] = simulate_eeg(Pattern.BURST_SUPPRESSION, 30, 128, rng)[left]
        write_record(folder, segment, lambda each=signals: [each], ELECTRODES, 128, hour * 3600)
    return planted


def test_it_points_to_the_planted_hour(tmp_path):
    for number in range(60):
        write_course(tmp_path / "train", number, number % 2 == 1)
    changes = {"validation.folds": 0}
    model = neuroprog.train(tmp_path / "train", tmp_path / "model", "stft3d:quick", changes)
    found = 0
    for number in range(100, 110):
        hour = write_course(tmp_path / "new", number, True)
        used = model.explain(tmp_path / "new", number)
        found += used.hours.idxmax() == hour
    assert found >= 8


@pytest.mark.parametrize("recipe", ["stft3d:quick", "qeeg:quick"])
def test_an_hours_value_is_what_deleting_it_does(recipe, small_cohort, small_model, tmp_path):
    if recipe == "qeeg:quick":
        model = neuroprog.train(small_cohort, tmp_path / "model", recipe)
    else:
        model = load_model(small_model)
    for name, hours in (("all", (5, 20, 30)), ("fewer", (5, 30))):
        folder = write_patient(tmp_path, name)
        for hour in hours:
            write_eeg(folder, hour, bursts=hour == 20)
    whole, fewer = (logit(model.predict(tmp_path, name).probability) for name in ("all", "fewer"))
    used = model.explain(tmp_path, "all")
    assert list(used.hours.index) == [5, 20, 30]
    assert used.hours[20] == pytest.approx(whole - fewer, abs=1e-4)
    assert used.hours[20] != 0
    assert list(model.explain(tmp_path, "all", hours=12).hours.index) == [5]


def test_without_eeg_nothing_is_explained(small_cohort, small_model, tmp_path):
    clinical = neuroprog.train(small_cohort, tmp_path, "clinical")
    for model, patient in ((load_model(small_model), "0100"), (clinical, "0001")):
        used = model.explain(small_cohort, patient)
        assert used.hours.empty
    with pytest.raises(NeuroprogError, match="no network"):
        clinical.embed(small_cohort, "0001")


def test_the_hourly_curve_is_the_prediction_at_each_hour(small_cohort, small_model):
    model = load_model(small_model)
    curve = model.predict_hourly(small_cohort, "0001")
    assert list(curve.hours) == list(range(73))
    for hour in (0, 6, 31):
        expected = model.predict(small_cohort, "0001", hour).probability
        assert curve.probability[hour] == pytest.approx(expected)


def test_the_embedding_is_what_the_last_layer_gets(small_cohort, small_model, caplog):
    model = load_model(small_model)
    assert [isinstance(each, torch.nn.Module) for each in model.networks] == [True, True]
    good, poor = (model.embed(small_cohort, name) for name in ("0000", "0001"))
    assert good.shape == (*TINY_STFT3D["network.widths"],)
    assert np.isfinite(good).all()
    assert not np.allclose(good, poor)
    assert np.isnan(model.embed(small_cohort, "0100")).all()
    assert "no usable EEG" in caplog.text


def test_a_built_in_backbone_can_be_subclassed(small_cohort, tmp_path):
    class Sure(neuroprog.Stft3d):
        def predict(self, course):
            return neuroprog.Estimate(super().predict(course).log_odds, warnings=("mine",))

    neuroprog.register_backbone("sure")(Sure)
    neuroprog.train(small_cohort, tmp_path, "sure:quick", TINY_STFT3D)
    assert "mine" in load_model(tmp_path).predict(small_cohort, "0001").warnings
