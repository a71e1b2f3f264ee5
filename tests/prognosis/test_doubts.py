"""What the product itself doubts gets no verdict, however sure the backbone is."""

import csv
import re
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest

import neuroprog
import team_code
from neuroprog.backbones import registry
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from neuroprog.prognosis import latest_eeg
from neuroprog.simulate.waveforms import Pattern, simulate_eeg
from tests.cohorts import CLINICAL, planted_cohort, write_patient

RATE, POOR, GOOD = 128, {"Told 0h": 9}, {"Told 0h": -9}
NORMAL, BURSTS, PERIODIC = Pattern.CONTINUOUS, Pattern.BURST_SUPPRESSION, Pattern.PERIODIC


class Told(neuroprog.Backbone):
    """Ignores the EEG, and says what the patient file tells it to."""

    def encode(self, hour):
        return {}

    def predict(self, course):
        return neuroprog.Estimate(course.clinical.predictor("Told"))

    def fit(self, train, validation, run): ...
    def save(self, folder): ...
    def load(self, folder): ...


def told_cohort(data, seed, line=""):
    for path in planted_cohort(data, 40, hours=[20], seed=seed, seconds=30).glob("*/*.txt"):
        odds = (1 if "Poor" in path.read_text() else -1) * (1 + int(path.stem) / 40)
        path.write_text(f"{path.read_text()}Told 0h: {odds}\n{line}")
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("told")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(registry._BACKBONES, "told", Told)
        settings = {"verdict.confidence": 0, "fallback.trees.rounds": 1}
        neuroprog.train(told_cohort(folder / "data", 0), folder / "model", "told", settings)
        yield folder / "model"


@pytest.fixture(scope="module")
def model(folder):
    return neuroprog.load_model(folder)


def eeg(pattern, seconds=60, seed=7):
    return simulate_eeg(pattern, seconds, RATE, np.random.default_rng(seed))


def raw(signals):
    info = mne.create_info(list(ELECTRODES), RATE, "eeg")
    return mne.io.RawArray(signals * 1e-6, info, verbose="error")


def patient(data, told, by_hour):
    folder = write_patient(data, "p", clinical=f"{CLINICAL}Told 0h: {told['Told 0h']}\n")
    for segment, (hour, signals) in enumerate(by_hour.items(), 1):
        write_record(folder, segment, [signals].copy, ELECTRODES, RATE, round(hour * 3600))
    return data, "p"


@pytest.mark.parametrize(
    ("told", "by_hour", "verdict", "words"),
    [
        (POOR, {30: BURSTS}, "poor", "above the limit"),
        (GOOD, {30: NORMAL}, "good", "below the limit"),
        (POOR, {30: BURSTS, 70: NORMAL}, "uncertain", "before hour 71, is continuous"),
        (POOR, {30: BURSTS, 30.5: NORMAL}, "uncertain", "is continuous"),
        (POOR, {30: NORMAL, 70: BURSTS}, "poor", "above the limit"),
        (POOR, {30: BURSTS, 70: PERIODIC}, "poor", "above the limit"),
        (POOR, {30: BURSTS, 76: NORMAL}, "poor", "above the limit"),  # after the horizon
        (GOOD, {30: NORMAL, 70: BURSTS}, "uncertain", "is highly malignant"),
        (GOOD, {30: NORMAL, 70: Pattern.SUPPRESSED}, "uncertain", "There is no verdict"),
        (GOOD, {8: BURSTS, 30: NORMAL}, "good", "below the limit"),
        (POOR, {5.9: BURSTS}, "uncertain", "EEG that reaches hour 6"),
        (POOR, {5.99: BURSTS}, "poor", "above the limit"),
        (GOOD, {2: NORMAL}, "good", "below the limit"),
    ],
)
def test_the_latest_eeg_and_its_hour(model, tmp_path, told, by_hour, verdict, words):
    signals = {hour: eeg(pattern) for hour, pattern in by_hour.items()}
    on_disk = model.predict(*patient(tmp_path, told, signals))
    in_memory = model.predict_raw({hour: raw(each) for hour, each in signals.items()}, told)
    for said in (on_disk, in_memory):
        assert (said.verdict, words in said.verdict_reason) == (verdict, True)


