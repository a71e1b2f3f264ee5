"""The label's limit on false Poor, and the verdict of a model that has learned nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import neuroprog
from benchmarks.verdicts import Toy, toy_cohort
from neuroprog.data.hours import HORIZONS
from neuroprog.pipeline.fit import learn
from neuroprog.pipeline.verdict_limits import least_auroc
from neuroprog.prognosis.decision import deciding_vote
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.verdict import Look, VerdictRule
from neuroprog.recipes.recipe import load_recipe
from tests.cohorts import CLINICAL, TINY_STFT3D, write_eeg, write_patient


class Groups(Toy):
    """Casts five votes that scatter around a score which is too high."""

    def predict(self, course):
        rng = np.random.default_rng([int(course.patient), len(course.hours)])
        scores = super().predict(course).log_odds + 0.5 + rng.normal(0, 0.5, 5)
        return neuroprog.Estimate(
            scores.mean(), votes=tuple(scores > 0), vote_log_odds=tuple(scores)
        )


class YesOrNo(Groups):
    def predict(self, course):
        return replace(super().predict(course), vote_log_odds=())


def learned_from(cohort, kind=Toy, **changes):
    neuroprog.register_backbone("toy")(kind)
    recipe = load_recipe(changes.pop("recipe", "toy"), {"fallback.trees.rounds": 10} | changes)
    encoded = [{patient.id: evidence for patient, evidence in cohort.items()}]
    return recipe, learn(recipe, list(cohort), encoded, neuroprog.Run())


def looks(model, cohort):
    return [judge(model, each, HORIZONS, [cohort[each]]).prognoses for each in cohort]


@pytest.mark.parametrize("kind", [Toy, Groups, YesOrNo])
def test_a_vote_calls_few_of_the_good_poor_at_each_horizon_and_a_plain_one_many(kind):
    rng = np.random.default_rng(0)
    train, new = (toy_cohort(size, "AB", (0.75, 0.92), rng) for size in (500, 500))
    recipe, learned = learned_from(train, kind)
    poor, found = np.array([patient.poor for patient in new]), {}
    for rule in ("vote", "plain_vote"):
        found[rule] = looks(learned.model(load_recipe(recipe, {"decision.rule": rule})), new)
    safe, plain = (np.array([[it.poor for it in own] for own in each]) for each in found.values())
    assert (safe[~poor].mean(axis=0) < 0.08).all()
    assert safe[poor, -1].mean() > 0.5
    assert plain[~poor, 0].mean() > 0.25
    for ours, theirs in zip(*found.values(), strict=True):
        assert ours[-1].probability == theirs[-1].probability
        assert ours[-1].poor == (2 * sum(ours[-1].votes) > len(ours[-1].votes))


def test_the_deciding_vote_is_the_last_of_the_majority():
    votes = [[5, 1, 4, 2, 3], [1, 2, 3, 4, np.nan], [np.nan, 7, *[np.nan] * 3], [np.nan] * 5]
    np.testing.assert_equal(deciding_vote(np.array(votes)), [3, 2, 7, np.nan])


def test_the_bound_passes_one_half_when_the_test_of_mann_and_whitney_says_so():
    rng, passed = np.random.default_rng(0), []
    for _ in range(200):
        poor = np.arange(rng.integers(4, 80)) % 3 > 0
        scores = rng.normal(0.6 * poor)
        test = stats.mannwhitneyu(
            scores[poor], scores[~poor], False, alternative="greater", method="asymptotic"
        )
        passed.append(least_auroc(scores, poor) > 0.5)
        assert passed[-1] == (test.pvalue < 0.025)
    assert 0.2 < np.mean(passed) < 0.8
    assert least_auroc(np.array([1.0, 2, np.nan]), np.array([True, True, False])) == 0


def with_telling_ages(cohort, rng):
    """Every fourth patient also loses their EEG."""
    aged = {}
    for patient, evidence in cohort.items():
        clinical = replace(patient.clinical, age=rng.normal(50 + 25 * patient.poor, 8))
        hours = evidence.course.hours if int(patient.id) % 4 else ()
        course = replace(evidence.course, clinical=clinical, hours=hours)
        screenings = evidence.screenings if hours else {}
        aged[replace(patient, clinical=clinical)] = replace(
            evidence, course=course, screenings=screenings
        )
    return aged


@pytest.mark.parametrize(
    "changes", [{}, {"recipe": "ensemble", "ensemble.members": ["toy", "clinical"]}]
)
def test_telling_ages_give_no_verdict_to_an_eeg_that_tells_nothing(changes):
    rng = np.random.default_rng(0)
    train, new = (with_telling_ages(toy_cohort(300, "A", (0.5, 0.5), rng), rng) for _ in range(2))
    recipe, learned = learned_from(train, **changes)
    prognoses = [each for own in looks(learned.model(recipe), new) for each in own]
    assert {(each.basis, each.verdict) for each in prognoses} == {
        ("eeg", "uncertain"),
        ("clinical", "uncertain"),
        ("clinical", "good"),
    }
    assert "learned anything from the EEG" in prognoses[-1].verdict_reason


def test_a_fallback_that_tells_nothing_gives_no_verdict_and_costs_the_eeg_none():
    recipe, learned = learned_from(toy_cohort(300, "A", (0.9, 0.9), np.random.default_rng(0)))
    rule = learned.model(recipe).verdict_rule
    assert [rule.decide(each, "eeg")[0] for each in (0.01, 0.99)] == ["good", "poor"]
    verdict, reason = rule.decide(0.01, "clinical")
    assert (verdict, "anything from the clinical values" in reason) == ("uncertain", True)


def test_an_eeg_that_tells_nothing_upholds_no_earlier_verdict():
    early_and_late = {12: Look(0.05, "clinical"), 72: Look(0.3, "eeg")}
    for bound, verdict in ((0.51, "good"), (0.5, "uncertain")):
        rule = VerdictRule(clinical_good_below=0.1, least_auroc={"eeg": bound})
        assert rule.decide_over_time(early_and_late, 72).verdict == verdict


def test_training_ends_by_saying_that_nothing_was_learned(tmp_path, cli):
    for number in range(20):
        age = CLINICAL.replace("60", str(40 + 30 * (number % 2)))
        folder = write_patient(tmp_path / "data", str(number), number % 2 == 1, "A", age)
        write_eeg(folder, 5, seed=number)
    options = (f"--set={key}={value}" for key, value in TINY_STFT3D.items())
    said = cli("train", tmp_path / "data", tmp_path / "model", "--recipe=stft3d:quick", *options)[2]
    assert "Patients with EEG get no verdict" in said.partition("Saved the model")[2]
    assert "Patients with EEG get no verdict" in (tmp_path / "model/README.md").read_text("utf-8")
