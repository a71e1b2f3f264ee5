import csv
import math
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from neuroprog.evaluation.printing import print_official_table, print_scores
from neuroprog.evaluation.summary import Score, summarise
from neuroprog.runtime.files import write_csv
from tests.evaluation.made import binormal, predictions


def pick(scores, name, **wanted):
    wanted = {"name": name, "hospital": None, "versus": None} | wanted
    (score,) = (s for s in scores if all(getattr(s, key) == x for key, x in wanted.items()))
    return score


@pytest.fixture(scope="module")
def compared():
    return [
        binormal(200, separation, seed=seed, hospitals="AB", recipe=recipe, hours=hours)
        for seed, (recipe, separation) in enumerate([("weak", 0.3), ("best", 2.5), ("fair", 1)])
        for hours in (12, 24, 48, 72)
    ]


@pytest.fixture(scope="module")
def scores(compared):
    return summarise(compared)


def test_the_auroc_interval_is_delongs():
    result = binormal(600, 1.2)
    wins = np.sign(result.probability[result.poor, None] - result.probability[~result.poor]) / 2
    error = math.sqrt((wins.mean(axis=0).var() + wins.mean(axis=1).var()) / 300)
    score = pick(summarise([result]), "Outcome AUROC")
    assert score.low < stats.norm.cdf(1.2 / math.sqrt(2)) < score.high
    assert score.high - score.low == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_no_false_positive_in_twenty_is_not_certainty():
    scores = summarise([predictions([0] * 20 + [1] * 10, [0.1] * 23 + [0.9] * 7)])
    assert pick(scores, "Label FPR")[-3:] == pytest.approx((0, 0, 1 - 0.025 ** (1 / 20)))
    exact = stats.binomtest(7, 10).proportion_ci()
    assert pick(scores, "Label sensitivity")[-3:] == pytest.approx((0.7, exact.low, exact.high))


def test_no_interval_has_zero_width():
    perfect = predictions([0, 1] * 10, [0.1, 0.9] * 10, recipe="a")
    scores = summarise([perfect, replace(perfect, recipe="b")])
    assert not any(score.low == score.high for score in scores)
    assert pick(scores, "Outcome AUROC", recipe="a").value == 1
    assert math.isnan(pick(scores, "Calibration slope", recipe="a").value)
    same = pick(scores, "Label FPR", versus="a")
    assert same.high == -same.low == pytest.approx(1.96 * math.sqrt(2) / 12, abs=1e-4)


def test_differences_are_paired_by_patient_whatever_the_order():
    first = binormal(200, 1, recipe="first")
    shifted = replace(first, recipe="second", predicted_cpc=first.predicted_cpc + 0.01)
    scores = summarise([first, shifted.select(np.arange(200)[::-1])])
    difference, alone = (
        pick(scores, "CPC MAE", recipe="second", versus=x) for x in ("first", None)
    )
    assert -0.01 <= difference.low < difference.high <= 0.01
    assert alone.high - alone.low > 0.1


def test_a_difference_is_the_recipe_minus_the_other(scores):
    best, weak = (pick(scores, "Outcome AUROC", recipe=x, hours=24) for x in ("best", "weak"))
    difference = pick(scores, "Outcome AUROC", recipe="best", versus="weak", hours=24)
    assert difference.value == pytest.approx(best.value - weak.value)
    assert 0 < difference.low < difference.value < difference.high


@pytest.mark.parametrize("baseline", ["weak", "fair"])
def test_only_the_baseline_is_compared_with(compared, baseline):
    pairs = {(s.recipe, s.versus) for s in summarise(compared, baseline) if s.versus}
    assert pairs == {(name, baseline) for name in {"weak", "best", "fair"} - {baseline}}


def trained(recipe, rng, seeds=3, gain=0):
    """Predictions for 200 patients from trainings whose skill and threshold differ by chance."""
    poor, shared = np.arange(200) % 2 == 0, np.random.default_rng(0).normal(size=200)
    for seed in range(seeds):
        skill, lean = rng.normal([1 + gain, 0], [0.3, 0.5])
        probability = special.expit(skill * (poor - 0.5) + lean + shared)
        verdict = np.where(probability > 0.7, "poor", "uncertain")
        yield replace(predictions(poor, probability, recipe=recipe, verdict=verdict), seed=seed)


