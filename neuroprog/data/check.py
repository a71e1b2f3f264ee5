"""The survey of a data folder: what it holds, and what is wrong with its files."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path

from neuroprog.data.cohort import Patient, find_patients, hospital_names, read_patient
from neuroprog.data.eeg import Eeg, one_problem_a_file
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HORIZONS, HOUR_S, Window
from neuroprog.data.record import Record, read_header, wrong_checksums
from neuroprog.data.silence import why_empty, wrong_scale
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import Problem, counted, listed, printable
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.terminal import print_table


@dataclass(frozen=True)
class Outcomes:
    good: int
    poor: int
    unlabelled: int


@dataclass(frozen=True)
class Coverage:
    patients: int
    hours: float


@dataclass(frozen=True)
class DataCheck:
    """What `check_data` found. `horizons` is keyed by hours from ROSC."""

    data: Path
    patients: int
    hospitals: Mapping[str, Outcomes]
    horizons: Mapping[int, Coverage]
    records: int  # the EEG records that can be used
    rates: Mapping[float, int]  # Hz -> records
    missing_channels: Mapping[str, int]  # name -> records without it
    problems: tuple[Problem, ...]

    @property
    def faults(self) -> tuple[Problem, ...]:
        """The problems that cause data to be lost or possibly misread; the rest are notes."""
        return tuple(problem for problem in self.problems if problem.is_loss)


@dataclass(frozen=True)
class _Findings:
    """What the survey found for one patient. The records are left out, to save memory."""

    patient: Patient
    seconds: dict[int, float]  # by horizon
    rates: Counter[float]
    missing_channels: Counter[str]
    problems: tuple[Problem, ...]


@public
def check_data(data: PathLike, *, checksums: bool = False) -> DataCheck:
    """Survey a data folder from its headers, file sizes and a few seconds of each record.

    Parameters
    ----------
    data : path
        The folder of patients.
    checksums : bool
        Also read every EEG sample, to verify the headers' checksums and first values.

    Returns
    -------
    DataCheck
        Its `problems` each have a `path` and a `cause`. `faults` are the problems that cause
        data to be lost or possibly misread.
    """
    patient_ids, problems = find_patients(data)
    check = partial(_check_patient, Path(data).absolute(), checksums)
    found = list(run_jobs(check, patient_ids, "Checking", "threads" if checksums else "serial"))
    patients = [findings.patient for findings in found]
    labels = [patient.poor for patient in patients]
    outcomes = Counter(zip(hospital_names(patients), labels, strict=True))
    rates = sum((findings.rates for findings in found), Counter[float]())
    missing = sum((findings.missing_channels for findings in found), Counter[str]())
    return DataCheck(
        data=Path(data),
        patients=len(patients),
        hospitals={
            name: Outcomes(outcomes[name, False], outcomes[name, True], outcomes[name, None])
            for name in sorted({name for name, _ in outcomes})
        },
        horizons={
            horizon: Coverage(
                sum(findings.seconds[horizon] > 0 for findings in found),
                sum(findings.seconds[horizon] for findings in found) / HOUR_S,
            )
            for horizon in HORIZONS
        },
        records=rates.total(),
        rates=dict(sorted(rates.items())),
        missing_channels={name: missing[name] for name in ELECTRODES if missing[name]},
        problems=(*problems, *(problem for findings in found for problem in findings.problems)),
    )


def print_check(result: DataCheck) -> None:
    contents = f"{counted(result.patients, 'patient')}, {counted(result.records, 'EEG record')}"
    print(printable(f"{result.data}: {contents}"))
    print_table(
        ("Hospital", "Good", "Poor", "Unlabelled"),
        [(name, n.good, n.poor, n.unlabelled) for name, n in result.hospitals.items()],
        "Patients",
    )
    print_table(
        ("Horizon", "Patients with EEG", "Hours of EEG"),
        [(f"{at} h", eeg.patients, f"{eeg.hours:,.2f}") for at, eeg in result.horizons.items()],
        "EEG",
    )
    if result.rates:
        rates = [(f"{rate:g} Hz", count) for rate, count in result.rates.items()]
        print_table(("Rate", "Records"), rates, "Sampling rates")
    if result.missing_channels:
        print_table(("Channel", "Records"), result.missing_channels.items(), "Missing channels")
    print()
    for problem in result.problems:
        print(printable(f"{'Fault' if problem.is_loss else 'Note'}: {problem}"))
    print(f"{counted(len(result.faults), 'fault')} found." if result.faults else "No faults found.")


def _check_patient(data: Path, checksums: bool, patient_id: str) -> _Findings:
    patient = read_patient(data, patient_id)
    # A record across several hours has a window in each; its longest stands for it.
    windows = [window for hour in patient.eeg.hours for window in hour.windows]
    longest = {window.record: window for window in sorted(windows, key=attrgetter("samples"))}
    problems = patient.problems
    for window in sorted(longest.values(), key=attrgetter("start")):
        try:
            problems += _sample_problems(window, checksums)
        except FileError as error:
            problems.append(Problem(error.path, error.cause))
    for hour in patient.eeg.hours:
        with suppress(FileError):  # an unreadable record was reported above
            if cause := why_empty(hour):
                path = hour.windows[0].record.header_path
                problems.append(Problem(path, f"hour {hour.index} yields nothing: {cause}", False))
    return _Findings(
        patient=replace(patient, eeg=Eeg()),
        seconds={
            horizon: sum(hour.seconds for hour in patient.hours_before(horizon))
            for horizon in HORIZONS
        },
        rates=Counter(record.rate for record in longest),
        missing_channels=Counter(
            name for window in longest.values() for name in ELECTRODES if name not in window.columns
        ),
        problems=one_problem_a_file(problems),
    )


def _sample_problems(window: Window, checksums: bool) -> Iterator[Problem]:
    """Yield the problems that only a record's samples show: a wrong scale or checksum."""
    if cause := wrong_scale(window):
        yield Problem(window.record.header_path, cause)
    if checksums and isinstance(window.record, Record):
        yield from _checksum_problems(window.record)


def _checksum_problems(record: Record) -> Iterator[Problem]:
    header = read_header(record.header_path)
    whole = header.samples in {None, record.samples}  # a short file is already reported
    if whole and (wrong := wrong_checksums(record, header)):
        yield Problem(record.signal_path, f"has a wrong checksum or first value in {listed(wrong)}")
