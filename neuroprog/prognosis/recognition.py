"""Recognising a patient by digests of their signal, whatever their id.

Ids repeat between cohorts, and a digest of clinical values could be undone by trying all likely
ones. A digest takes only whether each sample rises or falls, so the gain does not count.
"""

import hashlib
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import OVERLAP_TOLERANCE_S
from neuroprog.data.hours import LAST_HORIZON, Window
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.messages import Problem, counted, listed
from neuroprog.runtime.parallel import run_jobs

DIGESTED_S = 10
# Flat signal, hum and a recorder's test signal are alike in all patients. Unlike EEG, they
# compress to under this share of their size, plus a few bytes.
REPETITIVE_SHARE, ZLIB_BYTES = 0.1, 64

Digests = frozenset[str]


def each_digest(patient: Patient) -> Iterator[str]:
    """Yield digests of the middle of each window before 72 h, and of each start after a gap.

    The starts stay the same if a recording grows, or is cut into hours from another time of ROSC.
    """
    end = -np.inf
    for hour in patient.hours_before(LAST_HORIZON):
        for window in hour.usable_windows():
            starts = [(window.start + window.end - DIGESTED_S) / 2]
            if window.start > end + OVERLAP_TOLERANCE_S:
                starts.append(window.start)
            yield from filter(None, (_digest(window.nearest(at, DIGESTED_S)) for at in starts))
            end = window.end


def digests_of(patient: Patient) -> Digests:
    return frozenset(each_digest(patient))


def digests_by_id(patients: Sequence[Patient]) -> dict[str, Digests]:
    found = run_jobs(digests_of, patients, "Looking for patients who share signal", local=True)
    return dict(zip((patient.id for patient in patients), found, strict=True))


def copies_among(digests: dict[str, Digests]) -> dict[str, str]:
    """Map the id of each patient who shares signal with an earlier one to that one's id."""
    owners: dict[str, str] = {}
    copies = {}
    for patient_id, own in digests.items():
        if originals := {owners[digest] for digest in own if digest in owners}:
            copies[patient_id] = min(originals)
        owners.update(dict.fromkeys(own - owners.keys(), patient_id))
    return copies


def seen_before(patient_ids: Sequence[str], total: int, how: str = "trained or calibrated") -> str:
    """Return a clause that names the patients whom the model has seen."""
    whom = f"{len(patient_ids):,} of {counted(total, 'patient')} ({listed(patient_ids, 20)})"
    return f"the model was {how} on {whom}"


def _digest(piece: Window) -> str | None:
    """Return the piece's digest, or None if it is lost or could be anyone's."""
    signals = attempt(lambda: piece.read(sorted(piece.columns)), piece.record.signal_path, "")
    if isinstance(signals, Problem):  # encoding reports it
        return None
    rises = np.packbits(np.diff(signals) > 0).tobytes()
    if len(zlib.compress(rises, 1)) < REPETITIVE_SHARE * len(rises) + ZLIB_BYTES:
        return None
    return hashlib.sha256(rises).hexdigest()[:16]
