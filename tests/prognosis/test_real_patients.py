"""The fallback on the clinical values of I-CARE's 607 training patients."""

import csv

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

from neuroprog import cross_validate
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import read_cohort
from neuroprog.prognosis.fallback import Fallback
from neuroprog.recipes.settings import FallbackSettings


@pytest.fixture(scope="module")
def icare(real_data, tmp_path_factory):
    data = tmp_path_factory.mktemp("icare")
    with (real_data / "icare/patients.csv").open() as file:
        for row in csv.DictReader(file):
            (data / row["Patient"]).mkdir()
            text = "".join(f"{name}: {value}\n" for name, value in row.items())
            (data / row["Patient"] / f"{row['Patient']}.txt").write_text(text)
    return data


def mean_auroc(data, kind, splits):
    patients = np.array(read_cohort(data))
    poor = np.array([patient.poor for patient in patients])
    aurocs = []
    for seed in range(splits):
        log_odds = np.empty(len(poor))
        for train, held in StratifiedKFold(5, shuffle=True, random_state=seed).split(poor, poor):
            fallback = Fallback.fit(patients[train], FallbackSettings(kind), 0)
            log_odds[held] = fallback.log_odds(patients[held])[:, -1]
        aurocs.append(roc_auc_score(poor, log_odds))
    return np.mean(aurocs)


def test_the_auroc_and_that_of_the_papers_fallback(icare):
    assert mean_auroc(icare, "monotone", 10) >= 0.74
    assert mean_auroc(icare, "imputed", 2) == pytest.approx(0.70, abs=0.025)


def test_out_of_fold_the_label_can_be_trusted(icare, tmp_path):
    scores = cross_validate(icare, tmp_path, "clinical").scores
    overall = {score.name: score.value for score in scores if score.hospital is None}
    assert overall["Label FPR"] <= 0.07
    assert overall["Label sensitivity"] >= 0.10
    assert 0.8 <= overall["Calibration slope"] <= 1.25


def test_poor_never_falls_with_age_or_delay(icare):
    fallback = Fallback.fit(read_cohort(icare), FallbackSettings(), 0)
    for field in ("age", "rosc"):
        path = [
            fallback.predict(Clinical(**{field: value}), [0])[0].log_odds
            for value in range(5, 95, 3)
        ]
        assert path == sorted(path)
        assert path[0] < path[-1]


def test_at_a_new_hospital_few_poor_are_called_good_and_nobody_poor(icare, tmp_path):
    last = cross_validate(icare, tmp_path, "clinical", by_hospital=True).predictions[-1]
    assert set(last.verdict) == {"good", "uncertain"}
    assert np.mean(last.verdict[last.poor] == "good") <= 0.13
    assert np.mean(last.verdict == "good") >= 0.1
