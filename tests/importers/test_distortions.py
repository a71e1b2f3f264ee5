"""Narrow filters and coarse steps are doubted alike in a file, a record, a `Raw` and `Epochs`."""

import edfio
import mne
import numpy as np
import pytest
import wfdb

from neuroprog import FeatureExtractor, extract_features, measure_eeg
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.qeeg.reading import reading_of
from tests.cohorts import write_patient
from tests.importers.vendor_files import raw_of
from tests.importers.ward import RATE, against, imported
from tests.qeeg.planted import clock, noise

SECONDS = 40
SLOW = noise(SECONDS, 20, RATE, band=(0.5, 3)) + noise(SECONDS, 1, RATE, seed=1)
DRIFT = np.random.default_rng(0).uniform(-1, 1, (19, 1)) * (100 + clock(SECONDS, RATE))
SUPPRESSED = noise(SECONDS, 0.8, RATE) + DRIFT


def write(path, signals, step=0.1, notes=None):
    span = {"physical_range": (-30000 * step, 30000 * step), "digital_range": (-30000, 30000)}
    rows = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV", **span,
                        prefiltering=(notes or {}).get(name, "HP:0.5Hz LP:70Hz"))
        for name, row in signals
    ]  # fmt: skip
    edfio.Edf(rows).write(path)
    return path


def of_file(path):
    imported(path, start="2024-03-01T10:30")
    return extract_features(path.parent / "data")[0]


def of_epochs(raw):
    epochs = mne.make_fixed_length_epochs(raw, SECONDS - 1, verbose="error")
    extractor = FeatureExtractor()
    return dict(zip(extractor.get_feature_names_out(), extractor.transform(epochs)[0], strict=True))


def read(path, **options):
    return mne.io.read_raw_edf(path, verbose="error", **options)


WAYS = {
    "file": of_file,
    "Raw": lambda path: measure_eeg(read(path)),
    "Epochs": lambda path: of_epochs(read(path)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("step", [0.1, 3, 6, 12, 30])
def test_coarse_steps(way, step, tmp_path, caplog):
    found = WAYS[way](write(tmp_path / "a.edf", zip(ELECTRODES, SUPPRESSED, strict=True), step))
    assert found["coarse_step_share"] == (step > 4)
    assert (f"is stored in steps of {step} µV" in caplog.text) == (step > 4)
    assert ("highly malignant" in reading_of(found)) == (step < 4)


def test_coarse_steps_in_a_bipolar_file(tmp_path):
    found = of_file(write(tmp_path / "a.edf", against("Cz"), 12))
    assert "the voltage is in doubt: the EEG is stored in too coarse steps" in found["reading"]


def test_coarse_steps_in_a_record_that_no_import_wrote(tmp_path, caplog):
    write_patient(tmp_path, "p", poor=False)
    scale = {"fmt": ["16"] * 19, "adc_gain": [1 / 12] * 19, "baseline": [0] * 19}
    place = {"write_dir": tmp_path / "p", "comments": ["Start time: 30:00:00"]}
    wfdb.wrsamp("p_001_030_EEG", RATE, ["uV"] * 19, list(ELECTRODES), SLOW.T, **scale, **place)
    assert extract_features(tmp_path)[0]["coarse_step_share"] == 1
    assert "is stored in steps of 12 µV" in caplog.text


@pytest.mark.parametrize("way", WAYS)
def test_a_narrow_filter_takes_away_the_class(way, tmp_path, caplog):
    filtered = mne.filter.filter_data(SLOW, RATE, 4, None, l_trans_bandwidth=1, verbose="error")
    notes = dict.fromkeys(ELECTRODES, "HP:4Hz")
    found = WAYS[way](write(tmp_path / "a.edf", zip(ELECTRODES, filtered, strict=True), 0.1, notes))
    assert reading_of(found).startswith("suppressed; the voltage is in doubt")
    assert "filtered too narrowly" in reading_of(found)
    assert np.isnan(found["westhall_class"])
    assert "a 4 Hz high-pass" in caplog.text


@pytest.mark.parametrize(
    ("prepare", "is_doubted"),
    [
        (lambda raw: raw, False),
        (lambda raw: raw.load_data(verbose="error"), False),
        (lambda raw: raw.crop(7).pick(list(ELECTRODES)).rename_channels({"T3": "T7"}), False),
        # MNE does not note this filter, as the EMG's is tighter.
        (lambda raw: raw.load_data(verbose="error").filter(4, 40, verbose="error"), True),
    ],
)
def test_the_filters_of_other_channels_are_not_the_eegs(prepare, is_doubted, tmp_path):
    signals = [*zip(ELECTRODES, SLOW, strict=True), ("EMG", SLOW[0] / 2), ("Belt", SLOW[1] / 2)]
    file = write(tmp_path / "a.edf", signals, notes={"EMG": "HP:10Hz", "Belt": "LP:15Hz"})
    assert measure_eeg(prepare(read(file)))["narrow_filter_share"] == is_doubted


def test_each_of_a_list_of_epochs_is_read_as_its_raw_is():
    signals = list(zip(ELECTRODES, noise(SECONDS, 15, RATE), strict=True))
    raws = [raw_of(signals), raw_of(signals[::-1]), raw_of(signals[:12]), raw_of(signals)]
    raws[1].info["bads"] = ["F3", "T4"]
    raws[2].resample(200, verbose="error").filter(3, None, verbose="error")
    raws[3].set_annotations(mne.Annotations([20], [5], ["BAD_nursing"]))
    options = {"baseline": None, "reject_by_annotation": False, "verbose": "error"}
    epochs = [
        mne.Epochs(raw, np.array([[2 * rate, 0, 1]]), tmin=-2, tmax=38 - 1 / rate, **options)
        for raw in raws
        for rate in [round(raw.info["sfreq"])]
    ]
    expected = [list(measure_eeg(raw).values()) for raw in raws]
    np.testing.assert_allclose(FeatureExtractor().fit_transform(epochs), expected, 1e-3, 1e-4)
