"""The doubts about a patient and their EEG. A doubt is a reason to give no verdict.

latest_eeg.py has one more, which takes further measuring.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.cleaning.screening import Screening, total
from neuroprog.data.bedside_words import OBEYS
from neuroprog.data.clinical import ADULT_YEARS
from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import hour_in_name
from neuroprog.data.hours import HOUR_S
from neuroprog.data.observations import MOTOR, clock
from neuroprog.data.text import same_name
from neuroprog.encoding.evidence import Evidence
from neuroprog.prognosis.member import Member
from neuroprog.runtime.messages import Problem, listed

# Most EEG is flat soon after an arrest. No pattern was shown to be reliable before this hour
# (Ruijter et al., Annals of Neurology 2019).
EARLIEST_POOR_H = 6
USUAL_QUANTILES = (0.01, 0.99)  # of the training hours' voltages; a few have a wrong gain
FAR_TIMES = 3  # beyond those
FAR_SHARE = 0.2  # of the accepted signal; one of several recorders is enough to mislead
SIMULATED_ONLY = "the model has been tried only on simulated patients, and this one is real"
LOST_BY_MACHINE = "a fault of the machine kept files from being read; predict again"

Voltages = tuple[float, float]  # the lowest and the highest, as µV RMS


class Doubts(NamedTuple):
    about_any: list[str]
    about_poor: list[str]  # these leave a verdict of good alone
    about_signal: list[str]  # those of `about_any` which say that most of the signal is no EEG


class LostRecords(NamedTuple):
    warnings: list[str]  # one for each file
    doubts: list[str]  # why the loss rules out a verdict; empty if it does not


def doubts_at(
    horizon: int,
    patient: Patient,
    members: Sequence[Member],
    evidence: Sequence[Evidence],
    usual: Voltages | None,
) -> Doubts:
    doubts, age = Doubts([], [], []), patient.clinical.age
    if age is not None and age < ADULT_YEARS:
        doubts.about_any.append(f"the patient is under {ADULT_YEARS}, and the model is for adults")
    if obeyed := [
        each for each in patient.clinical.at(horizon).series(MOTOR) if each.value == OBEYS
    ]:
        doubts.about_poor.append(f"the patient obeyed commands at {clock(obeyed[0].hours)}")
    if patient.observations_problem:  # what is lost may be just that
        doubts.about_poor.append("some of the observations cannot be read")
    if members:
        doubts.about_any.extend(_cautions(patient, horizon))
    for member, own in zip(members, evidence, strict=True):
        used = [hour.source for hour in member.hours_used(own.course.cut(horizon))]
        read = [own.screenings[index] for index in sorted(own.screenings) if index < horizon]
        # A backbone may rest on only some of the hours, so those are judged on their own too.
        groups = [each for each in (read, [own.screenings[hour.index] for hour in used]) if each]
        totals = list(map(total, groups))
        doubts.about_any.extend(_first(each.doubts(member.name) for each in totals))
        doubts.about_signal.extend(_first(each.signal_doubts(member.name) for each in totals))
        if usual:
            doubts.about_any.extend(_first(_far_voltage(each, usual) for each in groups))
        if member.backbone.reads_voltage:
            doubts.about_poor.extend(_first(each.gain_doubts(member.name) for each in totals))
        ends = [hour.end for hour in used if own.screenings[hour.index].accepted]
        if ends and max(ends) < EARLIEST_POOR_H * HOUR_S:
            doubts.about_poor.append(f"poor takes EEG that reaches hour {EARLIEST_POOR_H}")
    return doubts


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


def usual_voltages(evidence: Iterable[Evidence]) -> Voltages | None:
    screenings = (screening for each in evidence for screening in each.screenings.values())
    if not (known := [each.voltage for each in screenings if each.voltage]):
        return None
    low, high = np.quantile(known, USUAL_QUANTILES, method="inverted_cdf")
    return float(f"{low:.2g}"), float(f"{high:.2g}")


def _first(doubts: Iterable[list[str]]) -> list[str]:
    return next(filter(None, doubts), [])


def _cautions(patient: Patient, horizon: int) -> list[str]:
    """Return what the records before the horizon say against themselves, with their hours."""
    by_caution: dict[str, dict[int, None]] = {}
    for hour in patient.hours_before(horizon):
        for caution in filter(None, (each.record.caution for each in hour.usable_windows())):
            by_caution.setdefault(caution, {})[hour.index] = None
    return [f"the EEG of hour {listed(hours)} {caution}" for caution, hours in by_caution.items()]


def _far_voltage(screenings: list[Screening], usual: Voltages) -> list[str]:
    """Return a doubt if much of those hours' signal is far smaller or larger than in training."""
    low, high = usual
    known = [each for each in screenings if each.voltage]
    far = [each for each in known if not low / FAR_TIMES <= each.voltage <= high * FAR_TIMES]
    if sum(each.accepted for each in far) <= FAR_SHARE * sum(each.accepted for each in known):
        return []
    return [
        f"the EEG's voltage is far outside the {low:g} to {high:g} µV RMS that the model knows; "
        "check its unit and gain"
    ]
