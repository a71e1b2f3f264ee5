"""The row `chosen` picks a variant within each fold, and so is not flattered by the choice."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

import neuroprog
from neuroprog.evaluation import folds
from tests.cohorts import CLINICAL, planted_cohort, write_patient

MARKERS = [f"M{number}" for number in range(20)]
ANSWER = ["fold", "outcome", "probability", "cpc", "verdict"]
FEW_TREES = {"fallback.trees.rounds": 8, "fallback.trees.learning_rate": 0.3}


def marked_cohort(data, seed, telling=0, patients=60):
    """Each patient has twenty markers of noise. M1 is higher by `telling` in the Poor."""
    rng = np.random.default_rng(seed)
    for number in range(patients):
        values = rng.normal(size=len(MARKERS))
        values[1] += telling * (number % 2)
        lines = (f"{name} 0h: {value:.3f}\n" for name, value in zip(MARKERS, values, strict=True))
        write_patient(data, f"{number:04}", number % 2 == 1, clinical=CLINICAL + "".join(lines))
    return data


def run(data, results, markers, **options):
    vary = {"predictors": markers}
    return neuroprog.cross_validate(
        data, results, "clinical", folds=3, overrides=FEW_TREES, vary=vary, **options
    )


def test_it_holds_the_winners_answers_and_needs_no_further_fit(tmp_path, monkeypatch):
    fits, learn = [], folds.learn
    monkeypatch.setattr(folds, "learn", lambda *given: fits.append(learn(*given)) or fits[-1])
    data, results = marked_cohort(tmp_path / "data", 0, telling=3), tmp_path / "results"
    evaluation = run(data, results, MARKERS[:3], seeds=2)
    assert len(fits) == 3 * 2 * 3
    assert evaluation.chosen == dict.fromkeys((1, 2, 3), "clinical predictors=M1")

    rows = pd.read_csv(results / "predictions.csv").set_index(
        ["recipe", "seed", "patient", "hours"]
    )
    winner, chosen = (rows.xs(name)[ANSWER] for name in (evaluation.chosen[1], "chosen"))
    pd.testing.assert_frame_equal(chosen, winner)

    table = pd.read_csv(results / "chosen.csv")
    losses = [  # of M1 in the first fold, with each seed
        log_loss(fit.cohort.poor, 1 / (1 + np.exp(-fit.clinical.out_of_fold[:, -1])))
        for fit in (fits[6], fits[9])
    ]
    assert table.log_loss[0] == pytest.approx(np.mean(losses), abs=1e-3)
    assert table.recipe.tolist() == list(evaluation.chosen.values())
    assert set(pd.read_csv(results / "scores.csv").versus.dropna()) == {"clinical predictors=M0"}


def test_a_folds_own_outcomes_have_no_say_in_its_choice(tmp_path, monkeypatch):
    data, plan = marked_cohort(tmp_path / "data", 1), {}

    def same_folds(patients, *_):
        parts = [[each for each in patients if int(each.id) // 2 % 3 == n] for n in range(3)]
        plan["first"] = [each.path for each in parts[0]]
        return [([each for each in patients if each not in part], part) for part in parts]

    monkeypatch.setattr("neuroprog.evaluation.crossvalidation.stratified_folds", same_folds)
    run(data, tmp_path / "before", MARKERS[:4])
    for path in plan["first"]:  # M3 becomes a perfect marker, in the first fold alone
        text = path.read_text()
        path.write_text(text.replace("M3 0h:", f"M3 0h: {9 if 'Poor' in text else -9}\nOld:"))
    run(data, tmp_path / "after", MARKERS[:4])
    before, after = (pd.read_csv(tmp_path / it / "chosen.csv") for it in ("before", "after"))
    assert after.iloc[0].tolist() == before.iloc[0].tolist()
    assert after.recipe[1:].tolist() == ["clinical predictors=M3"] * 2


def test_on_chance_outcomes_only_the_best_variant_looks_good(tmp_path):
    best, chosen = [], []
    for seed in range(3):
        data = marked_cohort(tmp_path / f"data{seed}", seed)
        aurocs = {
            each.recipe: roc_auc_score(each.poor, each.probability)
            for each in run(data, tmp_path / f"results{seed}", MARKERS).predictions
        }
        chosen.append(aurocs.pop("chosen"))
        best.append(max(aurocs.values()))
    assert np.mean(chosen) == pytest.approx(0.5, abs=0.07)
    assert np.mean(best) > 0.59


@pytest.mark.parametrize("flags", [(), ("--baseline", "clinical")], ids=["plain", "experiment"])
def test_one_seed_is_warned_of_and_an_experiment_names_its_winners(flags, tmp_path, cli):
    data = planted_cohort(tmp_path / "data", 24, hours=[5])
    recipes = ("--recipe", "clinical", "--recipe", "qeeg:quick", *flags)
    status, printed, said = cli("cv", data, tmp_path / "results", *recipes, "--folds", 2)
    assert status == 0, said
    page = (tmp_path / "results/report.html").read_text("utf-8")
    for text in (printed, page):
        assert "leave out the noise of training" in " ".join(text.split())
    assert ("Fold 2 chose qeeg:quick" in printed) == ("Chosen in each" in page) == bool(flags)


def test_a_tie_goes_to_the_baseline_and_one_variant_is_no_choice(tmp_path):
    data, vary = marked_cohort(tmp_path / "data", 0), {"decision.cpc": ["mean", "median"]}
    tied = neuroprog.cross_validate(
        data, tmp_path / "results", "clinical", folds=2, vary=vary, baseline="decision.cpc=median"
    )
    assert set(tied.chosen.values()) == {"clinical decision.cpc=median"}
    alone = neuroprog.cross_validate(data, tmp_path / "results", "clinical", folds=2)
    assert {score.recipe for score in alone.scores} == {"clinical"}
    assert pd.read_csv(tmp_path / "results/chosen.csv").empty
