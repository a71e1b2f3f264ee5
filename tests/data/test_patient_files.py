import codecs
import math

import pytest

from neuroprog.data.clinical import Clinical
from neuroprog.data.cohort import find_patients, read_patient, require_patient
from neuroprog.data.outputs import Output, read_output, refuse_to_overwrite_data, write_output
from neuroprog.runtime.errors import FileError
from tests.cohorts import write_eeg, write_patient

CLEAN = (
    "Patient: 0284\nHospital: Zürich\nAge: 53\nSex: Male\nROSC: 7.5\nOHCA: True\n"
    "Shockable Rhythm: False\nTTM: nan\nOutcome: Good\nCPC: 1\n"
)
RESAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "title and blank lines": lambda text: ("My notes\n\n" + text.replace("\n", "\n\n")).encode(),
    "spaces": lambda text: text.replace(": ", " :  ").replace("\n", " \n ").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
}


def patient_of(folder, content):
    (folder / "0284").mkdir()
    (folder / "0284/0284.txt").write_bytes(content)
    return read_patient(folder, "0284")


def assert_clean(patient):
    assert patient.clinical == Clinical(53, True, 7.5, True, False, None)
    assert (patient.hospital, patient.poor, patient.cpc) == ("Zürich", False, 1)
    assert patient.problems == []


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_patient_file_reads_as_the_clean_one(tmp_path, form):
    assert_clean(patient_of(tmp_path, RESAVED[form](CLEAN)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Age: 53", "AGE: 53.0"),
        ("Male", "m"),
        ("True", "yes"),
        ("True", "1"),
        ("False", "NO"),
        ("False", "0"),
        ("nan", "NA"),
        ("nan", ""),
        ("Good", "good"),
        ("CPC: 1", "cpc: 1.0"),
        ("Shockable Rhythm", "shockable_rhythm"),
        ("Patient: 0284", "Patient: 284"),
        ("Outcome: Good\n", ""),
    ],
)
def test_a_retyped_value_reads_as_the_clean_one(tmp_path, old, new):
    assert_clean(patient_of(tmp_path, CLEAN.replace(old, new).encode()))


@pytest.mark.parametrize(
    ("old", "new", "message", "age", "poor"),
    [
        ("53", "530", "Age: '530' is not between 0 and 120", None, False),
        ("53", "fifty", "Age: 'fifty' is not a number", None, False),
        ("53", "53\nAge: 35", "Age: is given more than once", None, False),
        ("7.5", "1,200", "ROSC: '1,200' may be 1.2 or 1200", 53, False),
        ("CPC: 1", "CPC: 5", "Outcome: Good contradicts CPC 5", 53, None),
        ("Good", "Fair", "Outcome: 'Fair' is not Good or Poor", 53, None),
        ("0284", "0285", "Patient: '0285' is not the folder's name", 53, False),
    ],
)
def test_an_impossible_value_is_named_and_costs_only_itself(tmp_path, old, new, message, age, poor):
    patient = patient_of(tmp_path, CLEAN.replace(old, new).encode())
    (problem,) = patient.problems
    assert f"0284.txt: {message}" in str(problem)
    assert (patient.clinical.age, patient.poor, patient.clinical.male) == (age, poor, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"hello", "none of a patient file's"),
        (b"x" * 1_000_001, "larger than the limit"),
    ],
    ids=range(5),
)
def test_an_unreadable_patient_file_leaves_the_eeg(tmp_path, content, cause):
    patient_of(tmp_path, content)
    write_eeg(tmp_path / "0284", 3)
    patient = read_patient(tmp_path, "0284")
    assert cause in patient.file_problem.cause
    assert (patient.clinical, len(patient.eeg.hours)) == (Clinical(), 1)


def test_stray_files_and_odd_paths_change_nothing(tmp_path):
    data = tmp_path / "données de l'unité 2"
    folder = write_patient(data, "0284")
    write_eeg(folder, 3)
    for name in ("._0284.txt", "index.html", "._0284_001_003_EEG.hea", "RECORDS"):
        (folder / name).write_bytes(b"\0\5")
        (data / name).write_bytes(b"\0\5")
    (data / "notes").mkdir()
    assert find_patients(data) == (["0284"], [])
    patient = read_patient(data, "0284")
    assert (patient.problems, len(patient.eeg.hours)) == ([], 1)


def test_a_wrong_level_or_release_is_said(tmp_path):
    write_patient(tmp_path / "i-care/training", "0284")
    (write_patient(tmp_path / "old", "ICARE_0284") / "ICARE_0284.tsv").touch()
    for path, message in {
        "i-care": "one level too high",
        "i-care/training/0284": "one level too low",
        "old": "release 1.0",
        "absent": "no such folder",
    }.items():
        with pytest.raises(FileError, match=message):
            find_patients(tmp_path / path)


@pytest.mark.parametrize("patient_id", ["284", "", "../data/0284"])
def test_a_mistyped_id_is_no_patient(tmp_path, patient_id):
    write_patient(tmp_path / "data", "0284")
    with pytest.raises(FileError, match=r"has no patient .* only 0284"):
        require_patient(tmp_path / "data", patient_id)


@pytest.mark.parametrize("form", RESAVED)
def test_an_output_file_is_four_lines_and_may_be_resaved(tmp_path, form):
    write_output(tmp_path, "0284", Output(1, 0.91249, 4.63))
    path = tmp_path / "0284/0284.txt"
    text = path.read_text()
    assert text == "Patient: 0284\nOutcome: Poor\nOutcome Probability: 0.912\nCPC: 4.630\n"
    path.write_bytes(RESAVED[form](text))
    assert read_output(tmp_path, "0284") == (1, 0.912, 4.63)


def test_outputs_never_replace_patient_files(tmp_path):
    write_patient(tmp_path / "labels", "0284", poor=True)
    with pytest.raises(FileError, match="is a patient file"):
        refuse_to_overwrite_data(tmp_path / "data", tmp_path / "labels", ["0284"])


def test_further_lines_are_predictors_and_a_note_is_no_problem(tmp_path):
    lines = "NSE 48h: 33,5\nPupils: no\nLactate: NA\nNote: seen twice\nS100B: 1\nS100B: 2\n"
    patient = patient_of(tmp_path, (CLEAN + lines).encode())
    clinical = patient.clinical
    assert (clinical.further, patient.problems) == ((("Pupils", 0),), [])
    assert clinical.predictor("nse_48H") == clinical.predictor("NSE") == 33.5
    assert all(math.isnan(clinical.predictor(name)) for name in ("Lactate", "Note", "CPC", "pH"))
    assert clinical.predictor_flaw("note") == "Note: 'seen twice' is not a number"
    assert "more than once" in clinical.predictor_flaw("S100B")
    assert clinical.predictor_flaw("Lactate") is None


@pytest.mark.parametrize(
    ("text", "age"),
    [("89+", 89), (">89", 90), ("≥ 90", 90), ("90 or older", 90), ("53 years", 53), (">18", None)],
)
def test_a_pooled_or_spelled_out_age(tmp_path, text, age):
    assert patient_of(tmp_path, CLEAN.replace("53", text).encode()).clinical.age == age
