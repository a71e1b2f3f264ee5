import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from neuroprog.evaluation.scores import format_official, official_scores, weighted_scores
from tests.evaluation.made import binormal, predictions

PATIENTS = st.lists(
    st.tuples(st.booleans(), st.integers(0, 10), st.sampled_from("AB"), st.integers(0, 3)),
    min_size=2,
    max_size=60,
)


def all_scores(result):
    scores = weighted_scores(result, np.ones((1, len(result))))
    return {name: values[0] for name, values in scores.items()}


def test_the_official_scorers_results():
    cases = json.loads(Path(__file__).with_name("scorer-cases.json").read_text())
    assert len(cases) == 24
    for case in cases:
        result = predictions(
            np.array(case["cpc"]) >= 3,
            case["probability"],
            hospitals=list(case["hospital"]),
            cpc=case["cpc"],
            label=np.array(case["predicted_poor"], bool),
            predicted_cpc=case["predicted_cpc"],
        )
        expected = {name: math.nan if x is None else x for name, x in case["scores"].items()}
        assert list(official_scores(result)) == list(expected)
        assert official_scores(result) == pytest.approx(expected, nan_ok=True), case["name"]


@pytest.mark.parametrize(
    ("poor", "good_on_top", "score"), [(19, 1, 0), (20, 1, 1), (59, 3, 0), (60, 3, 1)]
)
def test_the_challenge_allows_one_false_positive_in_twenty_poor(poor, good_on_top, score):
    result = predictions([0] * good_on_top + [1] * poor, [0.9] * good_on_top + [0.8] * poor)
    assert official_scores(result)["Challenge Score"] == score


@pytest.mark.parametrize(("good", "sensitivity"), [(19, 0), (20, 1)])
def test_the_textbook_allows_one_false_positive_in_twenty_good(good, sensitivity):
    result = predictions([1, 1] + [0] * good, [0.8, 0.8, 0.9] + [0.1] * (good - 1))
    assert all_scores(result)["Sensitivity at 5% FPR"] == sensitivity
    assert all_scores(result)["Challenge Score"] == 0


def test_each_hospital_has_its_own_threshold():
    poor, probability = [1, 0, 1, 0], [0.9, 0.8, 0.3, 0.2]
    apart = predictions(poor, probability, hospitals=list("AABB"))
    assert official_scores(apart)["Challenge Score"] == 1
    assert official_scores(predictions(poor, probability))["Challenge Score"] == 0.5


@given(PATIENTS)
def test_scores_equal_scikit_learns(patients):
    poor = [True, False, *(patient[0] for patient in patients)]
    probability = [0.5, 0.5, *(patient[1] / 10 for patient in patients)]
    result = predictions(poor, probability)
    false, true, _ = metrics.roc_curve(poor, probability, drop_intermediate=False)
    expected = {
        "Outcome AUROC": metrics.roc_auc_score(poor, probability),
        "Outcome AUPRC": metrics.average_precision_score(poor, probability),
        "Outcome Accuracy": metrics.accuracy_score(poor, result.label),
        "Outcome F-measure": metrics.f1_score(poor, result.label, average="macro"),
        "CPC MSE": metrics.mean_squared_error(result.cpc, result.predicted_cpc),
        "CPC MAE": metrics.mean_absolute_error(result.cpc, result.predicted_cpc),
        "Sensitivity at 5% FPR": true[false <= 0.05].max(),
        "Brier score": metrics.brier_score_loss(poor, probability),
        "Label sensitivity": metrics.recall_score(poor, result.label),
        "Label FPR": 1 - metrics.recall_score(poor, result.label, pos_label=0),
    }
    scores = all_scores(result)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


@given(PATIENTS)
def test_a_weight_is_the_same_as_that_many_copies(patients):
    poor, tenths, hospitals, copies = map(np.array, zip(*patients, strict=True))
    copies[0] += 1
    result = predictions(poor, tenths / 10, hospitals=hospitals)
    weighted = weighted_scores(result, np.array([np.ones(len(poor)), copies]))
    copied = all_scores(result.select(np.repeat(np.arange(len(poor)), copies)))
    second = {name: values[1] for name, values in weighted.items()}
    assert second == pytest.approx(copied, nan_ok=True, abs=1e-4)


@pytest.mark.parametrize(("patients", "separation"), [(12, 1), (40, 2), (600, 0.2), (600, 1.5)])
def test_the_calibration_slope_is_a_logistic_regression(patients, separation):
    result = binormal(patients, separation)
    logit = np.log(result.probability / (1 - result.probability))
    fit = LogisticRegression(C=1e12, tol=1e-10).fit(logit[:, None], result.poor)
    assert all_scores(result)["Calibration slope"] == pytest.approx(fit.coef_[0, 0], rel=1e-4)


def test_doubled_log_odds_have_a_slope_of_a_half():
    poor = [1, 1, 1, 0, 1, 0, 0, 0]  # odds of 3 and 1/3, claimed as 9 and 1/9
    slope = all_scores(predictions(poor, [0.9] * 4 + [0.1] * 4))["Calibration slope"]
    assert slope == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("poor", "probability", "slope"),
    [
        ([0, 1], [0, 1], math.inf),
        ([0, 0, 1, 1], [0.1, 0.5, 0.5, 0.9], math.inf),
        ([1, 0], [0.2, 0.7], -math.inf),
        ([0, 1], [0.5, 0.5], math.nan),
        ([1, 1], [0.2, 0.7], math.nan),
    ],
)
def test_without_overlap_no_slope_is_made_up(poor, probability, slope):
    np.testing.assert_equal(all_scores(predictions(poor, probability))["Calibration slope"], slope)


def test_an_unknown_cpc_is_left_out():
    result = predictions([0, 1], [0.1, 0.9], cpc=[math.nan, 5], predicted_cpc=[1, 3])
    assert (official_scores(result)["CPC MSE"], official_scores(result)["CPC MAE"]) == (4, 2)


def test_the_seven_lines():
    assert format_official(official_scores(predictions([1, 1], [0.25, 1]))) == (
        "Challenge Score: 1.000\nOutcome AUROC: nan\nOutcome AUPRC: 1.000\n"
        "Outcome Accuracy: 0.500\nOutcome F-measure: 0.333\nCPC MSE: 4.500\nCPC MAE: 1.500\n"
    )
