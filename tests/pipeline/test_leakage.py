"""No patient is both learned from and used to judge what was learned."""

import numpy as np
import pytest

import neuroprog
from neuroprog.backbones import registry
from neuroprog.prognosis.judging import judge
from tests.cohorts import planted_cohort

PATIENTS = 30
FITS = []  # every spy that was fitted, in order


class Spy(neuroprog.Backbone):
    """Notes who it is fitted on, who it may stop early by, and who it is asked about."""

    def encode(self, hour):
        return {"index": np.array(hour.index)}

    def fit(self, train, validation, run):
        self.fitted, self.validation = ({c.patient for c in part} for part in (train, validation))
        self.asked = set()
        FITS.append(self)

    def predict(self, course):
        self.asked.add(course.patient)
        return neuroprog.Estimate(log_odds=int(course.patient) % 7 - 3.0)

    def stops_early(self):
        return True

    def save(self, folder):
        pass

    def load(self, folder):
        pass


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("data"), PATIENTS, hours=[5], seconds=12)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(registry._BACKBONES, "spy", Spy)
    FITS.clear()


def test_those_who_calibrate_are_not_fitted(data, tmp_path):
    neuroprog.train(data, tmp_path, "spy", {"validation.folds": 0}, on_fault="stop")
    (spy,) = FITS
    assert (len(spy.fitted), len(spy.asked)) == (24, 6)
    assert spy.fitted.isdisjoint(spy.asked | spy.validation)


def test_out_of_fold_everyone_calibrates_once_and_unseen(data, tmp_path):
    neuroprog.train(data, tmp_path, "spy", {"validation.folds": 3}, on_fault="stop")
    assert len(FITS) == 3
    assert sorted(patient for spy in FITS for patient in spy.asked) == sorted(
        f"{number:04}" for number in range(PATIENTS)
    )
    for spy in FITS:
        assert spy.asked.isdisjoint(spy.fitted | spy.validation)
        assert spy.fitted.isdisjoint(spy.validation)


@pytest.mark.parametrize(("inner_folds", "fits_in_a_fold"), [(0, 1), (2, 2)])
@pytest.mark.parametrize("split", [{"folds": 2}, {"by_hospital": True}], ids=["folds", "hospitals"])
def test_the_test_patients_of_cv_neither_fit_nor_calibrate(
    data, tmp_path, monkeypatch, split, inner_folds, fits_in_a_fold
):
    asked_in_training = {}

    def noting_the_end_of_training(model, *arguments):
        for spy in FITS:
            asked_in_training.setdefault(spy, set(spy.asked))
        return judge(model, *arguments)

    monkeypatch.setattr("neuroprog.evaluation.folds.judge", noting_the_end_of_training)
    changes = {"validation.folds": inner_folds}
    neuroprog.cross_validate(data, tmp_path, "spy", overrides=changes, **split)
    rows = [line.split(",") for line in (tmp_path / "predictions.csv").read_text().splitlines()]
    assert len(FITS) == 2 * fits_in_a_fold
    for place, spy in enumerate(FITS):
        tested = {row[1] for row in rows if row[2] == str(place // fits_in_a_fold + 1)}
        assert 0 < len(tested) < PATIENTS
        assert tested.isdisjoint(spy.fitted | spy.validation | asked_in_training[spy])
        assert spy.fitted.isdisjoint(spy.asked)
