"""Which of a patient's files were lost, and whether that rules out a verdict."""

from collections.abc import Sequence
from typing import NamedTuple

from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import hour_in_name
from neuroprog.data.text import same_name
from neuroprog.encoding.evidence import Evidence
from neuroprog.runtime.messages import Problem

LOST_BY_MACHINE = "a fault of the machine kept files from being read; predict again"


class LostRecords(NamedTuple):
    """The warnings and doubts that come from a patient's damaged or unreadable files."""

    warnings: list[str]  # one for each file
    doubts: list[str]  # why the loss rules out a verdict; empty if it does not


def lost_records_before(
    horizon: int, patient: Patient, evidence: Sequence[Evidence]
) -> LostRecords:
    """Report which of a patient's files before the horizon were lost, and if that bars a verdict.

    A verdict can rest on the other records if some are damaged. It is ruled out if most are, if the
    patient file is unreadable, or if a fault of the machine lost any file, since another run may
    then give another answer. `evidence` has one entry for each member; without any, the EEG files
    do not count.
    """
    not_encoded = [
        problem
        for member_evidence in evidence
        for index, problems in member_evidence.failures.items()
        if index < horizon
        for problem in problems
    ]
    eeg_problems = [
        each for each in patient.eeg.problems if (hour_in_name(each.path) or 0) < horizon
    ]
    found = [*patient.file_problems, *(eeg_problems if evidence else []), *not_encoded]
    problems = [problem for problem in dict.fromkeys(found) if problem.is_loss]
    if not problems:
        return LostRecords([], [])

    doubts = []
    if any(problem.by_machine for problem in problems):
        doubts.append(LOST_BY_MACHINE)
    elif not patient.readable:
        doubts.append("the patient file cannot be read")
    elif evidence and _most_records_lost(horizon, patient, eeg_problems, not_encoded):
        doubts.append("most of the EEG records are damaged")
    return LostRecords([f"{each.path.name}: {each.cause}" for each in problems], doubts)


def _most_records_lost(
    horizon: int, patient: Patient, eeg_problems: list[Problem], not_encoded: list[Problem]
) -> bool:
    """Whether more than half of the EEG records before the horizon are lost.

    `eeg_problems` were found when the records were opened, and `not_encoded` when they were read.
    """

    def records(hours_before: float) -> dict[str, str]:
        """Map the name of each opened record's header and signal file to the record's name."""
        hours = (hour for hour in patient.eeg.hours if hour.index < hours_before)
        return {
            same_name(path.stem): same_name(window.record.signal_path.stem)
            for hour in hours
            for window in hour.windows
            for path in (window.record.header_path, window.record.signal_path)
        }

    opened = records(float("inf"))
    lost = {same_name(problem.path.stem) for problem in eeg_problems} - opened.keys()
    lost |= {same_name(problem.path.stem) for problem in not_encoded}
    return len(lost) > len(set(records(horizon).values()) - lost)
