"""Verdicts from files: through training, `predict`, `evaluate` and `cv`."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

import neuroprog
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.prognosis.member import Member
from tests.cohorts import planted_cohort, write_eeg, write_patient
from tests.prognosis.test_saved_models import SAVED
from tests.qeeg.planted import RATE, noise

FAST = {"cuts": 2, "trees.rounds": 20, "validation.folds": 2, "fallback.trees.rounds": 10}
FAST["verdict.confidence"] = 0  # which takes fewer patients


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), 66, hours=[8], seconds=30)


@pytest.fixture(scope="module")
def model(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    neuroprog.train(data, folder, "qeeg:quick", FAST)
    return folder


@pytest.fixture
def new(tmp_path):
    """A Good and a Poor patient whose EEG begins at 20 h, and a Poor one without any."""
    folder = planted_cohort(tmp_path / "new", 2, hours=[20], seed=1, seconds=40)
    write_patient(folder, "@3", poor=True)
    return folder


def test_cv_gives_nearly_all_the_right_verdict_and_none_the_other(data, tmp_path):
    scores = neuroprog.cross_validate(data, tmp_path, "qeeg:quick", folds=3, overrides=FAST).scores
    table = rows(tmp_path / "predictions.csv")
    right = [row["verdict"] == ("poor" if int(row["patient"]) % 2 else "good") for row in table]
    assert np.mean(right) >= 0.85
    assert all(
        is_right or row["verdict"] == "uncertain"
        for is_right, row in zip(right, table, strict=True)
    )
    (false_poor,) = (s for s in scores if (s.name, s.hospital) == ("False poor at any look", None))
    assert false_poor[-3:] == pytest.approx((0, 0, 1 - 0.025 ** (1 / 33)))


def test_training_ends_with_the_share_of_each_verdict(data, model, tmp_path, cli):
    changes = (f"--set={key}={value}" for key, value in (FAST | {"validation.folds": 0}).items())
    said = cli("train", data, tmp_path, "--recipe", "qeeg:quick", *changes)[2]
    assert "takes 19 held-out Good patients with EEG, not 7" in said
    assert "0 % poor, 0 % good, 100 % uncertain, of 14\n" in said
    assert "The limits rest on 7 Good and 7 Poor patients held out." in said


def test_predict_writes_one_table_of_all_patients(model, new, tmp_path):
    prognoses = neuroprog.predict(model, new, tmp_path / "out")
    table = rows(tmp_path / "out/verdicts.csv")
    assert [(row["patient"], row["verdict"], row["basis"]) for row in table] == [
        ("0000", "good", "eeg"),
        ("0001", "poor", "eeg"),
        ("'@3", "uncertain", "clinical"),
    ]
    assert [row["reason"] for row in table] == [each.verdict_reason for each in prognoses.values()]
    scores = {s.name: s.value for s in neuroprog.evaluate(new, tmp_path / "out").scores[:5]}
    assert (scores["Verdict given"], scores["Poor found"]) == pytest.approx((2 / 3, 1 / 2))


def test_evaluate_leads_with_the_verdicts_and_finds_them_again(
    model, new, tmp_path, cli, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "200")
    status, printed, _ = cli("evaluate", new, tmp_path / "out", "--model", model)
    title, header, _, given = printed.strip().splitlines()[:4]
    assert (status, title.split(",")[0], header.split()[-2:]) == (0, "Verdicts", ["Any", "look"])
    assert given.split()[2::3] == ["0.000", "0.667", "0.667", "0.667", "0.667"]
    assert cli("evaluate", new, tmp_path / "out")[1] == printed


@pytest.mark.parametrize(
    ("file", "old", "new_text", "cause"),
    [
        ("0001/0001.txt", "Probability: 0.", "Probability: 0.0", "does not agree"),
        ("verdicts.csv", "0001,", "1,", "does not agree"),
        ("verdicts.csv", ",", ";", "has no column"),
        ("verdicts.csv", ",poor,", ",bad,", "'bad' is not a verdict"),
    ],
)
def test_a_stale_or_edited_table_is_not_scored(
    file, old, new_text, cause, model, new, tmp_path, caplog
):
    neuroprog.predict(model, new, tmp_path / "out")
    path = tmp_path / "out" / file
    path.write_text(path.read_text().replace(old, new_text))
    assert "False poor" not in {s.name for s in neuroprog.evaluate(new, tmp_path / "out").scores}
    assert f"verdicts.csv: {cause}" in caplog.text


def test_a_member_that_fails_leaves_no_verdict(model, new, monkeypatch):
    loaded = neuroprog.load_model(model)
    monkeypatch.setattr(
        Member, "predict", lambda *_: ([neuroprog.Estimate(9.0)] * 4, ["one failed"])
    )
    prognosis = loaded.predict(new, "0001")
    assert (prognosis.probability > 0.9, prognosis.verdict) == (True, "uncertain")
    assert "one failed" in prognosis.verdict_reason


def test_short_records_add_up_to_a_verdict(model, tmp_path):
    folder = write_patient(tmp_path, "p")
    for hour in (8, 20):
        write_eeg(folder, hour, bursts=True, seconds=20)
    early, late = (neuroprog.load_model(model).predict(tmp_path, "p", at) for at in (12, 24))
    assert (early.verdict, late.verdict) == ("uncertain", "poor")
    assert early.warnings == ("only 20 s of EEG were accepted, and a verdict takes 30 s",)


def test_a_model_whose_encoding_was_corrected_gives_no_verdict(model, new, monkeypatch):
    monkeypatch.setattr("neuroprog.backbones.qeeg.backbone.Qeeg.encoding_version", 99)
    prognosis = neuroprog.load_model(model).predict(new, "0001")
    assert (prognosis.poor, prognosis.verdict) == (True, "uncertain")
    assert "must be trained again" in prognosis.verdict_reason


def test_calibrating_does_not_make_up_for_a_corrected_encoding(model, new, tmp_path, monkeypatch):
    local = planted_cohort(tmp_path / "local", 40, hours=[8], seed=2, seconds=30)
    assert neuroprog.calibrate(model, local, tmp_path / "a").predict(new, "0001").verdict == "poor"
    monkeypatch.setattr("neuroprog.backbones.qeeg.backbone.Qeeg.encoding_version", 99)
    neuroprog.calibrate(model, local, tmp_path / "b")
    reason = neuroprog.load_model(tmp_path / "b").predict(new, "0001").verdict_reason
    assert "must be trained again" in reason


@pytest.mark.parametrize("name", ["stft3d", "qeeg", "clinical"])
def test_a_model_of_format_1_says_why_it_has_no_verdict(name):
    model = neuroprog.load_model(SAVED / "format-1" / name)
    for patient in ("0003", "0004"):
        prognosis = model.predict(SAVED / "format-1/data", patient)
        assert prognosis.verdict == "uncertain"
        assert "must be trained again" in prognosis.verdict_reason


def test_released_cv_results_get_their_verdicts_without_a_word_of_damage(tmp_path, caplog):
    data, results = SAVED / "format-1/cv/data", tmp_path / "results"
    before = rows(shutil.copytree(SAVED / "format-1/cv/results", results) / "predictions.csv")
    neuroprog.cross_validate(data, results, "clinical", folds=2)
    added = {"verdict": "uncertain", "seed": "0"}
    after = rows(results / "predictions.csv")
    assert [dict(list(row.items())[:-2]) for row in after] == [row | added for row in before]
    assert "damaged" not in caplog.text


def test_a_doubted_gain_rules_out_poor_only_for_a_backbone_that_reads_voltage(
    model, tmp_path, monkeypatch
):
    alpha = noise(60, 0.5) + noise(60, 0.9, band=(9, 11), seed=1)
    for name, signals in (("faint", alpha), ("flat", noise(60, 1))):
        write_record(write_patient(tmp_path, name), 1, [signals].copy, ELECTRODES, RATE, 8 * 3600)
    loaded = neuroprog.load_model(model)
    loaded = replace(loaded, verdict_rule=replace(loaded.verdict_rule, voltages=(0.5, 20)))
    kind = type(loaded.members[0].backbone)
    monkeypatch.setattr(kind, "predict_cuts", lambda _, cuts: [neuroprog.Estimate(30)] * len(cuts))
    assert loaded.predict(tmp_path, "flat").verdict == "poor"
    faint = loaded.predict(tmp_path, "faint")
    assert (faint.verdict, "check its unit and gain" in faint.verdict_reason) == ("uncertain", True)
    monkeypatch.setattr(kind, "reads_voltage", False)
    assert loaded.predict(tmp_path, "faint").verdict == "poor"


def test_obeying_commands_rules_out_poor_from_then_on(model, new, tmp_path):
    (new / "0001" / "0001_observations.txt").write_text("Motor score 50h: 6\nMotor score 60h: 1\n")
    loaded = neuroprog.load_model(model)
    verdicts = [loaded.predict(new, "0001", hours).verdict for hours in (48, 49, 50, 72)]
    assert verdicts == ["poor", "poor", "uncertain", "uncertain"]
    assert "obeyed commands at 50 h" in loaded.predict(new, "0001").verdict_reason

    (new / "0001" / "0001_observations.txt").write_text("Motor score 200h: 6\n")
    assert neuroprog.predict(model, new, tmp_path / "out")["0001"].verdict == "poor"
    neuroprog.write_patient_report(model, new, "0001", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Verdict at 200 h, the time of the latest observation" in page
    assert '"verdict uncertain"' in page


def test_a_page_with_a_cache_asks_only_about_what_is_new(model, new, tmp_path, monkeypatch):
    asked, predict = [], Member.predict

    def spy(self, course, horizons):
        asked.append(list(horizons))
        return predict(self, course, horizons)

    def page(name, cache):
        monkeypatch.setenv("NEUROPROG_CACHE", str(tmp_path / cache))
        neuroprog.write_patient_report(model, new, "0001", tmp_path / name)
        return (tmp_path / name).read_text("utf-8")

    monkeypatch.setattr(Member, "predict", spy)
    page("first.html", "cache")
    write_eeg(new / "0001", 22, seconds=40)
    (new / "0001" / "0001_observations.txt").write_text("Motor score 20.5h: 6\n")
    asked.clear()
    again = page("again.html", "cache")
    assert asked == [[21, 22, 23], [12, 23]]
    assert again == page("fresh.html", "other")
