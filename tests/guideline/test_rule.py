"""The rule of ERC and ESICM. Each result is taken from its summary in docs/observations.md."""

import csv

import numpy as np
import pytest

import neuroprog
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.writer import write_record
from tests.cohorts import CLINICAL, write_eeg, write_patient

POOR, OPEN, INAPPLICABLE = "poor likely", "indeterminate", "not applicable"
MET, NOT_MET, UNTESTED = "met", "not met", "not tested"
COMA = "Motor score 72h: 2; "
ONE_SIGN = COMA + "Diffuse anoxic injury 3h: yes; "
TWO_SIGNS = ONE_SIGN + "N20 50h: absent; "
NO_REFLEXES = "Pupillary reflex 80h: absent; Corneal reflex 80h: absent; "


@pytest.fixture
def assessed(tmp_path):
    def assess(lines, bursts=(), normal=(), clinical=CLINICAL, **recording):
        folder = write_patient(tmp_path, "p", clinical=clinical + lines.replace("; ", "\n") + "\n")
        for hour in sorted([*bursts, *normal]):
            write_eeg(folder, hour, bursts=hour in bursts, **{"seconds": 60} | recording)
        (row,) = neuroprog.apply_guideline(tmp_path)
        return row

    return assess


@pytest.mark.parametrize(
    ("criterion", "lines", "state"),
    [
        ("reflexes", "Pupillary reflex 72h: absent; Corneal reflex 72h: absent", MET),
        ("reflexes", "Pupillary reflex 71.9h: absent; Corneal reflex 72h: absent", UNTESTED),
        ("reflexes", "Pupillary reflex 72h: absent", UNTESTED),
        ("reflexes", "Corneal reflex 72h: absent", UNTESTED),
        ("reflexes", "Pupillary reflex 72h: present", NOT_MET),
        ("reflexes", "Pupillary reflex 72h: absent; Corneal reflex 72h: present", NOT_MET),
        ("reflexes", NO_REFLEXES + "Pupillary reflex 96h: present", NOT_MET),
        ("reflexes", NO_REFLEXES + "Corneal reflex 73h: present", MET),
        ("reflexes", NO_REFLEXES + "Corneal reflex 80h: present", NOT_MET),  # the other side
        ("n20", "N20 24h: absent", MET),
        ("n20", "N20 23.9h: absent", UNTESTED),
        ("n20", "N20 30h: present", NOT_MET),
        ("n20", "N20 30h: unilaterally absent", NOT_MET),
        ("n20", "N20 30h: absent; N20 90h: present", NOT_MET),
        ("n20", "N20 30h: present; N20 90h: bilaterally absent", MET),
        ("n20", "N20 30h: present; N20 30.1h: absent", NOT_MET),  # the other side
        ("n20", "N20: absent", UNTESTED),
        ("eeg", "EEG reading 24.1h: highly malignant", MET),
        ("eeg", "EEG reading 24h: highly malignant", UNTESTED),
        ("eeg", "EEG reading 30h: malignant", NOT_MET),
        ("eeg", "EEG reading 30h: highly malignant; EEG reading 80h: malignant", NOT_MET),
        ("nse", "NSE 48h: 60.1", MET),
        ("nse", "NSE 48h: 60", NOT_MET),
        ("nse", "NSE 36h: 61", MET),
        ("nse", "NSE 84h: 61", MET),
        ("nse", "NSE 35.9h: 200; NSE 84.1h: 200", UNTESTED),
        ("nse", "NSE 48h: 70; NSE 72h: 40", MET),
        ("status_myoclonus", "Status myoclonus 72h: yes", MET),
        ("status_myoclonus", "Status myoclonus 10h: yes; Status myoclonus 60h: no", MET),
        ("status_myoclonus", "Status myoclonus 72.1h: yes", UNTESTED),
        ("status_myoclonus", "Status myoclonus 30h: no", NOT_MET),
        ("imaging", "Diffuse anoxic injury 1h: yes", MET),
        ("imaging", "Diffuse anoxic injury 300h: yes", MET),
        ("imaging", "Diffuse anoxic injury 1h: no", NOT_MET),
        ("imaging", "Diffuse anoxic injury 1h: not done", UNTESTED),
    ],
)
def test_each_criterion_and_its_window(assessed, criterion, lines, state):
    second = "N20 50h: absent; " if criterion == "imaging" else "Diffuse anoxic injury 3h: yes; "
    row = assessed(COMA + second + lines)
    assert (row[criterion], row["result"]) == (state, POOR if state == MET else OPEN)


