"""The patient and cohort pages in a real browser."""

import errno
import shutil

import pandas
import pytest
from scipy.stats import binomtest

import neuroprog
from neuroprog.data.outputs import Output, write_output
from tests.cohorts import write_eeg, write_patient
from tests.report.pages import HOSPITAL, opened


def test_a_patient_with_eeg(browser, small_model, tmp_path, cli):
    folder = write_patient(tmp_path / "data", "p", hospital=HOSPITAL)
    for hour in (3, 20, 21, 50):
        write_eeg(folder, hour, bursts=hour < 10)
    write_eeg(folder, 60).with_suffix(".mat").unlink()
    assert cli("report", small_model, folder.parent, "p", tmp_path / "p.html")[0] == 0
    page = opened(browser, tmp_path / "p.html", figures=1 + 2)
    prognosis = neuroprog.load_model(small_model).predict(folder.parent, "p")
    assert page.inner_text(".verdict") == "Uncertain"  # the model knows eight patients
    assert page.inner_text("#reason") == prognosis.verdict_reason
    assert "CPC:" not in page.inner_text("body")
    assert f"label: {'Poor' if prognosis.poor else 'Good'}" in page.text_content("#challenge")
    assert "p_005_060_EEG.mat: is absent" in page.inner_text("#warnings")
    assert "3 h 00 min · burst-suppression" in page.inner_text("figure")
    assert "rests on the EEG" in page.inner_text("body")
    assert HOSPITAL in page.inner_text("header")
    assert page.locator(".periods tbody tr").count() == 2


def test_an_explained_patient(browser, small_model, tmp_path, cli):
    folder = write_patient(tmp_path / "data", "p")
    for hour in (3, 20):
        write_eeg(folder, hour, bursts=hour < 10, seconds=120)
    assert cli("report", small_model, folder.parent, "p", tmp_path / "p.html", "--explain")[0] == 0
    page = opened(browser, tmp_path / "p.html")
    assert "not what causes the outcome" in page.inner_text("#explanation")


def test_an_experiment_opens_with_its_table(browser, small_cohort, tmp_path, cli):
    varied = ("--vary", "fallback.trees.depth=1,2", "--vary", "decision.cpc=mean,median")
    assert cli("cv", small_cohort, tmp_path, "--recipe", "clinical", "--folds", 2, *varied)[0] == 0
    page = opened(browser, tmp_path / "report.html")
    assert page.locator("table").first.locator("tbody tr").count() == 5  # with `chosen`
    assert page.locator("h2", has_text="in detail").count() == 1  # the baseline's alone
    assert "inf," not in page.inner_text("body")


def test_a_patient_without_eeg(browser, tmp_path):
    for number in range(60):
        age = f"Age: {30 + number}\n"
        write_patient(tmp_path / "data", str(number), number > 25, HOSPITAL, age)
    model = neuroprog.train(tmp_path / "data", tmp_path / "model", "qeeg:quick")
    neuroprog.write_patient_report(model, tmp_path / "data", "55", tmp_path / "p.html")
    page = opened(browser, tmp_path / "p.html", figures=0)
    assert "Verdict without EEG" in page.text_content("h2")
    assert "clinical values alone" in page.inner_text("body")
    assert "never give a verdict of poor" in page.inner_text("#reason")
    assert page.inner_text(".reasons tbody tr").split()[:3] == ["age", "85", "years"]


@pytest.mark.parametrize(
    ("poor_from", "horizons", "figures"), [(4, ["12h", "72h"], 8), (4, [""], 4), (99, [""], 2)]
)
def test_a_cohort(browser, tmp_path, cli, poor_from, horizons, figures):
    for number in range(10):
        write_patient(tmp_path / "data", f"p{number}", number >= poor_from, HOSPITAL)
        for folder in horizons:
            output = Output(int(number == 2), 0.05 + number / 10, 3)
            write_output(tmp_path / "out" / folder, f"p{number}", output)
    assert (
        cli("evaluate", tmp_path / "data", tmp_path / "out", "--report", tmp_path / "c.html")[0]
        == 0
    )
    page = opened(browser, tmp_path / "c.html", figures)
    assert page.locator(".false-poor tbody th").all_inner_texts() == ["p2"]
    good = min(poor_from, 10)
    cells = page.locator(".confusion").first.locator("td").all_inner_texts()
    assert cells == [str(count) for count in (good - 1, 1, 10 - good, 0)]
    assert HOSPITAL in page.inner_text("body")
    assert page.inner_text("body").count("too few patients to rely on") == 3


def table(folder, name):
    return pandas.read_csv(folder / "figures" / f"{name}.csv", index_col=0)


