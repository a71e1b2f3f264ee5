"""The verdict's rule and its limits, on scores whose distribution is known."""

import numpy as np
import pytest
from scipy.special import expit

from neuroprog.pipeline.thresholds import fit_thresholds
from neuroprog.pipeline.verdict_limits import HeldOut, fit_verdict_rule
from neuroprog.prognosis.verdict import VerdictRule
from neuroprog.recipes.settings import DecisionSettings, VerdictSettings

RULE = VerdictRule(poor_above=0.8, good_below=0.3, clinical_good_below=0.2)


@pytest.mark.parametrize(
    ("probability", "basis", "verdict", "reason"),
    [
        (0.81, "eeg", "poor", "0.810, above the limit of 0.800"),
        (0.8004, "eeg", "uncertain", "not above the limit"),
        (0.5, "eeg", "uncertain", "even odds"),
        (0.2996, "eeg", "uncertain", "not below the limit"),
        (0.25, "eeg", "good", "below the limit of 0.300"),
        (0.25, "clinical", "uncertain", "not below the limit of 0.200"),
        (0.1, "clinical", "good", "clinical values alone"),
        (0.99, "clinical", "uncertain", "never give a verdict of poor"),
    ],
)
def test_the_verdict_and_its_reason(probability, basis, verdict, reason):
    found, why = RULE.decide(probability, basis)
    assert found == verdict
    assert reason in why


@pytest.mark.parametrize("probability", [0.01, 0.99])
def test_any_doubt_overrules_the_probability(probability):
    assert RULE.decide(probability, "eeg", ["it hums"]) == (
        "uncertain",
        "There is no verdict, as it hums.",
    )


def held_out(good, poor, hospitals="A"):
    """Each patient has that probability at 24 h, and even odds at the other horizons."""
    probability = np.full((len(good) + len(poor), 4), 0.5)
    probability[:, 1] = [*good, *poor]
    outcomes = np.arange(len(probability)) >= len(good)
    names = np.resize(list(hospitals), len(probability))
    return HeldOut(outcomes, names, probability, np.ones(probability.shape, bool))


def limits(held, others=(), **settings):
    rule = fit_verdict_rule(VerdictSettings(**{"confidence": 0} | settings), held, others)
    return rule.good_below, rule.poor_above


def test_nineteen_good_and_nine_poor_are_just_enough(caplog):
    good, poor = np.linspace(0.1, 0.7, 19), np.linspace(0.4, 0.9, 9)
    assert limits(held_out(good, poor, "ABC")) == (0.4, 0.7)
    assert not caplog.text
    assert limits(held_out(good[1:], poor)) == (0.4, None)
    assert "never be poor: limiting false poor to 5 % takes 19 held-out Good" in caplog.text
    assert limits(held_out(good, poor[1:])) == (None, 0.7)
    assert "never be good: limiting false good to 10 % takes 9 held-out Poor" in caplog.text


def test_the_confidence_is_asked_of_all_together_and_not_of_each_hospital():
    """Of 40 scores, the plain quantile at 10 % is the fourth, and that at 90 % the second."""
    poor = np.concatenate([np.linspace(0.01, 0.4, 40), np.full(400, 0.45)])
    held = held_out([0.6] * 45, poor, "A" * 45 + "B" * 40 + "A" * 400)
    assert fit_verdict_rule(VerdictSettings(), held).good_below == 0.04
    assert fit_verdict_rule(VerdictSettings(), held_out([0.6] * 45, poor[:40])).good_below == 0.02
    assert fit_verdict_rule(VerdictSettings(), held_out([0.6] * 44, poor)).poor_above is None


def test_no_limit_passes_even_odds():
    held = held_out([0.1] * 19, [0.9] * 9)
    held.probability[:] = held.probability[:, 1:2]
    assert limits(held) == (0.5, 0.5)


def test_a_small_hospital_contributes_its_most_extreme_score_unless_pooled():
    held = held_out([0.9, *[0.6] * 59], [0.1, *[0.4] * 59], "B" + "A" * 59)
    assert limits(held) == (0.1, 0.9)
    assert limits(held, pool_hospitals=True) == (0.4, 0.6)


