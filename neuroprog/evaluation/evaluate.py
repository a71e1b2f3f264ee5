"""The scoring of a folder of output files, or of a saved model at the four horizons."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from neuroprog.data.cohort import NO_OUTCOME, find_patients
from neuroprog.evaluation import added_value
from neuroprog.evaluation.comparators import comparator, require_comparator
from neuroprog.evaluation.outputs import Folders, horizon_folders, read_folders, read_outputs
from neuroprog.evaluation.predictions import Predictions, Study, parts_of, patients_with_outcome
from neuroprog.evaluation.selection import exclusions
from neuroprog.evaluation.summary import Evaluation, summarise
from neuroprog.evaluation.values import Column
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import OnFault
from neuroprog.runtime.files import PathLike


@public
def evaluate(
    labels: PathLike,
    outputs: PathLike,
    model: PathLike | None = None,
    *,
    against: Sequence[PathLike] | PathLike = (),
    by: Sequence[str] | str = (),
    without: Mapping[str, object] | None = None,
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
    against : sequence of names or paths
        Comparators: a numeric or yes-or-no value or observation, "guideline", "reading" (our
        highly malignant EEG), or another outputs folder.
    by : sequence of str
        Values to add subgroups by, on the page.
    without : mapping, optional
        Leave out the patients who have one of these values, as in {"Withdrawal": "neurological"}.
        A list gives several values of a name.
    on_fault : {"stop", "skip_unreadable", "go_on"}
        What to do if a fault of the machine outlasts the retries; see docs/running.md.

    Returns
    -------
    Evaluation
        Each of its `scores` has `recipe`, `versus`, `hours`, `hospital`, `name`, `value`, `low`
        and `high`. A comparator's name is the `recipe` of its scores, and the `versus` of the
        model's differences from it. `write_cohort_report` makes a page of it.

    Examples
    --------
    >>> [score for score in evaluate("test", "outputs").scores if score.hospital is None]
    >>> evaluate("test", "outputs", against=["Age", "guideline"], by=["Hospital"])
    """
    others = list(dict.fromkeys([against] if isinstance(against, str | os.PathLike) else against))
    study, root = replace(_study(labels), by=[by] if isinstance(by, str) else by), Path(outputs)

    # 1. Every name is checked before the long work.
    left_out = exclusions(study.patients, without or {})
    for name in study.by:
        Column.required(name, study.patients, "by")
    for other in others:
        require_comparator(other, study.patients)

    # 2. The model's answers and its scores.
    if model is not None:
        study = _predict(Path(model), Path(labels), study, root)
    for reason, patient_ids in left_out.items():
        study = study.without(patient_ids, reason)
    results = read_outputs(study, root, by_horizon=model is not None)
    study, scores, directions = results[-1].study or study, summarise(results), {}

    # 3. The comparators.
    for other in others:
        found = comparator(other, study, results[-1].known_by)
        if found.name in directions:  # two folders of one name
            found = found._replace(name=str(other))
        directions[found.name] = found.direction
        scores += added_value.against(results, found)
    study = replace(study, comparators=directions, is_validation=True)
    return Evaluation([replace(each, study=study) for each in results], scores)


def collect_predictions(
    labels: PathLike, outputs: PathLike, model: PathLike | None
) -> list[Predictions]:
    """Read the output files for the patients in `labels` who have an outcome, as the scorer does.

    With a `model`, first predict into the folders `12h` to `72h` under `outputs`, and return one
    `Predictions` for each. Without one, return a single `Predictions` from the files in `outputs`.
    What would make the scores unfair only gets a warning.
    """
    study, root = _study(labels), Path(outputs)
    folders: Folders = {None: root}
    if model is not None:
        study = _predict(Path(model), Path(labels), study, root)
        folders = dict(horizon_folders(root).items())
    return read_folders(study, root, folders, strict=False)


def _study(labels: PathLike) -> Study:
    patients = patients_with_outcome(labels)
    left_out = {NO_OUTCOME: len(find_patients(labels)[0]) - len(patients)}
    return Study(patients, left_out, "output files, scored against the outcomes")


def _predict(model: Path, data: Path, study: Study, root: Path) -> Study:
    """Write a model's output files and verdicts, and return the study with the model's details."""
    from neuroprog.prognosis.model_folder import read_manifest  # scoring alone needs no model
    from neuroprog.prognosis.predict import predict_horizons

    manifest, patient_ids = read_manifest(model), [patient.id for patient in study.patients]
    prognoses = predict_horizons(model, data, patient_ids, root, horizon_folders(root))
    parts = [
        parts_of(by_horizon[-1], reads_eeg=bool(manifest.members))
        for by_horizon in prognoses.values()
    ]
    method = f"a saved model of neuroprog {manifest.version}, with {manifest.weights}"
    name = f"“{model.resolve().name}” ({manifest.recipe.get('name')}, {manifest.weights})"
    return replace(
        study,
        method=method,
        recipe=manifest.recipe,
        parts=parts,
        model=name,
        training=manifest.training_data,
        adaptations=manifest.provenance.adaptations,
    )
