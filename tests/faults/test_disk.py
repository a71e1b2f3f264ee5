"""Files that a failing disk withholds."""

import errno
import fcntl
import shutil

import pytest
import torch

import neuroprog
from neuroprog.prognosis.verdict import VerdictRule
from neuroprog.training.stepper import Stepper
from tests.cohorts import ROOT, TINY_STFT3D, contents, planted_cohort, python
from tests.faults.disk import after, failing_disk, on
from tests.faults.test_any_access import TINY_RESNET1D, settings

RECORD = "0001_002_030_EEG.mat"


@pytest.fixture
def model(small_model):
    """With limits that decide everyone."""
    loaded = neuroprog.load_model(small_model)
    object.__setattr__(loaded, "verdict_rule", VerdictRule(0.5, 0.5, 0.5))
    return loaded


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), 8, hours=(5, 8, 30), seconds=40)


@pytest.mark.parametrize("operation", ["open", "read", "stat"])
def test_a_prediction_goes_on_names_its_loss_and_gives_no_verdict(model, data, operation):
    name, clean = "0001_003_030_EEG.mat", model.predict(data, "0001")
    assert (clean.verdict != "uncertain", clean.warnings) == (True, ())
    with failing_disk(data, on(name, operation=operation)):
        lost, earlier = (model.predict(data, "0001", at, on_fault="go_on") for at in (72, 24))
        with pytest.raises(OSError, match=name):
            model.predict(data, "0001")
    assert (lost.verdict, lost.basis) == ("uncertain", "eeg")
    assert f"{name}: input/output error; the record is skipped" in lost.warnings
    assert earlier == model.predict(data, "0001", 24)


def test_a_fault_that_passes_costs_nothing(model, data):
    with failing_disk(data, after(1, on(".mat"), times=2)):
        assert model.predict(data, "0001").warnings == ()


def test_one_damaged_record_leaves_the_verdict_and_most_do_not(model, data, tmp_path):
    first, second, _ = sorted(shutil.copytree(data / "0001", tmp_path / "0001").glob("*.mat"))
    first.write_bytes(b"")
    prognosis = model.predict(tmp_path, "0001")
    assert prognosis.verdict != "uncertain"
    assert prognosis.warnings == (f"{first.name}: is empty; the record is skipped",)
    second.write_bytes(b"")
    assert model.predict(tmp_path, "0001").doubts == ("most of the EEG records are damaged",)


def test_a_stale_patient_folder_does_not_vanish(small_model, data, tmp_path, cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from run_model import run_model

    with failing_disk(data / "0003", lambda *_: True, errno.ESTALE):
        status, _, said = cli("predict", small_model, data, tmp_path / "stopped")
        assert (status, said.count("\n") <= 2, "0003: stale file handle" in said) == (1, True, True)
        assert cli("predict", small_model, data, tmp_path / "on", "--skip-unreadable")[0] == 0
        run_model(small_model, data, tmp_path / "official", 0)
    assert [len([*tmp_path.glob(f"{name}/*/*.txt")]) for name in ("on", "official")] == [8, 8]
    (row,) = [x for x in (tmp_path / "on/verdicts.csv").read_text().split("\n") if "stale" in x]
    assert row.startswith("0003,72,uncertain")


@pytest.mark.parametrize("let_through", [0, 1, 3], ids=["headers", "encoding", "training"])
def test_folds_that_lost_files_are_not_reused(small_cohort, tmp_path, cli, let_through):
    def run(folder, *flags):
        options = "--recipe=resnet1d:quick", "--folds=2", *settings(TINY_RESNET1D), *flags
        status, _, said = cli("cv", small_cohort, tmp_path / folder, *options)
        assert status == 0
        return (tmp_path / folder / "predictions.csv").read_text(), said

    with failing_disk(small_cohort, after(let_through, on(RECORD, operation="open"))):
        poorer, said = run("results", "--skip-unreadable")
    assert f"{RECORD}: input/output error" in said
    assert run("results")[0] == run("clean")[0] != poorer


def test_resnet1d_never_trains_on_zeros(small_cohort, tmp_path, monkeypatch, caplog):
    rows, step = [], Stepper.step

    def watched(self, batch, rate):
        rows.extend(batch.inputs)
        return step(self, batch, rate)

    def train(endings, **options):
        with failing_disk(small_cohort, lambda _, path: bool(rows) and path.endswith(endings)):
            rows.clear()
            longer = TINY_RESNET1D | {"training.steps": 20}
            neuroprog.train(small_cohort, tmp_path, "resnet1d:quick", longer, **options)

    monkeypatch.setattr(Stepper, "step", watched)
    with pytest.raises(OSError, match="Input/output"):
        train("030_EEG.mat")
    with pytest.raises(neuroprog.NeuroprogError, match="most of the records can no longer be read"):
        train(".mat", on_fault="go_on")
    assert not (tmp_path / "manifest.json").exists()
    train(
        ("0000_001_005_EEG.mat", "0001_001_005_EEG.mat", "0002_001_005_EEG.mat"), on_fault="go_on"
    )
    assert "training goes on without that record" in caplog.text
    assert all(map(torch.any, rows))


@pytest.mark.parametrize(
    ("name", "stopped_in", "word"),
    [("*/*.zip", "committee.score_courses", "Resuming"), ("*.zip", "train.save_model", "Skip")],
)
def test_a_checkpoint_or_a_fold_that_cannot_be_read_is_kept(
    name, stopped_in, word, small_cohort, tmp_path, monkeypatch, caplog
):
    def train():
        neuroprog.train(small_cohort, tmp_path, "stft3d:quick", TINY_STFT3D)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(f"neuroprog.pipeline.{stopped_in}", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train()
    checkpoint = next(tmp_path.glob(f".unfinished/{name}"))
    before = checkpoint.read_bytes()
    failing = on(checkpoint.name, operation="read")
    with failing_disk(tmp_path, failing), pytest.raises(OSError, match=checkpoint.name):
        train()
    assert (checkpoint.read_bytes(), "damaged" in caplog.text) == (before, False)
    with caplog.at_level("INFO", "neuroprog"):
        train()
    assert word in caplog.text


@pytest.mark.parametrize("name", ["manifest.json", ".safetensors", "outcome.json"])
def test_a_model_that_cannot_be_read_is_not_called_damaged(small_model, name):
    with failing_disk(small_model, on(name)), pytest.raises(OSError, match=name):
        neuroprog.load_model(small_model)


def test_training_needs_no_locks(small_cohort, tmp_path, monkeypatch, cli):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    status, _, said = cli("train", small_cohort, tmp_path, "--recipe=clinical")
    assert (status, "has no locks" in said, "manifest.json" in contents(tmp_path)) == (0, 1, 1)


def test_pictures_are_drawn_under_a_notebooks_backend(small_cohort, small_model, tmp_path):
    inline = "module://matplotlib_inline.backend_inline"
    program = (
        "import os, sys, neuroprog; data, folder = sys.argv[1:]\n"
        f"neuroprog.train(data, folder, 'stft3d:quick', {TINY_STFT3D})\n"
        "print(os.environ['MPLBACKEND'])"
    )
    assert python("-c", program, small_cohort, tmp_path, MPLBACKEND=inline).stdout.strip() == inline
    assert (tmp_path / "learning-curves.png").exists()
    assert python("-c", "import neuroprog.report.cohort.page", MPLBACKEND=inline).returncode == 0
