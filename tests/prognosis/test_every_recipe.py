"""Each shipped recipe, through training, saving, loading and predicting."""

import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from neuroprog import export_model, load_model, train
from neuroprog.backbones.registry import backbone_names
from neuroprog.data.cohort import read_cohort
from neuroprog.data.hours import HORIZONS
from neuroprog.prognosis.judging import judge
from neuroprog.prognosis.verdict import VerdictRule
from neuroprog.recipes.recipe import recipe_names
from neuroprog.simulate.waveforms import Pattern
from tests.cleaning.test_screening import NO_EEG, RATE, brain
from tests.cohorts import CLINICAL, planted_cohort, write_eeg, write_patient
from tests.dsp.signals import written_hour
from tests.stored_rows import arrays_in, patients_found

SHORT = {
    "training.steps": 50,
    "training.epochs": 2,
    "training.batch_size": 8,
    "validation.folds": 2,
}
SMALLER = {  # than `quick`; a recipe that is not listed runs as `quick`
    **dict.fromkeys(
        ("stft3d", "stft3d_paper"),
        SHORT | {"network.widths": [8], "encoding.slots": 1, "training.halve_after": []},
    ),
    "resnet1d": SHORT | {"encoding.rate": 64, "network.widths": [8, 8, 16, 16]},
    "convnext": SHORT | {"network.name": "test_resnet", "network.rows": 32, "encoding.rate": 32},
    "braindecode": SHORT | {"encoding.rate": 64, "training.learning_rate": 0.01},
    "psd_resnet": SHORT,
    "sincwave": SHORT | {"encoding.segment_seconds": 30},
    "ensemble": {"ensemble.members": ["qeeg:quick", "psd_resnet:quick", "clinical"]}
    | {f"psd_resnet.{key}": value for key, value in SHORT.items()},
}


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    """For EEG recipes only the EEG differs, and for `clinical` only the age."""
    root = tmp_path_factory.mktemp("planted")
    for seed, (part, size) in enumerate((("train", 20), ("test", 10))):
        planted_cohort(root / "eeg" / part, size, seed=seed)
        for number in range(4 * size):
            age = CLINICAL.replace("60", str(40 + number % 7 + 30 * (number % 2)))
            write_patient(root / "age" / part, f"{number:04}", number % 2 == 1, clinical=age)
    # Values to search for. A Good and a Poor patient share each, so that they predict nothing.
    values = np.random.default_rng(0).uniform((40, 5), (80, 35), (10, 2))
    for number, path in enumerate(sorted(root.glob("eeg/train/*/*.txt"))):
        age, rosc = values[number // 2]
        text = path.read_text().replace("Age: 60", f"Age: {age:.2f}")
        path.write_text(text.replace("ROSC: 20", f"ROSC: {rosc:.2f}"))
    return root


def test_every_backbone_has_a_recipe():
    others = {"stft3d_paper", "clinical", "ensemble", "ensemble_cpu"}
    assert set(recipe_names()) == {*backbone_names(), *others}


@pytest.fixture(scope="module")
def models(cohorts):
    """By recipe: the model as it was trained, and as it loads after a move."""

    @cache
    def trained(name):
        data, folder = cohorts / ("age" if name == "clinical" else "eeg"), cohorts / name
        model = train(data / "train", folder, f"{name}:quick", SMALLER.get(name))
        shutil.rmtree(folder / "cache", ignore_errors=True)
        return model, load_model(folder.rename(cohorts / f"moved-{name}"))

    return trained


@pytest.mark.parametrize("name", recipe_names())
def test_it_learns_survives_a_move_and_never_sees_past_a_horizon(name, cohorts, models, tmp_path):
    data = cohorts / ("age" if name == "clinical" else "eeg")
    trained, loaded = models(name)

    patients = read_cohort(data / "test")
    prognoses = [loaded.predict(data / "test", patient.id) for patient in patients]
    assert prognoses[0].probability == trained.predict(data / "test", "0000").probability
    assert {each.basis for each in prognoses} == {"clinical" if name == "clinical" else "eeg"}
    probabilities = [round(each.probability, 3) for each in prognoses]
    assert roc_auc_score([patient.poor for patient in patients], probabilities) >= 0.9
    assert 0 < min(probabilities) < 0.5 < max(probabilities) < 1

    folder = write_patient(tmp_path / "cut", "p")
    for hour in (12, 23, 24, 60, 72):
        write_eeg(folder, hour, bursts=hour > 23, seconds=20 + hour)
    followed = judge(loaded, read_cohort(tmp_path / "cut")[0], HORIZONS).prognoses
    for horizon, expected in reversed(list(zip(HORIZONS, followed, strict=True))):
        asked = loaded.predict(tmp_path / "cut", "p", horizon)
        for path in folder.glob("*_EEG.*"):
            if int(path.name.split("_")[2]) >= horizon:
                path.unlink()
        assert loaded.predict(tmp_path / "cut", "p").output == asked.output
        assert asked.output == pytest.approx(expected.output, abs=1e-6)
    assert followed[0].basis == "clinical"


@pytest.mark.parametrize("name", recipe_names())
def test_its_export_holds_no_patient_and_no_array_that_grows(name, cohorts, models, tmp_path):
    data = cohorts / ("age" if name == "clinical" else "eeg")
    models(name)
    shared = export_model(cohorts / f"moved-{name}", tmp_path / "shared")
    assert patients_found(shared, cohorts / "eeg/train") == []

    brief = {key: 2 if "steps" in key else it for key, it in SMALLER.get(name, {}).items()}
    train(data / "test", tmp_path / "half", f"{name}:quick", brief)
    half = export_model(tmp_path / "half", tmp_path / "shared-half")
    shapes = [{key: it.shape for key, it in arrays_in(each).items()} for each in (shared, half)]
    for key in shapes[0].keys() & shapes[1].keys():
        assert shapes[0][key] == shapes[1][key] or key[0] == "manifest.json", key


@pytest.mark.parametrize("name", sorted(set(recipe_names()) - {"clinical"}))
def test_only_eeg_gets_a_verdict(name, models, tmp_path):
    """Under the laxest limits, as twenty patients are too few to set any."""
    model = replace(models(name)[1], verdict_rule=VerdictRule(0.5, 0.5, 0.5))

    def prognosis_of(kind, signals):
        written_hour(write_patient(tmp_path, kind), signals, RATE, start=20 * 3600)
        return model.predict(tmp_path, kind)

    for kind in ("hum of 50 Hz", "huge noise", "zeros", "three electrodes"):
        cause, signals = NO_EEG[kind]
        prognosis = prognosis_of(kind, signals())
        assert prognosis.verdict == "uncertain"
        assert cause.split(" that")[0] in " ".join(prognosis.warnings)
    bursts = prognosis_of("bursts", brain(60, Pattern.BURST_SUPPRESSION))
    assert (bursts.verdict, bursts.warnings) == ("poor", ())
    suppressed = prognosis_of("suppressed", brain(60, Pattern.SUPPRESSED))
    assert suppressed.verdict == "poor" or suppressed.doubts == (
        "the latest sound EEG, before hour 21, is highly malignant",
    )