def test_the_fallback_counts_towards_false_good_but_cannot_be_a_false_poor():
    held = held_out([0.6] * 19, [0.4] * 9)
    held.from_eeg[:, 0], held.probability[:19, 0], held.probability[19:, 0] = False, 0.95, 0.2
    assert limits(held) == (0.2, 0.6)


def test_the_fallbacks_limit_also_holds_where_nobody_has_eeg():
    with_eeg, without = held_out([0.6] * 19, [0.4] * 9), held_out([0.6] * 19, [0.15] * 9)
    rule = fit_verdict_rule(VerdictSettings(confidence=0), with_eeg, [without])
    assert (rule.good_below, rule.clinical_good_below) == (0.4, 0.15)


def hospitals(rng, sizes):
    """Scores that correlate between horizons and shift between hospitals. EEG begins late."""
    names = np.repeat([str(number) for number in range(len(sizes))], sizes)
    poor = rng.random(len(names)) < 0.6
    patient = 2 * (poor - 0.5) + np.repeat(rng.normal(0, 0.5, len(sizes)), sizes)
    own = 0.8 * rng.normal(size=(len(names), 1)) + 0.6 * rng.normal(size=(len(names), 4))
    from_eeg = rng.choice(4, (len(names), 1), p=[0.5, 0.35, 0.1, 0.05]) <= np.arange(4)
    clinical = rng.normal(poor - 0.5, 1)[:, None]
    probability = expit(np.where(from_eeg, 1.5 * (patient[:, None] + own), clinical)).round(3)
    return HeldOut(poor, names, probability, from_eeg)


def ever(called, among):
    return called.any(axis=1)[among].mean()


def test_both_rates_hold_over_all_looks_at_a_new_hospital_where_the_labels_do_not():
    rng, by_verdict, by_label = np.random.default_rng(0), [], []
    for _ in range(300):
        held, new = hospitals(rng, [260, 120, 80, 75, 70]), hospitals(rng, [150])
        rule = fit_verdict_rule(VerdictSettings(), held)
        decide = np.vectorize(lambda p, eeg, r=rule: r.decide(p, "eeg" if eeg else "clinical")[0])
        verdicts = decide(new.probability, new.from_eeg)
        poor, good = verdicts == "poor", verdicts == "good"
        by_verdict.append([ever(poor, ~new.poor), ever(good, new.poor), ever(poor, new.poor)])

        scores, lacking = held.probability[~held.poor], ~held.from_eeg[~held.poor]
        eeg, clinical = np.where(lacking, np.nan, scores), scores[lacking[:, 0]][:, [0] * 4]
        nobody = np.zeros((len(clinical), 4), bool)
        label = fit_thresholds(DecisionSettings(), eeg, clinical, clinical, nobody)
        poor = new.probability > np.where(new.from_eeg, label.eeg, label.clinical)
        by_label.append([ever(poor, ~new.poor), ever(~poor, new.poor)])

    false_poor, false_good, found = np.mean(by_verdict, axis=0)
    assert false_poor <= 0.05
    assert false_good <= 0.1
    assert found > 0.3  # never to decide would hold them too
    assert (np.mean(by_label, axis=0) > [0.08, 0.3]).all()


def test_pooled_limits_hold_their_rates_exactly_at_the_same_hospital():
    rng, rates = np.random.default_rng(1), []
    for _ in range(400):
        both = hospitals(rng, [500])
        both.from_eeg[:] = True
        held = HeldOut(*(values[:250] for values in list(vars(both).values())[:4]))
        good_below, poor_above = limits(held, pool_hospitals=True)
        new, poor = both.probability[250:], both.poor[250:]
        rates.append([ever(new > poor_above, ~poor), ever(new < good_below, poor)])
    assert np.mean(rates, axis=0) == pytest.approx([0.046, 0.096], abs=0.005)