def test_signal_that_is_no_eeg_does_not_hide_the_eeg_before_it(model, tmp_path):
    unplugged = np.hstack([eeg(NORMAL, 400), np.zeros((19, 350 * RATE))])
    said = model.predict(*patient(tmp_path, POOR, {30: eeg(BURSTS, 400), 60: unplugged}))
    assert said.doubts == (
        "the latest sound EEG, before hour 61, is continuous, with normal voltage and no "
        "discharges",
    )


@pytest.mark.parametrize(("hour", "seconds"), [(61, 10), (60 + 1 / 6, 60), (60 + 1 / 6, 280)])
def test_a_brief_quiet_end_does_not_hide_the_normal_eeg_before_it(model, tmp_path, hour, seconds):
    by_hour = {30: eeg(BURSTS), 60: eeg(NORMAL, 600), hour: eeg(Pattern.SUPPRESSED, seconds)}
    assert "is continuous" in model.predict(*patient(tmp_path, POOR, by_hour)).verdict_reason


def test_little_is_measured_and_nothing_for_the_challenge(model, tmp_path, monkeypatch):
    seconds, analyse = [], latest_eeg.analyse_hour
    monkeypatch.setattr(
        latest_eeg, "analyse_hour", lambda hour: seconds.append(hour.seconds) or analyse(hour)
    )
    where = patient(tmp_path, POOR, {30: eeg(BURSTS, 400), 31: eeg(BURSTS, 700)})
    output = team_code.run_challenge_models(model, *where, 0)
    assert seconds == []
    assert model.predict(*where).output == output
    assert seconds == [300, 300]


def test_a_model_without_eeg_is_held_against_it_too(tmp_path):
    for number in range(60):
        write_patient(tmp_path / "data", str(number), number >= 30, "A", f"Age: {50 + number}\n")
    model = neuroprog.train(tmp_path / "data", tmp_path / "model", "clinical")
    assert model.predict(*patient(tmp_path / "a", GOOD, {30: eeg(NORMAL)})).verdict == "good"
    assert model.predict(*patient(tmp_path / "b", GOOD, {30: eeg(BURSTS)})).verdict == "uncertain"


@pytest.mark.parametrize("age", [0, 17.9, "6 months", "3 wk", "<1", "< 18 years", "Infant", 18])
def test_a_child(model, age):
    said = model.predict_raw({30: raw(eeg(BURSTS))}, POOR | {"age": age})
    assert said.verdict == "poor" if age == 18 else "is under 18" in said.verdict_reason


@pytest.mark.parametrize(("gain", "is_far"), [(0.02, True), (0.5, False), (2, False), (8, True)])
def test_a_voltage_far_outside_the_training_datas(model, gain, is_far):
    said = model.predict_raw({30: raw(gain * eeg(NORMAL))}, GOOD)
    assert ("far outside" in said.verdict_reason) == is_far


@pytest.mark.parametrize("band", [(5.3, None), (None, 15)])
def test_a_narrow_filter(model, tmp_path, band):
    filtered = raw(eeg(BURSTS)).filter(*band, verbose="error")
    filtered.set_meas_date(30 * 3600).save(tmp_path / "a_raw.fif", verbose="error")
    neuroprog.import_edf(tmp_path, "p", tmp_path / "a_raw.fif", "1970-01-01T00:00", predictors=POOR)
    for said in (model.predict_raw({30: filtered}, POOR), model.predict(tmp_path, "p")):
        assert "no verdict, as the EEG of hour 30 has been through a" in said.verdict_reason


def test_coarse_steps(model):
    said = model.predict_raw({30: raw(np.round(eeg(BURSTS) / 6) * 6)}, POOR)
    assert said.verdict == "uncertain"
    assert any("is stored in steps of 6 µV" in each for each in said.doubts)


@pytest.mark.parametrize(("note", "is_narrow"), [("HP:100mHz LP:1kHz", False), ("HP:5Hz", True)])
def test_the_filters_in_an_edf_header(note, is_narrow, model, tmp_path):
    signals = zip(eeg(BURSTS), ELECTRODES, strict=True)
    options = {"physical_dimension": "uV", "prefiltering": note}
    edf = edfio.Edf([edfio.EdfSignal(row, RATE, label=name, **options) for row, name in signals])
    edf.write(tmp_path / "a.edf")
    times = {"rosc": "2024-03-01T00:00", "start": "2024-03-02T06:00"}
    neuroprog.import_edf(tmp_path, "p", tmp_path / "a.edf", predictors=POOR, **times)
    assert model.predict(tmp_path, "p").verdict == ("uncertain" if is_narrow else "poor")