def test_predictive_values_and_net_benefit_by_hand(tmp_path):
    """Of 8 Poor, 6 have 0.9 and 2 have 0.4. Of 12 Good, 1 has 0.9, 3 have 0.5 and 8 have 0.2."""
    probabilities = [0.9] * 6 + [0.4] * 2 + [0.9] + [0.5] * 3 + [0.2] * 8
    for number, probability in enumerate(probabilities):
        write_patient(tmp_path / "data", f"p{number}", number < 8)
        write_output(tmp_path / "out", f"p{number}", Output(int(probability > 0.6), probability, 3))
    evaluation = neuroprog.evaluate(tmp_path / "data", tmp_path / "out")
    neuroprog.write_cohort_report(evaluation, tmp_path / "c.html", figures=tmp_path / "figures")
    positive, negative = table(tmp_path, "predictive-values-outputs").to_numpy()
    assert positive == pytest.approx([6 / 7, *binomtest(6, 7).proportion_ci()], abs=1e-5)
    assert negative == pytest.approx([11 / 13, *binomtest(11, 13).proportion_ci()], abs=1e-5)
    benefit = table(tmp_path, "net-benefit")[["0.3", "0.5", "0.8", "0.95"]].to_numpy()
    assert benefit[0] == pytest.approx(
        [(8 - 4 * 3 / 7) / 20, (6 - 4) / 20, (6 - 4) / 20, 0], abs=1e-5
    )
    assert benefit[1] == pytest.approx([0.4 - 0.6 * odds for odds in (3 / 7, 1, 4, 19)], abs=1e-5)


def test_cv_gives_what_a_paper_needs(browser, tmp_path, cli):
    data, results = tmp_path / "data", tmp_path / "results"
    for number in range(80):
        clinical = f"Age: {20 + number}\nSex: Male\nROSC: {'nan' if number % 2 else 10}\n"
        write_patient(data, f"{number:02}", number % 8 < number / 10, "AB"[number % 2], clinical)
    write_patient(data, "unknown")
    write_eeg(data / "05", 20)
    (results / "figures").mkdir(parents=True)
    (results / "figures/mine.svg").touch()
    assert cli("cv", data, results, "--recipe", "clinical", "--folds", 2, "--seed", 7)[0] == 0

    page = opened(browser, results / "report.html")
    headings = page.locator("h2").all_inner_texts()
    assert headings[0] == "Verdicts"
    wanted = {"Predictive values", "Net benefit", "Subgroups", "Feature importance", "Version"}
    assert wanted <= set(headings)
    assert len(list(results.glob("figures/*.svg"))) == page.locator("img").count() + 1
    assert len(list(results.glob("figures/*.csv"))) == page.locator("table").count()
    flow = table(results, "flow-of-patients").Patients.tolist()
    assert flow == [81, 1, 80, 36, 44, 0, 1, 1, 1, 79]
    known = table(results, "characteristics-and-missing-values-characteristics")
    assert known.loc["Age, years", "All"] == "60 [40, 79]"
    missing = table(results, "characteristics-and-missing-values-missing-values")
    assert missing.loc["Arrest to ROSC, min"].tolist()[-2:] == ["0 (0 %)", "40 (100 %)"]
    counts = table(results, "verdicts-patients-by-outcome-and-verdict")["72 h"]
    assert (counts.sum(), counts["Poor outcome, verdict uncertain"] > 30) == (80, True)
    groups = table(results, "subgroups-clinical")
    assert groups.loc["Age: under 65", ["Good", "Poor"]].sum() == 45
    assert groups.loc["Sex: female"].iloc[2] == "too few patients"
    assert table(results, "feature-importance-clinical").index[0] == "age"
    version = table(results, "version").Value
    assert "with seed 7" in version["Validation"]
    assert table(results, "version-settings-of-clinical").Value["fallback.kind"] == '"monotone"'

    def fingerprint(folder):
        assert cli("cv", folder, results, "--recipe", "qeeg:quick", "--folds", 2)[0] == 0
        return table(results, "version").Value["Fingerprint of the data"]

    copy = shutil.copytree(data, tmp_path / "copy", copy_function=shutil.copy)
    assert fingerprint(copy) == version["Fingerprint of the data"]
    assert list(results.glob("figures/*clinical*")) == []
    assert (results / "figures/mine.svg").exists()
    write_eeg(copy / "05", 21)
    assert fingerprint(copy) != version["Fingerprint of the data"]


def test_a_failing_disk_does_not_change_the_fingerprint_in_silence(tmp_path, monkeypatch):
    def fail(path):
        raise OSError(errno.EIO, "Input/output error", str(path))

    write_patient(tmp_path / "data", "p", poor=True)
    write_output(tmp_path / "out", "p", Output(1, 0.9, 5))
    evaluation = neuroprog.evaluate(tmp_path / "data", tmp_path / "out")
    monkeypatch.setattr("neuroprog.evaluation.predictions.read_bytes", fail)
    with pytest.raises(OSError, match="Input/output error"):
        neuroprog.write_cohort_report(evaluation, tmp_path / "c.html")
