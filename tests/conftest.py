import os
from pathlib import Path

import pytest
from hypothesis import settings

import neuroprog
from neuroprog.backbones import registry
from neuroprog.cli import main
from neuroprog.runtime.files import write_bytes
from tests.cohorts import TINY_STFT3D, planted_cohort, write_patient

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and known values, which the repository cannot hold."""
    folder = os.environ.get("NEUROPROG_TEST_DATA")
    if not folder:
        pytest.skip("NEUROPROG_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    monkeypatch.setattr(registry, "_BACKBONES", dict(registry._BACKBONES))
    for name in ("NEUROPROG_CACHE", "NEUROPROG_PLUGINS", "NEUROPROG_RECIPE", "NEUROPROG_SCHEDULER"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def _blank_learning_curves(monkeypatch):
    """Drawing them takes a third of a tiny training. `small_model` has the real picture."""
    monkeypatch.setattr("neuroprog.pipeline.curves._draw", _write_blank)


def _write_blank(_, path):
    write_bytes(path, b"")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process; gives its status, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["neuroprog", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def small_cohort(tmp_path_factory):
    """Eight patients with EEG, and `0100` without. Tests must not change it."""
    data = planted_cohort(tmp_path_factory.mktemp("cohort"), 8, hours=(5, 30))
    write_patient(data, "0100", poor=False)
    return data


@pytest.fixture(scope="session")
def small_model(small_cohort, tmp_path_factory):
    """The folder of a tiny `stft3d`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("model")
    neuroprog.train(small_cohort, folder, "stft3d:quick", TINY_STFT3D)
    return folder
