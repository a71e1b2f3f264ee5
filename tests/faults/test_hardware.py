"""Memory, the GPU, workers and libraries that fail."""

import os
import signal
import warnings
from functools import partial

import pytest
import torch
import xgboost
from distributed import LocalCluster

import neuroprog
from neuroprog.backbones.neural.backbone import NeuralBackbone
from neuroprog.pipeline.budget import limit_hours
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.parallel import run_jobs
from neuroprog.training.stepper import Stepper
from tests.cohorts import TINY_STFT3D
from tests.faults.test_any_access import TINY_RESNET1D, settings

OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12000). Please update"
NO_MEMORY = [
    MemoryError(),
    torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
    RuntimeError("[enforce fail at alloc_cpu.cpp:127] DefaultCPUAllocator: can't allocate memory"),
]


def raising(error):
    def fail(*_, **__):
        raise type(error)(*error.args)

    return fail


@pytest.fixture(params=[0, 1], ids=["unseen", "counted"])
def old_driver(request, monkeypatch):
    def is_available():
        warnings.warn(f"CUDA initialization: {OLD_DRIVER}", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: request.param)
    for name in ("init", "_lazy_init", "get_rng_state"):
        monkeypatch.setattr(torch.cuda, name, raising(RuntimeError(OLD_DRIVER)))


@pytest.mark.usefixtures("old_driver")
@pytest.mark.filterwarnings("ignore:CUDA initialization")
def test_an_old_driver_means_the_cpu_and_the_gpus_hours(small_cohort, tmp_path, cli):
    train = partial(cli, "train", small_cohort, tmp_path, "--recipe=stft3d:quick")
    status, _, said = train("--set=training.device=cuda")
    assert (status, said.count("\n"), "too old" in said) == (1, 1, True)
    status, _, said = train(*settings(TINY_STFT3D))
    assert (status, said.count("too old (found version 12000)), so networks run on the CPU")) == (
        0,
        1,
    )
    assert neuroprog.load_model(tmp_path).predict(small_cohort, "0001").basis == "eeg"
    assert limit_hours(load_recipe("stft3d")) == pytest.approx(0.9 * 48)
    assert "too old" not in train(*settings(TINY_STFT3D), "--set=training.device=cpu")[2]


@pytest.mark.parametrize("error", NO_MEMORY, ids=["python", "gpu", "cpu"])
def test_a_full_memory_is_no_reason_for_the_fallback(
    small_cohort, small_model, tmp_path, cli, monkeypatch, error
):
    monkeypatch.setattr(torch, "column_stack", raising(error))
    for flags in ([], ["--skip-unreadable"]):
        status, _, said = cli("predict", small_model, small_cohort, tmp_path / "out", *flags)
        assert (status, said.splitlines()[-1][:21]) == (1, "Error: out of memory.")
    assert not list((tmp_path / "out").glob("[!.]*"))

    prognosis = neuroprog.load_model(small_model).predict(small_cohort, "0001", on_fault="go_on")
    assert (prognosis.basis, prognosis.verdict) == ("clinical", "uncertain")
    assert "stft3d:quick failed and is left out (out of memory)" in prognosis.doubts

    with pytest.raises(neuroprog.NeuroprogError, match="cannot be calibrated"):
        neuroprog.train(
            small_cohort, tmp_path / "model", "stft3d:quick", TINY_STFT3D, on_fault="go_on"
        )
    assert not (tmp_path / "model/manifest.json").exists()


def test_smaller_batches_go_through_a_small_memory(small_cohort, tmp_path, monkeypatch, caplog):
    step, infer = Stepper.step, NeuralBackbone._infer_batch

    def small_step(self, batch, rate):
        return (raising(NO_MEMORY[2]) if len(batch.poor) > 4 else step)(self, batch, rate)

    def small_infer(self, inputs):
        return (raising(NO_MEMORY[1]) if len(inputs) > 1 else infer)(self, inputs)

    monkeypatch.setattr(Stepper, "step", small_step)
    changes = TINY_RESNET1D | {"training.batch_size": 16, "encoding.crop_seconds": 5}
    model = neuroprog.train(small_cohort, tmp_path, "resnet1d:quick", changes, on_fault="stop")
    assert "starts again with a training.batch_size of 4" in caplog.text
    roomy = model.predict(small_cohort, "0001")
    monkeypatch.setattr(NeuralBackbone, "_infer_batch", small_infer)
    tight = model.predict(small_cohort, "0001", on_fault="stop")
    assert tight.output == pytest.approx(roomy.output, abs=1e-4)


def die_at_three(marker, number):
    if number == 3 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def test_a_killed_worker_is_replaced_but_not_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.parallel.cores", lambda: 2)
    program = {}  # defined apart from this module, which a worker would be slow to import
    exec("import os, signal", program)
    job = type(die_at_three)(die_at_three.__code__, program | {"__name__": "__main__"})
    once = partial(job, tmp_path / "died")
    assert list(run_jobs(once, range(8), workers="processes")) == list(range(8))
    with pytest.raises(neuroprog.NeuroprogError, match=r"keep being killed.*command again"):
        list(run_jobs(partial(job, None), range(8), workers="processes"))


def test_a_cluster_without_workers_says_so_and_stops(monkeypatch, caplog):
    monkeypatch.setattr("neuroprog.runtime.cluster.WAIT_FOR_WORKERS_S", 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    monkeypatch.setattr("neuroprog.runtime.cluster.JOBS_AHEAD", 0)
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        monkeypatch.setenv("NEUROPROG_SCHEDULER", cluster.scheduler_address)
        results = run_jobs(abs, [-1, -2])
        assert next(results) == 1
        cluster.sync(cluster.workers[0].close)
        with pytest.raises(neuroprog.NeuroprogError, match="has no workers left"):
            next(results)
    assert "are gone; waiting" in caplog.text


def test_an_xgboost_that_loses_the_intercept_is_refused(small_model, monkeypatch):
    monkeypatch.setattr(xgboost, "__version__", "3.0.5")
    with pytest.raises(neuroprog.NeuroprogError, match=r"^xgboost 3\.0\.5 .* 3\.1 or later"):
        neuroprog.load_model(small_model)
