"""The verdict across the horizons: its scale, when it stands, and what a model says of itself."""

import csv
import json
import shutil
from zlib import crc32

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import neuroprog
import team_code
from neuroprog.backbones import registry
from neuroprog.pipeline.verdict_limits import HeldOut, fit_verdict_rule
from neuroprog.prognosis.calibration import fit_calibration
from neuroprog.prognosis.verdict import Look, VerdictRule
from neuroprog.recipes.settings import VerdictSettings
from tests.cohorts import CLINICAL, write_eeg, write_patient

HORIZONS = np.array([12.0, 24, 48, 72])
RULE = VerdictRule(poor_above=0.9, good_below=0.1, clinical_good_below=0.1)


def scores(patients, separations, rng):
    poor = rng.random(patients) < 0.6
    return np.multiply.outer(poor - 0.5, separations) + rng.normal(size=(patients, 4)), poor


@pytest.mark.parametrize("separations", [[1, 1.25, 1.65, 2], [1.5] * 4, [2, 1.6, 1.2, 1]])
def test_the_scale_at_each_hour_is_the_likelihood_ratios(separations):
    """For unit normals that lie d apart, the log odds rise by d for each unit of the score."""
    x, poor = scores(5000, separations, np.random.default_rng(0))
    calibration = fit_calibration(x, 1.0 * poor, np.tile(HORIZONS, (5000, 1)))
    slopes = (calibration(0.1, HORIZONS) - calibration(-0.1, HORIZONS)) / 0.2
    assert slopes == pytest.approx(separations, rel=0.15)


def test_few_patients_get_nearly_one_scale():
    def growth(patients):
        x, poor = scores(patients, [1, 1.25, 1.65, 2], np.random.default_rng(0))
        return fit_calibration(x, 1.0 * poor, np.tile(HORIZONS, (patients, 1))).growth

    assert abs(growth(12)) < 0.4 * growth(3000)


@pytest.mark.parametrize("separation", [0, 1.5])
def test_the_end_of_monitoring_pushes_nobody_towards_poor(separation):
    """The Poor are monitored to the end, and most of the Good are not. Scores do not sharpen."""
    rng = np.random.default_rng(0)
    x, poor = scores(3000, [separation] * 4, rng)
    end = np.where(poor | (rng.random(3000) < 0.1), 72, rng.uniform(10, 50, 3000))
    hours = np.minimum(HORIZONS, end[:, None])
    calibration = fit_calibration(x, 1.0 * poor, hours)
    assert expit(calibration(0, HORIZONS)) == pytest.approx(0.6, abs=0.04)
    assert calibration(1, 72) - calibration(1, 12) < 0.25
    calibrated = roc_auc_score(poor, calibration(x, hours)[:, -1])
    assert calibrated == pytest.approx(stats.norm.cdf(separation / 2**0.5), abs=0.025)


@pytest.mark.parametrize(
    ("course", "verdict", "since", "words"),
    [
        ({24: 0.95, 48: 0.6, 72: 0.7}, "poor", 24, "reached at 24 h, and stands"),
        ({12: 0.05, 24: 0.02, 72: 0.4}, "good", 12, "reached at 12 h, and stands"),
        ({24: 0.95, 48: 0.4, 72: 0.7}, "uncertain", None, "withdrawn at 48 h"),
        ({24: 0.95, 72: 0.5004}, "uncertain", None, "withdrawn at 72 h"),
        ({24: 0.95, 48: Look(0.95, "eeg", ["hum"]), 72: 0.7}, "uncertain", None, "withdrawn at 48"),
        ({24: 0.95, 72: Look(0.8, "clinical")}, "uncertain", None, "withdrawn at 72 h"),
        ({12: 0.05, 48: 0.95, 72: 0.6}, "poor", 48, "reached at 48 h"),
        ({30: 0.99, 72: 0.7}, "uncertain", None, "not above the limit"),
        ({48: 0.6, 72: 0.95}, "poor", 72, "above the limit"),
    ],
)
def test_when_a_verdict_stands(course, verdict, since, words):
    looks = {at: Look(it, "eeg") if isinstance(it, float) else it for at, it in course.items()}
    decision = RULE.decide_over_time(looks, 72)
    assert (decision.verdict, decision.since) == (verdict, since)
    assert words in decision.reason


