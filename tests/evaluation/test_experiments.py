"""Variants and seeds in one cross-validation."""

import shutil
import statistics

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from neuroprog import NeuroprogError, cross_validate, load_model, simulate_cohort
from neuroprog.evaluation import folds as running
from neuroprog.evaluation.variants import variants_of
from neuroprog.recipes.text import parse_values
from tests.cohorts import TINY_STFT3D

ABLATION = ("--vary", "training.recall_weight=0,0.5", "--vary", "decision.rule=vote,threshold")
TINY = [part for key, value in TINY_STFT3D.items() for part in ("--set", f"{key}={value}")]


@pytest.fixture
def fitted(monkeypatch):
    """The recipe of each fit, as it starts."""
    recipes, original = [], running.learn
    monkeypatch.setattr(running, "learn", lambda *a: recipes.append(a[0]) or original(*a))
    return recipes


@pytest.fixture(scope="module")
def clinical_cohort(tmp_path_factory):
    data = tmp_path_factory.mktemp("clinical") / "data"
    simulate_cohort(data, 60, seconds=1, every=72, rate=100)
    return data


def test_an_ablation_is_one_command_and_one_table(small_cohort, tmp_path, cli, fitted):
    command = ("cv", small_cohort, tmp_path, "--recipe", "stft3d:quick", "--folds", 2, *TINY)
    status, printed, said = cli(*command, *ABLATION, "--seeds", 3)
    assert status == 0, said
    # Two losses, three seeds and two folds. The two rules share their fits.
    assert len(fitted) == 12
    assert said.index("Running 12 fits") < said.index("Fold 1 of")
    assert len(printed.splitlines()) < 40
    assert "flattered" in printed
    assert "one seed" not in printed
    assert "inf" not in printed

    summary = pd.read_csv(tmp_path / "summary.csv")
    assert len(summary) == (4 + 1) * 4  # with the row `chosen`
    assert summary.recipe[0] == "stft3d:quick training.recall_weight=0 decision.rule=vote"
    predictions = pd.read_csv(tmp_path / "predictions.csv", dtype={"patient": str})
    assert predictions.groupby("patient").fold.nunique().eq(1).all()
    assert sorted(set(predictions.seed)) == [0, 1, 2]
    fits = pd.read_csv(tmp_path / "fits.csv")
    assert len(fits) == 24
    assert all((tmp_path / folder / "learning-curves.csv").is_file() for folder in fits.folder)

    assert cli(*command, *ABLATION, "--seeds", 3)[1] == printed
    assert len(fitted) == 12


def test_the_summary_has_the_mean_and_sd_over_seeds(clinical_cohort, tmp_path):
    vary = {"fallback.trees.rounds": [2, 40]}
    settings = {"fallback.trees.min_child_weight": 1, "fallback.trees.column_share": 0.5}
    cross_validate(
        *(clinical_cohort, tmp_path, "clinical"),
        folds=2,
        overrides=settings,
        vary=vary,
        seeds=2,
        baseline="fallback.trees.rounds=40",
    )
    rows = pd.read_csv(tmp_path / "predictions.csv", dtype={"patient": str}).query("hours == 72")
    poor = ["Poor" in (clinical_cohort / name / f"{name}.txt").read_text() for name in rows.patient]
    aurocs = {
        recipe: [roc_auc_score(each.poor, each.probability) for _, each in own.groupby("seed")]
        for recipe, own in rows.assign(poor=poor).groupby("recipe")
    }
    _, few, many = aurocs.values()
    row = pd.read_csv(tmp_path / "summary.csv").query("hours == 72").iloc[0]
    assert row.baseline == "clinical fallback.trees.rounds=40"
    assert few[0] != few[1]
    assert (row.auroc_mean, row.auroc_sd, row.auroc_difference) == pytest.approx(
        (
            statistics.mean(few),
            statistics.stdev(few),
            statistics.mean(few) - statistics.mean(many),
        ),
        abs=1e-3,
    )
    assert row.auroc_low < row.auroc_difference < row.auroc_high


def test_a_kept_model_gives_its_folds_answers(clinical_cohort, tmp_path, cli):
    command = ("cv", clinical_cohort, tmp_path, "--recipe", "clinical", "--folds", 2)
    assert cli(*command)[0] == 0
    assert cli(*command, "--keep-models")[0] == 0  # the finished folds lack their models
    folder = pd.read_csv(tmp_path / "fits.csv").query("fold == 2").folder.item()
    model = load_model(shutil.copytree(tmp_path / folder, tmp_path / "moved"))
    rows = pd.read_csv(tmp_path / "predictions.csv", dtype={"patient": str})
    for row in rows.query("fold == 2 and hours == 72").head(5).itertuples():
        assert round(model.predict(clinical_cohort, row.patient).probability, 3) == row.probability


def test_a_later_run_names_the_recipes_that_it_leaves_out(clinical_cohort, tmp_path, cli):
    command = ("cv", clinical_cohort, tmp_path, "--recipe", "clinical", "--folds", 2, "--vary")
    assert "leaves out" not in cli(*command, "decision.cpc=mean,median")[2]
    assert "leaves out clinical decision.cpc=median" in cli(*command, "decision.cpc=mean")[2]


def test_a_key_applies_to_the_recipes_that_have_it():
    variants = variants_of(["clinical", "qeeg"], {"cuts": 3}, {"linear.share": [0, 0.5]})
    assert [each.name for each in variants] == [
        "clinical",
        "qeeg linear.share=0",
        "qeeg linear.share=0.5",
    ]
    assert [each.table()["cuts"] for each in variants[1:]] == [3, 3]


def test_values_are_split_at_commas_outside_brackets():
    assert parse_values("network.widths", "[4, 8],[16]") == [[4, 8], [16]]
    assert parse_values("decision.rule", "vote, threshold") == ["vote", "threshold"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"trainig.epochs": [1, 2]}}, "trainig"),
        ({"vary": {"seed": 1}}, "needs a list of values"),
        ({"vary": {"seed": [1, 1]}}, "each of them once"),
        ({"vary": {"seed": [1]}, "overrides": {"seed": 2}}, "both set and varied"),
        ({"seeds": 0}, "1 or more"),
        ({"baseline": "qeeg"}, "none of 'clinical'"),
    ],
)
def test_a_mistaken_experiment_is_refused_before_any_work(tmp_path, arguments, message):
    with pytest.raises(NeuroprogError, match=message):
        cross_validate(tmp_path / "absent", tmp_path / "results", "clinical", **arguments)
