"""Scoring a folder of outputs, or a model at the four horizons."""

from pathlib import Path

from neuroprog.data.cohort import Patient, own_text_file
from neuroprog.data.hours import HORIZONS
from neuroprog.evaluation.predictions import Predictions, labelled_patients, read_predictions
from neuroprog.evaluation.summary import Evaluation, summarise
from neuroprog.runtime.files import PathLike


def evaluate(labels: PathLike, outputs: PathLike, model: PathLike | None = None) -> Evaluation:
    """Score `outputs`, or the folders `12h` to `72h` in it. A `model` first writes those."""
    results = collect_predictions(labels, outputs, model, by_horizon=True)
    return Evaluation(results, summarise(results))


def collect_predictions(
    labels: PathLike, outputs: PathLike, model: PathLike | None, *, by_horizon: bool = False
) -> list[Predictions]:
    """`by_horizon` looks for the horizons' folders even without a model."""
    patients, root = labelled_patients(labels), Path(outputs)
    folders = {hours: root / f"{hours}h" for hours in HORIZONS}
    if model is not None:
        _predict(Path(model), Path(labels), patients, folders)
    elif not by_horizon or any(own_text_file(root / patient.id) for patient in patients):
        folders = {}
    found = [read_predictions(patients, path, at) for at, path in folders.items() if path.is_dir()]
    return found or [read_predictions(patients, root)]


def _predict(model: Path, data: Path, patients: list[Patient], folders: dict[int, Path]) -> None:
    from neuroprog.prognosis.predict import predict_horizons  # scoring alone needs no model

    predict_horizons(model, data, [patient.id for patient in patients], folders)