def test_an_old_rule_lets_no_verdict_stand():
    looks = {24: Look(0.95, "eeg"), 72: Look(0.7, "eeg")}
    rule = VerdictRule(0.9, 0.1, 0.1, stands_from=())
    assert rule.decide_over_time(looks, 72).verdict == "uncertain"


def rule_from(good, settings, rng):
    """The Good patients' probabilities are uniform from 0.5 to 1."""
    poor = np.arange(good + 30) >= good
    probability = rng.uniform(0.5, 1, (len(poor), 1))
    held_out = HeldOut(poor, np.full(len(poor), "A"), probability, probability > 0)
    return fit_verdict_rule(settings, held_out)


@pytest.mark.parametrize(("confidence", "lowest", "highest"), [(0, 0.3, 0.55), (0.9, 0.02, 0.13)])
def test_a_confidence_makes_the_rate_hold_for_nine_models_in_ten(confidence, lowest, highest):
    rng, settings = np.random.default_rng(0), VerdictSettings(confidence=confidence)
    rules = [rule_from(120, settings, rng) for _ in range(400)]
    rates = np.array([2 * (1 - rule.poor_above) for rule in rules])
    assert lowest < np.mean(rates > 0.05) < highest
    assert np.mean(rates > [rule.bounds.false_poor for rule in rules]) < 0.13


def test_five_percent_with_confidence_takes_45_good_patients(caplog):
    rng, settings = np.random.default_rng(0), VerdictSettings(confidence=0.9)
    assert rule_from(45, settings, rng).bounds.false_poor == pytest.approx(1 - 0.1 ** (1 / 45))
    assert rule_from(44, settings, rng).stated_bounds.false_poor == 0
    assert "with 90 % confidence takes 45 held-out Good patients with EEG, not 44" in caplog.text


class Scripted(neuroprog.Backbone):
    """Its log odds at each hour are written in the patient file."""

    asked = 0

    def encode(self, hour):
        return {}

    def predict(self, course):
        Scripted.asked += 1
        return neuroprog.Estimate(course.clinical.predictor(f"H{course.hours[-1].source.index}"))

    def fit(self, train, validation, run): ...
    def save(self, folder): ...
    def load(self, folder): ...


def write_scripted(data, name, poor, by_hour, bursts=()):
    lines = "".join(f"H{hour} 0h: {value}\n" for hour, value in by_hour.items())
    folder = write_patient(data, name, poor, clinical=CLINICAL + lines)
    for hour in by_hour:
        write_eeg(
            folder, hour, seconds=32, rate=100, bursts=hour in bursts, seed=crc32(name.encode())
        )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    for number in range(60):
        by_hour = {hour: rng.normal(2 * (number % 2) - 1) for hour in (20, 60)}
        write_scripted(folder / "data", f"{number:02}", bool(number % 2), by_hour)
    write_scripted(folder / "new", "stands", True, {20: 5, 60: 0.3}, bursts=(20, 60))
    write_scripted(folder / "new", "withdrawn", False, {20: 5, 60: -0.3}, bursts=(20,))
    write_scripted(folder / "new", "malignant", False, {20: -5, 60: -5}, bursts=(60,))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(registry._BACKBONES, "scripted", Scripted)
        neuroprog.train(folder / "data", folder / "model", "scripted", {"verdict.confidence": 0})
        yield folder


