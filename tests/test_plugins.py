"""A user's backbone works in the commands, and only the user decides what code is imported."""

import json
import sys

import pytest
from distributed import LocalCluster

import neuroprog
from neuroprog.backbones.registry import backbone_names
from neuroprog.runtime import plugins
from tests.cohorts import python

NETWORK = """
import neuroprog
from torch import nn
from my_widths import WIDTH

@neuroprog.register_backbone("mine")
class Mine(neuroprog.SegmentBackbone):
    def build(self):
        return nn.Sequential(nn.Conv1d(19, WIDTH, 5), nn.ReLU(), nn.AdaptiveAvgPool1d(1))
"""
CONSTANT = """
import numpy as np
import neuroprog

class Constant(neuroprog.Backbone):
    def encode(self, hour): return {"zero": np.zeros(1)}
    def fit(self, train, validation, run): pass
    def predict(self, course): return neuroprog.Estimate(0.0)
    def save(self, folder): (folder / "nothing").touch()
    def load(self, folder): pass
"""
REGISTERED = CONSTANT + "neuroprog.register_backbone('constant')(Constant)\n"
BRIEF = ("--set", "training.steps=2", "--set", "validation.folds=2")


@pytest.fixture(autouse=True)
def _own_imports(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    plugins.installed_plugins.cache_clear()
    yield
    plugins.installed_plugins.cache_clear()
    for name in [it for it in sys.modules if it.split(".")[0] in {"lab", "my_widths"}]:
        del sys.modules[name]
    for name in [it for it in sys.modules if it.startswith("plugin_")]:
        del sys.modules[name]


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def network(tmp_path):
    written(tmp_path / "my code/my_widths.py", "WIDTH = 4")
    return written(tmp_path / "my code/my-network.py", NETWORK)


def test_every_command_takes_it_and_a_stranger_is_told_what_is_needed(
    network, small_cohort, tmp_path, cli, monkeypatch
):
    assert "NEUROPROG_PLUGINS" in cli("train", small_cohort, "model", "--recipe", "mine")[2]
    monkeypatch.setenv("NEUROPROG_PLUGINS", "my code/my-network.py")
    for command in [
        ("cv", small_cohort, "results", "--recipe", "mine", "--folds", 2, *BRIEF),
        ("train", small_cohort, "model", "--recipe", "mine", *BRIEF),
        ("export", "model", "shared"),
        ("calibrate", "shared", small_cohort, "local"),
        ("predict", "shared", small_cohort, "outputs"),
        ("report", "shared", small_cohort, "0001", "page.html", "--explain"),
        ("weights", "--recipe", "mine"),
    ]:
        status, _, said = cli(*command)
        assert status == 0, said
    card = (tmp_path / "shared/README.md").read_text("utf-8")
    assert "class Mine in my-network.py" in card
    assert "NEUROPROG_PLUGINS" in card
    assert str(tmp_path) not in card

    for place in ("mine.py", "shared/mine.py", "shared/my-network.py"):
        written(tmp_path / place, "raise SystemExit('imported')")
    arguments = ("-m", "neuroprog", "predict", "shared", small_cohort, "others")
    result = python(*arguments, cwd=tmp_path, NEUROPROG_PLUGINS="")
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "needs the backbone 'mine'" in result.stderr
    assert "NEUROPROG_PLUGINS" in result.stderr


def test_workers_get_it_without_the_variable(network, small_cohort, tmp_path, monkeypatch):
    def probabilities(name):
        settings = {"training.steps": 2, "validation.folds": 2}
        neuroprog.cross_validate(small_cohort, f"cv-{name}", "mine", folds=2, overrides=settings)
        neuroprog.train(small_cohort, name, "mine", settings)
        answers = neuroprog.predict(name, small_cohort, f"outputs-{name}")
        return [each.probability for each in answers.values()]

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        monkeypatch.setenv("NEUROPROG_PLUGINS", str(network))
        local = probabilities("local")
        monkeypatch.setenv("NEUROPROG_SCHEDULER", cluster.scheduler_address)
        assert probabilities("cluster") == pytest.approx(local, abs=0.01)


def test_worker_processes_get_it(small_cohort, tmp_path, monkeypatch, caplog):
    code = REGISTERED.replace("np.zeros(1)", "np.array([__import__('os').getpid()])")
    monkeypatch.setenv("NEUROPROG_PLUGINS", str(written(tmp_path / "constant.py", code)))
    monkeypatch.setattr("neuroprog.encoding.hours.workers_for", lambda *_, **__: "processes")
    monkeypatch.setattr("neuroprog.runtime.parallel.cores", lambda: 2)
    model = neuroprog.train(small_cohort, "model", "constant")
    assert model.predict(small_cohort, "0001").basis == "eeg"
    assert "threads" not in caplog.text


@pytest.mark.parametrize(
    ("file", "named"),
    [
        ("lab.py", "lab"),
        ("lab/nets.py", "lab.nets"),
        ("elsewhere/lab/__init__.py", "elsewhere/lab"),
        ("json.py", " json.py , "),
        ("lab.py", "json:./lab.py,lab.py"),
    ],
)
def test_a_plugin_is_a_file_a_package_or_a_module(file, named, tmp_path, monkeypatch):
    written(tmp_path / file, REGISTERED)
    monkeypatch.setenv("NEUROPROG_PLUGINS", named)
    assert "constant" in backbone_names()
    assert sys.modules["json"] is json


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("absent.py", "absent.py: is named in NEUROPROG_PLUGINS, but does not"),
        ("absent", "no such"),
    ],
)
def test_a_wrong_name_is_one_line(named, message, cli, monkeypatch):
    monkeypatch.setenv("NEUROPROG_PLUGINS", named)
    status, _, said = cli("weights", "--recipe", "qeeg")
    assert (status, len(said.splitlines())) == (1, 1)
    assert message in said


def test_a_mistake_in_a_plugin_keeps_its_traceback(tmp_path, monkeypatch):
    written(tmp_path / "lab.py", "import absent_library")
    for named in ("lab.py", "lab.py", "lab"):
        monkeypatch.setenv("NEUROPROG_PLUGINS", named)
        with pytest.raises(ModuleNotFoundError, match="absent_library"):
            backbone_names()


def test_a_script_that_names_itself_runs_once(tmp_path):
    script = written(tmp_path / "run.py", REGISTERED + "print(neuroprog.fetch_weights('constant'))")
    assert python(script, NEUROPROG_PLUGINS=str(script)).stdout == "[]\n"


def test_an_installed_packages_backbone_is_found_beside_a_broken_one(
    small_cohort, tmp_path, caplog
):
    site = tmp_path / "site-packages"
    written(site / "lab/__init__.py", CONSTANT)
    written(site / "lab/more.py", REGISTERED)
    written(site / "lab-1.dist-info/METADATA", "Name: lab\nVersion: 1\n")
    entries = "[neuroprog.backbones]\nbroken = absent\nFlat = lab:Constant\nany = lab.more\n"
    written(site / "lab-1.dist-info/entry_points.txt", entries)
    sys.path.append(str(site))
    assert {"flat", "constant"} <= set(backbone_names())
    neuroprog.train(small_cohort, "model", "flat")
    assert "in the package lab" in (tmp_path / "model/README.md").read_text("utf-8")
    assert caplog.text.count("the backbone broken (absent) cannot be loaded") == 1
