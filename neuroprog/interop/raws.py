"""Building a patient from MNE `Raw` objects in memory, without a folder on disk."""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from neuroprog.data import limits
from neuroprog.data.clinical import parse_patient_file
from neuroprog.data.cohort import UNKNOWN_HOSPITAL, Patient
from neuroprog.data.eeg import Eeg, one_problem_a_file, without_overlaps
from neuroprog.data.hours import HOUR_S, Window, cut_into_hours
from neuroprog.data.montage import Montage
from neuroprog.data.record import Source, pick_rows
from neuroprog.importers.patient_update import checked_fields, named_as_in_the_file
from neuroprog.importers.recording import Stretch, of_dead
from neuroprog.importers.sampled import Sampled, from_raw, is_raw
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import Problem

PATIENT_ID = "in memory"


@dataclass(frozen=True, eq=False)
class MemorySource(Source):
    """One stretch of a recording in memory, whose columns are the montage's electrodes.

    Its identity is a random token, because the caller may change the samples between calls.
    """

    recording: Sampled
    montage: Montage
    stretch: Stretch
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def identity(self) -> tuple[object, ...]:
        return (self.token,)

    def read(self, columns: Sequence[int | None], first: int, count: int) -> Floats:
        blocks = self.recording.sound_blocks(
            self.montage.columns, self.stretch, first, first + count
        )
        parts = [pick_rows(self.montage.derive(block, self.rate), columns) for block in blocks]
        return np.hstack([np.empty((len(columns), 0), np.float32), *parts])

    def inner_ecg(self) -> tuple[Source, int] | None:
        columns = tuple(self.recording.ecg_columns())
        source = replace(self, montage=Montage((), columns, None, ()))
        return (source, len(columns)) if columns else None


def patient_from_raws(
    recordings: Mapping[float, Any] | Iterable[tuple[float, Any]],
    clinical: Mapping[str, object] | None,
) -> Patient:
    """Build a patient from `Raw` objects, keyed by hours from ROSC, and clinical values by name.

    The arguments are those of `Model.predict_raw`. The patient's hours get a new identity in every
    call, so caching them is of no use.
    """
    if not (clinical is None or hasattr(clinical, "items")):
        raise NeuroprogError('clinical must map names to values, as in {"age": 53}')
    values = {} if clinical is None else {str(name): value for name, value in clinical.items()}
    fields = checked_fields(PATIENT_ID, named_as_in_the_file(values))
    content = parse_patient_file(fields, PATIENT_ID)
    windows, problems = [], []
    for hours, raw in _checked_pairs(recordings):
        recording = from_raw(raw, Path(f"the Raw at {hours:g} h"))
        new_windows, new_problems = windows_of(recording, round(hours * HOUR_S, 6))
        windows += new_windows
        problems += new_problems
    cut = cut_into_hours(without_overlaps(windows, problems))
    return Patient(
        id=PATIENT_ID,
        path=Path("the clinical values"),
        hospital=content.hospital or UNKNOWN_HOSPITAL,
        clinical=content.clinical,
        poor=content.poor,
        cpc=content.cpc,
        eeg=Eeg(cut, one_problem_a_file(problems), len(windows)),
        readable=True,
        file_problem=None,
    )


def windows_of(recording: Sampled, start: float) -> tuple[list[Window], list[Problem]]:
    """Return a window for each stretch of a recording, and the warnings about the recording.

    `start` is the recording's beginning in seconds from ROSC.
    """
    montage, causes = recording.montage()
    causes += recording.distortions(montage.columns) + of_dead(recording.dead_electrodes(montage))
    columns = {name: column for column, name in enumerate(montage.electrodes)}
    path, rate, windows = recording.path, recording.common_rate, []
    for stretch in recording.stretches:
        caution = recording.caution(montage.columns, stretch)
        source = MemorySource(
            path, path, rate, recording.mains, caution, recording, montage, stretch
        )
        windows.append(Window(source, columns, start + stretch.onset, 0, len(stretch.records)))
    return windows, [Problem(recording.path, "; ".join(causes))] if causes else []


def _checked_pairs(recordings: Any) -> list[tuple[float, Any]]:
    """Return the user's recordings as (hours from ROSC, `Raw`) pairs, or raise a NeuroprogError."""
    wanted = "recordings must map hours from ROSC to MNE Raw objects, as in {12.5: raw}"
    if is_raw(recordings):
        raise NeuroprogError(wanted)
    try:
        given = list(recordings.items() if isinstance(recordings, Mapping) else recordings)
        pairs = [(float(hours), raw) for hours, raw in (item for item in given if not is_raw(item))]
    except (TypeError, ValueError):
        raise NeuroprogError(wanted) from None
    if len(pairs) < len(given) or not all(is_raw(raw) for _, raw in pairs):
        raise NeuroprogError(wanted)
    for hours, _ in pairs:
        if not 0 <= hours <= limits.MAX_START_HOURS:
            raise NeuroprogError(
                f"{hours:g} h from ROSC is not between 0 and {limits.MAX_START_HOURS:,}"
            )
    if len({hours for hours, _ in pairs}) < len(pairs):
        raise NeuroprogError(
            "two recordings have the same start; give each its own hours from ROSC"
        )
    return pairs
