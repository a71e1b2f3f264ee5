"""`blocks`, and what neither feature system may lean on."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import neuroprog
from neuroprog.backbones.blocks.inputs import HEART, MEASURES
from neuroprog.backbones.blocks.rows import SUMMARIES
from neuroprog.backbones.course import Course
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import read_cohort
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour
from neuroprog.encoding.evidence import encode_cohort
from neuroprog.recipes.recipe import load_recipe
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from neuroprog.training.run import Run
from tests.cohorts import planted_cohort, write_patient
from tests.qeeg import courses
from tests.qeeg.planted import write_hour

RATE = 128
EEG_VALUES = len(SUMMARIES) * len(MEASURES)


def build():
    return load_recipe("blocks:quick", {"trees.rounds": 10}).build()


def of_blocks(hours, poor, rng, clinical=Clinical(), shift=0.0, heart=np.nan):
    """A few inputs vary, and `shift` moves them all."""
    own = rng.normal(shift, 1, 8)

    def encoded(index):
        values = np.zeros(EEG_VALUES + len(HEART), np.float32)
        values[:8], values[EEG_VALUES:] = own + rng.normal(0, 1, 8), heart
        return courses.Encoded(Hour(int(index), ()), {"values": values, "epochs": np.array(50)})

    return Course("p", clinical, tuple(map(encoded, hours)), poor, 5 if poor else 1)


def of_qeeg(hours, poor, rng, clinical=Clinical(), shift=0.0):
    return courses.course_of(hours, poor, clinical, alpha_share=rng.normal(3 * shift, 1))


def fitted_blocks(train):
    model = build()
    model.fit(train, [], Run(0))
    return model


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blocks")
    planted_cohort(folder / "data", 20, hours=(5, 30))
    return neuroprog.train(folder / "data", folder / "model", "blocks:quick", {"trees.rounds": 10})


def prognosis_of(model, folder, signals, channels=ELECTRODES, rate=RATE):
    write_hour(write_patient(folder, "p"), {7200: signals}, channels, rate)
    return model.predict(folder, "p")


def test_gain_changes_nothing(model, tmp_path):
    signals = simulate_eeg(Pattern.DISCONTINUOUS, 60, RATE, np.random.default_rng(1))
    one, other = (prognosis_of(model, tmp_path / str(gain), gain * signals) for gain in (1, 2))
    assert one.probability == pytest.approx(other.probability, abs=0.005)


@pytest.mark.parametrize(("electrodes", "seconds"), [(19, 10), (16, 60), (10, 40), (2, 40)])
def test_it_copes_with_few_electrodes_and_one_short_record(model, tmp_path, electrodes, seconds):
    good, poor = (
        prognosis_of(
            model,
            tmp_path / pattern,
            simulate_eeg(pattern, seconds, RATE, np.random.default_rng(2))[:electrodes],
            ELECTRODES[:electrodes],
        )
        for pattern in (Pattern.CONTINUOUS, Pattern.BURST_SUPPRESSION)
    )
    assert (good.basis, poor.basis) == ("eeg", "eeg")
    assert good.probability < poor.probability


def test_its_reasons_are_families():
    rng = np.random.default_rng(0)
    model = fitted_blocks([of_blocks([3], n % 2 == 1, rng, shift=n % 2) for n in range(60)])
    low, high = (model.predict(of_blocks([3], None, rng, shift=at)).reasons for at in (-1, 2))
    assert [reason.feature for reason in (*low, *high)] == ["band_shares"] * 2
    assert high[0].contribution > low[0].contribution + 1


def test_neither_the_number_of_hours_nor_having_an_ecg_tells_the_outcome():
    rng = np.random.default_rng(0)

    def patient(poor):
        hours = range(2, 72 if poor else int(rng.uniform(15, 55)), 7)
        heart = rng.normal(80, 10) if rng.random() < (0.8 if poor else 0.2) else np.nan
        return of_blocks(hours, poor, rng, heart=heart)

    model = fitted_blocks([patient(n % 2 == 1) for n in range(150)])
    new = [patient(n % 2 == 1) for n in range(300)]
    area = roc_auc_score([each.poor for each in new], courses.log_odds(model, new))
    assert area == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("make", "fit"), [(of_blocks, fitted_blocks), (of_qeeg, courses.fitted)])
def test_a_wards_habits_do_not_swing_a_prediction(make, fit):
    """In training, only the Good lack the time to ROSC, and all at 36 °C are Poor."""
    rng = np.random.default_rng(0)

    def patient(number):
        poor = number % 2 == 1
        rosc = None if number % 4 == 0 else rng.uniform(10, 30)
        clinical = Clinical(age=60, rosc=rosc, ttm=36 if number % 14 == 1 else 33)
        return make([5], poor, rng, clinical, shift=0.4 * poor)

    model = fit([patient(number) for number in range(200)])
    new = [make([5], None, rng, Clinical(age=60, rosc=20, ttm=33), 0.2) for _ in range(30)]
    usual = courses.log_odds(model, new)
    for change, most in (({"ttm": 36}, 1e-6), ({"rosc": None}, 0.15)):
        moved = [replace(each, clinical=replace(each.clinical, **change)) for each in new]
        assert np.abs(courses.log_odds(model, moved) - usual).mean() < most


def test_on_real_eeg_it_learns_the_labels_and_nothing_from_shuffled_ones(real_data, tmp_path):
    (encoded,) = encode_cohort(read_cohort(real_data / "standin-cohort"), [build()], tmp_path)
    real = [each.course for each in encoded.values()]
    order = np.random.default_rng(0).permutation(len(real))
    shuffled = [
        replace(c, poor=real[n].poor, cpc=real[n].cpc) for c, n in zip(real, order, strict=True)
    ]

    def area(cohort):
        folds = [(cohort[n::3], [c for m, c in enumerate(cohort) if m % 3 != n]) for n in range(3)]
        scores = np.concatenate(
            [courses.log_odds(fitted_blocks(rest), held) for held, rest in folds]
        )
        return roc_auc_score([course.poor for held, _ in folds for course in held], scores)

    assert area(real) > 0.78
    assert area(shuffled) == pytest.approx(0.5, abs=0.15)
