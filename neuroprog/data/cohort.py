"""Finding and reading the patients of a data folder."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from neuroprog.data.clinical import CLINICAL_FIELDS, Clinical, PatientFile, parse_patient_file
from neuroprog.data.eeg import Eeg, find_eeg
from neuroprog.data.fields import Fields
from neuroprog.data.hours import HOUR_S, Hour
from neuroprog.data.observations import Observation, observations_in, settled, split_time
from neuroprog.data.text import read_text, same_name
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.files import PathLike, exists, is_folder, names_in, read_with
from neuroprog.runtime.messages import Problem, listed, quoted, report
from neuroprog.runtime.terminal import progress

SIMULATED = "Simulated"  # the name of a line in the patient file
UNKNOWN_HOSPITAL = "unknown"
NO_OUTCOME = "their outcome is not known"  # a reason to leave patients out
LEVELS_SEARCHED = 5  # a download by wget puts the patients this far down


@dataclass(frozen=True)
class Patient:
    """One patient: the content of the patient file, and the EEG, whose samples are read later."""

    id: str
    path: Path  # of the patient file
    hospital: str
    clinical: Clinical
    poor: bool | None
    cpc: int | None
    eeg: Eeg
    readable: bool  # whether the patient file could be read
    file_problem: Problem | None
    observations_problem: Problem | None = None  # with the file of observations

    @property
    def problems(self) -> list[Problem]:
        return [*self.file_problems, *self.eeg.problems]

    @property
    def file_problems(self) -> list[Problem]:
        return [each for each in (self.file_problem, self.observations_problem) if each]

    @property
    def is_simulated(self) -> bool:
        return self.clinical.predictor(SIMULATED) == 1

    @property
    def eeg_end(self) -> float | None:
        """When the EEG ends, in hours from ROSC, or None without any."""
        return self.eeg.hours[-1].end / HOUR_S if self.eeg.hours else None

    def hours_before(self, horizon: int) -> list[Hour]:
        """Return the hours of EEG that end within `horizon` hours of ROSC."""
        return [hour for hour in self.eeg.hours if hour.index < horizon]


def read_patient(data: PathLike, patient_id: str, *, eeg: bool = True) -> Patient:
    """Read a patient's values and, if `eeg` is set, the headers of their EEG records.

    A damaged file neither raises nor warns. It is listed in the patient's `problems`, and the rest
    is still read.
    """
    folder = Path(data).absolute() / patient_id
    path = folder / f"{patient_id}.txt"
    read = attempt(partial(_read_patient_file, path), path, "all its values are taken as missing")
    path, content, problem = (path, PatientFile(), read) if isinstance(read, Problem) else read
    observed = observations_file(folder)
    found = attempt(partial(_read_observations, observed), observed, "they are taken as missing")
    observations, flaw = ([], found) if isinstance(found, Problem) else found
    # Where the two files disagree, the choice that `settled` makes is the safe one.
    merged, clashes = settled([*content.clinical.observations, *observations])
    if clashes and not problem:
        problem = Problem(path, "; ".join(clashes))
    return Patient(
        id=patient_id,
        path=path,
        hospital=content.hospital or UNKNOWN_HOSPITAL,
        clinical=replace(content.clinical, observations=merged),
        poor=content.poor,
        cpc=content.cpc,
        eeg=find_eeg(folder) if eeg else Eeg(),
        readable=not isinstance(read, Problem),
        file_problem=problem,
        observations_problem=flaw,
    )


def observations_file(folder: Path) -> Path:
    """Return the path of the file that holds a patient's rows of a table of observations."""
    return folder / f"{folder.name}_observations.txt"


def _read_observations(path: Path) -> tuple[list[Observation], Problem | None]:
    fields = Fields(read_text(path) if read_with(path, partial(exists, path)) else "")
    found = observations_in(fields)
    fields.flaws += [f"{name}: has no time" for name, _ in fields.lines if not split_time(name)]
    return found, Problem(path, f"{listed(fields.flaws)}; ignoring that") if fields.flaws else None


def _read_patient_file(path: Path) -> tuple[Path, PatientFile, Problem | None]:
    """Return a patient file's path as it is spelled on disk, its content, and what is wrong."""
    path = own_text_file(path.parent) or path
    fields = Fields(read_text(path))
    content = read_with(path, partial(parse_patient_file, fields, path.parent.name))
    notes = [f"{'; '.join(fields.flaws)}; ignoring that"] if fields.flaws else []
    if absent := [name for name in CLINICAL_FIELDS if name not in fields]:
        notes.append(f"has no line for {listed(absent, 6)}; taken as missing")
    return path, content, Problem(path, "; ".join(notes), bool(fields.flaws)) if notes else None


