"""What lies in a clinic's folders beside the EEG, and what an import says at its end."""

import struct
from datetime import date, time

import edfio
import numpy as np
import pytest

from neuroprog import NeuroprogError
from neuroprog.data.electrodes import ELECTRODES, is_ecg
from tests.importers.vendor_files import write_nihon
from tests.importers.ward import RATE, SCALP, against, assert_leads, imported, scalp, write_edf


@pytest.mark.parametrize("form", ["{}G2", "EEG {}G2", "{}Org", "{}CAR", "{}G19", "{}+G2-", "{}Gnd"])
def test_a_reference_that_is_joined_on(form, tmp_path):
    (window,) = imported(write_edf(tmp_path / "a.edf", against("Ref", form)))
    assert_leads(window)


@pytest.mark.parametrize("form", ["{}h", "{}imp", "{}Alpha"])
def test_other_endings_make_no_electrode(form, tmp_path):
    with pytest.raises(NeuroprogError, match="no EEG from a 10-20 electrode"):
        imported(write_edf(tmp_path / "a.edf", against("Ref", form)))


def test_an_ecg_that_is_named_after_its_two_inputs():
    names = [
        "ECG1+ECG1-",
        "EKG+EKG-",
        "ECG1+-ECG1-",
        "ECG+ ECG-",
        "ECGL+ECGR-",
        "ECG1ECG2",
        "ECGG2",
    ]
    assert all(map(is_ecg, [*names, "ECG+G2", "EEG ECG2+/ECG2-"]))
    assert not any(map(is_ecg, ["EMG1+EMG1-", "ECG rate", "PULS+PULS-"]))


@pytest.mark.parametrize(
    "info",
    [
        "File=a.edf\nFileType=EDF90",
        "File=D:\\Export\\Erika.EDF\nFileType=EDF\nSamplingRate=128\nCalibration=0.05",
        "",
    ],
)
def test_persysts_comments_stand_for_their_recording(info, tmp_path, caplog):
    write_edf(tmp_path / "eeg/a.edf")
    (tmp_path / "eeg/a.lay").write_text(f"[FileInfo]\n{info}\n[Comments]\n1.0,0,0,1,Cough\n")
    (window,) = imported(tmp_path / "eeg", start="2024-03-01T10:30")
    assert_leads(window)
    assert not caplog.text


def test_comments_without_their_recording_are_passed_over(tmp_path, caplog):
    write_edf(tmp_path / "eeg/a.edf")
    (tmp_path / "eeg/b.lay").write_text("[FileInfo]\nFile=b.edf\nFileType=EDF90\n")
    assert len(imported(tmp_path / "eeg")) == 1
    assert "b.lay: holds only Persyst's comments" in caplog.text


@pytest.mark.parametrize(
    "unit", [b"kOhm", b"KOHMS", b"Ohm", b"k?", b"k\xea", "k\u03a9".encode(), "k\u2126".encode()]
)
def test_a_file_of_impedances_is_named_and_passed_over(unit, tmp_path, caplog):
    write_edf(tmp_path / "eeg/a.edf")
    rows = [
        edfio.EdfSignal(np.linspace(4, 5, 60), 1, label=name, physical_dimension="unit")
        for name in ELECTRODES
    ]
    content = edfio.Edf(rows).to_bytes().replace(b"unit    ", unit.ljust(8))
    (tmp_path / "eeg/check.edf").write_bytes(content)
    assert len(imported(tmp_path / "eeg")) == 1
    assert "check.edf: holds the electrodes' impedances" in caplog.text


def test_a_day_in_an_unknown_unit_is_not_passed_over(tmp_path):
    write_edf(tmp_path / "eeg/a.edf")
    second = write_edf(tmp_path / "eeg/b.edf", at=time(12))
    second.write_bytes(second.read_bytes().replace(b"uV      ", b"units   "))
    with pytest.raises(NeuroprogError, match=r"b\.edf: the unit 'units' is not a voltage"):
        imported(tmp_path / "eeg")


def test_a_file_of_which_mne_reads_only_a_placeholder_is_refused(tmp_path):
    write_edf(tmp_path / "eeg/a.edf", at=time(9))
    file = write_nihon(tmp_path / "eeg/b.EEG", against(sites=scalp(seconds=60)))
    content = bytearray(file.read_bytes())
    struct.pack_into("<I", content, 0x17FE + 0x1C, 10)  # its header now says one second
    file.write_bytes(content)
    with pytest.raises(NeuroprogError, match=r"b\.EEG: MNE reads only a small part.*as EDF"):
        imported(tmp_path / "eeg")


def test_a_file_that_was_cut_short_is_not_just_called_short(tmp_path, caplog):
    write_edf(tmp_path / "eeg/a.edf")
    second = write_edf(tmp_path / "eeg/b.edf", at=time(12))
    second.write_bytes(second.read_bytes()[: 20 * 256 + 3 * 19 * 2 * RATE])
    imported(tmp_path / "eeg")
    assert "b.edf: holds 3 data records, though its header says 20" in caplog.text


@pytest.mark.parametrize(
    ("days", "said"),
    [((1, 5, 9), ""), ((5, 6), "models use no EEG after 72 h"), ((1, 31), "check --rosc")],
)
def test_only_a_very_late_file_casts_doubt_on_the_time_of_rosc(days, said, tmp_path, caplog):
    imported(*(write_edf(tmp_path / f"{day}.edf", day=date(2024, 3, day)) for day in days))
    assert [said in each for each in caplog.messages] == [True] * bool(said)
    assert ("--rosc" in caplog.text) == (31 in days)


def test_an_import_ends_with_what_was_lost_or_refused(tmp_path, cli):
    lines = ["Patient,ROSC time,Files,Age,Pupils,SSEP"]
    for number, dead in enumerate(ELECTRODES[:8]):
        file = write_edf(tmp_path / f"{number}.edf", against(sites=SCALP | {dead: SCALP["Ref"]}))
        if number > 4:
            file.write_bytes(file.read_bytes()[: -19 * 2 * RATE])
        lines.append(f"{number},2024-03-01 08:00,{number}.edf,{60 if number else 'old'},1,1")
    (tmp_path / "sheet.csv").write_text("\n".join([*lines, "8,2024-03-01 08:00,none.edf,60,1,1"]))
    status, out, said = cli("import-cohort", tmp_path / "data", tmp_path / "sheet.csv")
    assert (status, said.count("dead")) == (1, 1)
    table, end = out.split("Lost or in doubt:\n")
    assert [line.split()[-1] for line in table.split("\n")[2:10]] == list(ELECTRODES[:8])
    expected = ["columns Pupils, SSEP", "'old' in row 2", "(and 2 more like it)", "Refused:"]
    expected += ["Row 10: Files", "8 imported, 1 refused."]
    assert all(part in line for part, line in zip(expected, end.splitlines(), strict=True))