def test_a_break_of_unknown_length_costs_only_the_horizons_after_it(model, tmp_path):
    joined = mne.concatenate_raws([raw(eeg(BURSTS)), raw(eeg(BURSTS, seed=8))], verbose="error")
    joined.set_meas_date(24 * 3600 - 60).save(tmp_path / "a_raw.fif", verbose="error")
    neuroprog.import_edf(tmp_path, "p", tmp_path / "a_raw.fif", "1970-01-01T00:00", predictors=POOR)
    assert model.predict(tmp_path, "p", 24).verdict == "poor"
    for said in (model.predict_raw({20: joined}, POOR), model.predict(tmp_path, "p", 48)):
        assert "lies after a break of unknown length" in said.doubts[0]


def test_a_simulated_model_judges_no_real_patient_until_it_is_calibrated(model, tmp_path):
    data = told_cohort(tmp_path / "made-up", 1, "Simulated: True\n")
    write_patient(data, "the only real one", poor=False)
    toy = neuroprog.train(data, tmp_path / "toy", model.recipe)
    recordings, real = {30: raw(eeg(BURSTS))}, told_cohort(tmp_path / "real", 2)
    assert "only on simulated patients" in toy.predict_raw(recordings, POOR).verdict_reason
    assert toy.predict_raw(recordings, POOR | {"Simulated": True}).verdict == "poor"
    neuroprog.predict(tmp_path / "toy", real, tmp_path / "outputs")
    neuroprog.write_cohort_report(neuroprog.evaluate(real, tmp_path / "outputs"), tmp_path / "page")
    assert "only on simulated patients" in (tmp_path / "page").read_text("utf-8")
    local = neuroprog.calibrate(tmp_path / "toy", real, tmp_path / "local")
    assert local.predict_raw(recordings, POOR).verdict == "poor"


@pytest.mark.parametrize(
    ("by_hour", "heading", "verdicts"),
    [
        ({11: BURSTS, 15.25: BURSTS}, "at 15 h 16 min, when the EEG ends Poor", ["poor"]),
        ({23.5: BURSTS}, "at 23 h 31 min, when the EEG ends Poor", ["uncertain"]),
        (
            {30: BURSTS, 76: NORMAL},
            "at 76 h 01 min, when the EEG ends Uncertain",
            ["uncertain", "uncertain", "poor", "poor"],
        ),
    ],
)
def test_the_page_is_as_of_the_end_of_the_eeg(model, tmp_path, by_hour, heading, verdicts):
    where = patient(tmp_path, POOR, {hour: eeg(pattern) for hour, pattern in by_hour.items()})
    neuroprog.write_patient_report(model, *where, tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert f"Verdict {heading}" in " ".join(re.sub("<[^>]*>", " ", page).split())
    row = page.partition("<th>Verdict</th>")[2].partition("</tr>")[0]
    assert re.findall(r">(\w*)</td>", row) == verdicts + [""] * (4 - len(verdicts))
    assert ("continuous, normal voltage" in page) == (76 in by_hour)


def test_the_table_says_when_the_eeg_ends_and_has_no_label(folder, tmp_path):
    data, _ = patient(tmp_path / "data", POOR, {14.5: eeg(BURSTS, 36)})
    write_patient(data, "q")
    neuroprog.predict(folder, data, tmp_path / "outputs")
    rows = list(csv.DictReader((tmp_path / "outputs/verdicts.csv").read_text().splitlines()))
    assert [row["eeg_end"] for row in rows] == ["14.51", ""]
    assert not rows[0].keys() & {"outcome", "cpc"}


def test_without_a_verdict_all_else_is_the_same(model, tmp_path):
    where = patient(tmp_path, POOR, {30: eeg(BURSTS)})
    full, bare = model.predict(*where), model.predict(*where, verdict=False)
    assert (full.verdict, bare.verdict) == ("poor", "uncertain")
    assert (
        replace(bare, verdict="poor", verdict_reason=full.verdict_reason, verdict_since=48) == full
    )


def test_a_backbone_that_needs_a_value_without_a_time_keeps_its_verdict_at_72_h(model):
    recordings = {30: raw(eeg(BURSTS))}
    assert model.predict_raw(recordings, {"Told": 9}).verdict == "poor"
    early = model.predict_raw(recordings, {"Told": 9}, hours=48)
    assert (early.verdict, "not finite" in early.verdict_reason) == ("uncertain", True)
