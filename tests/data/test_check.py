from neuroprog import check_data
from neuroprog.data.writer import write_record
from tests.cohorts import write_eeg, write_patient
from tests.dsp.signals import noise


def test_it_counts_what_is_there(tmp_path, cli):
    write_eeg(write_patient(tmp_path, "1", True), 5, seconds=36)
    write_record(
        write_patient(tmp_path, "2", False),
        1,
        lambda: [noise(2, 72, 200)],
        ["C3", "C4"],
        200,
        30 * 3600,
    )
    write_patient(tmp_path, "3", hospital="B")
    found = check_data(tmp_path, checksums=True)
    assert {name: (n.good, n.poor, n.unlabelled) for name, n in found.hospitals.items()} == {
        "A": (1, 1, 0),
        "B": (0, 0, 1),
    }
    coverage = [(eeg.patients, round(eeg.hours, 6)) for eeg in found.horizons.values()]
    assert coverage == [(1, 0.01), (1, 0.01), (2, 0.03), (2, 0.03)]
    assert (found.rates, len(found.missing_channels)) == ({128: 1, 200: 1}, 17)
    status, out, _ = cli("check", tmp_path)
    assert (status, out.splitlines()[-1]) == (0, "No faults found.")


def test_a_wrong_unit_is_a_fault(tmp_path, cli):
    header = write_eeg(write_patient(tmp_path, "1"), 5)
    header.write_text(header.read_text().replace("/nu", "/mV"))
    status, out, _ = cli("check", tmp_path)
    assert status == 1
    assert f"{header}: has an implausible voltage scale" in out


def test_only_the_checksums_find_a_changed_sample(tmp_path, cli):
    signal = write_eeg(write_patient(tmp_path, "1"), 5).with_suffix(".mat")
    content = bytearray(signal.read_bytes())
    content[24 + 2 * 19 * 100] ^= 1
    signal.write_bytes(content)
    assert cli("check", tmp_path)[0] == 0
    status, out, _ = cli("check", tmp_path, "--checksums")
    assert status == 1
    assert f"{signal}: has a wrong checksum or first value in Fp1" in out
