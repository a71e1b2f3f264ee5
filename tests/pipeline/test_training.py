"""Training on awkward cohorts, and predicting when something fails."""

import shutil

import pytest

import team_code
from neuroprog import NeuroprogError, load_model, predict, train
from neuroprog.backbones.stft3d.backbone import Stft3d
from neuroprog.data.cohort import read_cohort
from neuroprog.pipeline.splits import hold_out, stratified_folds
from tests.cohorts import TINY_STFT3D, contents, planted_cohort, write_eeg, write_patient


def train_tiny(data, folder, **changes):
    return train(data, folder, "stft3d:quick", TINY_STFT3D | changes)


@pytest.mark.parametrize(
    ("outcomes", "eeg", "warning"),
    [
        ([False, True] * 10, False, "no training patient with usable EEG"),
        ([False, True, True], True, "only 3 patients"),
        ([True] * 4, True, "the same outcome"),
        ([False] * 4, True, "the same outcome"),
        ([True], True, "the same outcome"),
        ([False, True, None], True, "skipping 1 patient without a label: 2"),
    ],
)
def test_an_awkward_cohort_trains_with_a_warning(
    outcomes, eeg, warning, small_cohort, tmp_path, caplog
):
    for number, poor in enumerate(outcomes):
        folder = write_patient(tmp_path / "data", str(number), poor)
        if eeg:
            write_eeg(folder, 5, seed=number)
    train_tiny(tmp_path / "data", tmp_path / "model")
    assert warning in caplog.text
    for prognosis in predict(tmp_path / "model", small_cohort, tmp_path / "out").values():
        assert 0.001 < prognosis.probability < 0.999
        assert 1 <= prognosis.cpc <= 5
        assert not prognosis.poor or len(set(outcomes)) > 1


@pytest.mark.parametrize(("kind", "noun"), [("*.mat", "EEG records"), ("*.txt", "patient files")])
def test_training_stops_if_most_is_unreadable(tmp_path, kind, noun):
    data = planted_cohort(tmp_path / "data", 4, hours=[5])
    for path in sorted(data.rglob(kind))[1:]:
        path.write_bytes(b"")
    with pytest.raises(NeuroprogError, match=f"3 of 4 {noun} cannot be read"):
        train_tiny(data, tmp_path / "model")


def test_absent_pretrained_weights_stop_training_at_once(small_cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.machine.PRETRAINED", tmp_path)
    with pytest.raises(NeuroprogError, match="`neuroprog weights --recipe ensemble`"):
        train(small_cohort, tmp_path / "model", "ensemble")
    assert not (tmp_path / "model").exists()


def test_the_seed_decides_the_model(small_cohort, small_model, tmp_path):
    for seed in (0, 1):
        train_tiny(small_cohort, tmp_path / str(seed), seed=seed)
    same, other = (next((tmp_path / name).glob("weights-*")) for name in "01")
    assert contents(same) == contents(small_model / same.name) != contents(other)
    assert (small_model / "learning-curves.png").read_bytes().startswith(b"\x89PNG")
    assert len((small_model / "learning-curves.csv").read_text().splitlines()) == 1 + 2 * 4


def test_a_time_limit_shortens_the_schedule_and_leaves_a_model(small_cohort, tmp_path, caplog):
    train_tiny(small_cohort, tmp_path, **{"limit_hours": 1e-4, "training.steps": 10**8})
    assert "would overrun the time limit" in caplog.text
    assert load_model(tmp_path).predict(small_cohort, "0001").basis == "eeg"


def test_every_patient_gets_an_output_whatever_the_damage(small_cohort, small_model, tmp_path, cli):
    data = shutil.copytree(small_cohort, tmp_path / "data")
    (data / "0000/0000.txt").write_bytes(b"\0\1\2")
    for path in [*(data / "0001").glob("*.mat"), data / "0002/0002_001_005_EEG.hea"]:
        path.write_text("<html>Not found</html>")
    status, _, said = cli("predict", small_model, data, tmp_path / "out")
    assert (status, len([*tmp_path.glob("out/*/*.txt")])) == (0, 9)
    assert (said.count("Warning: "), said.count("0002_001_005")) == (7, 1)
    assert "patient 0000: the patient file cannot be read" in said
    assert "patient 0001: most of the EEG records are damaged" in said
    assert "patient 0002: only 20 s of EEG" in said
    assert said.endswith("Summary: 4 files had problems.\n")
    model = load_model(small_model)
    bases = [model.predict(data, patient).basis for patient in ("0000", "0001", "0002")]
    assert bases == ["eeg", "clinical", "eeg"]


@pytest.mark.parametrize("step", ["encode", "predict"])
def test_a_failing_backbone_leaves_the_fallback(
    step, small_cohort, small_model, monkeypatch, caplog
):
    model = load_model(small_model)
    without_eeg = model.predict(small_cohort, "0001", hours=0)
    monkeypatch.setattr(Stft3d, step, lambda *_: 1 / 0)
    assert team_code.run_challenge_models(model, small_cohort, "0001", 0) == without_eeg.output
    assert "division by zero" in caplog.text
    for ask in (model.predict, model.predict_hourly, model.explain, model.embed):
        with pytest.raises(ZeroDivisionError):
            ask(small_cohort, "0001")


def test_splits_are_even_in_outcome_and_hospital(tmp_path):
    patients = read_cohort(planted_cohort(tmp_path, 40, hours=[]))
    folds = stratified_folds(patients, 5, seed=0)
    assert sorted(p.id for _, held in folds for p in held) == [p.id for p in patients]
    for fitted, held in [*folds, hold_out(patients, 0.2, seed=0)]:
        assert len({patient.id for patient in fitted + held}) == len(fitted + held) == 40
        kinds = sorted((patient.hospital, patient.poor) for patient in held)
        assert kinds == sorted(2 * [("A", False), ("A", True), ("B", False), ("B", True)])
