import pytest

from neuroprog.data.outputs import Output, write_output
from neuroprog.evaluation.predictions import Predictions, patients_with_outcome, read_predictions
from neuroprog.evaluation.scores import official_scores
from neuroprog.runtime.errors import FileError

GOOD, POOR = "Outcome: Good\nCPC: 1", "Outcome: Poor\nCPC: 5"


def write_files(folder, *texts):
    for index, text in enumerate(texts):
        (folder / f"p{index}").mkdir(parents=True)
        (folder / f"p{index}" / f"p{index}.txt").write_text(f"Patient: p{index}\n{text}\n")
    return folder


def test_predictions_in_memory_score_as_their_files_do(tmp_path):
    labels = write_files(tmp_path / "labels", GOOD, POOR)
    outputs = [Output(1, 0.9996, 1.0005), Output(1, 0.9999, 4.12345)]
    for index, output in enumerate(outputs):
        write_output(tmp_path / "out", f"p{index}", output)
    rounded = [output.rounded() for output in outputs]
    scores = official_scores(Predictions.of(patients_with_outcome(labels), rounded))
    assert scores == official_scores(
        read_predictions(patients_with_outcome(labels), tmp_path / "out")
    )
    assert scores["Outcome AUROC"] == 0.5


def test_another_entrys_further_decimals_count(tmp_path):
    texts = (f"{POOR}\nOutcome Probability: {value}" for value in (0.9996, 0.9999))
    outputs = write_files(tmp_path / "out", *texts)
    result = read_predictions(
        patients_with_outcome(write_files(tmp_path / "labels", GOOD, POOR)), outputs
    )
    assert official_scores(result)["Outcome AUROC"] == 1


@pytest.mark.parametrize(
    "label", ["Age: 50", "Outcome: Por\nCPC: 4", "Outcome: Good\nCPC: 5", f"{GOOD}\nOutcome: Poor"]
)
def test_a_missing_or_invalid_outcome_is_left_out_aloud(tmp_path, caplog, label):
    patients = patients_with_outcome(write_files(tmp_path, GOOD, label))
    assert [patient.id for patient in patients] == ["p0"]
    assert "leaving out 1 patient of 2 whose outcome is missing or invalid: p1" in caplog.text


def test_a_missing_cpc_keeps_the_outcome(tmp_path, caplog):
    assert len(patients_with_outcome(write_files(tmp_path, GOOD, "Outcome: Poor"))) == 2
    assert "the CPC scores leave out 1 patient with no valid CPC: p1" in caplog.text


def test_unlabelled_data_is_an_error(tmp_path):
    with pytest.raises(FileError, match="no patient file has a valid Outcome"):
        patients_with_outcome(write_files(tmp_path, "Age: 50"))


def test_spellings_of_a_hospital_are_one(tmp_path):
    patients = patients_with_outcome(
        write_files(tmp_path, *(f"Hospital: {x}\n{GOOD}" for x in "aA"))
    )
    assert list(Predictions.of(patients, [Output(0, 0.1, 1)] * 2).hospitals) == ["A", "A"]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ([], "out: no such folder"),
        ([f"{GOOD}\nOutcome Probability: 0.1"], r"p1\.txt: the output file is missing$"),
        ([f"{GOOD}\nOutcome Probability: 1.5"], r"p0\.txt: Outcome Probability.*2 of 2 outputs"),
        ([GOOD, GOOD], r"p0\.txt: has no value for Outcome Probability"),
    ],
)
def test_a_bad_output_is_named(tmp_path, outputs, message):
    labels = write_files(tmp_path / "labels", GOOD, POOR)
    with pytest.raises(FileError, match=message):
        read_predictions(patients_with_outcome(labels), write_files(tmp_path / "out", *outputs))
