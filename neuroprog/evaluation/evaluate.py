"""The scoring of a folder of output files, or of a saved model at the four horizons."""

from dataclasses import replace
from pathlib import Path

from neuroprog.data.cohort import NO_OUTCOME, find_patients, own_text_file
from neuroprog.data.hours import HORIZONS
from neuroprog.evaluation.origins import fairly_scored
from neuroprog.evaluation.predictions import (
    Predictions,
    Study,
    parts_of,
    patients_with_outcome,
    read_predictions,
)
from neuroprog.evaluation.summary import Evaluation, summarise
from neuroprog.prognosis.verdict_table import TABLE, Stored, read_verdicts
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import OnFault
from neuroprog.runtime.files import PathLike, as_cell, is_folder
from neuroprog.runtime.messages import Problem, report


@public
def evaluate(
    labels: PathLike,
    outputs: PathLike,
    model: PathLike | None = None,
    *,
    on_fault: OnFault = "stop",
) -> Evaluation:
    """Score predictions against the outcomes, with 95 % intervals.

    Outputs of several models or of another cohort are refused, and patients whom the model was
    trained or calibrated on are left out.

    Parameters
    ----------
    labels : path
        The folder of patients, with their outcomes.
    outputs : path
        A folder of output files, or of the folders `12h` to `72h`. If it has a `verdicts.csv`,
        the verdicts are scored too.
    model : path, optional
        A model folder. If given, the model first predicts into `12h` to `72h` under `outputs`.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.

    Returns
    -------
    Evaluation
        Each of its `scores` has `recipe`, `versus`, `hours`, `hospital`, `name`, `value`, `low`
        and `high`. `write_cohort_report` makes a page of it.

    Examples
    --------
    >>> [score for score in evaluate("test", "outputs").scores if score.hospital is None]
    """
    results = collect_predictions(labels, outputs, model, strict=True)
    results = _with_verdicts(results, Path(outputs))
    return Evaluation(results, summarise(results))


def collect_predictions(
    labels: PathLike, outputs: PathLike, model: PathLike | None, *, strict: bool = False
) -> list[Predictions]:
    """Read the output files for the patients in `labels` who have an outcome.

    With a `model`, first predict into the folders `12h` to `72h` under `outputs`, and return one
    `Predictions` for each. Without one, return a single `Predictions` from the files in `outputs`.
    If it has none and `strict` is set, read those of the horizons' folders that exist. Without
    `strict`, what would make the scores unfair only gets a warning.
    """
    patients, root = patients_with_outcome(labels), Path(outputs)
    folders = {horizon: root / f"{horizon}h" for horizon in HORIZONS}
    left_out = {NO_OUTCOME: len(find_patients(labels)[0]) - len(patients)}
    study = Study(patients, left_out, "output files, scored against the outcomes")
    if model is not None:
        study = _predict(Path(model), Path(labels), study, root, folders)
    elif not strict or any(own_text_file(root / patient.id) for patient in patients):
        folders = {}
    there: dict[int | None, Path] = {at: path for at, path in folders.items() if is_folder(path)}
    there = there or {None: root}
    study = fairly_scored(study, root, list(there.values()), strict=strict)
    found = (read_predictions(list(study.patients), path, at) for at, path in there.items())
    return [replace(each, study=study) for each in found]


def _predict(model: Path, data: Path, study: Study, root: Path, folders: dict[int, Path]) -> Study:
    """Write a model's output files and verdicts, and return the study with the model's details."""
    from neuroprog.prognosis.model_folder import read_manifest  # scoring alone needs no model
    from neuroprog.prognosis.predict import predict_horizons

    manifest, patient_ids = read_manifest(model), [patient.id for patient in study.patients]
    prognoses = predict_horizons(model, data, patient_ids, root, folders)
    parts = [
        parts_of(by_horizon[-1], reads_eeg=bool(manifest.members))
        for by_horizon in prognoses.values()
    ]
    method = f"a saved model of neuroprog {manifest.version}, with {manifest.weights}"
    return replace(study, method=method, recipe=manifest.recipe, parts=parts)


def _with_verdicts(results: list[Predictions], root: Path) -> list[Predictions]:
    """Add the verdicts from `verdicts.csv` in `root` to the results, if there is such a file.

    A table that is damaged, or that disagrees with the output files, is ignored with a warning.
    """
    try:
        stored, bounds = read_verdicts(root / TABLE)
        return [result.with_verdicts(_verdicts_of(result, stored), [bounds]) for result in results]
    except FileNotFoundError:
        return results
    except ValueError as error:
        report([Problem(root / TABLE, f"{error}; the verdicts are not scored. Predict again")])
        return results


def _verdicts_of(result: Predictions, stored: Stored) -> list[str]:
    """Return each patient's stored verdict, at the table's last horizon if the result has none.

    A ValueError means that a stored probability differs from that in the output file.
    """
    horizon = result.horizon or max((horizon for _, horizon in stored), default=0)
    verdicts: list[str] = []
    for patient_id, written in zip(result.patients.tolist(), result.probability, strict=True):
        verdict, probability = stored.get((str(as_cell(patient_id)), horizon), ("", None))
        if probability != written:
            raise ValueError(f"does not agree with the output file of patient {patient_id}")
        verdicts.append(verdict)
    return verdicts
