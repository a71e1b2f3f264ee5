"""Which of a folder's patients a model may be fitted on: each labelled one, and only once."""

from pathlib import Path
from typing import NamedTuple

from neuroprog.data.cohort import NO_OUTCOME, Patient, read_cohort
from neuroprog.prognosis.recognition import Digests, copies_among, digests_by_id, seen_before
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import counted, listed, warn

COPY = "they share signal with another patient"


class Selection(NamedTuple):
    patients: list[Patient]
    left_out: dict[str, int]  # how many others there are, by the reason
    digests: dict[str, Digests]  # of each patient, by id


def training_patients(data: PathLike, *, eeg: bool, trained_on: Digests = frozenset()) -> Selection:
    """Read the patients, and leave out the unlabelled, the copies and those in `trained_on`.

    A warning names each group. It is an error if none is left, or if most patient files or EEG
    records cannot be read. With `eeg` false, damage to the EEG records does not count.
    """
    patients = read_cohort(data, report_eeg=eeg)
    known = [patient for patient in patients if patient.poor is not None]
    unreadable = sum(not patient.readable for patient in patients)
    _require_most_readable(data, unreadable, len(patients), "patient file")
    if not known:
        raise FileError(Path(data), "no patient has an Outcome or a CPC; use labelled data")
    if eeg:
        unreadable = sum(patient.eeg.unreadable_records for patient in known)
        records = sum(patient.eeg.records for patient in known)
        _require_most_readable(data, unreadable, records, "EEG record")
    if skipped := [patient.id for patient in patients if patient.poor is None]:
        warn(f"skipping {counted(len(skipped), 'patient')} without a label: {listed(skipped)}")
    left_out, digests = {NO_OUTCOME: len(skipped)}, digests_by_id(known)

    if seen := [patient_id for patient_id, own in digests.items() if own & trained_on]:
        clause = seen_before(seen, len(known), "trained")
        digests = {patient_id: own for patient_id, own in digests.items() if patient_id not in seen}
        # Those without EEG cannot be recognised, but are hardly new if none of the others is.
        if not any(digests.values()):
            raise FileError(Path(data), f"{clause}, which leaves no new EEG; use other patients")
        warn(f"{data}: {clause}; leaving those out")
    if copies := copies_among(digests):
        pairs = listed((f"{copy} (as {first})" for copy, first in copies.items()), len(copies))
        warn(f"{data}: leaving out {counted(len(copies), 'patient')}, as {COPY}: {pairs}")
        left_out[COPY] = len(copies)
    kept = [patient for patient in known if patient.id in digests and patient.id not in copies]
    return Selection(kept, left_out, {patient.id: digests[patient.id] for patient in kept})


def _require_most_readable(data: PathLike, unreadable: int, total: int, noun: str) -> None:
    if 2 * unreadable > total:
        raise FileError(
            Path(data),
            f"{unreadable:,} of {counted(total, noun)} cannot be read, too many to train. "
            "`neuroprog check` lists the causes",
        )
