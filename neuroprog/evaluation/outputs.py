"""Reading an outputs folder for a study's patients: each horizon's files, and the verdicts."""

from dataclasses import replace
from pathlib import Path

from neuroprog.data.cohort import own_text_file
from neuroprog.data.hours import HORIZONS
from neuroprog.evaluation.origins import fairly_scored
from neuroprog.evaluation.predictions import Predictions, Study, read_predictions
from neuroprog.prognosis.verdict_table import TABLE, Stored, read_verdicts
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_cell, is_folder
from neuroprog.runtime.messages import Problem, report

Folders = dict[int | None, Path]  # by horizon; None where it is not known


def horizon_folders(root: Path) -> dict[int, Path]:
    return {horizon: root / f"{horizon}h" for horizon in HORIZONS}


def read_outputs(
    study: Study, root: Path, *, by_horizon: bool = False, only_present: bool = False
) -> list[Predictions]:
    """Return the outputs in `root`, with their verdicts, for the patients who are fair to score.

    The folders `12h` to `72h` are read if there are no files beside them, or with `by_horizon`.
    A missing file is an error, unless `only_present` is set.
    """
    folders: Folders = {at: path for at, path in horizon_folders(root).items() if is_folder(path)}
    has_files = not by_horizon and any(own_text_file(root / it.id) for it in study.patients)
    if has_files or not folders:
        folders = {None: root}
    if only_present:
        paths = folders.values()
        absent = {
            it.id for it in study.patients if not all(own_text_file(path / it.id) for path in paths)
        }
        if not (study := study.without(absent, "they have no output")).patients:
            raise FileError(root, "has no output file for any of these patients")
    return _with_verdicts(read_folders(study, root, folders, strict=True), root)


def read_folders(study: Study, root: Path, folders: Folders, *, strict: bool) -> list[Predictions]:
    """Without `strict`, what would make the scores unfair only gets a warning."""
    study = fairly_scored(study, root, list(folders.values()), strict=strict)
    found = (read_predictions(list(study.patients), path, at) for at, path in folders.items())
    return [replace(each, study=study) for each in found]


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