def test_nse_is_one_criterion_however_often(assessed):
    assert assessed(COMA + "NSE 48h: 90; NSE 72h: 120")["result"] == OPEN


@pytest.mark.parametrize(
    ("motor", "result"),
    [
        ("", INAPPLICABLE),
        ("Motor score 71.9h: 1", INAPPLICABLE),
        ("Motor score 72h: 3", POOR),
        ("Motor score 72h: 4", OPEN),
        ("Motor score 72h: 5", OPEN),
        ("Motor score 72h: 6", INAPPLICABLE),
        ("Motor score 72h: 1; Motor score 120h: 6", INAPPLICABLE),
        ("Motor score 72h: 1; Motor score 120h: 4", OPEN),
        ("Motor score 72h: 4; Motor score 120h: 1", POOR),
        ("Motor score 40h: 6; Motor score 72h: 1", OPEN),
        ("Motor score 72h: 1; Sedation 0h: yes", INAPPLICABLE),
        ("Motor score 72h: 1; Temperature 70h: 34", INAPPLICABLE),
        ("Motor score 72h: 1; Sedation 75h: yes; Motor score 90h: 6", INAPPLICABLE),
        ("Motor score 72h: 4; Sedation 75h: yes; Motor score 90h: 1", OPEN),
    ],
)
def test_the_motor_score_decides_whether_it_applies(assessed, motor, result):
    assert assessed("N20 50h: absent; NSE 48h: 99; " + motor)["result"] == result


def test_it_is_for_adults(assessed):
    assert assessed(TWO_SIGNS, clinical=CLINICAL.replace("60", "17"))["result"] == INAPPLICABLE
    assert assessed(TWO_SIGNS, clinical=CLINICAL.replace("60", "18"))["result"] == POOR


@pytest.mark.parametrize(
    ("lines", "is_favourable"),
    [
        ("NSE 24h: 16.9", True),
        ("NSE 24h: 17", False),
        ("EEG reading 72h: benign", True),
        ("EEG reading 12h: benign; EEG reading 60h: malignant", True),
        ("EEG reading 72.1h: benign", False),
        ("Normal MRI 72h: yes", True),
        ("Normal MRI 168h: yes", True),
        ("Normal MRI 71h: yes; Normal MRI 169h: yes", False),
        ("Normal MRI 100h: no", False),
    ],
)
def test_a_favourable_sign_makes_it_indeterminate(assessed, lines, is_favourable):
    row = assessed(TWO_SIGNS + lines)
    assert (row["result"], bool(row["favourable_signs"])) == (
        OPEN if is_favourable else POOR,
        is_favourable,
    )
    assert ("disagree" in row["reason"]) == is_favourable


@pytest.mark.parametrize(
    ("lines", "confounder"),
    [
        ("Sedation 0h: yes; Sedation 68h: no", None),
        ("Sedation 0h: yes; Sedation 68.1h: no", "within 12 h of the end of sedation"),
        ("Sedation 0h: yes; Sedation 90h: no", "under sedation"),
        ("Sedation 81h: yes; Sedation 90h: no", None),
        ("Propofol 0h: 200; Propofol 90h: 0", "under sedation"),
        ("midazolam (mg/h) 0h: 2,5; Midazolam 75h: 0", "within 12 h"),
        ("Propofol 0h: 200; Propofol 40h: 0", None),
        ("Propofol 0h: 200; Sedation 40h: no", None),
        ("Propofol 0h: 200; Fentanyl 0h: 50 µg/h; Propofol 40h: 0; Fentanyl 99h: 0", "under sed"),
        ("Sedation 70h: no; Propofol 70h: 20; Propofol 99h: 0", "under sedation"),
        ("Rocuronium 79.5h: 50; Sedation 90h: no", "under sedation"),
        ("Noradrenaline 0h: 5", None),
        ("Temperature 5h: 34.9; Temperature 90h: 37", "below 35 °C"),
        ("Temperature 5h: 33; Temperature 79h: 35", None),
    ],
)
def test_confounders_set_aside_examinations_and_eeg_but_no_other_test(assessed, lines, confounder):
    others = "N20 80h: absent; NSE 80h: 99; Diffuse anoxic injury 80h: yes; Motor score 150h: 1; "
    row = assessed(NO_REFLEXES + "EEG reading 80h: highly malignant; " + others + lines)
    assert [row[name] for name in ("reflexes", "eeg")] == [UNTESTED if confounder else MET] * 2
    assert [row[name] for name in ("n20", "nse", "imaging", "result")] == [MET, MET, MET, POOR]
    assert (confounder in row["confounders"]) if confounder else "count" not in row["confounders"]


