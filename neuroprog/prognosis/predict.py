"""The prediction of a whole data folder into the Challenge's output files."""

import shutil
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from neuroprog.data.cohort import find_patients, read_patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.data.outputs import Output, format_output
from neuroprog.encoding.cache import patient_identity
from neuroprog.prognosis.judging import Judgement, Prognosis, judge, report_problems
from neuroprog.prognosis.model import Model, check_horizon
from neuroprog.prognosis.model_folder import MANIFEST, load_model, read_manifest
from neuroprog.prognosis.outputs_folder import Entry, Origin, writing_outputs
from neuroprog.prognosis.recognition import Digests, digests_of
from neuroprog.prognosis.verdict import shares
from neuroprog.prognosis.verdict_table import SIGNATURE, TABLE, remove_verdicts, write_verdicts
from neuroprog.runtime.arguments import public
from neuroprog.runtime.code import Code
from neuroprog.runtime.errors import OnFault
from neuroprog.runtime.files import PathLike, exists, fingerprint
from neuroprog.runtime.messages import inform, report
from neuroprog.runtime.ownership import refuse_foreign
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.settings import to_table
from neuroprog.runtime.store import json_codec, stored

ANSWERS = ".answers"  # the folder of the stored prognoses, among the outputs


@public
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
    patient_ids, problems = find_patients(data)
    report(problems)
    root = Path(outputs)
    results = predict_horizons(Path(model), Path(data), patient_ids, root, {hours: root})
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
    _loaded.cache_clear()  # the backbone's class may have been defined anew
    loaded, answers = _loaded(model.absolute(), edition), (root / ANSWERS).absolute()
    plan = _Plan(model.absolute(), edition, loaded.recipe.code(), list(outputs), answers)
    predicted, eeg_ends = {}, {}
    with writing_outputs(root, list(outputs.values()), data, patient_ids) as folders:
        results = run_jobs(
            partial(_predict_one, plan, data.absolute()), patient_ids, "Predicting", "serial"
        )
        for (prognoses, digests, eeg_end), patient in zip(results, patient_ids, strict=True):
            predicted[patient], eeg_ends[patient] = prognoses, eeg_end
            answers_given = (prognosis.output for prognosis in prognoses)
            for at, folder, output in zip(outputs, folders, answers_given, strict=True):
                if folder.would_change(patient, output):
                    remove_verdicts(root)  # so that a kill leaves none that contradict
                made_by = origin._replace(hours=at)
                folder.write(entry_for(loaded, patient, output, made_by, digests), output)
        write_verdicts(root, list(outputs), predicted, eeg_ends, loaded.verdict_rule.stated_bounds)
        for folder in folders:
            folder.warn_if_mixed()
    _loaded.cache_clear()
    return predicted


def entry_for(
    model: Model, patient_id: str, output: Output, origin: Origin, digests: Digests
) -> Entry:
    """Return what an outputs folder records beside this model's answer for a patient."""
    text, seen = format_output(patient_id, output), model.provenance.has_seen(digests)
    return Entry(patient_id, origin, text, sorted(digests), seen, model.knows_only_simulation)


class _Plan(NamedTuple):
    model: Path
    edition: str  # a fingerprint of the manifest
    code: Code
    horizons: list[int]
    answers: Path


def _predict_one(
    plan: _Plan, data: Path, patient_id: str
) -> tuple[list[Prognosis], Digests, float | None]:
    """Return a patient's prognosis at each horizon, their digests, and when their EEG ends."""
    model, patient = _loaded(plan.model, plan.edition), read_patient(data, patient_id)
    report_problems(model, patient)
    read = patient_identity(patient, max(plan.horizons))
    key = fingerprint(plan.edition, plan.code.key, plan.horizons, read)
    path = plan.answers / patient_id / f"{key}.zip"
    if not exists(path):  # the folder has only outdated answers
        shutil.rmtree(path.parent, ignore_errors=True)
    compute = partial(judge, model, patient, plan.horizons)
    prognoses = stored(path, plan.code, compute, json_codec("stored answer", Judgement)).prognoses
    return prognoses, digests_of(patient), patient.eeg_end and round(patient.eeg_end, 2)


@lru_cache(maxsize=1)
def _loaded(folder: Path, edition: str) -> Model:
    """Load a model once for all of a worker's patients, and again if its `edition` changes."""
    return load_model(folder)
