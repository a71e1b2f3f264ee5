"""The public functions take what analysts pass, and every docstring's example runs."""

import doctest
import importlib
import shutil
from dataclasses import dataclass

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import neuroprog
from neuroprog.data.cohort import read_patient
from neuroprog.data.electrodes import ELECTRODES
from tests.cohorts import ROOT, TINY_STFT3D, contents, planted_cohort
from tests.importers.vendor_files import write_exported
from tests.importers.ward import RATE, ROSC, against, scalp, write_edf

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "neuroprog").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


def some_epochs():
    heads = [
        [row / (1 + 20 * (seed % 2)) for _, row in against(sites=scalp(seed))] for seed in range(6)
    ]
    info = mne.create_info(list(ELECTRODES), RATE, "eeg")
    return mne.EpochsArray(1e-6 * np.array(heads), info, verbose="error")


def test_a_row_of_a_dataframe_imports_as_plain_values_do(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    file = write_edf(tmp_path / "a.edf")
    row = pd.Series({"NSE": 33.5, "Lactate": np.nan})
    neuroprog.import_edf(
        *("~/odd", np.float64(1042), pd.Series(["~/a.edf"]), np.datetime64(ROSC, "ns")),
        age=np.int64(53),
        sex=pd.NA,
        ohca=np.True_,
        cpc=np.float64(4),
        hospital=np.nan,
        predictors=row,
        start=pd.NaT,
    )
    options = {"age": 53, "ohca": True, "cpc": 4, "predictors": {"NSE": 33.5}}
    neuroprog.import_edf(tmp_path / "plain", "1042", file, ROSC, **options)
    assert contents(tmp_path / "odd") == contents(tmp_path / "plain")


def test_numpys_numbers_and_torchs_modes_change_no_model(small_cohort, small_model, tmp_path):
    overrides = {key: np.array(value) for key, value in TINY_STFT3D.items()}
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            model = neuroprog.train(small_cohort, tmp_path, "stft3d:quick", overrides)
            prognosis = model.predict(small_cohort, np.int64(1), np.float64(24))
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert prognosis == neuroprog.load_model(small_model).predict(small_cohort, "0001", 24)


def test_epochs_give_what_their_array_gives_and_can_be_split():
    epochs, extractor = some_epochs(), neuroprog.FeatureExtractor()
    epochs.info["bads"] = ["Pz"]
    array = epochs.get_data(units="uV")[:, :-1]
    expected = neuroprog.FeatureExtractor(RATE, ELECTRODES[:-1]).transform(array)
    np.testing.assert_allclose(extractor.transform(epochs), expected, rtol=1e-4)
    trees = HistGradientBoostingClassifier(min_samples_leaf=1, max_iter=3)
    pipeline = make_pipeline(extractor, SimpleImputer(keep_empty_features=True), trees)
    assert cross_val_score(pipeline, epochs, np.arange(6) % 2, cv=3).mean() >= 0.8


@pytest.mark.parametrize(
    "patient_id", ["p 1.a", "NA", "12h", "Ünï-1", "x_1_2_EEG", "1e3", "a.b 16 c"]
)
def test_an_id_that_an_import_accepts_works_everywhere(patient_id, small_model, tmp_path, cli):
    data, file = tmp_path / "data", write_edf(tmp_path / "a.edf", against(sites=scalp(seconds=40)))
    assert cli("import", data, patient_id, file, "--rosc", ROSC, "--cpc", "1")[0] == 0
    assert neuroprog.check_data(data).problems == ()
    assert [row["patient"] for row in neuroprog.extract_features(data)] == [patient_id]
    assert neuroprog.predict(small_model, data, tmp_path / "out")[patient_id].basis == "eeg"
    (result,) = neuroprog.evaluate(data, tmp_path / "out")[0]
    assert result.verdict.tolist() == ["uncertain"]


@pytest.fixture
def what_examples_name(small_cohort, small_model, tmp_path, monkeypatch):
    """The folders, files and variables that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    for name, source in {"data": small_cohort, "model": small_model}.items():
        shutil.copytree(source, name)
    planted_cohort(tmp_path / "test", 8, hours=[30], seed=1)
    shutil.rmtree("data/0001")
    write_edf(tmp_path / "day1.edf", day=pd.Timestamp("2024-03-02").date())
    neuroprog.import_edf("data", "0284", "day1.edf", ROSC, cpc=5, hospital="A")
    neuroprog.predict("model", "test", "outputs")
    book = openpyxl.Workbook()
    book.active.append(["Patient", "ROSC time", "Files", "NSE"])
    book.active.append(["p1", ROSC, "day1.edf", 33])
    book.save("study.xlsx")
    raw = mne.io.read_raw(write_exported(tmp_path / "ward.vhdr", against()), verbose="error")
    patient = read_patient("data", "0284")
    reading = f"EEG reading {patient.eeg.hours[0].index}h: benign\n"
    patient.path.with_name("0284_observations.txt").write_text(reading)
    return {
        **{name: getattr(neuroprog, name) for name in neuroprog.__all__},
        **{each.__name__: each for each in (SimpleImputer, HistGradientBoostingClassifier)},
        "make_pipeline": make_pipeline,
        "dataclass": dataclass,
        "mne": mne,
        "np": np,
        "raw": raw,
        "later": raw,
        "microvolts": 1e6 * raw.get_data()[:3],
        "torch": torch,
        "epochs": some_epochs(),
        "outcomes": np.arange(6) % 2,
        "hour": patient.eeg.hours[0],
        "model": neuroprog.load_model("model"),
        "course": neuroprog.Course("0284", patient.clinical, ()),
        "__name__": __name__,
    }


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_the_docstrings_run(module, what_examples_name):
    if module == "neuroprog":  # it begins from nothing
        shutil.rmtree("data")
    found = doctest.DocTestFinder().find(importlib.import_module(module))
    sources = ["".join(each.source for each in test.examples) for test in found if test.examples]
    assert sources
    for source in sources:
        exec(source, dict(what_examples_name))
