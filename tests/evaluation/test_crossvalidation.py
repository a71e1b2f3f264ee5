import csv
import shutil

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from neuroprog import NeuroprogError, cross_validate, load_model, train
from neuroprog.evaluation import folds as running
from tests.cohorts import TINY_STFT3D, planted_cohort, write_patient

FEW_TREES = {"fallback.trees.rounds": 10}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_with_shuffled_labels_it_finds_nothing(tmp_path):
    data = planted_cohort(tmp_path / "data", 80, hours=[5], seconds=10)
    settings = FEW_TREES | {"cuts": 1, "trees.rounds": 20, "validation.folds": 2}

    def auroc():
        last = cross_validate(data, tmp_path, "qeeg:quick", folds=3, overrides=settings)[0][-1]
        return roc_auc_score(last.poor, last.probability)

    assert auroc() > 0.95
    for number, poor in enumerate(np.random.default_rng(0).permutation([False, True] * 40)):
        write_patient(data, f"{number:04}", poor)
    assert auroc() == pytest.approx(0.5, abs=0.16)  # 2.5 standard errors


def test_a_fold_is_a_training_without_its_patients(small_cohort, tmp_path):
    cross_validate(small_cohort, tmp_path, "stft3d:quick", by_hospital=True, overrides=TINY_STFT3D)
    held = [row for row in rows(tmp_path / "predictions.csv") if row["fold"] == "2"]
    of_b = ["0002", "0003", "0006", "0007"]
    assert [row["patient"] for row in held[::4]] == of_b
    shutil.copytree(small_cohort, tmp_path / "a", ignore=lambda *_: of_b)
    train(tmp_path / "a", tmp_path / "model", "stft3d:quick", TINY_STFT3D)
    model = load_model(tmp_path / "model")
    for row in held:
        prognosis = model.predict(small_cohort, row["patient"], int(row["hours"]))
        assert float(row["probability"]) == round(prognosis.probability, 3)
        assert row["outcome"] == ("Poor" if prognosis.poor else "Good")
        assert row["verdict"] == prognosis.verdict


def test_recipes_share_folds_and_finished_ones_are_skipped(
    small_cohort, tmp_path, cli, monkeypatch
):
    fitted, original = [], running.learn
    monkeypatch.setattr(running, "learn", lambda *a: fitted.append(a[0].name) or original(*a))
    (tmp_path / "mine.toml").write_text('base = "clinical"\nfallback.kind = "imputed"')
    first = ("cv", small_cohort, tmp_path, "--folds", 2, "--recipe", "clinical")
    assert cli(*first)[0] == 0
    next((tmp_path / "folds").iterdir()).write_text("{")
    status, printed, said = cli(*first, "--recipe", tmp_path / "mine.toml")
    assert (status, fitted) == (0, ["clinical"] * 3 + ["mine"] * 2)
    assert "finished fold is damaged" in said
    assert "Outcome AUROC minus that of" in printed

    table = rows(tmp_path / "predictions.csv")
    assert list(table[0]) == [
        "recipe",
        "patient",
        "fold",
        "hours",
        "outcome",
        "probability",
        "cpc",
        "verdict",
        "seed",
        "true_outcome",
        "hospital",
    ]
    truths = {row["patient"]: (row["true_outcome"], row["hospital"]) for row in table}
    assert (truths["0000"], truths["0003"]) == (("Good", "A"), ("Poor", "B"))
    assert (len(table), len({(row["patient"], row["fold"]) for row in table})) == (2 * 9 * 4, 9)
    assert {row["versus"] for row in rows(tmp_path / "scores.csv")} == {"", "clinical"}
    assert "Recipes compared" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "at least 2 folds"),
        ({"folds": 3}, "too few for 3 folds"),
        ({"by_hospital": True}, "only one hospital"),
        ({"recipes": ["clinical", "clinical"]}, "two recipes are called 'clinical'"),
    ],
)
def test_an_impossible_request_is_refused(tmp_path, arguments, message):
    data = planted_cohort(tmp_path / "data", 2, hours=[])
    with pytest.raises(NeuroprogError, match=message):
        cross_validate(data, tmp_path / "results", **{"recipes": "clinical"} | arguments)
