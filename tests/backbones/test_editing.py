"""A user edits a backbone and runs the same program again."""

import importlib
import re
import shutil
import sys

import pytest

import neuroprog
from neuroprog.backbones import registry
from neuroprog.encoding.hours import Encoder
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime import parallel
from tests.cohorts import ROOT, planted_cohort, python

SOURCE = """
import numpy as np
import neuroprog

LIMIT_UV = 10
ENCODED, FITTED = [], []

def quiet_share(signal):
    return np.mean(np.ptp(signal[: len(signal) // 128 * 128].reshape(-1, 128), axis=1) < LIMIT_UV)

@neuroprog.register_backbone("mine")
class Mine(neuroprog.Backbone):
    lead = ["F3", "P3"]

    def encode(self, hour):
        "Return the share of quiet seconds."
        ENCODED.append(hour.index)
        front, back = hour.windows[0].read(self.lead)
        return {"quiet": np.array(quiet_share(front - back))}

    def predict(self, course):
        return neuroprog.Estimate(+4 * float(course.hours[0]["quiet"]))

    def fit(self, train, validation, run):
        FITTED.append(len(train))

    def save(self, folder): ...
    def load(self, folder): ...
"""
PATIENTS = 12
FAST = {"fallback.trees.rounds": 2}
MISTAKES = {
    "encode": ("front - back", "front - bakc"),
    "predict": ("float(course.hours", "float(bakc.hours"),
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), PATIENTS, hours=[5])


