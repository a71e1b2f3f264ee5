"""What a release stored opens in this one. Nothing in `saved_models/` is ever made again."""

import json
import shutil
from functools import partialmethod

import numpy as np
import pandas as pd
import pytest

from neuroprog import cross_validate, evaluate, load_model, predict, train
from neuroprog.backbones.blocks.backbone import Blocks
from neuroprog.backbones.qeeg.backbone import Qeeg
from neuroprog.prognosis.model_folder import save_model
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from tests.cohorts import ROOT, contents, python, write_patient

SAVED = ROOT / "tests/saved_models"
MODELS = sorted(path.parent for path in SAVED.glob("*/*/manifest.json"))
PREDICT_WITH_QEEG = """
import sys, neuroprog
from neuroprog.qeeg.catalogue import FEATURE_NAMES
print("new" in FEATURE_NAMES)
print(neuroprog.load_model(sys.argv[1] + "/qeeg").predict(sys.argv[1] + "/data", "0004"))
"""


def recorded(model):
    name = "predictions" if model.name == "model" else model.name
    return json.loads(model.with_name(f"{name}.json").read_text())


def feed_the_features_of_its_release(model, monkeypatch):
    """The features have been corrected since, but the model must make the same of the old ones."""
    table, encode = json.loads(model.with_name("qeeg-features.json").read_text()), Qeeg.encode

    def as_released(self, hour):
        old = table[f"{hour.windows[0].record.header_path.parent.name} {hour.index}"]
        features = np.array([old.get(name) for name in FEATURE_NAMES], np.float32)
        return encode(self, hour) | {"features": features}

    monkeypatch.setattr(Qeeg, "encode", as_released)


def feed_the_encodings_of_its_release(model, monkeypatch):
    """The same for an ensemble, whose members' encodings were stored whole."""
    stored = json.loads(model.with_name(f"{model.name}-encodings.json").read_text())

    def as_released(self, member, hour):
        old = stored[member][f"{hour.windows[0].record.header_path.parent.name} {hour.index}"]
        if "features" in old:
            old = old | {"features": [old["features"].get(name) for name in FEATURE_NAMES]}
        return {key: np.array(values, np.float32) for key, values in old.items()}

    for name, kind in (("qeeg", Qeeg), ("blocks", Blocks)):
        monkeypatch.setattr(kind, "encode", partialmethod(as_released, name))
    manifest = json.loads((model / "manifest.json").read_text())
    for kind, member in zip((Qeeg, Blocks), manifest["members"], strict=True):
        monkeypatch.setattr(kind, "encoding_version", member["encoding_version"])


def assert_as_recorded(folder):
    model = load_model(folder)
    for case in recorded(folder):
        data = SAVED / case.get("data", folder.parent.name) / "data"
        prognosis = model.predict(data, case["patient"], case["hours"])
        assert prognosis.output == pytest.approx(case["output"], abs=1e-3)
        assert prognosis.verdict == case.get("verdict", "uncertain")


