import shutil
import tracemalloc
from datetime import date, time
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
import wfdb

from neuroprog import NeuroprogError, check_data, import_edf
from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import read_patient
from neuroprog.data.electrodes import canonical_name
from tests.cohorts import contents
from tests.dsp.signals import noise, tone

ROSC = "2024-03-01T08:00:30"
RELEASED_ROSC = "2024-03-01T08:00"
SIGNALS = noise(2, 60, 200).astype(float)


def write_edf(path, rows=SIGNALS, labels=("EEG FP1-REF", "T7"), rates=(200, 200), **options):
    bdf, unit = path.suffix == ".bdf", options.get("unit", "uV")
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    file(
        [
            signal(row, rate, label=label, physical_dimension=unit)
            for row, label, rate in zip(rows, labels, rates, strict=True)
        ],
        patient=edfio.Patient(name="Secret_Name", birthdate=date(1951, 8, 2)),
        recording=edfio.Recording(startdate=date(2024, 3, 1)),
        starttime=options.get("start", time(10, 0, 5)),
        annotations=[],
    ).write(path)
    return path


def read_back(headers):
    return np.concatenate([wfdb.rdrecord(str(h.with_suffix(""))).p_signal.T for h in headers], 1)


def spans(data, patient_id="p"):
    hours = read_patient(data, patient_id).eeg.hours
    return [(window.start, window.seconds) for hour in hours for window in hour.windows]


@pytest.mark.parametrize(
    ("name", "unit", "scale"), [("a.edf", "uV", 1), ("a.edf", "mV", 1e-3), ("a.bdf", "uV", 1)]
)
def test_a_file_is_cut_at_the_full_hours_from_rosc(tmp_path, monkeypatch, name, unit, scale):
    monkeypatch.setattr("neuroprog.importers.edf.BLOCK_BYTES", 6000)  # several blocks in a record
    file = write_edf(tmp_path / name, SIGNALS * scale, unit=unit)
    headers = import_edf(tmp_path / "data", "p", [file], ROSC, mains=50)
    assert [header.name for header in headers] == ["p_001_001_EEG.hea", "p_002_002_EEG.hea"]
    assert spans(tmp_path / "data") == [(7175, 25), (7200, 35)]
    assert wfdb.rdheader(str(headers[0].with_suffix(""))).sig_name == ["Fp1", "T3"]
    np.testing.assert_allclose(read_back(headers), SIGNALS, atol=0.01)
    assert check_data(tmp_path / "data", checksums=True).problems == ()
    written = b"".join(contents(tmp_path / "data").values())
    assert not any(secret in written for secret in (b"Secret", b"1951"))


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_discontinuous_file_keeps_its_gap(tmp_path, name):
    file = write_edf(tmp_path / name, start=time(9, 10, 30))
    content = file.read_bytes().replace(b"DF+C", b"DF+D")
    for second in range(59, 29, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 40))
    file.write_bytes(content)
    headers = import_edf(tmp_path / "data", "p", file, ROSC)
    assert spans(tmp_path / "data") == [(4200, 30), (4270, 30)]
    np.testing.assert_allclose(read_back(headers), SIGNALS, atol=0.01)


def test_electrodes_of_different_rates_get_the_highest(tmp_path, monkeypatch):
    monkeypatch.setattr("neuroprog.importers.edf.BLOCK_BYTES", 6000)
    rows = [tone(7, 60, rate, 50)[0].astype(float) for rate in (256, 100)]
    file = write_edf(tmp_path / "a.edf", rows, rates=(256, 100))
    fast, slow = read_back(import_edf(tmp_path / "data", "p", file, ROSC))
    np.testing.assert_allclose(slow[256:-256], fast[256:-256], atol=0.2)


def test_what_is_before_rosc_repeated_or_cut_off_is_left_out_aloud(tmp_path, caplog):
    first = write_edf(tmp_path / "a.edf", start=time(8, 0, 10))
    second = write_edf(tmp_path / "b.edf", start=time(8, 1, 0))
    second.write_bytes(second.read_bytes()[:-100])
    headers = import_edf(tmp_path / "data", "p", [second, first], ROSC)
    assert spans(tmp_path / "data") == [(0, 40), (40, 49)]
    np.testing.assert_allclose(read_back(headers[:1]), SIGNALS[:, 4000:], atol=0.01)
    for said in ("a.edf: begins before ROSC by 20 s", "overlaps a.edf by 10 s", "holds 59 data"):
        assert said in caplog.text


def test_nothing_is_overwritten_unasked(tmp_path, cli):
    data, file = tmp_path / "data", write_edf(tmp_path / "a.edf")
    later = write_edf(tmp_path / "b.edf", start=time(12, 10))
    options = ("--rosc", ROSC, "--age", "53", "--sex", "f", "--shockable", "yes", "--cpc", "4")
    assert cli("import", data, "p", file, *options)[0] == 0
    patient = read_patient(data, "p")
    assert (patient.clinical, patient.poor) == (Clinical(53, False, shockable=True), True)
    patient.path.write_text(patient.path.read_text() + "Note: mine\n")
    before = contents(data)
    assert (cli("import", data, "p", file, *options)[0], contents(data)) == (0, before)
    for again in ((file, *options, "--mains", "50"), (later, "--rosc", ROSC, "--age", "54")):
        status, _, error = cli("import", data, "p", *again)
        assert (status, contents(data)) == (1, before)
        assert "--overwrite" in error

    import_edf(data, "p", later, ROSC, age=53, ttm=33)
    import_edf(data, "p", file, ROSC, age=54, overwrite=True)
    assert spans(data) == [(7175, 25), (7200, 35), (14970, 60)]
    patient = read_patient(data, "p")
    assert (patient.clinical, patient.problems) == (Clinical(54, False, None, None, True, 33), [])
    assert "Note: mine" in patient.path.read_text()


