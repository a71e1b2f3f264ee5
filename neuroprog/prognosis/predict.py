"""The prediction of a whole data folder into the Challenge's output files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.backbones.base import Reason
from neuroprog.data.cohort import Patient, find_patients, read_patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.encoding.cache import patient_identity
from neuroprog.encoding.hours import code_of
from neuroprog.prognosis.member import LOST_BY_MACHINE
from neuroprog.prognosis.model import Model, Prognosis, check_horizon
from neuroprog.prognosis.model_folder import MANIFEST, load_model, read_manifest
from neuroprog.prognosis.outputs_folder import Entry, Origin, Subject, writing_outputs
from neuroprog.prognosis.recognition import digests_of
from neuroprog.prognosis.verdict import Bounds, shares
from neuroprog.prognosis.verdict_table import SIGNATURE, TABLE, remove_verdicts, write_verdicts
from neuroprog.runtime.arguments import plain_arguments
from neuroprog.runtime.faults import OnFault, current_policy, fault_policy
from neuroprog.runtime.files import PathLike, fingerprint
from neuroprog.runtime.messages import inform, report
from neuroprog.runtime.ownership import refuse_foreign
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.settings import Table, to_table


@plain_arguments
def predict(
    model: PathLike,
    data: PathLike,
    outputs: PathLike,
    hours: int = LAST_HORIZON,
    *,
    on_fault: OnFault = "stop",
) -> dict[str, Prognosis]:
    """Predict every patient of a folder into the Challenge's output files and one table.

    If the run is stopped, the same call goes on with the patients who are still missing.

    Parameters
    ----------
    model, data : path
        The model folder, and the folder of patients.
    outputs : path
        The folder for the results: `ID/ID.txt` for each patient, and `verdicts.csv` for all.
    hours : int
        Only the EEG before this many hours from ROSC is used.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.

    Returns
    -------
    dict of Prognosis
        Each patient's prognosis, by their ID.
    """
    check_horizon(hours)
    with fault_policy(on_fault):
        patient_ids, problems = find_patients(data)
        report(problems)
        folders = {hours: Path(outputs)}
        results = predict_horizons(Path(model), Path(data), patient_ids, Path(outputs), folders)
    prognoses = {patient_id: by_horizon[0] for patient_id, by_horizon in results.items()}
    counts = Counter[str](each.verdict for each in prognoses.values())
    inform(f"Verdicts: {shares(counts)}; {Path(outputs, TABLE)} has the reasons")
    return prognoses


def predict_horizons(
    model: Path, data: Path, patient_ids: Sequence[str], root: Path, outputs: dict[int, Path]
) -> dict[str, list[Prognosis]]:
    """Predict the patients at several horizons, write the output files and return the prognoses.

    `outputs` maps each horizon, in hours, to the folder for its files. Each patient is read once,
    and has a prognosis for each horizon, in that order. The table of verdicts goes into `root`.
    """
    refuse_foreign(root / TABLE, SIGNATURE)
    edition = fingerprint(to_table(read_manifest(model)))
    origin = Origin.of(model / MANIFEST, data, patient_ids, LAST_HORIZON)
    job = partial(_predict_one, model.absolute(), edition, data.absolute())
    predicted, eeg_ends, bounds = {}, {}, Bounds()
    with writing_outputs(root, list(outputs.values()), data, patient_ids) as opened:
        folders = dict(zip(outputs, opened, strict=True))
        tasks = [
            _Task(each, {horizon: folder.entry(each) for horizon, folder in folders.items()})
            for each in patient_ids
        ]
        try:
            results = run_jobs(job, tasks, "Predicting", "serial")
            for answer, patient_id in zip(results, patient_ids, strict=True):
                predicted[patient_id], keys, subject, eeg_ends[patient_id], bounds = answer
                for at, prognosis, key in zip(folders, answer.prognoses, keys, strict=True):
                    if folders[at].would_change(patient_id, prognosis.output):
                        remove_verdicts(root)  # so that a kill leaves none that contradict
                    made_by, details = origin._replace(hours=at), asdict(prognosis)
                    folders[at].write(patient_id, prognosis.output, made_by, subject, key, details)
        finally:
            _loaded.cache_clear()
        write_verdicts(root, list(outputs), predicted, eeg_ends, bounds)
        for folder in opened:
            folder.warn_if_mixed()
    return predicted


def subject_of(model: Model, patient: Patient) -> Subject:
    """Return what an outputs folder records of a patient beside this model's answer."""
    digests = sorted(digests_of(patient))
    return Subject(digests, model.provenance.has_seen(digests), model.knows_only_simulation)


class _Task(NamedTuple):
    """A patient to predict, with what an earlier run has left at each horizon."""

    patient_id: str
    earlier: dict[int, Entry | None]


class _Answer(NamedTuple):
    """What a worker returns for one patient."""

    prognoses: list[Prognosis]  # at each horizon
    keys: list[str]  # by which each can be reused
    subject: Subject
    eeg_end: float | None
    bounds: Bounds  # of the model, which only the worker has loaded


def _predict_one(folder: Path, edition: str, data: Path, task: _Task) -> _Answer:
    """Predict one patient at each horizon.

    Earlier prognoses are reused by their keys if the model, the code and the patient's files are
    the same, unless they had to go on after a failure.
    """
    model, code = _loaded(folder, edition)
    patient = read_patient(data, task.patient_id)
    keys = [fingerprint(edition, code, at, patient_identity(patient, at)) for at in task.earlier]
    entries = [entry for entry in task.earlier.values() if entry]
    if [entry.key for entry in entries] == keys:
        prognoses, subject = [_restored(entry.details) for entry in entries], entries[0].subject
        model.report_problems(patient)
    else:
        with fault_policy(current_policy().on_fault) as policy:
            prognoses = model.predict_patient(patient, list(task.earlier))
            subject = subject_of(model, patient)
        if policy.touched or any(LOST_BY_MACHINE in each.doubts for each in prognoses):
            keys = [""] * len(keys)
    end = None if patient.eeg_end is None else round(patient.eeg_end, 2)
    return _Answer(prognoses, keys, subject, end, model.verdict_rule.stated_bounds)


def _restored(details: Table) -> Prognosis:
    """Return the prognosis that the journal has kept as JSON values."""
    fields: Table = {key: tuple(it) if isinstance(it, list) else it for key, it in details.items()}
    fields["reasons"] = tuple(Reason(**each) for each in fields["reasons"])
    return Prognosis(**fields)


@lru_cache(maxsize=1)
def _loaded(folder: Path, edition: str) -> tuple[Model, str]:
    """Load a model once for all of a worker's patients, and return it with its code's fingerprint.

    `edition` is a fingerprint of the manifest, so that a model that was trained anew is reloaded.
    """
    model = load_model(folder)
    return model, code_of(model.recipe, Model)
