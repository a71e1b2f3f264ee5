"""What a committee gives and costs: whether its bounds hold, its label, and its speed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit
from sklearn.metrics import f1_score, roc_auc_score

import neuroprog
import team_code
from benchmarks import trials
from benchmarks.measure import Cost, alone, compare, in_turns, timed
from benchmarks.records import write_cohort, write_hour
from benchmarks.systems import CHANGES
from benchmarks.verdicts import Toy, toy_cohort
from neuroprog.data.cohort import Patient, read_cohort
from neuroprog.data.hours import HORIZONS
from neuroprog.encoding.evidence import Evidence
from neuroprog.pipeline.fit import learn
from neuroprog.pipeline.scores import MemberScores, score_courses
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.member import Member
from neuroprog.recipes.recipe import Overrides, load_recipe
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.terminal import print_table
from neuroprog.training.run import Run

AUROCS, TRAINED_ON, LATER, DRAWS = (0.8, 0.92), 260, 1000, 100
# The heavy networks' time grows in step with the hours, and they take most of it.
HOURS = {"stft3d": 72, "resnet1d": 6, "convnext": 6, "psd_resnet": 24, "sincwave": 72}
BARELY = {"training.steps": 2, "training.epochs": 2, "training.batch_size": 2}


class Erratic(Toy):
    """A learner whose every fit has its own offset, scale and quirks about single patients."""

    def fit(self, train: object, validation: object, run: Run) -> None:
        rng = np.random.default_rng(run.seed)
        self.offset, self.scale = rng.normal(0, 0.7), rng.lognormal(0, 0.4)
        self.quirks = rng.normal(0, rng.uniform(0.1, 0.7), 997)

    def predict(self, course: neuroprog.Course) -> neuroprog.Estimate:
        quirk = self.quirks[int(course.patient) % len(self.quirks)]
        return neuroprog.Estimate(
            self.offset + self.scale * super().predict(course).log_odds + quirk
        )


def bounds(_: Path) -> None:
    rates, stated = error_rates(DRAWS, LATER)
    rows = [
        (
            f"{form}, hospitals {hospitals}",
            *(f"{100 * share:.0f} %" for share in (own <= bound).mean(axis=0)),
            *(f"{100 * rate:.1f} %" for rate in own.mean(axis=0)),
        )
        for place, hospitals in enumerate(("apart", "pooled"))
        for bound in [stated[:, place]]
        for form, own in zip(("Committee", "Refitted"), rates[:, place].swapaxes(0, 1), strict=True)
    ]
    header = ("", "Bound on false poor holds", "On false good", "False poor", "False good")
    print_table(header, rows, f"{DRAWS} draws of {TRAINED_ON} patients, at 90 % confidence")


def error_rates(draws: int, later: int) -> tuple[Floats, Floats]:
    """Return the false poor and false good of later patients, and the bounds that were stated.

    The rates are (draws, hospitals apart or pooled, committee or refitted, 2). The bounds lack the
    third axis. The refitted backbone is one more fit under the committee's limits.
    """
    neuroprog.register_backbone("erratic")(Erratic)
    rates, stated = np.zeros((draws, 2, 2, 2)), np.zeros((draws, 2, 2))
    for draw in range(draws):
        rng = np.random.default_rng(draw)
        recipe = load_recipe("erratic", {"seed": draw, "fallback.trees.rounds": 1})
        train, new = (toy_cohort(size, "ABCDE", AUROCS, rng) for size in (TRAINED_ON, later))
        encoded = [{patient.id: evidence for patient, evidence in train.items()}]
        learned, refitted = learn(recipe, list(train), encoded, Run(draw)), recipe.build()
        refitted.fit([], [], Run(10**6 + draw))
        forms = learned.members[0].committee, (refitted,)
        extremes = [_extremes(replace(learned.members[0], committee=each), new) for each in forms]
        for place, pooled in enumerate((False, True)):
            model = learned.model(load_recipe(recipe, {"verdict.pool_hospitals": pooled}))
            rule = model.verdict_rule
            stated[draw, place] = rule.bounds.false_poor, rule.bounds.false_good
            rates[draw, place] = [
                [
                    (highest > (rule.poor_above or 1)).mean(),
                    (lowest < (rule.good_below or 0)).mean(),
                ]
                for highest, lowest in extremes
            ]
    return rates, stated


def _extremes(member: Member, cohort: dict[Patient, Evidence]) -> tuple[Floats, Floats]:
    """Return the highest probability of each Good patient, and the lowest of each Poor one."""
    by_patient = score_courses(member, [evidence.course for evidence in cohort.values()], [])
    scores = MemberScores.of(by_patient or {}, list(cohort))
    probability = expit(member.calibration(scores.log_odds, scores.hours)).round(3)
    poor = np.array([patient.poor for patient in cohort])
    return probability[~poor].max(axis=1), probability[poor].min(axis=1)


def label(folder: Path) -> None:
    """Score the same committees' label under both votes, on the hard cohort."""
    train, test = trials.hard_cohorts(folder)
    patients, found = read_cohort(test), []
    for seed in range(3):
        model = neuroprog.train(train, folder / "model", "stft3d:quick", {"seed": seed})
        plain = replace(model, thresholds=replace(model.thresholds, vote=()))
        found.append([_label_scores(each, patients) for each in (model, plain)])
        print(f"Seed {seed}:", np.round(found[-1], 3).tolist(), flush=True)
    rows = [
        (rule, *(f"{figure:.3f}" for figure in own))
        for rule, own in zip(("vote", "plain_vote"), np.mean(found, axis=0), strict=True)
    ]
    false_poor = (f"False Poor, {hours} h" for hours in HORIZONS)
    header = ("", "AUROC", *false_poor, "Poor found", "Accuracy", "F-measure")
    print_table(header, rows, "stft3d:quick, mean of three seeds; at 72 h unless stated")