def test_every_way_to_predict_lets_the_verdict_stand(study, tmp_path):
    model = neuroprog.load_model(study / "model")
    alone = model.predict(study / "new", "stands")
    assert (alone.verdict, alone.verdict_since) == ("poor", 24)
    assert alone.probability < model.verdict_rule.poor_above
    assert neuroprog.predict(study / "model", study / "new", tmp_path)["stands"] == alone
    last = neuroprog.evaluate(study / "new", tmp_path / "all", study / "model").predictions[-1]
    assert last.verdict.tolist() == ["uncertain", "poor", "uncertain"]


@pytest.mark.parametrize(("hour", "counts"), [(15, True), (2, False)])
def test_the_limit_for_poor_covers_every_hour_that_can_give_it(hour, counts, study, tmp_path):
    """Three Good patients look Poor for one hour, which no horizon ends with."""
    data = shutil.copytree(study / "data", tmp_path / "data")
    for name in ("a", "b", "c"):
        write_scripted(data, name, False, {hour: 6, hour + 4: -1, 60: -1}, bursts=[hour])
    model = neuroprog.train(data, tmp_path / "model", "scripted", {"verdict.confidence": 0})
    write_scripted(tmp_path / "new", "as high", False, {15: 6}, bursts=[15])
    assert model.predict(tmp_path / "new", "as high", 16).verdict == (
        "uncertain" if counts else "poor"
    )


def test_the_challenges_script_predicts_once_and_gives_the_same(study):
    model, Scripted.asked = neuroprog.load_model(study / "model"), 0
    output = team_code.run_challenge_models(model, str(study / "new"), "stands", 0)
    assert Scripted.asked == 5  # each of the committee, at one horizon
    assert output == model.predict(study / "new", "stands").output


def test_the_manifest_the_table_and_the_cohort_page_state_the_bounds(study, tmp_path):
    bounds = json.loads((study / "model/manifest.json").read_text())["verdict"]["bounds"]
    assert (bounds["held_out_good"], bounds["held_out_poor"]) == (30, 30)
    assert bounds["false_poor"] == pytest.approx(1 - 0.1 ** (1 / 30))
    neuroprog.predict(study / "model", study / "new", tmp_path)
    with (tmp_path / "verdicts.csv").open(encoding="utf-8") as table:
        assert {row["held_out_good"] for row in csv.DictReader(table)} == {"30"}
    neuroprog.write_cohort_report(neuroprog.evaluate(study / "new", tmp_path), tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert "30 Good and 30 Poor patients" in page
    assert "90 % confidence, the model calls under 7.4 % of the Good" in page


@pytest.mark.parametrize(
    ("patient", "words"),
    [
        ("stands", "reached at 24 h, and stands"),
        ("withdrawn", "poor, reached at 24 h, was withdrawn at 61 h"),
        ("malignant", "is highly malignant. The verdict good, reached at 24 h, was withdrawn"),
    ],
)
def test_the_top_card_of_the_patient_page(study, tmp_path, patient, words):
    neuroprog.write_patient_report(study / "model", study / "new", patient, tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert words in page.partition("</section>")[0]
    assert "trained on 60 patients from 1 hospital" in page
    assert "simulated" not in page


def test_pages_say_that_a_model_cannot_say_poor_and_that_it_was_simulated(tmp_path):
    data, page = tmp_path / "data", tmp_path / "page"
    neuroprog.simulate_cohort(data, 40, seconds=1, every=72, rate=100)
    evaluation = neuroprog.cross_validate(data, tmp_path / "cv", "clinical", folds=2)
    neuroprog.write_cohort_report(evaluation, page)
    row = page.read_text("utf-8").partition("<th>False poor</th>")[2].partition("</tr>")[0]
    assert ("cannot say poor" in row, "0.000" in row) == (True, False)
    model = neuroprog.train(data, tmp_path / "model", "clinical")
    neuroprog.write_patient_report(model, data, "0001", page)
    assert "trained on simulated patients" in page.read_text("utf-8")
    assert "can never say “poor”" in page.read_text("utf-8")
