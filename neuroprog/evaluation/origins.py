"""The check that a folder's outputs are one model's answers for these patients, and for new ones.

It rests on the folder's journal. Outputs that are not in one may be another program's, and pass.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from neuroprog.data.cohort import Patient
from neuroprog.data.eeg import find_eeg
from neuroprog.evaluation.predictions import Study
from neuroprog.prognosis.outputs_folder import Entry, OutputsFolder
from neuroprog.prognosis.recognition import each_digest, seen_before
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.messages import counted, listed, warn

SEEN = "the model was trained or calibrated on them"


def fairly_scored(study: Study, root: Path, paths: Sequence[Path], *, strict: bool) -> Study:
    """Return the study without the patients whom the model has seen.

    `paths` are the folders of output files. It is an error if those are mixed or about other
    patients, or if nobody is left. Without `strict`, these are warnings and all patients stay.
    """
    folders, ids = [OutputsFolder(path) for path in paths], [each.id for each in study.patients]
    by_folder = [list(filter(None, map(folder.entry, ids))) for folder in folders]
    entries = [entry for found in by_folder for entry in found]
    for cause in filter(None, [_mixture(by_folder), _other_cohort(study.patients, entries)]):
        if strict:
            raise FileError(root, cause)
        warn(f"{root}: {cause}")
    for folder in folders:
        folder.warn_if_mixed(ids)
    study = replace(study, simulated_model=any(each.simulated_model for each in entries))
    if entries:
        named = study.model or f"{entries[0].origin.model[:6]}, by the fingerprint of its outputs"
        study = replace(study, model=named, hours=max(each.origin.hours for each in entries))
    if not (seen := sorted({entry.patient for entry in entries if entry.seen})):
        return study
    clause = seen_before(seen, len(ids))
    if not strict:
        warn(f"{clause}, so the scores are too good")
        return study
    # Those without EEG cannot be recognised, but are hardly new if none of the others is.
    if {entry.patient for entry in entries if entry.digests == []}.union(seen) == set(ids):
        raise FileError(
            root, f"{clause}, which leaves no new EEG to score. Use other patients, or cv"
        )
    warn(f"{clause}; leaving those out")
    return study.without(set(seen), SEEN)


def _mixture(by_folder: list[list[Entry]]) -> str | None:
    """Say so if the outputs come from several models, or one folder's from several horizons."""
    models = Counter(entry.origin.model[:6] for entries in by_folder for entry in entries)
    if len(models) > 1:
        parts = listed(f"{count:,} from model {name}" for name, count in models.items())
        return f"holds a mixture of outputs: {parts}. Predict all its patients again"
    if any(len({entry.origin.hours for entry in entries}) > 1 for entries in by_folder):
        return "holds a mixture of outputs for different hours. Predict all its patients again"
    return None


def _other_cohort(patients: Sequence[Patient], entries: list[Entry]) -> str | None:
    """Say so if any output was made from signal of which the patient's folder has none."""
    recorded: dict[str, set[frozenset[str]]] = {}
    for entry in entries:
        if entry.digests:
            recorded.setdefault(entry.patient, set()).add(frozenset(entry.digests))
    others = [
        patient.id
        for patient in patients
        if any(_contradicts(patient, digests) for digests in recorded.get(patient.id, ()))
    ]
    if not others:
        return None
    return (
        f"the outputs of {counted(len(others), 'patient')} ({listed(others)}) were made from the "
        "EEG of others with the same ids. Predict these patients, or give the right labels"
    )


def _contradicts(patient: Patient, recorded: frozenset[str]) -> bool:
    """Whether the patient has signal, but none with these digests. One match ends the reading."""
    has_signal = False
    for digest in each_digest(replace(patient, eeg=find_eeg(patient.path.parent))):
        if digest in recorded:
            return False
        has_signal = True
    return has_signal