@pytest.fixture(params=["file", "notebook"])
def define(request, tmp_path, monkeypatch):
    """Defines the backbone with some text replaced, and gives its globals."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def edited(old="", new=""):
        assert old in SOURCE
        source = SOURCE.replace(old, new)
        if request.param == "notebook":
            exec(source, cell := {"__name__": "__main__"})
            return cell
        (tmp_path / "my_backbone.py").write_text(source)
        importlib.invalidate_caches()
        sys.modules.pop("my_backbone", None)
        return vars(importlib.import_module("my_backbone"))

    yield edited
    sys.modules.pop("my_backbone", None)


def auroc(data, results):
    evaluation = neuroprog.cross_validate(data, results, "mine", folds=2, overrides=FAST)
    wanted = ("Outcome AUROC", 72, None)
    return next(s.value for s in evaluation.scores if (s.name, s.hours, s.hospital) == wanted)


def test_an_edit_to_predict_is_scored_anew(data, tmp_path, define, monkeypatch):
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "kept"))
    define()
    assert auroc(data, tmp_path) > 0.9
    define("+4 *", "-4 *")
    assert auroc(data, tmp_path) < 0.5


def test_a_value_that_the_program_sets_is_an_edit_too(data, tmp_path, define, monkeypatch):
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "kept"))
    defined = define()
    assert auroc(data, tmp_path) > 0.9
    defined["LIMIT_UV"] = 1e9
    assert auroc(data, tmp_path) < 0.7
    defined["LIMIT_UV"] = 10
    assert auroc(data, tmp_path) > 0.9
    assert len(defined["ENCODED"]) == 2 * PATIENTS


def test_a_subclass_with_another_network_shares_its_parents_hours(tmp_path):
    class Wider(neuroprog.Stft3d):
        def build(self):
            return None

    parent = load_recipe("stft3d").build()
    assert (
        Encoder.of(Wider(parent.settings), tmp_path).folder == Encoder.of(parent, tmp_path).folder
    )


@pytest.mark.parametrize(
    ("old", "new", "encoded"),
    [
        ("front - back", "front + back", PATIENTS),
        ("axis=1) <", "axis=1) >", PATIENTS),
        ("LIMIT_UV = 10", "LIMIT_UV = 20", PATIENTS),
        ('"F3", "P3"', '"F4", "P4"', PATIENTS),
        ('"Return the share of quiet seconds."', '"Other words."  # and a comment\n', 0),
        ("", "", 0),
    ],
    ids=["encode", "helper", "constant", "attribute", "docstring", "nothing"],
)
def test_an_edit_to_what_encode_uses_encodes_again(data, tmp_path, define, old, new, encoded):
    define()
    auroc(data, tmp_path)
    edited = define(old, new)
    auroc(data, tmp_path)
    assert (len(edited["ENCODED"]), bool(edited["FITTED"])) == (encoded, bool(encoded))


def test_two_classes_of_one_name_keep_their_own_entries(data, tmp_path, define):
    first, second = define(), define('"F3", "P3"', '"F4", "P4"')
    for name, defined in (("first", first), ("second", second)):
        neuroprog.register_backbone(name)(defined["Mine"])
    for _ in range(2):
        neuroprog.cross_validate(data, tmp_path, ["first", "second"], folds=2, overrides=FAST)
    assert len(first["ENCODED"]) == len(second["ENCODED"]) == PATIENTS


def test_two_cohorts_with_the_same_ids_share_a_cache(data, tmp_path, define, monkeypatch):
    other, defined = planted_cohort(tmp_path / "other", PATIENTS, hours=[5], seed=1), define()
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "cache"))
    for cohort in (data, other, data, other):
        neuroprog.train(cohort, tmp_path / "model", "mine", FAST)
    assert len(defined["ENCODED"]) == 2 * PATIENTS


@pytest.mark.parametrize("on_fault", ["stop", "skip_unreadable"])
@pytest.mark.parametrize("step", MISTAKES)
def test_a_mistake_in_code_stops_the_run(data, tmp_path, define, caplog, step, on_fault):
    define(*MISTAKES[step])
    with pytest.raises(NameError, match="bakc") as caught:
        neuroprog.cross_validate(data, tmp_path, "mine", folds=2, on_fault=on_fault)
    assert caught.traceback[-1].name == step
    assert "skipped" not in caplog.text


def test_a_mistake_in_a_worker_brings_its_traceback_home(data, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_BACKBONES", {})
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(parallel, "PROCESSES_FROM_SIGNAL_HOURS", 0)
    monkeypatch.setattr("neuroprog.encoding.hours.SAMPLED_HOURS", 1)
    only_later = (
        "front - (back if '0000' in str(hour.windows[0].record.header_path.name) else bakc)"
    )
    exec(SOURCE.replace("front - back", only_later), {"__name__": "__main__"})
    with pytest.raises(NameError, match="bakc") as caught:
        neuroprog.train(data, tmp_path, "mine", on_fault="stop")
    assert "in encode" in str(caught.value.__cause__)


@pytest.mark.parametrize("step", MISTAKES)
def test_going_on_logs_the_traceback_once_and_gives_no_verdict(
    data, tmp_path, define, caplog, step
):
    define()
    neuroprog.train(data, tmp_path / "model", "mine", FAST)
    define(*MISTAKES[step])
    prognoses = neuroprog.predict(tmp_path / "model", data, tmp_path / "out", on_fault="go_on")
    assert {(each.basis, each.verdict) for each in prognoses.values()} == {
        ("clinical", "uncertain")
    }
    assert caplog.text.count("Traceback") == 1
    assert f", in {step}\n" in caplog.text


def test_a_mistyped_array_is_not_taken_for_a_damaged_cache(data, tmp_path, define, caplog):
    define('[0]["quiet"]', '[0]["quite"]')
    with pytest.raises(KeyError, match="quite"):
        neuroprog.train(data, tmp_path, "mine", on_fault="stop")
    assert "damaged" not in caplog.text


NAMES = """
from pathlib import Path
from neuroprog.encoding.hours import Encoder
from neuroprog.recipes.recipe import load_recipe
for name in ("stft3d", "qeeg"):
    recipe = load_recipe(name)
    print(Encoder.of(recipe.build(), Path()).folder, recipe.code().key)
"""


def test_in_a_checkout_an_edit_outdates_only_what_it_can_change(tmp_path):
    for folder in ("neuroprog", "models"):
        shutil.copytree(ROOT / folder, tmp_path / folder)

    def names_after(*edits):
        for file, old, new in edits:
            path = tmp_path / "neuroprog" / file
            text, count = re.subn(old, new, path.read_text("utf-8"), count=1)
            assert count == 1
            path.write_text(text, "utf-8")
        result = python("-B", "-c", NAMES, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    def changed(*edits):
        before, names[:] = list(names), names_after(*edits)
        return [old != new for old, new in zip(before, names, strict=True)]

    names = names_after()  # the encoding and the folds of stft3d, then those of qeeg
    assert not any(changed(("qeeg/hour.py", '^"""', '# A comment.\n"""Other words. ')))
    network = "backbones/stft3d/network.py", r"nn\.ReLU\(inplace=True\)", "nn.GELU()"
    assert changed(network) == [False, True, False, True]
    spectra = "dsp/spectrograms.py", "LOG_FLOOR = 1e-3", "LOG_FLOOR = 1e-4"
    assert changed(spectra) == [True, True, False, True]
