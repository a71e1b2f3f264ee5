"""A patient counts once, and never for a model that has seen them."""

import shutil

import numpy as np
import pytest

import neuroprog
from neuroprog import NeuroprogError
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.runtime.files import locked
from tests.cohorts import planted_cohort, python, write_eeg, write_patient
from tests.importers.ward import against, scalp, write_edf

FAST = {"fallback.trees.rounds": 2}


def copy(folder, data, name, records="*_EEG.*"):
    new = write_patient(data, name, poor=True)
    for path in folder.glob(records):
        shutil.copy(path, new)


def scored(*arguments):
    return neuroprog.evaluate(*arguments).predictions[-1].patients.tolist()


@pytest.fixture
def data(tmp_path):
    return planted_cohort(tmp_path / "data", 6, hours=(5, 9, 20, 30, 40), seed=3, seconds=12)


def test_copies_are_left_out_and_named(data, tmp_path, caplog):
    copy(data / "0001", data, "whole")
    copy(data / "0002", data, "part", "*_009_EEG.*")
    model = neuroprog.train(data, tmp_path / "model", "clinical", FAST)
    assert model.training_data["patients"] == 6
    assert "part (as 0002), whole (as 0001)" in caplog.text
    evaluation = neuroprog.cross_validate(data, tmp_path / "cv", "clinical", folds=2)
    assert len(evaluation.predictions[0]) == 6
    neuroprog.write_cohort_report(evaluation, tmp_path / "page")
    assert "Left out, as they share signal" in (tmp_path / "page").read_text("utf-8")


def test_a_file_that_is_imported_with_two_times_of_rosc_is_one_patient(data, tmp_path, caplog):
    file = write_edf(tmp_path / "a.edf", against(sites=scalp(seconds=60)))
    for name, rosc in (("a", "2024-03-01T08:00"), ("b", "2024-03-01T07:30:25")):
        neuroprog.import_edf(data, name, file, rosc, cpc=1)
    neuroprog.train(data, tmp_path / "model", "clinical", FAST)
    assert "b (as a)" in caplog.text


@pytest.mark.parametrize("hertz", [0, 10, 50])
def test_flat_signal_and_test_signals_are_no_match(hertz, data, tmp_path):
    wave = np.sin(2 * np.pi * hertz * np.arange(12 * 256) / 256 + np.arange(19)[:, None])
    for folder in data.iterdir():
        write_record(folder, 9, [50 * wave].copy, ELECTRODES, 256, 3600)
    model = neuroprog.train(data, tmp_path / "model", "clinical", FAST)
    assert model.training_data["patients"] == 6


def test_seen_patients_are_left_out(small_model, small_cohort, data, tmp_path):
    local, outputs = tmp_path / "local", tmp_path / "outputs"
    copy(small_cohort / "0001", data, "trained")
    for source, new in ((small_model, local), (local, tmp_path / "again")):
        assert (
            neuroprog.calibrate(source, data, new).provenance.adaptations[-1].cohort["patients"]
            == 6
        )
    assert scored(data, outputs, small_model) == [f"000{number}" for number in range(6)]
    write_eeg(write_patient(data, "new", False), 9, seed=99)
    assert scored(data, outputs, local) == ["new"]


def test_nothing_is_done_if_none_is_left(small_model, small_cohort, tmp_path):
    with pytest.raises(NeuroprogError, match="trained on 8 of 9 patients"):
        neuroprog.calibrate(small_model, small_cohort, tmp_path / "local")
    with pytest.raises(NeuroprogError, match="trained on 8 of 9 patients"):
        neuroprog.train(small_cohort, tmp_path / "tuned", start_from=small_model)
    assert python("run_model.py", small_model, small_cohort, tmp_path / "out").returncode == 0
    with pytest.raises(NeuroprogError, match="no new EEG to score"):
        neuroprog.evaluate(small_cohort, tmp_path / "out")


def test_only_contradicting_signal_means_another_cohort(small_model, data, tmp_path):
    outputs, everyone = tmp_path / "outputs", [f"000{number}" for number in range(6)]
    neuroprog.predict(small_model, data, outputs)
    other = planted_cohort(tmp_path / "other", 6, hours=[5], seed=4)
    with pytest.raises(NeuroprogError, match="EEG of others with the same ids"):
        neuroprog.evaluate(other, outputs)
    official = python("evaluate_model.py", other, outputs)
    assert (official.returncode, "with the same ids" in official.stderr) == (0, True)
    assert scored(planted_cohort(tmp_path / "labels", 6, hours=[]), outputs) == everyone
    grown = shutil.copytree(data, tmp_path / "grown", ignore=shutil.ignore_patterns("*_005_EEG.*"))
    write_record(
        grown / "0001",
        9,
        [np.random.default_rng(0).normal(0, 9, (19, 9000))].copy,
        ELECTRODES,
        128,
        9 * 3600 + 60,
    )
    assert scored(grown, outputs) == everyone
    (outputs / ".origins.jsonl").unlink()
    assert scored(other, outputs) == everyone


def test_two_runs_cannot_share_an_outputs_folder(small_model, data, tmp_path):
    (outputs := tmp_path / "outputs").mkdir()
    with locked(outputs):
        with pytest.raises(NeuroprogError, match="another run is using"):
            neuroprog.predict(small_model, data, outputs)
        assert "another run is using" in python("run_model.py", small_model, data, outputs).stderr
    assert not list(outputs.glob("[!.]*"))
