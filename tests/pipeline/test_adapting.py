"""Calibrating and fine-tuning a model at another hospital, and recognising its own patients."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy.special import expit

from benchmarks.transfer import false_poor_at_a_high_hospital
from neuroprog import (
    NeuroprogError,
    calibrate,
    evaluate,
    export_model,
    load_model,
    predict,
    train,
    write_patient_report,
)
from neuroprog.prognosis.calibration import Calibration
from tests.cohorts import ROOT, TINY_STFT3D, contents, planted_cohort, python, write_patient
from tests.stored_rows import arrays_in

SAVED = ROOT / "tests/saved_models"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """Forty-two other patients, under the same ids as those of `small_cohort`."""
    return planted_cohort(tmp_path_factory.mktemp("local"), 42, hours=(5,), seed=7)


def weights_of(folder):
    return {name: it for name, it in contents(folder).items() if name.startswith("weights-")}


def test_calibrating_keeps_the_backbones_and_sets_the_limits_that_it_has_patients_for(
    small_model, local, tmp_path, cli
):
    shared, new = export_model(small_model, tmp_path / "from-afar"), tmp_path / "new"
    before = contents(shared)
    status, printed, said = cli("calibrate", shared, local, new, "--set=verdict.confidence=0")
    assert (status, contents(shared), weights_of(new)) == (0, before, weights_of(shared))
    assert "Before: 42 patients, 21 of them Poor" in printed
    assert "After, out of fold: 42 patients" in printed
    assert "trained on" not in said
    assert load_model(shared).verdict_rule.poor_above is None
    assert load_model(new).provenance.adaptations[0].before[-1].false_poor is None
    assert load_model(new).verdict_rule.stated_bounds.held_out_good == 21
    assert load_model(new).verdict_rule.poor_above is not None
    card = (new / "README.md").read_text("utf-8")
    assert "trained on 9 patients" in card
    assert "Then it was calibrated on 42 patients" in card
    assert "The source was from-afar," in card
    write_patient_report(new, local, "0001", tmp_path / "page.html")
    assert "Then it was calibrated on 42 patients" in (tmp_path / "page.html").read_text("utf-8")

    _, _, said = cli("calibrate", new, local, tmp_path / "sure", "--set", "verdict.confidence=0.9")
    assert "the verdict will never be poor" in said
    assert "leaving those out" not in said  # calibrating has taught the backbones nothing
    assert load_model(tmp_path / "sure").verdict_rule.poor_above is None
    assert load_model(tmp_path / "sure").provenance.scores[-1].cells()[-2] == "–"


def test_the_scores_before_are_those_that_evaluate_gives_the_source(small_model, local, tmp_path):
    before = calibrate(small_model, local, tmp_path / "new").provenance.adaptations[0].before
    last = evaluate(local, tmp_path / "outputs", small_model).predictions[-1]
    assert before[-1].mean_probability == pytest.approx(last.probability.mean(), abs=2e-3)
    assert before[-1].brier == pytest.approx(((last.probability - last.poor) ** 2).mean(), abs=2e-3)


def test_a_hospital_whose_scores_are_all_too_high_gets_its_false_poor_back_under_the_limit():
    as_it_is, calibrated = false_poor_at_a_high_hospital(draws=6, later=300).mean(axis=0)
    assert as_it_is > 0.3
    assert calibrated < 0.06


@pytest.mark.parametrize(("patients", "low", "high"), [(4, 0.1, 1), (40, 1.2, 2), (2000, 1.9, 2.1)])
def test_a_calibration_moves_further_the_more_patients_there_are(patients, low, high):
    """The old one is too high by 2."""
    old, rng, shifts = Calibration(1, 2, 0.5, 0.7, 0.3), np.random.default_rng(0), []
    for _ in range(20):
        true = rng.normal(size=patients)
        poor = rng.random(patients) < expit(true)
        shifts.append(2 - old.adjusted(true[:, None], poor.astype(float)).intercept)
    assert low < np.mean(shifts) < high


@pytest.mark.parametrize("name", ["format-1/qeeg", "format-1/clinical", "format-2/ensemble_cpu"])
def test_a_released_model_can_be_calibrated_and_keeps_what_it_stored(name, small_cohort, tmp_path):
    calibrate(SAVED / name, small_cohort, tmp_path)
    assert bool(load_model(tmp_path).verdict_rule.withheld) == ("clinical" not in name)  # outdated
    stored = [json.loads((it / "manifest.json").read_text()) for it in (SAVED / name, tmp_path)]
    old, new = (
        arrays_in(it / m["weights"]) for it, m in zip((SAVED / name, tmp_path), stored, strict=True)
    )
    # The range of voltages has moved into the manifest.
    np.testing.assert_equal(new, {key: it for key, it in old.items() if "voltages" not in key[0]})


@pytest.mark.parametrize("outcomes", [[False], [True, True], [False, True, False]])
@pytest.mark.parametrize("fine_tune", [False, True])
def test_too_few_patients_give_a_model_without_verdicts(outcomes, fine_tune, small_model, tmp_path):
    for number, poor in enumerate(outcomes):
        write_patient(tmp_path / "data", str(number), poor)
    if fine_tune:
        train(tmp_path / "data", tmp_path / "new", start_from=small_model)
    else:
        calibrate(small_model, tmp_path / "data", tmp_path / "new")
    rule = load_model(tmp_path / "new").verdict_rule
    assert (rule.poor_above, rule.good_below, rule.clinical_good_below) == (None, None, None)


def test_fine_tuning_starts_from_the_networks_and_keeps_the_other_members(
    small_cohort, local, tmp_path, cli
):
    changes = {f"stft3d.{key}": value for key, value in TINY_STFT3D.items()}
    changes["ensemble.members"] = ["stft3d:quick", "qeeg:quick", "clinical"]
    source, new = tmp_path / "source", tmp_path / "new"
    old = train(small_cohort, source, "ensemble:quick", changes)
    before = contents(source)
    status, printed, said = cli("train", local, new, "--from", source, "--set", "stft3d.seed=5")
    assert (status, contents(source)) == (0, before)
    assert re.search("Not fine-tuning qeeg.*, which is kept", said)
    assert said.count("Networks run on") == 1
    assert "After, out of fold" in printed
    assert "Then it was fine-tuned on 42 patients" in (new / "README.md").read_text("utf-8")
    assert "The source was source," in (new / "README.md").read_text("utf-8")

    tuned = load_model(new)
    rates = [it.recipe.members[0].settings.training.learning_rate for it in (old, tuned)]
    assert rates[1] == pytest.approx(rates[0] / 10)
    first, then = (next(it.networks[-1].parameters()).detach().numpy() for it in (old, tuned))
    assert 0 < np.abs(then - first).mean() < 0.1 * np.abs(first).mean()
    kept = [
        [it for name, it in weights_of(f).items() if "member0" not in name] for f in (source, new)
    ]
    assert kept[0] == kept[1]
    assert all(
        a.calibration != b.calibration for a, b in zip(old.members, tuned.members, strict=True)
    )


def test_each_network_is_fine_tuned_and_every_local_patient_sets_the_limits(
    small_model, local, tmp_path
):
    models = load_model(small_model), train(local, tmp_path, start_from=small_model)
    assert models[1].verdict_rule.bounds.held_out_good == 21
    old, new = ([next(each.parameters()).detach() for each in it.networks] for it in models)
    moved = np.array([[(then - first).abs().mean() for then in new] for first in old])
    assert 0 < moved.diagonal().min() <= moved.diagonal().max() < 0.1 * moved[0, 1]


def test_a_released_model_is_adapted_with_todays_safe_defaults(local, tmp_path):
    shared = export_model(SAVED / "format-3/stft3d", tmp_path / "shared")
    tuned = train(local, tmp_path / "tuned", overrides={"training.steps": 4}, start_from=shared)
    assert len(tuned.networks) == 5
    for model in (tuned, calibrate(shared, local, tmp_path / "calibrated")):
        assert model.verdict_rule.poor_above is None  # 21 Good patients are too few for confidence
        assert min(model.thresholds.vote) >= 0.5


def test_what_would_harm_the_source_or_not_fit_it_is_refused(small_model, local, tmp_path):
    for new in (small_model, small_model / "inner"):
        with pytest.raises(NeuroprogError, match="source model's folder"):
            calibrate(small_model, local, new)
        with pytest.raises(NeuroprogError, match="source model's folder"):
            train(local, new, start_from=small_model)
    with pytest.raises(NeuroprogError, match="takes the recipe of"):
        train(local, tmp_path, "qeeg", start_from=small_model)
    with pytest.raises(NeuroprogError, match="cannot be changed"):
        train(local, tmp_path, overrides={"network.widths": [8]}, start_from=small_model)
    with pytest.raises(NeuroprogError, match="cannot be changed"):
        calibrate(small_model, local, tmp_path, {"training.epochs": 1})


def test_training_patients_are_recognised_by_their_signal_under_any_id(
    small_model, small_cohort, local, tmp_path, cli
):
    data = tmp_path / "data"
    shutil.copytree(
        local / "0000", data / "0000"
    )  # an id of the training cohort, but a new patient
    folder = write_patient(data, "renamed", True, "Z", "Age: 33\n")
    for path in (small_cohort / "0003").glob("*_030_EEG.*"):  # and only the later hour
        shutil.copy(path, folder)
    warning = "trained or calibrated on 1 of 2 patients (renamed)"
    for _ in range(2):  # the second run reuses the predictions
        assert (
            cli("evaluate", data, tmp_path / "four", "--model", small_model)[2].count(warning) == 1
        )
    predict(small_model, data, tmp_path / "outputs")
    assert warning in cli("evaluate", data, tmp_path / "outputs")[2]
    assert warning in python("run_model.py", small_model, data, tmp_path / "official").stderr
    shared = export_model(small_model, tmp_path / "shared")
    assert "trained or" not in cli("evaluate", data, tmp_path / "four", "--model", shared)[2]
