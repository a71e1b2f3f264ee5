"""Whether the verdict's error rates hold from files to answers, in simulated cohorts."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.special import expit, ndtri

import neuroprog
from neuroprog.cleaning.screening import Screening
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import Patient, read_cohort
from neuroprog.data.eeg import Eeg
from neuroprog.data.hours import HORIZONS
from neuroprog.data.observations import Observation
from neuroprog.encoding.evidence import Evidence, encode_cohort
from neuroprog.encoding.hours import Encoded
from neuroprog.evaluation.intervals import share_interval
from neuroprog.evaluation.usefulness import VERDICT_SCORES, verdict_shares
from neuroprog.pipeline.fit import learn
from neuroprog.pipeline.verdict_limits import HeldOut, fit_verdict_rule
from neuroprog.prognosis import calibration
from neuroprog.prognosis.calibration import fit_calibration
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.member import Member
from neuroprog.recipes.recipe import Recipe, load_recipe
from neuroprog.recipes.settings import VerdictSettings
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.terminal import print_table
from neuroprog.training.run import Run

PATIENTS, SEEDS = 500, (1, 2)
TRAINED_ON, DRAWS = 200, 1000
HELD_OUT = ((19, 29), (39, 59))  # Good and Poor; the second is about I-CARE's fifth
ON_AVERAGE = VerdictSettings(confidence=0)
TOY_TRAINED_ON, TOY_DRAWS = 260, 10
TOY_FORMS = {  # whether the scale depends on the hour, and whether a verdict stands
    "One scale": (False, False),
    "A verdict stands": (False, True),
    "A scale by the hour": (True, False),
    "Both, as in neuroprog": (True, True),
}


def at_a_new_hospital(folder: Path) -> None:
    for seed in SEEDS:
        neuroprog.simulate_cohort(folder / str(seed), PATIENTS, seed, seconds=30, every=12)
    rows = []
    for recipe in ("stft3d:quick", "qeeg:quick"):
        found = []
        for seed in SEEDS:
            data = folder / str(seed)
            looks = neuroprog.cross_validate(data, data, recipe, by_hospital=True).predictions
            labels, poor = np.array([look.label for look in looks]), looks[0].poor
            by_label = labels[:, ~poor].any(axis=0), ~labels[:, poor].all(axis=0)
            found.append([*verdict_shares(looks).values(), *by_label])
        rows.append([recipe, *(share(np.concatenate(own)) for own in zip(*found, strict=True))])
    title = f"At any look, each hospital left out: {len(SEEDS)} × {PATIENTS} simulated patients"
    print_table(("", *VERDICT_SCORES, "Label: false Poor", "Label: false Good"), rows, title)


class Toy(neuroprog.Backbone[neuroprog.Settings]):
    """Gives scores of a set AUROC at each horizon, which the patient file holds."""

    def encode(self, hour: neuroprog.Hour) -> dict[str, Floats]:
        return {}

    def predict(self, course: neuroprog.Course) -> neuroprog.Estimate:
        return neuroprog.Estimate(course.clinical.predictor("score"))

    def fit(self, train: object, validation: object, run: Run) -> None: ...
    def save(self, folder: Path) -> None: ...
    def load(self, folder: Path) -> None: ...


def toy_recipe() -> Recipe:
    """Register `Toy`, and return its recipe."""
    neuroprog.register_backbone("toy")(Toy)
    return load_recipe("toy", {"fallback.trees.rounds": 1})


def sharpening(_: Path) -> None:
    """Compare the verdict with its simpler forms, where scores sharpen and where they do not."""
    rows = []
    for title, aurocs in (("0.75 to 0.92", (0.75, 0.92)), ("0.85 throughout", (0.85, 0.85))):
        shares = np.mean([_toy_draw(aurocs, seed) for seed in range(TOY_DRAWS)], axis=0)
        rows += [
            (title, form, *(f"{100 * share:.1f} %" for share in own))
            for form, own in zip(TOY_FORMS, shares, strict=True)
        ]
    header = ("AUROC", "", "False poor", "False good", "Poor found at 72 h", "Decided at 72 h")
    print_table(header, rows, f"{TOY_TRAINED_ON} training patients, mean of {TOY_DRAWS} draws")


def _toy_draw(aurocs: tuple[float, float], seed: int) -> list[list[float]]:
    """Fit a model, and return the four shares at a sixth hospital for each of `TOY_FORMS`."""
    rng = np.random.default_rng(seed)
    recipe = toy_recipe()
    train, new = (
        toy_cohort(TOY_TRAINED_ON, "ABCDE", aurocs, rng),
        toy_cohort(1000, "F", aurocs, rng),
    )
    poor, shares = np.array([patient.poor for patient in new]), []
    for by_hour, stands in TOY_FORMS.values():
        with (
            mock.patch.object(calibration, "GROWTH_PRIOR_SD", 1e-6)
            if not by_hour
            else nullcontext()
        ):
            encoded = [{patient.id: evidence for patient, evidence in train.items()}]
            model = learn(recipe, list(train), encoded, Run(seed)).model(recipe)
        model = replace(
            model, verdict_rule=replace(model.verdict_rule, stands_from=HORIZONS if stands else ())
        )
        prognoses = (judge(model, each, HORIZONS, [new[each]]).prognoses for each in new)
        verdicts = np.array([[look.verdict for look in looks] for looks in prognoses])
        errors = (verdicts[~poor] == "poor").any(axis=1), (verdicts[poor] == "good").any(axis=1)
        found = verdicts[poor, -1] == "poor", verdicts[:, -1] != "uncertain"
        shares.append([float(each.mean()) for each in (*errors, *found)])
    return shares


def toy_cohort(
    size: int,
    hospitals: str,
    aurocs: tuple[float, float],
    rng: np.random.Generator,
    shift: float = 0,
) -> dict[Patient, Evidence]:
    """Draw patients with a score at each horizon. Half of its noise is the patient's own."""
    separations = np.sqrt(2) * ndtri(np.linspace(*aurocs, len(HORIZONS)))
    hours = tuple(Encoded(neuroprog.Hour(at - 1, ()), {}) for at in HORIZONS)
    screenings = {at - 1: Screening(read=60, accepted=60) for at in HORIZONS}
    cohort = {}
    for number in range(size):
        poor, noise = bool(rng.random() < 0.6), rng.normal(size=len(HORIZONS)) + rng.normal()
        scores = separations * (poor - 0.5) + noise / np.sqrt(2) + shift
        looks = zip(HORIZONS, scores.tolist(), strict=True)
        clinical = Clinical(observations=tuple(Observation(at, "score", it) for at, it in looks))
        name, hospital = str(number), hospitals[number % len(hospitals)]
        patient = Patient(name, Path(), hospital, clinical, poor, None, Eeg(), True, None)
        cohort[patient] = Evidence(neuroprog.Course(name, clinical, hours, poor), screenings)
    return cohort


