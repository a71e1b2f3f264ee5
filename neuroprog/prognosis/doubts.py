"""The doubts about a patient and their EEG. A doubt is a reason to give no verdict.

lost_records.py has those about lost files, and latest_eeg.py one that takes further measuring.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from neuroprog.cleaning.screening import Screening, total
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import HOUR_S
from neuroprog.encoding.evidence import Evidence
from neuroprog.prognosis.member import Member
from neuroprog.runtime.messages import listed

ADULT_YEARS = 18
# Most EEG is flat soon after an arrest. No pattern was shown to be reliable before this hour
# (Ruijter et al., Annals of Neurology 2019).
EARLIEST_POOR_H = 6
USUAL_QUANTILES = (0.01, 0.99)  # of the training hours' voltages; a few have a wrong gain
FAR_TIMES = 3  # beyond those
FAR_SHARE = 0.2  # of the accepted signal; one of several recorders is enough to mislead
SIMULATED_ONLY = "the model has been tried only on simulated patients, and this one is real"

Voltages = tuple[float, float]  # the lowest and the highest, as µV RMS


class Doubts(NamedTuple):
    about_any: list[str]
    about_poor: list[str]  # these leave a verdict of good alone
    about_signal: list[str]  # those of `about_any` which say that most of the signal is no EEG


def doubts_at(
    horizon: int,
    patient: Patient,
    members: Sequence[Member],
    evidence: Sequence[Evidence],
    usual: Voltages | None,
) -> Doubts:
    """Return the doubts about a patient, and about what each member read before the horizon."""
    doubts, age = Doubts([], [], []), patient.clinical.age
    if age is not None and age < ADULT_YEARS:
        doubts.about_any.append(f"the patient is under {ADULT_YEARS}, and the model is for adults")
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


def usual_voltages(evidence: Iterable[Evidence]) -> Voltages | None:
    """Return the range of nearly all these hours' voltages, or None if none is known."""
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
