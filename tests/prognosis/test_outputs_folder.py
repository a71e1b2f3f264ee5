"""An outputs folder holds one model's answers, resumes, and never costs a user's file."""

import shutil

import pytest

import neuroprog
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.outputs_folder import JOURNAL
from tests.cohorts import contents, planted_cohort, python, write_eeg
from tests.prognosis.test_saved_models import SAVED

OTHER = SAVED / "format-1/clinical"


@pytest.fixture
def predicted(monkeypatch):
    """The ids that are really predicted. Adding "stop" makes the fourth one press Ctrl-C."""
    seen = []

    def spy(model, patient, *arguments, **options):
        if "stop" in seen and len(seen) == 4:
            raise KeyboardInterrupt
        seen.append(patient.id)
        return judge(model, patient, *arguments, **options)

    monkeypatch.setattr("neuroprog.prognosis.predict.judge", spy)
    return seen


def test_a_run_goes_on_and_redoes_only_what_has_changed(
    small_model, small_cohort, tmp_path, predicted
):
    data = shutil.copytree(small_cohort, tmp_path / "data")
    predicted.append("stop")
    with pytest.raises(KeyboardInterrupt):
        neuroprog.predict(small_model, data, tmp_path / "out")
    write_eeg(data / "0000", 50, bursts=True)
    predicted.clear()
    resumed = neuroprog.predict(small_model, data, tmp_path / "out")
    assert sorted(set(resumed) - set(predicted)) == ["0001", "0002"]
    assert repr(resumed) == repr(neuroprog.predict(small_model, data, tmp_path / "fresh"))
    again, fresh = (contents(tmp_path / name) for name in ("out", "fresh"))
    assert again | {JOURNAL: None} == fresh | {JOURNAL: None}
    predicted.clear()
    neuroprog.predict(small_model, data, tmp_path / "out", hours=24)
    assert predicted == list(resumed)


@pytest.mark.parametrize("journal", ["kept", "from before journals"])
def test_scoring_refuses_two_models(journal, small_model, tmp_path, predicted, caplog):
    data, tmp_path = planted_cohort(tmp_path / "data", 6, hours=[9], seed=1), tmp_path / "outputs"
    neuroprog.predict(OTHER, data, tmp_path)
    if journal != "kept":
        (tmp_path / JOURNAL).unlink()
    neuroprog.evaluate(data, tmp_path)
    assert "mixture" not in caplog.text
    predicted[:] = ["stop"]
    with pytest.raises(KeyboardInterrupt):
        neuroprog.predict(small_model, data, tmp_path)
    if journal == "kept":
        with pytest.raises(neuroprog.NeuroprogError, match="mixture of outputs: 3 from model"):
            neuroprog.evaluate(data, tmp_path)
    official = python("evaluate_model.py", data, tmp_path)
    assert (official.returncode, "a mixture of outputs: 3 from" in official.stderr) == (0, True)
    assert not (tmp_path / "verdicts.csv").exists()
    predicted.clear()
    caplog.clear()
    neuroprog.predict(small_model, data, tmp_path)
    neuroprog.evaluate(data, tmp_path)
    assert "mixture" not in caplog.text


def test_the_challenges_script_removes_another_models_verdicts(small_model, small_cohort, tmp_path):
    neuroprog.predict(small_model, small_cohort, tmp_path)
    done = python("run_model.py", OTHER, small_cohort, tmp_path)
    assert (done.returncode, "removed verdicts.csv" in done.stderr) == (0, True)
    assert not (tmp_path / "verdicts.csv").exists()
    assert len((tmp_path / "0001/0001.txt").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("0001/0001.txt", "Patient: 0001\nOutcome: Poor\nCPC: 4\n"),
        ("0001/0001.txt", "Outcome: Poor\nOutcome Probability: 1\nCPC: 4\nSeen again in May\n"),
        ("verdicts.csv", "patient,the doctor's verdict\n"),
    ],
)
def test_a_file_that_we_did_not_write_is_never_overwritten(name, text, small_cohort, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(neuroprog.NeuroprogError, match="another folder"):
        neuroprog.predict(OTHER, small_cohort, tmp_path)
    assert contents(tmp_path) == {name: text.encode()}
