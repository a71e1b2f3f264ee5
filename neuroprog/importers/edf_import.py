"""Importing one patient's EDF, BDF or vendors' files as records in the folder of patients."""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

from neuroprog.data.cohort import observations_file
from neuroprog.importers.formats import recordings_in
from neuroprog.importers.patient_update import (
    further_values,
    named_as_in_the_file,
    patient_file_in,
    updated_patient_file,
)
from neuroprog.importers.plan import GivenFile, plan_records
from neuroprog.importers.recording import of_dead
from neuroprog.importers.records import apply_change, change_for_files
from neuroprog.importers.times import parse_iso
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike, exists
from neuroprog.runtime.messages import Problem, counted, listed, report, warn

Moment = datetime | str


@public
def import_edf(
    data: PathLike,
    patient_id: str,
    files: Sequence[PathLike] | PathLike,
    rosc: datetime | str,
    *,
    hospital: str | None = None,
    age: float | str | None = None,
    sex: str | None = None,
    rosc_minutes: float | str | None = None,
    ohca: bool | str | None = None,
    shockable: bool | str | None = None,
    ttm: float | str | None = None,
    outcome: str | None = None,
    cpc: int | str | None = None,
    predictors: Mapping[str, float | bool | str] | None = None,
    start: Sequence[Moment | None] | Moment | None = None,
    mains: int | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Add EDF, BDF or vendors' files to a patient. Nothing changes unless every file can be read.

    What the patient already has is passed over, and a file that has grown extends its records.

    Parameters
    ----------
    data : path
        The folder of patients.
    patient_id : str
        A new patient, or one to add to.
    files : path or sequence of paths
        Recordings, or folders of them. Formats other than EDF, BDF and Persyst's need the extra
        `neuroprog[mne]`.
    rosc : datetime or str
        The time of ROSC on the recorder's clock, such as "2024-03-01T14:30".
    hospital, age, sex, rosc_minutes, ohca, shockable, ttm, outcome, cpc : optional
        Values for the patient file, as docs/data.md lists them.
    predictors : mapping, optional
        Further numbers or truth values for the patient file, such as {"NSE": 33}.
    start : datetime or str, or one for each file, optional
        When the recording began, in place of what the file says.
    mains : {50, 60}, optional
        The mains frequency in Hz.
    overwrite : bool
        Replace the values and records that clash, instead of refusing, and the earlier records of
        these files wherever they were placed.

    Returns
    -------
    list of Path
        The new EEG records' headers.

    Examples
    --------
    >>> import_edf("data", "0001", "day1.edf", "2024-03-01T14:30", age=53, shockable=True)
    """
    require_mains(mains)
    patient_file = patient_file_in(Path(data), patient_id)
    values = {"hospital": hospital, "age": age, "sex": sex, "rosc_minutes": rosc_minutes}
    values |= {"ohca": ohca, "shockable": shockable, "ttm": ttm, "outcome": outcome, "cpc": cpc}
    named = named_as_in_the_file(values) | further_values(predictors or {})
    text, _ = updated_patient_file(patient_file, named, overwrite=overwrite)
    pieces, problems = plan_records(_with_starts(files, start), parse_iso(rosc, "the time of ROSC"))
    change = change_for_files(patient_file.parent, pieces, mains, overwrite=overwrite)
    for file in change.files:
        dead = file.recording.dead_electrodes(file.montage)
        problems += file.problems()
        problems += [Problem(file.recording.path, cause) for cause in of_dead(dead)]
    if change.replaces and exists(observed := observations_file(patient_file.parent)):
        problems.append(Problem(observed, "keeps its hours; if ROSC has moved, import it again"))
    report(problems)
    return apply_change(patient_file, text, change, mains)


def require_mains(mains: int | None) -> None:
    if mains not in {None, 50, 60}:
        raise NeuroprogError(f"the mains frequency must be 50 or 60, not {mains}")


def _with_starts(
    files: Sequence[PathLike] | PathLike, start: Sequence[Moment | None] | Moment | None
) -> list[GivenFile]:
    paths = []
    for given in map(Path, [files] if isinstance(files, str | os.PathLike) else files):
        recordings, others = recordings_in(given)
        paths += recordings
        if others:
            names = listed(each.name for each in others)
            warn(f"{given}: passing over what is no recording: {names}")
    starts = [start] if isinstance(start, Moment) else list(start or [None] * len(paths))
    if len(starts) != len(paths):
        counts = f"{counted(len(starts), 'start')} for {counted(len(paths), 'file')}"
        raise NeuroprogError(
            f"{counts}; give --start once for each file in order, or import them one by one"
        )
    return [
        GivenFile(path, parse_iso(start, "--start") if start else None)
        for path, start in zip(paths, starts, strict=True)
    ]