def test_myoclonus_is_an_examination_too(assessed):
    row = assessed(ONE_SIGN + "Status myoclonus 20h: yes; Sedation 0h: yes; Sedation 30h: no")
    assert (row["status_myoclonus"], row["result"]) == (UNTESTED, OPEN)


def test_a_reflex_that_returns_under_sedation_still_withdraws_the_criterion(assessed):
    row = assessed(ONE_SIGN + NO_REFLEXES + "Sedation 85h: yes; Pupillary reflex 90h: present")
    assert (row["reflexes"], row["result"]) == (NOT_MET, OPEN)


def test_what_was_never_recorded_is_said(assessed):
    row = assessed(TWO_SIGNS)
    assert row["result"] == POOR
    assert "sedation was never recorded; temperature was never recorded" in row["reason"]
    row = assessed(TWO_SIGNS + "Sedation 90h: no; Temperature 1h: 37")
    assert row["confounders"] == "sedation was not recorded before 90 h"


@pytest.mark.parametrize(
    ("lines", "eeg", "state", "source"),
    [
        ("", {"bursts": [24]}, MET, "automatic"),
        ("", {"bursts": [23]}, UNTESTED, ""),
        ("", {"bursts": [30], "normal": [80]}, NOT_MET, "automatic"),
        ("", {"bursts": [30], "seconds": 20}, UNTESTED, "automatic"),
        ("Sedation 0h: yes; Sedation 25h: no", {"bursts": [30]}, UNTESTED, ""),
        ("EEG reading 30h: malignant", {"bursts": [30, 60]}, NOT_MET, "reader"),
        ("EEG reading 80h: highly malignant", {"normal": [75, 80]}, MET, "reader"),
        ("EEG reading 80h: highly malignant", {"normal": [81]}, NOT_MET, "automatic"),
        ("EEG reading 80h: highly malignant", {"normal": [81], "seconds": 20}, MET, "reader"),
    ],
)
def test_our_reading_beside_a_readers(assessed, lines, eeg, state, source):
    row = assessed(ONE_SIGN + lines, **eeg)
    assert (row["eeg"], row["eeg_source"]) == (state, source)
    assert row["result"] == (POOR if state == MET else OPEN)


def test_an_eeg_in_the_wrong_unit_is_not_tested(assessed, tmp_path):
    signals = np.random.default_rng(0).normal(0, 0.02, (19, 128 * 60))
    write_record(tmp_path / "p", 1, lambda: [signals], ELECTRODES, 128, 40 * 3600)
    assert assessed(ONE_SIGN)["eeg"] == UNTESTED


@pytest.mark.parametrize(
    ("lines", "result"),
    [
        ("", OPEN),
        ("EEG reactivity 20h: present", OPEN),
        ("EEG reactivity 20h: absent", POOR),
        ("EEG reading 20h: malignant", POOR),
    ],
)
def test_our_benign_is_favourable_unless_someone_saw_more(assessed, lines, result):
    assert assessed(TWO_SIGNS + lines, normal=[20])["result"] == result


@pytest.mark.parametrize("content", [b"\0\0\0\1", b"Sedation 0h: perhaps\n", b"Sedation: yes\n"])
def test_damaged_observations_never_give_poor(assessed, tmp_path, content):
    (tmp_path / "p").mkdir()
    (tmp_path / "p" / "p_observations.txt").write_bytes(content)
    assert assessed(TWO_SIGNS)["result"] == INAPPLICABLE
    assert [each.path.name for each in neuroprog.check_data(tmp_path).faults] == [
        "p_observations.txt"
    ]


def test_the_command_writes_a_row_for_each_simulated_patient(tmp_path, cli):
    data, table = tmp_path / "data", tmp_path / "rule.csv"
    cli("simulate", data, "--patients=20", "--seconds=10", "--every=72", "--observations")
    status, printed, _ = cli("guideline", data, table)
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
    assert (status, [row["patient"] for row in rows]) == (0, [f"{n:04}" for n in range(1, 21)])
    assert {row["result"] for row in rows} == {POOR, OPEN, INAPPLICABLE}
    assert POOR in printed
    table.write_text("patient,age\n1,2\n")
    assert (cli("guideline", data, table)[0], table.read_text()) == (1, "patient,age\n1,2\n")
