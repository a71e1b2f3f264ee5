"""A model folder loads whole or is refused, whatever happened to the run that wrote it."""

import errno
import json
import shutil
import signal

import pytest

from neuroprog import NeuroprogError, load_model, train
from neuroprog.pipeline.budget import resumable_run
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.files import locked
from tests.cohorts import TINY_STFT3D, python

KILLED_AT_A_CALL = """
import json, os, pkgutil, signal, sys
import neuroprog

# It patches a library, since a change to our own code would outdate the cache and the checkpoint.
data, model, settings, name, method, fatal = sys.argv[1:]
owner = pkgutil.resolve_name(name)
original, calls = getattr(owner, method), []

def counted(*arguments, **options):
    calls.append(1)
    if len(calls) >= int(fatal):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments, **options)

setattr(owner, method, counted)
neuroprog.train(data, model, "stft3d:quick", json.loads(settings))
"""


@pytest.fixture
def copy(small_model, tmp_path):
    return shutil.copytree(small_model, tmp_path / "model")


def test_a_twice_killed_training_ends_as_an_unbroken_one(
    small_cohort, small_model, tmp_path, caplog, monkeypatch
):
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "kept"))
    settings = TINY_STFT3D | {"training.checkpoint_seconds": 0}
    run = ("-c", KILLED_AT_A_CALL, small_cohort, tmp_path, json.dumps(settings))
    killed = python(*run, "zipfile:ZipFile", "_write_end_record", 11)
    assert killed.returncode == -signal.SIGKILL
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.glob("kept/**/*.zip")}
    assert 0 < len(cached) < 16
    killed = python(*run, "torch:Tensor", "backward", 20)  # in the second fold's third epoch
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(NeuroprogError, match="training did not finish"):
        load_model(tmp_path)

    caplog.set_level("INFO", "neuroprog")
    train(small_cohort, tmp_path, "stft3d:quick", settings)
    assert "Skipping stft3d:quick, fold 1 of 2" in caplog.text
    assert "Resuming stft3d:quick, fold 2 of 2 at step 7 of 12" in caplog.text
    assert {path: path.stat().st_mtime_ns for path in cached} == cached
    resumed, unbroken = load_model(tmp_path), load_model(small_model)
    for patient in ("0000", "0001", "0100"):
        assert resumed.predict(small_cohort, patient) == unbroken.predict(small_cohort, patient)


@pytest.mark.parametrize(
    ("where", "failure", "status", "line"),
    [
        (
            "pipeline.train.learn",
            KeyboardInterrupt(),
            130,
            "Interrupted. Run the same",
        ),
        (
            "prognosis.model_folder.write_json",
            OSError(errno.ENOSPC, ""),
            1,
            "Error: the disk is full",
        ),
        ("pipeline.train.learn", MemoryError(), 1, "Error: out of memory"),
    ],
)
def test_the_old_model_outlives_a_failed_training(
    where, failure, status, line, copy, small_cohort, cli, monkeypatch
):
    def fail(*_):
        raise failure

    before = load_model(copy).predict(small_cohort, "0001")
    with monkeypatch.context() as patch:
        patch.setattr(f"neuroprog.{where}", fail)
        result = cli("train", small_cohort, copy, "--recipe", "clinical")
    assert result[0] == status
    assert result[2].splitlines()[-1].startswith(line)
    assert load_model(copy).predict(small_cohort, "0001") == before
    train(small_cohort, copy, "clinical")
    assert load_model(copy).recipe.name == "clinical"
    assert len([*copy.glob("weights-*"), *copy.glob("learning-*"), *copy.glob(".unfinished")]) == 1


def test_a_second_run_in_the_same_folder_is_refused(small_cohort, tmp_path):
    with locked(tmp_path), pytest.raises(NeuroprogError, match="another run is using this folder"):
        train(small_cohort, tmp_path, "clinical")


def test_the_time_used_survives_a_kill(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    recipe = load_recipe("clinical", {"limit_hours": 1})

    def work_and_die():
        with resumable_run(recipe, tmp_path):
            now[0] += 1000
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work_and_die()
    now[0] += 9999
    with resumable_run(recipe, tmp_path) as run:
        assert run.seconds_left() == 2600


@pytest.mark.parametrize(
    ("pattern", "change", "message"),
    [
        ("manifest.json", None, "training did not finish"),
        ("manifest.json", lambda old: old[:100], "manifest.json: is damaged"),
        ("manifest.json", lambda old: old.replace(b'"format": ', b'"format": 9'), "Upgrade"),
        ("manifest.json", lambda old: old.replace(b'"age"', b'"aged"'), "feature names"),
        ("manifest.json", lambda old: old.replace(b'"weights-', b'"../weights-'), "is damaged"),
        (
            "member0-1/*.safetensors",
            lambda old: old[:-4] + b"oops",
            "network0.safetensors: is damaged",
        ),
        ("outcome.json", None, "outcome.json: is missing"),
    ],
)
def test_a_damaged_model_is_refused(copy, pattern, change, message):
    (path,) = copy.rglob(pattern)
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(NeuroprogError, match=message):
        load_model(copy)
