"""What the `qeeg` model learns, and what it must not."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from neuroprog.backbones.qeeg.backbone import Qeeg, QeegSettings
from neuroprog.data.clinical import Clinical
from neuroprog.prognosis.member import Member
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from tests.qeeg.courses import course_of, fitted, log_odds
from tests.qeeg.planted import noise, write_hour

HOURS = np.arange(4, 72, 8)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cohort(patients, seed, describe):
    """Every second patient is Poor. `describe(poor, rng)` gives arguments of `course_of`."""
    rng = np.random.default_rng(seed)
    return [
        course_of(**{"hours": HOURS, "poor": poor} | describe(poor, rng))
        for poor in np.resize([False, True], patients).tolist()
    ]


def auroc(model, courses):
    return roc_auc_score([course.poor for course in courses], log_odds(model, courses))


def suppressed_if_poor(poor, rng):
    return {
        "continuity": rng.uniform(0, 0.6) if poor else rng.uniform(0.5, 1),
        "peak_hz": rng.uniform(1, 9, len(HOURS)),
        "rms_uv": rng.uniform(10, 30),
    }


@pytest.fixture(scope="module")
def model():
    return fitted(cohort(60, 0, suppressed_if_poor))


def test_an_hour_is_encoded_as_its_features_unless_it_is_dead(tmp_path):
    live, dead = (
        Qeeg(QeegSettings()).encode(write_hour(tmp_path / str(gain), {0: gain * noise(20, 20)}))
        for gain in (1, 0)
    )
    assert live["features"][FEATURE_NAMES.index("rms_uv")] == pytest.approx(20, rel=0.05)
    assert dead is None


@pytest.mark.parametrize("horizon", [12, 72])
def test_one_model_serves_every_horizon(model, horizon):
    assert auroc(model, [each.cut(horizon) for each in cohort(40, 1, suppressed_if_poor)]) > 0.9


def test_following_a_course_is_predicting_each_cut(model):
    course = course_of([15, 30, 60], continuity=[0.1, 0.6, 1])
    member = Member(0, "qeeg", (model,))
    (first, *later), _ = member.predict(course, [12, 24, 48, 72])
    expected = log_odds(model, [course.cut(horizon) for horizon in (24, 48, 72)])
    assert first is None
    assert [estimate.log_odds for estimate in later] == pytest.approx(expected)
    assert member.predict(course, [12]) == ([None], [])


@pytest.mark.parametrize(("continuity", "sign"), [(0.2, 1), (0.97, -1)])
def test_the_main_reason_is_the_planted_one(model, continuity, sign):
    reason = model.predict(course_of(HOURS, continuity=continuity, peak_hz=5)).reasons[0]
    assert (reason.feature, reason.value) == ("continuity", pytest.approx(continuity))
    assert sign * reason.contribution > 0.5


def test_reasons_add_up_to_the_difference_between_patients(model):
    estimates = [model.predict(course_of(HOURS, continuity=value)) for value in (0.1, 0.95)]
    first, second = (sum(reason.contribution for reason in each.reasons) for each in estimates)
    assert first - second == pytest.approx(estimates[0].log_odds - estimates[1].log_odds, abs=1e-4)


def test_medicine_overrules_a_cohort_that_says_the_opposite():
    def perverse(poor, rng):
        age = rng.normal(50 if poor else 70, 8)
        return {"continuity": rng.uniform(0, 0.4) + 0.4 * poor, "clinical": Clinical(age=age)}

    model = fitted(cohort(60, 0, perverse))
    fading = [course_of(HOURS, continuity=value) for value in (0.8, 0.6, 0.3, 0.1)]
    ageing = [course_of(HOURS, clinical=Clinical(age=age)) for age in (30, 50, 70, 90)]
    assert min(np.diff(log_odds(model, fading))) >= 0
    assert min(np.diff(log_odds(model, ageing))) >= 0


def test_a_pattern_spread_over_the_covariances_is_learned():
    def coupled(poor, rng):
        return {"log_covariance": rng.normal(0.2 * poor, 1, 684) * np.resize([1, -1], 684)}

    model = fitted(cohort(60, 0, coupled))
    assert auroc(model, cohort(40, 1, coupled)) > 0.9
    assert model.predict(cohort(1, 2, coupled)[0]).reasons[0].feature == "log_covariance"


def test_the_schedule_teaches_nothing():
    def monitored_longer_if_poor(poor, rng):
        first = rng.integers(2, 20)
        hours = np.arange(first, min(first + rng.integers(5, 35) + 25 * poor, 72), 3)
        return {"hours": hours, "continuity": rng.uniform(0.6, 1), "peak_hz": rng.uniform(1, 9)}

    model = fitted(cohort(200, 0, monitored_longer_if_poor))
    new = cohort(300, 1, monitored_longer_if_poor)
    assert roc_auc_score([each.poor for each in new], [len(each.hours) for each in new]) > 0.95
    assert auroc(model, new) == pytest.approx(0.5, abs=0.12)


def test_an_unrecorded_clinical_value_teaches_nothing():
    model = fitted(cohort(40, 0, lambda poor, _: {"clinical": Clinical(rosc=None if poor else 20)}))
    without, given = (course_of(HOURS, clinical=Clinical(rosc=rosc)) for rosc in (None, 20))
    assert model.predict(without).log_odds == model.predict(given).log_odds


def test_a_long_course_weighs_no_more_than_a_short_one():
    model = fitted(cohort(40, 0, lambda poor, _: {"hours": range(12) if poor else [0]}))
    assert model.predict(course_of([0, 5])).log_odds == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("patients", [2, 3])
def test_a_tiny_cohort_gives_a_cautious_model(patients):
    model = fitted([*cohort(patients, 0, suppressed_if_poor), course_of([], poor=True)])
    estimate = model.predict(course_of([70], continuity=0, burst_rate=4, log_covariance=1))
    assert abs(estimate.log_odds) < 2
    assert sum(estimate.cpc) == pytest.approx(1)


def test_the_seed_decides_the_model_and_saving_keeps_it(model, tmp_path):
    new = cohort(4, 1, suppressed_if_poor)
    model.save(tmp_path)
    loaded = Qeeg(model.settings)
    loaded.load(tmp_path)
    again, other = (fitted(cohort(60, 0, suppressed_if_poor), seed) for seed in (0, 1))
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors"}
    assert list(log_odds(loaded, new)) == list(log_odds(again, new)) == list(log_odds(model, new))
    assert list(log_odds(other, new)) != list(log_odds(model, new))


def test_torch_is_not_imported():
    code = "import sys, neuroprog.backbones.qeeg.backbone; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