@pytest.mark.parametrize("folder", MODELS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_saved_model_gives_its_recorded_predictions(folder, monkeypatch):
    if folder.name == "qeeg":
        feed_the_features_of_its_release(folder, monkeypatch)
    if folder.name == "ensemble_cpu":
        feed_the_encodings_of_its_release(folder, monkeypatch)
    assert_as_recorded(folder)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_cv_in_a_released_results_folder_fits_anew_and_deletes_nothing(name, tmp_path, caplog):
    """Other code made the stored folds, so none is reused. The new tables have the old figures."""
    saved, data = SAVED / name / "cv/results", SAVED / name.replace("3", "2") / "cv/data"
    results = shutil.copytree(saved, tmp_path / "results")
    with caplog.at_level("INFO", "neuroprog"):
        cross_validate(data, results, "clinical", folds=2)
    assert ("Running 2 fits" in caplog.text, "damaged" in caplog.text) == (True, False)
    kept = {path: content for path, content in contents(saved).items() if "/" in path}
    assert kept.items() <= contents(results).items()
    before, now = (pd.read_csv(folder / "predictions.csv") for folder in (saved, results))
    pd.testing.assert_frame_equal(now[before.columns], before)
    if name != "format-1":  # its example has no scores
        before, now = (pd.read_csv(folder / "scores.csv") for folder in (saved, results))
        assert len(before.merge(now)) == len(before)


@pytest.mark.parametrize("name", ["format-1/stft3d", "format-2/stft3d", "format-2/ensemble_cpu"])
def test_a_retired_form_is_kept_when_it_is_saved_again(name, tmp_path):
    data, old = SAVED / name.partition("/")[0] / "data", load_model(SAVED / name)
    save_model(old, tmp_path)
    program = (
        "import sys, neuroprog; print(neuroprog.load_model(sys.argv[1]).predict(*sys.argv[2:]))"
    )
    assert python("-c", program, tmp_path, data, "0004").stdout == f"{old.predict(data, '0004')}\n"


def test_a_released_outputs_folder_is_scored_and_predicted_into_again(tmp_path, caplog):
    saved = SAVED / "format-3/outputs"
    outputs = shutil.copytree(saved, tmp_path / "outputs")
    for patient, poor in (("0002", True), ("0003", False), ("0004", True)):
        write_patient(tmp_path / "labels", patient, poor)
    scores = evaluate(tmp_path / "labels", outputs).scores
    found = {score.name: score.value for score in scores if not score.hospital}
    assert (found["Poor found"], found["Good found"], found["Outcome AUROC"]) == (0.5, 1, 1)
    predict(SAVED / "format-3/stft3d", SAVED / "format-2/data", outputs)
    old, new = (pd.read_csv(folder / "verdicts.csv") for folder in (saved, outputs))
    pd.testing.assert_frame_equal(new.drop(columns="eeg_end"), old.drop(columns=["outcome", "cpc"]))
    for path in saved.glob("*/*.txt"):
        assert (outputs / path.relative_to(saved)).read_text() == path.read_text()
    assert "mixture" not in caplog.text


def test_a_model_with_one_label_for_all_would_not_pass():
    for model in MODELS:
        if model.name != "model":
            assert {case["output"][0] for case in recorded(model)} == {0, 1}, model


def test_a_feature_added_since_changes_nothing(tmp_path):
    """A copy of the package gets a new feature in the middle, which moves all later columns."""
    package = shutil.copytree(ROOT / "neuroprog", tmp_path / "neuroprog")
    catalogue, old = package / "qeeg/catalogue.py", '("rms_uv", '
    catalogue.write_text(catalogue.read_text("utf-8").replace(old, f'("new", "", "new"), {old}'))
    arguments = ("-c", PREDICT_WITH_QEEG, SAVED / "format-1")
    before, after = (python(*arguments, cwd=tree).stdout.split("\n") for tree in (ROOT, tmp_path))
    assert (before[0], after[0]) == ("False", "True")
    assert after[1] == before[1]
    assert "Reason(feature=" in after[1]


def test_a_corrected_encoding_is_warned_of_once(tmp_path, caplog):
    prognoses = predict(SAVED / "format-1/qeeg", SAVED / "format-1/data", tmp_path)
    assert (prognoses["0004"].basis, prognoses["0004"].poor) == ("eeg", True)
    assert caplog.text.count("has been corrected") == caplog.text.count("Train it again") == 1


def test_a_released_feature_model_predicts_from_the_corrected_features_without_a_verdict(caplog):
    folder = SAVED / "format-2/ensemble_cpu"
    prognosis = load_model(folder).predict(SAVED / "format-2/data", "0004", 24)  # it was poor
    assert (prognosis.basis, prognosis.verdict) == ("eeg", "uncertain")
    assert "trained again" in prognosis.verdict_reason
    assert "Train it again" in caplog.text


def test_a_new_model_records_the_version_of_its_encoding(
    small_cohort, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(Qeeg, "encoding_version", 7)
    train(small_cohort, tmp_path, "qeeg:quick", {"trees.rounds": 2, "validation.folds": 0})
    load_model(tmp_path)
    assert "has been corrected" not in caplog.text
    monkeypatch.setattr(Qeeg, "encoding_version", 8)
    load_model(tmp_path)
    assert "the encoding of qeeg:quick has been corrected" in caplog.text
