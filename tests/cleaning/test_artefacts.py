"""An artefact is no pattern, and hides none."""

import csv
import importlib.util
import sys
from functools import cache

import numpy as np
import pytest
import wfdb
from wfdb import processing

import neuroprog
from neuroprog.cleaning.heartbeats import recorded_heartbeats
from neuroprog.data.clinical import Clinical
from neuroprog.data.eeg import find_eeg
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.encoding.hours import Encoded
from neuroprog.qeeg.hour import analyse_hour
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.qeeg.reading import reading_of
from neuroprog.recipes.recipe import load_recipe
from neuroprog.simulate.ward import Artefact, draw_heartbeats, ecg_lead, simulate_artefact
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from tests.qeeg.planted import named

SECONDS, RATE = 120, 200
COLUMNS = {
    Artefact.ECG: "ecg_artefact_share",
    Artefact.PULSE: "pulse_artefact_share",
    Artefact.VENTILATOR: "ventilator_artefact_share",
    Artefact.POPS: "electrode_pop_share",
}


def hour_of(folder, pattern, kinds=(), seed=0, *, with_ecg=False, per_minute=75):
    rng = np.random.default_rng(seed)
    signals = simulate_eeg(pattern, SECONDS, RATE, rng)
    beats = draw_heartbeats(SECONDS, rng, per_minute)
    for kind in kinds:
        signals += simulate_artefact(kind, beats, SECONDS * RATE, RATE, rng)
    write_record(folder, 1, lambda: [signals], ELECTRODES, RATE, 0)
    if with_ecg:
        lead = ecg_lead(beats, SECONDS * RATE, RATE)
        write_record(folder, 1, lambda: [lead], ["ECG"], RATE, 0, group="ECG")
    return find_eeg(folder).hours[0]


@pytest.mark.parametrize("with_ecg", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", Artefact)
def test_suppression_under_an_artefact_is_suppression(tmp_path, kind, seed, with_ecg):
    hour = hour_of(tmp_path, Pattern.SUPPRESSED, [kind], seed, with_ecg=with_ecg)
    found = named(analyse_hour(hour))
    assert (found["background_class"], found["highly_malignant"]) == (4, 1)
    assert found["periodic_discharge_rate"] < 0.05
    assert [each for each, column in COLUMNS.items() if found[column] > 0.1] == [kind]
    assert reading_of(found).startswith("suppressed, highly malignant; ")


@pytest.mark.parametrize("kind", [Artefact.ECG, Artefact.VENTILATOR])
def test_without_cleaning_it_would_mislead(tmp_path, kind):
    hour = hour_of(tmp_path, Pattern.SUPPRESSED, [kind])
    found = named(analyse_hour(hour, FeatureSettings(remove_artefacts=False)))
    assert found["background_class"] < 4 or found["periodic_discharge_rate"] > 0.5


@pytest.mark.parametrize("kinds", [[], *([kind] for kind in Artefact), ["ecg", "pulse"]], ids=str)
@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (Pattern.CONTINUOUS, "continuous, normal voltage"),
        (Pattern.BURST_SUPPRESSION, "burst-suppression"),
        (Pattern.IDENTICAL_BURSTS, "burst-suppression with identical bursts"),
        (Pattern.PERIODIC, "generalised periodic discharges"),
    ],
)
def test_a_true_pattern_under_an_artefact_is_still_found(tmp_path, pattern, words, kinds):
    found = named(analyse_hour(hour_of(tmp_path, pattern, kinds, seed=3, with_ecg=True)))
    assert words in reading_of(found)
    assert ("identical" in reading_of(found)) == (pattern is Pattern.IDENTICAL_BURSTS)
    assert (found["periodic_share"] > 0.1) == (pattern is Pattern.PERIODIC)
    assert [each for each in COLUMNS if found[COLUMNS[each]] > 0.1 and each not in kinds] == []


@pytest.mark.parametrize("per_minute", [45, 80, 140])
def test_the_heart_rate_and_its_variability(tmp_path, per_minute):
    found = named(
        analyse_hour(hour_of(tmp_path, "continuous", with_ecg=True, per_minute=per_minute))
    )
    planted_sd_ms = 0.03 * 60_000 / per_minute
    assert found["heart_rate"] == pytest.approx(per_minute, rel=0.02)
    assert found["heart_sdnn_ms"] == pytest.approx(planted_sd_ms, rel=0.2)
    assert found["heart_rmssd_ms"] == pytest.approx(planted_sd_ms * 2**0.5, rel=0.2)