@pytest.mark.parametrize(
    ("labels", "changes", "message"),
    [
        (("ECG", "SpO2"), {}, "a.edf: has no EEG"),
        (("C3", "C4"), {"rosc": "2025-03-01T08:00"}, "a.edf: ends before ROSC"),
        (("C3", "C4"), {"rosc": "2004-03-01T08:00"}, "10,000 h after ROSC"),
        (("C3", "C4"), {"rosc": "2024-03-01"}, "ISO 8601"),
        (("C3", "C4"), {"rosc": "01/03/2024 08:00"}, "ISO 8601"),
        (("C3", "C4"), {"age": 530}, "Age: '530'"),
        (("C3", "C4"), {"outcome": "Good", "cpc": 5}, "contradicts"),
        (("C3", "C4"), {"patient_id": "../p"}, "no patient id"),
    ],
)
def test_a_refusal_gives_the_reason_and_writes_nothing(tmp_path, labels, changes, message):
    file = write_edf(tmp_path / "a.edf", labels=labels)
    with pytest.raises(NeuroprogError, match=message):
        import_edf(tmp_path / "data", files=[file], **{"patient_id": "p", "rosc": ROSC} | changes)
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    ("kept", "message"),
    [(0, "is empty"), (100, "not an EDF"), (600, "header"), (1024, "no samples")],
)
def test_a_stump_of_a_file_is_refused(tmp_path, kept, message):
    file = write_edf(tmp_path / "a.edf")
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(NeuroprogError, match=rf"a\.edf: .*{message}"):
        import_edf(tmp_path / "data", "p", file, ROSC)


def test_a_file_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("neuroprog.importers.edf.BLOCK_BYTES", 20_000)
    file = write_edf(tmp_path / "a.bdf", np.tile(SIGNALS, 50))
    tracemalloc.start()
    import_edf(tmp_path / "data", "p", file, ROSC)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < file.stat().st_size / 2


@pytest.mark.parametrize(
    ("name", "rosc"),
    [
        ("Subject00_2.edf", "2010-12-31T20:00:30"),
        ("eeg_burst_eg.edf", "2000-01-01T00:46:00"),
        ("test.bdf", "2013-08-01T10:00"),
        ("test_edf_stim_channel.edf", "2015-06-02T09:00"),
    ],
)
def test_real_files_agree_with_mne(real_data, tmp_path, name, rosc):
    headers = import_edf(tmp_path, "p", real_data / "edf" / name, rosc)
    theirs = mne.io.read_raw(real_data / "edf" / name, verbose="error")
    labels = [label for label in theirs.ch_names if canonical_name(label)]
    assert len(labels) >= 19
    expected = theirs.get_data(labels) * 1e6
    step = np.ptp(expected, axis=1, keepdims=True) / 60_000 + 0.02
    assert (abs(read_back(headers) - expected) <= step).all()
    rate = wfdb.rdheader(str(headers[0].with_suffix(""))).fs
    assert rate == pytest.approx(theirs.info["sfreq"])


def test_a_real_file_without_electrodes_is_refused(real_data, tmp_path):
    with pytest.raises(NeuroprogError, match="duplicate: EEG F1"):
        import_edf(tmp_path, "p", real_data / "edf/duplicate_channel_labels.edf", ROSC)


def test_a_patient_imported_by_release_0_1_opens_and_can_be_added_to(tmp_path):
    """`released/` was written by that release from three tones, and is never regenerated."""
    data = shutil.copytree(Path(__file__).with_name("released"), tmp_path / "data")
    before = contents(data)
    patient = read_patient(data, "0001")
    assert (patient.clinical, patient.cpc) == (Clinical(53, False, shockable=True), 4)
    (window,) = patient.eeg.hours[0].windows
    times = np.arange(12 * 64) / 64
    tones = [40 * np.sin(6 * np.pi * times), 10 * np.sin(18 * np.pi * times) + 100]
    np.testing.assert_allclose(window.read(["F3", "P3"]), tones, atol=0.01)

    with pytest.raises(NeuroprogError, match="already covers"):
        import_edf(data, "0001", write_edf(tmp_path / "a.edf", start=time(10, 15)), RELEASED_ROSC)
    import_edf(data, "0001", write_edf(tmp_path / "b.edf", start=time(11, 5)), RELEASED_ROSC)
    assert spans(data, "0001") == [(8100, 12), (11100, 60)]
    assert before.items() < contents(data).items()
    assert check_data(data, checksums=True).problems == ()