def share(hits: Mask) -> str:
    return "{:.3f} [{:.3f}, {:.3f}]".format(hits.mean(), *share_interval(hits))


def checkpoint_choice(folder: Path) -> None:
    """Whether it matters that a network without folds picks its epoch on those who set the limits.

    Telling 5 % from 6 % would take too many trainings. So every epoch's network predicts a pool of
    new patients once, and the held-out ones are drawn from that pool again and again.
    """
    rates = []
    for seed in SEEDS:
        log_odds, poor = _by_epoch(folder / str(seed), seed)
        rng = np.random.default_rng(seed)
        rates.append(
            [np.mean([_draw(log_odds, poor, n, rng) for _ in range(DRAWS)], 0) for n in HELD_OUT]
        )
    rows = [
        (f"{good} Good, {poor} Poor", *(f"{rate:.3f}" for rate in own))
        for (good, poor), own in zip(HELD_OUT, np.mean(rates, axis=0), strict=True)
    ]
    names = [f"False {kind}, {who}" for who in ("same", "others") for kind in ("poor", "good")]
    print_table(("Held out", *names), rows, "By who picks the checkpoint; hospitals pooled")


def _by_epoch(folder: Path, seed: int) -> tuple[Floats, Mask]:
    """Log odds as (epochs, patients, horizons), and the outcomes."""
    neuroprog.simulate_cohort(folder, PATIENTS, seed, seconds=30, every=12)
    every_epoch = {"training.patience": 0, "training.keep_last": 10, "volume.hold_last": False}
    backbone = load_recipe("stft3d:quick", every_epoch).build()
    assert isinstance(backbone, neuroprog.NeuralBackbone)
    (encoded,) = encode_cohort(read_cohort(folder), [backbone], folder / "cache")
    courses = [each.course for each in encoded.values() if each.course.hours]
    backbone.fit(courses[:TRAINED_ON], [], Run(seed))
    pool, member, log_odds = courses[TRAINED_ON:], Member(0, "stft3d", (backbone,)), []
    for network in list(backbone.networks):
        backbone.networks = [network]
        estimates = (member.predict(course, HORIZONS)[0] for course in pool)
        log_odds.append([[e.log_odds if e else np.nan for e in own] for own in estimates])
    return np.array(log_odds), np.array([course.poor for course in pool])


def _draw(
    log_odds: Floats, poor: Mask, sizes: tuple[int, int], rng: np.random.Generator
) -> list[float]:
    """Both error rates in the rest of the pool, for each way to pick the checkpoint."""
    groups = [rng.permutation(np.flatnonzero(poor == outcome)) for outcome in (False, True)]
    held, others = (
        np.concatenate(
            [own[turn * n : (turn + 1) * n] for own, n in zip(groups, sizes, strict=True)]
        )
        for turn in (0, 1)
    )
    new, rates = np.setdiff1d(np.arange(len(poor)), held), []
    signed = np.where(poor[:, None], -log_odds, log_odds)
    losses = np.nanmean(np.log1p(np.exp(signed)), axis=-1)
    for choosers in (held, others):
        chosen = log_odds[losses[:, choosers].mean(axis=1).argmin()]
        probability = expit(fit_calibration(chosen[held], 1.0 * poor[held])(chosen)).round(3)
        own = probability[held]
        held_out = HeldOut(poor[held], np.full(len(held), "A"), own, ~np.isnan(own))
        good_below, poor_above = fit_verdict_rule(ON_AVERAGE, held_out).limits("eeg")
        assert good_below is not None
        assert poor_above is not None
        rates.append((probability[new] > poor_above).any(axis=1)[~poor[new]].mean())
        rates.append((probability[new] < good_below).any(axis=1)[poor[new]].mean())
    return rates