@pytest.mark.parametrize("damage", ["flat", "noise", "empty"])
def test_without_a_usable_ecg_the_eeg_is_cleaned_all_the_same(tmp_path, damage):
    hour = hour_of(tmp_path, Pattern.SUPPRESSED, [Artefact.ECG])
    lead = np.random.default_rng(0).normal(0, 100 * (damage != "flat"), (1, SECONDS * RATE))
    header = write_record(tmp_path, 1, lambda: [lead], ["ECG"], RATE, 0, group="ECG")
    if damage == "empty":
        header.with_suffix(".mat").write_bytes(b"")
    found = named(analyse_hour(hour))
    assert np.isnan(found["heart_rate"])
    assert (found["background_class"], found["ecg_artefact_share"]) == (4, 1)


@pytest.mark.parametrize("kind", Artefact)
def test_networks_get_the_cleaning_only_if_they_ask(tmp_path, kind):
    def error(changes):
        settings = load_recipe("convnext:quick", changes).settings.encoding
        clean, defective = (
            settings.read(whole.nearest(50, 20), ELECTRODES, settings.band, whole)
            for (whole,) in (hour.windows for hour in hours)
        )
        difference = defective - clean
        return (difference - difference.mean(axis=0)).std()

    hours = [
        hour_of(tmp_path / name, "suppressed", own) for name, own in (("a", []), ("b", [kind]))
    ]
    assert error({"encoding.remove_artefacts": True}) < error({}) / 3


@pytest.mark.parametrize("name", ["stft3d", "resnet1d", "convnext", "psd_resnet", "sincwave"])
def test_every_network_has_the_setting(tmp_path, name):
    hour = hour_of(tmp_path, Pattern.SUPPRESSED, [Artefact.VENTILATOR])

    def inputs(changes):
        backbone = load_recipe(f"{name}:quick", changes).build()
        course = neuroprog.Course("p", Clinical(), (Encoded(hour, backbone.encode(hour)),))
        return backbone.draws(course)[0](np.random.default_rng(0))

    assert np.array_equal(inputs({}), inputs({"encoding.remove_artefacts": False}))
    assert not np.allclose(inputs({}), inputs({"encoding.remove_artefacts": True}), atol=0.1)


@pytest.mark.parametrize("name", ["0284_001_004_ECG", "0610_001_014_ECG"])
def test_heartbeats_agree_with_wfdb(real_data, tmp_path, name):
    record = wfdb.rdrecord(real_data / "icare/records" / name)
    rate = round(record.fs)
    lead = record.p_signal[600 * rate : 1200 * rate, :1].T  # in movement, both detectors guess
    write_record(tmp_path, 1, lambda: [np.zeros((2, lead.size))], ["F3", "C3"], rate, 0)
    write_record(tmp_path, 1, lambda: [lead], ["ECG"], rate, 0, group="ECG")
    ours = recorded_heartbeats(find_eeg(tmp_path).hours[0].windows[0]).times
    theirs = processing.xqrs_detect(lead[0] / lead.std(), rate, verbose=False) / rate
    matched = np.abs(ours[:, None] - theirs) < 0.1
    assert min(matched.any(axis=0).mean(), matched.any(axis=1).mean()) > 0.99


@cache
def outside_cases(real_data):
    """The program beside the real data, which mixes it with simulated patterns."""
    path = real_data.parent / "cases/artefacts.py"
    if not path.exists():
        pytest.skip("there are no cases beside the real data")
    spec = importlib.util.spec_from_file_location("artefact_cases", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("ecg", "changes"),
    [
        ("0284_001_004_ECG", {}),
        ("0610_001_014_ECG", {"seed": 1, "breaths_a_minute": 19, "discharges_hz": 0.8}),
        ("0610_001_014_ECG", {"seed": 2, "loose": ("O1", "F4"), "ecg_uv": 40, "pulsing": ("T6",)}),
    ],
)
def test_the_cases_with_a_real_ecg(real_data, tmp_path, ecg, changes):
    cases = outside_cases(real_data)
    settings = cases.Settings(ecg=real_data / "icare/records" / ecg, **changes)
    expected = cases.write_cases(tmp_path, settings)
    neuroprog.extract_features(tmp_path, tmp_path / "features.csv")
    with (tmp_path / "features.csv").open(encoding="utf-8") as file:
        rows = {row["patient"]: row for row in csv.DictReader(file)}
    assert len(expected) == 15
    assert [case for case in expected if not cases.is_right(case, rows[case["patient"]])] == []
