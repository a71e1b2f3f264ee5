"""Calibration, blending and the decision, on numbers whose right answer is known."""

import numpy as np
import pytest
from scipy.special import expit, logit

from neuroprog.pipeline.thresholds import conformal_threshold, fit_thresholds
from neuroprog.prognosis.blend import Blend, fit_blend
from neuroprog.prognosis.calibration import Calibration, fit_calibration
from neuroprog.prognosis.cpc import agreeing_distribution, summarise_cpc
from neuroprog.prognosis.decision import Thresholds, labels_poor
from neuroprog.recipes.settings import DecisionSettings


def calibrated(patients, seed=0):
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(0, 1.5, patients)
    return log_odds, (rng.random(patients) < expit(log_odds)).astype(float)


def test_calibration_undoes_a_planted_distortion():
    truth, poor = calibrated(5000)
    calibration = fit_calibration(4 * truth[:, None] - 3, poor)
    assert abs(expit(calibration(4 * truth - 3)) - expit(truth)).max() < 0.03


def test_a_patient_weighs_the_same_with_one_horizon_or_four():
    truth, poor = calibrated(60)
    four = np.tile(truth[:, None], 4)
    four[poor == 0, :3] = np.nan
    once, mixed = fit_calibration(truth[:, None], poor), fit_calibration(four, poor)
    assert (mixed.slope, mixed.intercept) == pytest.approx((once.slope, once.intercept), abs=1e-3)


@pytest.mark.parametrize("log_odds", [[-30, -20, 20, 30], [3, 2, -2, -3], [1, 1, 1, 1]])
def test_four_patients_give_a_cautious_map_that_keeps_the_order(log_odds):
    values = np.array(log_odds, float)
    calibration = fit_calibration(values[:, None], np.array([0.0, 0, 1, 1]))
    assert (np.diff(calibration(np.linspace(-40, 40, 9))) > 0).all()
    assert abs(expit(calibration(values)) - 0.5).max() < 0.4


def test_three_decimals_never_saturate():
    written = expit(Calibration()(np.array([-1e9, 6, 8, 1e9]))).round(3)
    assert 0 < written[0] < written[1] < written[2] < written[3] < 1


@pytest.mark.parametrize(("shrinkage", "weight"), [(0, 1), (0.5, 0.75), (1, 0.5)])
def test_the_blend_prefers_the_informed_member_as_far_as_shrinkage_lets_it(shrinkage, weight):
    truth, poor = calibrated(3000)
    members = np.stack([truth, calibrated(3000, seed=1)[0]], axis=-1)[:, None]
    weights = fit_blend(members, poor, shrinkage).weights
    assert weights == pytest.approx((weight, 1 - weight), abs=0.04)


def test_a_silent_member_drops_out():
    log_odds = np.array([[1, np.nan, 4], [np.nan] * 3])
    np.testing.assert_allclose(Blend((0.5, 0.25, 0.25)).mean(log_odds), [2, np.nan])


@pytest.mark.parametrize("votes", range(6))
def test_poor_needs_three_of_five_votes_whatever_the_probability(votes):
    ballot = [index < votes for index in range(5)]
    assert labels_poor(0.99, None, ballot) == labels_poor(0.01, None, ballot) == (votes >= 3)


@pytest.mark.parametrize(("count", "rank"), [(5, 5), (19, 19), (38, 38), (39, 38), (100, 96)])
def test_the_conformal_threshold_is_the_stated_order_statistic(count, rank):
    scores = np.random.default_rng(0).permutation(np.arange(1, count + 1)) / 200
    assert conformal_threshold([scores], 0.05) == rank / 200
    assert not labels_poor(rank / 200 + 0.0004, rank / 200, ())  # a tie as written is Good


def test_it_holds_its_rate_on_new_good_patients():
    rng = np.random.default_rng(0)
    rates = [1 - conformal_threshold([rng.random(59)], 0.05) for _ in range(2000)]
    assert np.mean(rates) == pytest.approx(0.05, abs=0.002)


def thresholds(good, **settings):
    eeg = np.tile(np.linspace(0.1, 0.4, good)[:, None], 4)
    eeg[:, 0] += 0.3  # the first horizon is the hardest
    clinical = np.linspace(0.2, 0.9, good)
    lacking, clinical = np.zeros((good, 4), bool), np.tile(clinical[:, None], 4)
    found = fit_thresholds(DecisionSettings(**settings), eeg, clinical, clinical, lacking)
    return found.eeg, found.clinical, *found.vote


def test_each_kind_of_patient_gets_the_threshold_of_its_hardest_horizon(caplog):
    assert thresholds(19) == (0.7, 0.9)
    assert thresholds(19, rule="vote") == (None, 0.9, 0.7, 0.5, 0.5, 0.5)  # 0.4 is below even odds
    assert thresholds(19, rule="plain_vote") == (None, 0.9)
    assert thresholds(19, rule="threshold", threshold=0.8) == (0.8, 0.8)
    assert not caplog.text
    assert thresholds(18) == (0.7, 0.9)
    assert "0.05 is not promised for patients with EEG at 12 h" in caplog.text


@pytest.mark.parametrize(("hour", "votes"), [(1, 1), (12, 1), (13, 2), (48, 3), (49, 4), (72, 4)])
def test_a_vote_is_cast_at_the_threshold_of_the_first_horizon_that_the_eeg_fits(hour, votes):
    cast = Thresholds(None, 1, (0.9, 0.8, 0.7, 0.6)).cast_votes
    assert sum(cast(logit([0.95, 0.85, 0.75, 0.65, 0.6]), hour)) == votes


def test_the_cpc_agrees_with_the_probability():
    distribution = agreeing_distribution(np.array([0.3, 0.3, 0.1, 0.1, 0.2]), 0.6)
    np.testing.assert_allclose(distribution, [0.2, 0.2, 0.15, 0.15, 0.3])
    assert summarise_cpc(distribution, "median") == 3
    assert summarise_cpc(distribution, "mean") == pytest.approx(3.15)
    assert agreeing_distribution(np.array([1.0, 0, 0, 0, 0]), 0.6)[2:].sum() == pytest.approx(0.6)