def require_patient(data: PathLike, patient_id: str) -> None:
    """Raise FileError unless the data folder has this patient.

    `read_patient` alone would take a mistyped id for a patient of whom nothing is known.
    """
    if Path(patient_id).name != patient_id or not _may_be_patient(Path(data, patient_id)):
        known = listed(find_patients(data)[0])
        raise FileError(Path(data), f"has no patient {quoted(patient_id)}, only {known}")


def read_cohort(data: PathLike, *, eeg: bool = True, report_eeg: bool = True) -> list[Patient]:
    """Read every patient in order of id, and warn once for each file that has a problem.

    Without `eeg` the records are not looked at, and without `report_eeg` they get no warnings.
    """
    patient_ids, problems = find_patients(data)
    report(problems)
    patients = []
    with progress("Reading headers" if eeg else "", len(patient_ids)) as advance:
        for patient_id in patient_ids:
            patients.append(read_patient(data, patient_id, eeg=eeg))
            report(patients[-1].problems if report_eeg else patients[-1].file_problems)
            advance()
    return patients


def hospital_names(patients: list[Patient]) -> list[str]:
    """Return each patient's hospital. Names that differ only in case get one spelling."""
    spellings: dict[str, str] = {}
    for name in sorted({patient.hospital for patient in patients}):
        spellings.setdefault(name.casefold(), name)
    return [spellings[patient.hospital.casefold()] for patient in patients]


def find_patients(data: PathLike) -> tuple[list[str], list[Problem]]:
    """Return the sorted patient ids, and a problem for each folder that had to be skipped.

    A folder is skipped if it is unreadable, or has records but no patient file. Raises FileError if
    there are no patients, or if the layout is that of I-CARE release 1.0.
    """
    root = Path(data)
    if not is_folder(root):
        raise FileError(root, "is not a folder" if exists(root) else "no such folder")
    patient_ids, problems = [], []
    for folder in (root / name for name in _names(root)):
        if _may_be_patient(folder):
            patient_ids.append(folder.name)
        elif problem := attempt(partial(_why_no_patient, folder), folder, "the folder is skipped"):
            problems.append(problem)
    if not patient_ids:
        raise FileError(root, _why_no_patients(root))
    if any(
        name.startswith("ICARE_") and exists(root / name / f"{name}.tsv") for name in patient_ids
    ):
        raise FileError(
            root, "has the layout of I-CARE release 1.0, which is not supported; use release 2.1"
        )
    return patient_ids, problems


def _may_be_patient(folder: Path) -> bool:
    """Whether `folder` holds a patient file, or cannot be inspected and so might.

    The latter counts, so that no patient vanishes from the outputs, unless its name ends like a
    file's.
    """
    found = attempt(lambda: is_folder(folder) and bool(own_text_file(folder)), folder, "")
    return not folder.suffix[1:].isalpha() if isinstance(found, Problem) else found


def _why_no_patient(folder: Path) -> Problem | None:
    """Return why a folder is skipped, or None if nothing suggests that it is a patient's."""
    names = read_with(folder, lambda: names_in(folder)) if is_folder(folder) else []
    if names and not os.access(folder, os.X_OK):
        raise FileError(folder, "permission denied")
    if any(name.lower().endswith((".hea", ".mat")) for name in names):
        return Problem(folder / f"{folder.name}.txt", "is absent; the folder is skipped")
    return None


def own_text_file(folder: Path) -> Path | None:
    """Return the `.txt` that is named after its folder, as `0284/0284.txt`, or None.

    This file makes a folder a patient. The case of its name does not matter.
    """
    path = folder / f"{folder.name}.txt"
    if exists(path):
        return path
    wanted = same_name(path.name)
    return next((folder / name for name in _names(folder) if same_name(name) == wanted), None)


def _names(folder: Path) -> list[str]:
    """Return the names in a folder, or none if it cannot be listed. A machine fault is raised."""
    with suppress(FileError):
        return read_with(folder, lambda: names_in(folder))
    return []


def _subfolders(folder: Path) -> list[Path]:
    return [folder / name for name in _names(folder) if is_folder(folder / name)]


def _why_no_patients(root: Path) -> str:
    if own_text_file(root.resolve()):
        return f"is one patient's folder, one level too low; use {root.resolve().parent}"
    level = _subfolders(root)
    for depth in range(1, LEVELS_SEARCHED + 1):
        level = [child for folder in level[:50] for child in _subfolders(folder)]
        if found := next(filter(own_text_file, level), None):
            levels = "one level" if depth == 1 else f"{depth} levels"
            return f"is {levels} too high; the patients are in {found.parent}"
    return "holds no patients; each needs a folder with a .txt of its own name, as 0284/0284.txt"
