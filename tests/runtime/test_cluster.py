"""A Dask cluster on loopback gives what a local run gives."""

import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from neuroprog import NeuroprogError, cross_validate, extract_features, predict, train
from neuroprog.pipeline.curves import _draw
from tests.cohorts import TINY_STFT3D, contents, python


class DieAtWork(WorkerPlugin):
    """Kills one worker, once, as it begins its second job."""

    def __init__(self, marker):
        self.marker, self.begun = marker, 0

    def setup(self, worker):
        self.doomed = worker.name == 0 and not self.marker.exists()

    def transition(self, key, start, finish, **_):
        self.begun += finish == "executing"
        if self.doomed and self.begun == 2:
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def run_everything(data, folder):
    extract_features(data, folder / "features.csv")
    train(data, folder / "model", "stft3d:quick", TINY_STFT3D)
    predict(folder / "model", data, folder / "outputs")
    cross_validate(data, folder / "cv", "stft3d:quick", folds=2, overrides=TINY_STFT3D)
    return {name: content for name, content in contents(folder).items() if "cache/" not in name}


def test_the_results_survive_a_killed_worker(small_cohort, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("neuroprog.runtime.parallel.cores", lambda: 1)
    monkeypatch.setattr("neuroprog.pipeline.curves._draw", _draw)  # as the workers really draw
    local = run_everything(small_cohort, tmp_path / "local")
    warnings = set(caplog.messages)
    caplog.clear()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.register_plugin(DieAtWork(tmp_path / "died"))
        monkeypatch.setenv("NEUROPROG_SCHEDULER", cluster.scheduler_address)
        assert run_everything(small_cohort, tmp_path / "cluster") == local
    assert (tmp_path / "died").exists()
    assert warnings <= set(caplog.messages)


def test_an_unreachable_scheduler_is_a_clear_error(small_cohort, monkeypatch):
    monkeypatch.setattr("neuroprog.runtime.cluster.CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NEUROPROG_SCHEDULER", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
        with pytest.raises(NeuroprogError, match="no Dask scheduler answers at"):
            extract_features(small_cohort)


def test_a_local_run_does_not_import_dask(small_cohort):
    program = "import sys, neuroprog; neuroprog.extract_features(sys.argv[1]); print(*sys.modules)"
    modules = set(python("-c", program, small_cohort).stdout.split())
    assert modules & {"joblib", "dask", "distributed"} == {"joblib"}
