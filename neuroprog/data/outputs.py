"""Reading and writing the Challenge's output files, `OUTPUTS/ID/ID.txt`."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.data.clinical import check_patient_id, outcome_name, parse_outcome
from neuroprog.data.cohort import own_text_file
from neuroprog.data.fields import Fields, parse_number
from neuroprog.data.text import read_text
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import is_file, is_folder, write_text
from neuroprog.runtime.ownership import is_ignored, make_ignored_folder

DECIMALS = 3  # the scorer sees no more digits than these
SUREST = 0.0005  # a probability written as 0.000 may be this large
_OUTPUT_LINES = {"patient", "outcome", "outcomeprobability", "cpc"}


class Output(NamedTuple):
    """The prediction for one patient, as the Challenge scores it."""

    outcome: int  # 0 for Good, 1 for Poor
    probability: float  # of Poor
    cpc: float

    def rounded(self) -> "Output":
        """Return it as its file has it. Rounding makes ties, and ties change the scores."""
        return Output(self.outcome, round(self.probability, DECIMALS), round(self.cpc, DECIMALS))


def format_lines(patient_id: str, label: str, probability: float, cpc: float) -> str:
    """Return the text of an output file. `label` is "Good" or "Poor"."""
    return (
        f"Patient: {patient_id}\n"
        f"Outcome: {label}\n"
        f"Outcome Probability: {probability:.{DECIMALS}f}\n"
        f"CPC: {cpc:.{DECIMALS}f}\n"
    )


def format_output(patient_id: str, output: Output) -> str:
    return format_lines(patient_id, outcome_name(bool(output.outcome)), *output[1:])


def write_output(outputs: Path, patient_id: str, output: Output) -> None:
    if not is_ignored(outputs):
        make_ignored_folder(outputs / patient_id)
    write_text(outputs / patient_id / f"{patient_id}.txt", format_output(patient_id, output))


def refuse_to_overwrite_data(data: Path, outputs: Path, patient_ids: list[str]) -> None:
    """Raise FileError if writing these patients' outputs would replace anything but outputs.

    A patient file has the same name as an output file, so a mistyped folder could destroy labels.
    """
    for patient_id in patient_ids:
        folder = outputs / patient_id
        path = own_text_file(folder) if is_folder(folder) else None
        if outputs.resolve() == data.resolve() or (path and not _is_output_file(path)):
            cause = "is a patient file, or another that is no output"
            raise FileError(path or folder, f"{cause}; choose another folder for the outputs")


def _is_output_file(path: Path) -> bool:
    try:
        lines = [line for line in read_text(path).split("\n") if line.strip()]
    except FileError:
        return is_file(path) and not path.stat().st_size
    names = [next(iter(Fields(line).names), "") for line in lines]
    return "outcomeprobability" in names and _OUTPUT_LINES.issuperset(names)


def read_output(outputs: Path, patient_id: str) -> Output:
    path = own_text_file(outputs / patient_id)
    if path is None:
        raise FileError(outputs / patient_id / f"{patient_id}.txt", "the output file is missing")
    fields = Fields(read_text(path))
    check_patient_id(fields, patient_id)
    poor = fields.get("Outcome", parse_outcome)
    probability = fields.get("Outcome Probability", partial(parse_number, low=0, high=1))
    # Other entries' regressors stray outside 1 to 5, and the official scorer accepts that.
    cpc = fields.get("CPC", partial(parse_number, low=-100, high=100))
    if fields.flaws:
        raise FileError(path, "; ".join(fields.flaws))
    if poor is None or probability is None or cpc is None:
        name = "Outcome" if poor is None else "CPC" if cpc is None else "Outcome Probability"
        raise FileError(path, f"has no value for {name}")
    return Output(int(poor), probability, cpc)
