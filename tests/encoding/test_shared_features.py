"""An hour is measured once, and a worker needs no torch."""

import pickle

import pytest

import neuroprog
import neuroprog.report.excerpts  # before `clean` is patched, as its cleaning is not counted
from neuroprog.cleaning import clean as cleaning
from neuroprog.encoding.hours import Encoder
from neuroprog.recipes.recipe import load_recipe
from neuroprog.runtime.terminal import pace
from tests.cohorts import planted_cohort, python, write_eeg

FAST = {"validation.folds": 0, "fallback.trees.rounds": 2}


@pytest.fixture
def data(tmp_path):
    return planted_cohort(tmp_path / "data", 6, hours=(5, 30))


@pytest.fixture
def cleaned(monkeypatch):
    """The windows that were cleaned in order to be measured."""
    windows, original = [], cleaning.clean

    def counting(window, *arguments, **options):
        windows.append(window)
        return original(window, *arguments, **options)

    monkeypatch.setattr(cleaning, "clean", counting)
    return windows


def test_features_pages_train_and_cv_share_the_cache(data, tmp_path, cleaned, monkeypatch):
    neuroprog.extract_features(data, tmp_path / "alone.csv")
    monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / "cache"))
    cleaned.clear()
    neuroprog.write_review(data, "0001", tmp_path / "page.html")
    assert len(cleaned) == 2
    model = neuroprog.train(data, tmp_path / "model", "qeeg:quick", FAST)
    neuroprog.extract_features(data, tmp_path / "shared.csv")
    neuroprog.cross_validate(data, tmp_path / "cv", "qeeg:quick", folds=2, overrides=FAST)
    neuroprog.write_patient_report(model, data, "0002", tmp_path / "page.html")
    assert len(cleaned) == 12
    assert (tmp_path / "shared.csv").read_text() == (tmp_path / "alone.csv").read_text()

    damaged, *_ = sorted((tmp_path / "cache").glob("qeeg-*/0000/*"))
    damaged.write_bytes(damaged.read_bytes().replace(b"\xf0\x3f", b"\xf0\x40"))
    write_eeg(data / "0003", 30, second=600)
    neuroprog.extract_features(data, tmp_path / "again.csv")
    assert len(cleaned) == 12 + 1 + 2
    first_rows = (
        (tmp_path / name).read_text().split("\n")[1] for name in ("again.csv", "alone.csv")
    )
    assert len(set(first_rows)) == 1


def test_a_page_measures_each_hour_once_without_a_cache(data, tmp_path, cleaned):
    model = neuroprog.train(data, tmp_path / "model", "qeeg:quick", FAST)
    cleaned.clear()
    neuroprog.write_patient_report(model, data, "0002", tmp_path / "page.html")
    assert len(cleaned) == 2


def test_a_killed_table_goes_on_and_leaves_nothing_behind(data, tmp_path, cleaned, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def killed(values):
        if len(cleaned) == 7:
            raise KeyboardInterrupt
        return ""

    with monkeypatch.context() as patch:
        patch.setattr("neuroprog.encoding.features.reading_of", killed)
        with pytest.raises(KeyboardInterrupt):
            neuroprog.extract_features(data, tmp_path / "out/table.csv")
    assert len(neuroprog.extract_features(data, tmp_path / "out/table.csv")) == len(cleaned) == 12
    assert {path.name for path in (tmp_path / "out").iterdir()} == {".gitignore", "table.csv"}


def test_both_feature_systems_clean_an_hour_once(data, tmp_path, cleaned):
    model = neuroprog.train(data, tmp_path / "model", "ensemble_cpu:quick", FAST)
    assert len(cleaned) == 12
    model.predict(data, "0001")
    assert len(cleaned) == 14


def test_no_encoder_brings_torch_to_a_worker(tmp_path):
    names = ("stft3d", "resnet1d", "convnext", "psd_resnet", "sincwave", "qeeg", "blocks")
    encoders = [Encoder.of(load_recipe(f"{name}:quick").build()) for name in names]
    (tmp_path / "job").write_bytes(pickle.dumps(encoders))
    program = (
        "import pickle, sys, neuroprog.encoding.hours; pickle.load(open(sys.argv[1], 'rb'));"
        "print('torch' in sys.modules)"
    )
    assert python("-c", program, tmp_path / "job").stdout == "False\n"


def test_progress_has_the_rate_and_the_time_left():
    assert pace(2.5, 9500) == "2.5/s, 1:03:20 left"
    assert pace(0.25, 0) == "4.0 s each"