def _label_scores(model: neuroprog.Model, patients: Sequence[Patient]) -> list[float]:
    looks = [judge(model, patient, HORIZONS).prognoses for patient in patients]
    poor = np.array([patient.poor for patient in patients])
    labels = np.array([[each.poor for each in own] for own in looks])
    with_eeg = np.array([own[-1].basis == "eeg" for own in looks])
    probability = np.array([own[-1].probability for own in looks])
    return [
        roc_auc_score(poor[with_eeg], probability[with_eeg]),
        *labels[~poor].mean(axis=0),
        labels[poor, -1].mean(),
        (labels[:, -1] == poor).mean(),
        f1_score(poor, labels[:, -1], average="macro"),
    ]


def speed(folder: Path) -> None:
    hour, rows = write_hour(folder), []
    neuroprog.simulate_cohort(folder / "train", 20, seconds=15, every=72, rate=100)
    for name, hours in HOURS.items():
        data, jobs = write_cohort(folder / name, hour, 1, hours), []
        for folds in (5, 0):
            changes = {**CHANGES.get(name, {}), **BARELY, "validation.folds": folds}
            model = folder / f"{name}-{folds}"
            alone(_train, folder / "train", model, name, changes)
            jobs.append(partial(alone, one_more_patient, model, data))
        committee, one = in_turns(jobs, rounds=2)
        rows.append((f"{name}, {hours} hours", committee, one))
        print(name, f"{committee.seconds / one.seconds:.2f} times as long", flush=True)
    compare("One more patient with five networks, against one", rows)


def _train(data: Path, model: Path, name: str, changes: Overrides) -> None:
    neuroprog.train(data, model, name, changes)


def one_more_patient(model: Path, data: Path) -> Cost:
    """Time what `run_model.py` calls for a patient, once it has done so before."""
    loaded = team_code.load_challenge_models(str(model), 0)
    return timed(lambda: team_code.run_challenge_models(loaded, str(data), "0000", 0), 2, 1)