def test_trainings_that_differ_only_by_chance_seldom_differ_clearly(monkeypatch):
    monkeypatch.setattr("neuroprog.evaluation.intervals.RESAMPLES", 100)
    rng, clear = np.random.default_rng(1), Counter()
    for _ in range(60):
        for score in summarise([*trained("a", rng), *trained("b", rng)]):
            clear[score.name] += bool(score.versus and (score.low > 0 or score.high < 0))
    assert max(clear.values()) <= 6, clear  # three are expected of each score

    scores = summarise([*trained("a", rng, 5), *trained("b", rng, 5, gain=2)])
    assert pick(scores, "Outcome AUROC", versus="a").low > 0


def test_where_the_patients_are_many_the_seeds_give_students_interval():
    rates, good = [0.2, 0.25, 0.33], np.arange(2000)
    by_seed = [predictions(0 * good, good < 2000 * rate) for rate in rates]
    expected = stats.ttest_1samp(rates, 0).confidence_interval()
    assert pick(summarise(by_seed), "Label FPR")[-2:] == pytest.approx(expected, abs=0.002)


def test_seeds_that_agree_change_nothing_and_others_stay_within_the_scale():
    one, other = binormal(60, 1), binormal(60, 3, seed=1)
    for alone, thrice in zip(summarise([one]), summarise([one] * 3), strict=True):
        assert thrice[-3:] == pytest.approx(alone[-3:], nan_ok=True)
    assert pick(summarise([one, other]), "Outcome AUROC")[-2:] == (0, 1)


def test_other_patients_or_horizons_are_not_compared():
    results = [binormal(20, 1), binormal(22, 1, recipe="b"), binormal(20, 1, recipe="c", hours=12)]
    assert {score.versus for score in summarise(results)} == {None}


def test_a_hospital_is_scored_on_its_own_patients():
    result = predictions([0, 1, 0, 1, 1], [0.1, 0.9, 0.9, 0.1, 0.7], hospitals=list("AABBC"))
    scores = summarise([result])
    values = [pick(scores, "Outcome AUROC", hospital=name).value for name in "ABC"]
    np.testing.assert_equal(values, [1, 0, math.nan])


def test_a_recipes_intervals_do_not_depend_on_its_company(compared, scores):
    alone = pick(summarise(compared[-1:]), "Challenge Score")
    assert alone == pick(scores, "Challenge Score", recipe="fair", hours=72)


def test_the_csv(tmp_path):
    scores = summarise([predictions([1], [0.8], hospitals=["=1+1"])])
    write_csv(tmp_path / "s.csv", Score._fields, scores)
    rows = list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))
    assert rows[0] == ["recipe", "versus", "hours", "hospital", "name", "value", "low", "high"]
    assert rows[2] == ["", "", "", "", "Outcome AUROC", "", "", ""]
    assert ["", "", "", "'=1+1", "Label sensitivity", "1", "0.025", "1"] in rows


def test_printed_scores_fit_the_terminal_and_face_the_baseline(scores, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    print_scores(scores)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert all(s.value_text() in printed for s in scores if not s.versus and not s.hospital)
    rows = [line.split() for line in printed.split("AUROC minus that of weak")[1].splitlines()]
    assert {row[0]: row[1][0] for row in rows[3:5]} == {"best": "+", "fair": "+"}


def test_the_official_table(capsys):
    print_official_table(
        [predictions([0, 1], [0.9, 0.1], hours=12), predictions([0, 1], [0.1, 0.9], hours=72)]
    )
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert (lines[0], lines[2], len(lines)) == ("12 h 72 h", "Challenge Score 0.000 1.000", 9)


def test_scoring_loads_no_learning_library():
    code = "import sys, neuroprog.evaluation.summary; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "xgboost", "sklearn", "matplotlib.pyplot"} & set(loaded)


def test_a_verdict_counts_once_over_all_looks():
    poor, hospitals = [False, False, False, True, True], list("AABAB")
    looks = {12: "poor good uncertain good uncertain", 72: "good good uncertain poor uncertain"}
    scores = summarise(
        [
            predictions(poor, [0.5] * 5, hours=at, hospitals=hospitals, verdict=words.split())
            for at, words in looks.items()
        ]
    )
    names = ("Verdict given", "False poor", "False good", "Poor found", "Good found")
    at_72, ever = (
        [pick(scores, n + end, hours=72).value for n in names] for end in ("", " at any look")
    )
    assert at_72 == pytest.approx([3 / 5, 0, 0, 1 / 2, 2 / 3])
    assert ever == pytest.approx([3 / 5, 1 / 3, 1 / 2, 1 / 2, 2 / 3])
    in_a = pick(scores, "False poor at any look", hospital="A")
    assert in_a[-3:] == pytest.approx((0.5, *stats.binomtest(1, 2).proportion_ci()))
