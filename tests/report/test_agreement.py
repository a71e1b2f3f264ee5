"""Our class of planted EEG against made-up readers."""

import csv

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix, recall_score

import neuroprog
from neuroprog import NeuroprogError
from tests.cohorts import write_eeg, write_patient
from tests.report.pages import opened

NAMES = ("benign", "malignant", "highly malignant")
# For each patient: whether the EEG is burst-suppression, and the reader's class.
PLANTED = [(0, 0), (0, 0), (0, 0), (0, 1), (0, 2), (1, 2), (1, 2), (1, 2), (1, 2), (1, 1), (1, 0)]
OURS, THEIRS = np.array(PLANTED).T * [[2], [1]]


def write_ward(data, hours):
    for number, (bursts, theirs) in enumerate(PLANTED):
        folder = write_patient(data, f"patient{number}")
        write_eeg(folder, 29, bursts=not bursts, seconds=30, second=3570)  # it ends at hour 30
        for hour in hours:
            write_eeg(folder, hour, bursts=bursts, seconds=30, seed=number)
        lines = [f"EEG reading {hour}h: {NAMES[theirs]}\n" for hour in (*hours, 90)]
        (folder / f"{folder.name}_observations.txt").write_text("".join(lines))
    return data


def test_the_figures_are_scikit_learns_and_the_page_shows_each_disagreement(browser, tmp_path):
    found = neuroprog.compare_readings(write_ward(tmp_path / "data", [30]), tmp_path / "a.html")
    assert found.table == confusion_matrix(THEIRS, OURS).tolist()
    for weights, kappa in (("linear", found.kappa), ("quadratic", found.quadratic_kappa)):
        assert kappa.value == pytest.approx(cohen_kappa_score(THEIRS, OURS, weights=weights))
        assert kappa.low < kappa.value < kappa.high
    assert found.sensitivity.value == pytest.approx(recall_score(THEIRS == 2, OURS == 2))
    assert found.specificity.value == pytest.approx(recall_score(THEIRS < 2, OURS < 2))
    assert found.left_out == {"there is no EEG within 1 h": len(PLANTED)}

    page = opened(browser, tmp_path / "a.html", figures=4)
    assert page.inner_text("figcaption").startswith("Patient patient10: benign at 30 h")
    text = (tmp_path / "a.csv").read_text("utf-8")
    rows = {row["name"]: row["value"] for row in csv.DictReader(text.splitlines())}
    assert float(rows["Weighted kappa (linear)"]) == pytest.approx(found.kappa.value, abs=1e-5)
    assert rows["Reader highly malignant, ours highly malignant"] == "4"
    assert "patient1" not in text


def test_repeating_each_patients_reading_does_not_narrow_the_interval(tmp_path, monkeypatch):
    monkeypatch.setattr("neuroprog.report.agreement.MOST_TRACES", 1)
    once, twice = (
        neuroprog.compare_readings(write_ward(tmp_path / name, hours), tmp_path / f"{name}.html")
        for name, hours in (("once", [30]), ("twice", [30, 40]))
    )
    assert twice.kappa[-3:] == pytest.approx(once.kappa[-3:])
    page = (tmp_path / "twice.html").read_text("utf-8")
    assert (page.count("<figure>"), page.count("<tr><th>Patient patient")) == (1, 7)


def test_it_needs_readings_and_replaces_no_file_of_the_users(tmp_path, cli):
    write_patient(tmp_path / "data", "p")
    with pytest.raises(NeuroprogError, match="no patient has an EEG reading"):
        neuroprog.compare_readings(tmp_path / "data", tmp_path / "a.html")
    (tmp_path / "study.csv").write_text("Patient,Files\n")
    status, _, error = cli("agreement", tmp_path / "data", tmp_path / "study.html")
    assert (status, "study.csv" in error) == (1, True)
