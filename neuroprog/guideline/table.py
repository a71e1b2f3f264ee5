"""The guideline's result for each patient of a folder, as a table and in words."""

from functools import partial
from pathlib import Path

from neuroprog.data.cohort import find_patients, read_patient
from neuroprog.guideline.readings import OurReadings, Reading
from neuroprog.guideline.rule import CRITERIA, Assessment, assess
from neuroprog.runtime.arguments import public
from neuroprog.runtime.files import PathLike, write_csv
from neuroprog.runtime.messages import report
from neuroprog.runtime.ownership import prepare, table_of
from neuroprog.runtime.parallel import run_jobs

COLUMNS = (
    "patient",
    "result",
    *CRITERIA,
    "eeg_source",
    "favourable_signs",
    "confounders",
    "reason",
)


@public
def apply_guideline(data: PathLike, table: PathLike | None = None) -> list[dict[str, str]]:
    """Apply the rule of ERC and ESICM to each patient's observations and EEG. It needs no model.

    This is research software, and our account of the guideline is from summaries.

    Parameters
    ----------
    data : path
        The folder of patients.
    table : path, optional
        A CSV file to write the rows to.

    Returns
    -------
    list of dict
        One row for each `patient`, whose `result` is "poor likely", "indeterminate" or "not
        applicable". docs/observations.md has the other columns.

    Examples
    --------
    >>> [row["patient"] for row in apply_guideline("data") if row["result"] == "poor likely"]
    """
    if table is not None:
        prepare(Path(table), table_of(COLUMNS))
    patient_ids, problems = find_patients(data)
    report(problems)
    rows = list(run_jobs(partial(_row, Path(data).absolute()), patient_ids, "Assessing", "threads"))
    if table is not None:
        write_csv(Path(table), COLUMNS, (list(row.values()) for row in rows))
    return rows


def summary_of(assessment: Assessment) -> str:
    """Return the sentence that says why the rule has its result."""
    if assessment.cause:
        return f"The rule does not apply, as {assessment.cause}."
    met = sum(each.state == "met" for each in assessment.criteria.values())
    count = f"{('No', 'One', 'Two', 'Three', 'Four', 'Five', 'Six')[met]} "
    count += "criteria are met" if met > 1 else "criterion is met"
    if met < 2:
        return f"{count}, and the rule needs two."
    if assessment.favourable:
        return f"{count}, but the signs disagree: there is a favourable one too."
    return f"{count}, and there is no favourable sign."


def _row(data: Path, patient_id: str) -> dict[str, str]:
    patient = read_patient(data, patient_id)
    report(patient.problems)
    assessment = assess(patient, OurReadings(patient.eeg.hours))
    criteria, eeg = assessment.criteria, assessment.criteria["eeg"].findings
    met = (it for each in criteria.values() if each.state == "met" for it in each.findings)
    parts = {
        "Against": "; ".join(map(str, met)),
        "In favour": "; ".join(map(str, assessment.favourable)),
        "Note": "; ".join(assessment.confounders),
    }
    sentences = [f"{title}: {text}." for title, text in parts.items() if text]
    cells = [
        patient.id,
        assessment.result,
        *(each.state for each in criteria.values()),
        "" if not eeg else "automatic" if isinstance(eeg[-1], Reading) else "reader",
        parts["In favour"],
        parts["Note"],
        " ".join([summary_of(assessment), *sentences]),
    ]
    return dict(zip(COLUMNS, cells, strict=True))
