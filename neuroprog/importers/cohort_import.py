"""Importing a whole cohort from a study sheet and the EEG files that its rows name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from neuroprog.data.clinical import outcome_name
from neuroprog.data.cohort import read_patient
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.data.writer import staging_folder
from neuroprog.importers.edf_import import require_mains
from neuroprog.importers.patient_update import patient_file_in, updated_patient_file
from neuroprog.importers.plan import Piece, plan_records
from neuroprog.importers.recording import of_dead
from neuroprog.importers.records import apply_change, change_for_row
from neuroprog.importers.sheet import SheetRow, read_sheet
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import Problem, counted, listed, printable, report, warn
from neuroprog.runtime.parallel import run_jobs
from neuroprog.runtime.terminal import print_table


@dataclass(frozen=True)
class Imported:
    """The result of importing one row of the sheet, and what its patient's folder then holds."""

    patient: str
    row: int
    status: Literal["imported", "unchanged", "refused"]
    cause: str | None = None  # why it was refused
    records: int = 0
    hours: float = 0  # of EEG
    first_hour: int | None = None  # from ROSC
    last_hour: int | None = None
    electrodes: int = 0  # the fewest in any record, of 19
    outcome: str | None = None
    dead: tuple[str, ...] = ()  # the electrodes that have no signal in one of the files


@dataclass(frozen=True)
class _Target:
    data: Path
    mains: int | None
    overwrite: bool


@public
def import_cohort(
    data: PathLike,
    sheet: PathLike,
    *,
    predictors: Sequence[str] | str = (),
    encoding: str | None = None,
    mains: int | None = None,
    overwrite: bool = False,
) -> list[Imported]:
    """Import each row of a study sheet as a patient. A second run does only what is missing.

    All rows are checked before any is written, and a wrong one does not stop the others.

    Parameters
    ----------
    data : path
        The folder of patients.
    sheet : path
        CSV or .xlsx with the columns `Patient`, `ROSC time`, `Files` (a pattern relative to the
        sheet) and any clinical values, as docs/importing.md describes it.
    predictors : sequence of str
        Further columns to keep in the patient files, such as "NSE".
    encoding : str, optional
        The encoding of a CSV file that is not Unicode, such as "cp1250".
    mains : {50, 60}, optional
        The mains frequency in Hz.
    overwrite : bool
        Make each patient what a fresh import of their row would give, instead of refusing a row
        that has changed. Values and records that the row no longer has are removed.

    Returns
    -------
    list
        For each patient the `patient`, `row`, `status` ("imported", "unchanged" or "refused") and
        the `cause` of a refusal, and the patient's `records`, `hours` of EEG, `first_hour`,
        `last_hour`, `electrodes`, `outcome` and `dead` electrodes.

    Examples
    --------
    >>> rows = import_cohort("data", "study.xlsx", predictors=["NSE"])
    >>> [(row.patient, row.cause) for row in rows if row.status == "refused"]
    """
    require_mains(mains)
    path, target = Path(sheet).absolute(), _Target(Path(data).absolute(), mains, overwrite)
    rows = read_sheet(path, [predictors] if isinstance(predictors, str) else predictors, encoding)
    rows = list(run_jobs(partial(_check, target), rows, "Checking rows"))
    for row in rows:
        _warn_if_refused(sheet, row, row.cause)
    results = []
    # This keeps `data` from being empty, so a row that fails cannot remove it under the others.
    with staging_folder(target.data):
        imports = run_jobs(partial(_import, target), rows, "Importing")
        for row, result in zip(rows, imports, strict=True):
            _warn_if_refused(sheet, row, None if row.cause else result.cause)
            results.append(result)
    _warn_of_dead([each for each in results if each.dead and each.status == "imported"])
    return results


def print_imported(rows: Sequence[Imported], losses: Sequence[str]) -> None:
    """Print a table of the patients, and then what matters most: what was lost or refused."""
    header = (
        "Patient",
        "Row",
        "Status",
        "Records",
        "Hours of EEG",
        "From hour",
        "To hour",
        "Electrodes",
        "Outcome",
        "Dead",
    )
    print_table(header, map(_cells, rows))
    print()
    refusals = [printable(f"Row {row.row}: {row.cause}") for row in rows if row.cause]
    for title, lines in (("Lost or in doubt:", losses), ("Refused:", refusals)):
        if lines:
            print(title, *lines, sep="\n  ")
    counts = Counter(row.status for row in rows)
    print(", ".join(f"{count:,} {status}" for status, count in sorted(counts.items())) + ".")


def _cells(row: Imported) -> list[object]:
    figures = [
        row.records,
        f"{row.hours:,.2f}",
        row.first_hour,
        row.last_hour,
        row.electrodes,
        row.outcome,
        listed(row.dead, 3),
    ]
    shown = ["" if row.cause or cell is None else cell for cell in figures]
    return [row.patient, row.row, row.status, *shown]


def _warn_of_dead(rows: Sequence[Imported]) -> None:
    """Warn once for the whole cohort, since most wards have a dead electrode now and then."""
    if not rows:
        return
    counts = Counter(name for row in rows for name in row.dead)
    (cause,) = of_dead([name for name, _ in counts.most_common()])
    patients = listed(row.patient for row in rows)
    warn(f"the EEG of {counted(len(rows), 'patient')} ({patients}) {cause}")


def _warn_if_refused(sheet: PathLike, row: SheetRow, cause: str | None) -> None:
    if cause:
        warn(f"{sheet}: row {row.number}, patient {row.patient_id or '?'}, is refused: {cause}")


def _check(target: _Target, row: SheetRow) -> SheetRow:
    """Return the row, with a `cause` if its values or its files' headers rule out an import.

    Nothing is written. The planned records are not kept, so that memory does not grow with the
    cohort.
    """
    try:
        if not row.cause:
            path = patient_file_in(target.data, row.patient_id)
            updated_patient_file(path, row.values, overwrite=target.overwrite)
            if row.rosc:
                plan_records(row.files, row.rosc, headers_only=True)
    except NeuroprogError as error:
        return replace(row, cause=str(error))
    return row


def _import(target: _Target, row: SheetRow) -> Imported:
    """Import one checked row, and summarise its patient. A refusal is returned, not raised."""
    if row.cause:
        return Imported(row.patient_id, row.number, "refused", row.cause)
    try:
        pieces, problems = plan_records(row.files, row.rosc) if row.rosc else ([], [])
        files = {piece.file for piece in pieces}
        dead = {name for file in files for name in file.recording.dead_electrodes(file.montage)}
        changed = _write(target, row, pieces, problems)
    except NeuroprogError as error:
        return Imported(row.patient_id, row.number, "refused", str(error))
    patient = read_patient(target.data, row.patient_id)
    hours = patient.eeg.hours
    electrodes = (
        set(ELECTRODES).intersection(window.columns) for hour in hours for window in hour.windows
    )
    return Imported(
        row.patient_id,
        row.number,
        "imported" if changed else "unchanged",
        records=patient.eeg.records,
        hours=sum(hour.seconds for hour in hours) / HOUR_S,
        first_hour=hours[0].index if hours else None,
        last_hour=hours[-1].index if hours else None,
        electrodes=min(map(len, electrodes), default=0),
        outcome=None if patient.poor is None else outcome_name(patient.poor),
        dead=tuple(sorted(dead)),
    )


def _write(target: _Target, row: SheetRow, pieces: list[Piece], problems: list[Problem]) -> bool:
    """Bring the patient's values and records up to the row, and return whether anything changed."""
    path = patient_file_in(target.data, row.patient_id)
    text, removed = updated_patient_file(
        path, row.values, overwrite=target.overwrite, columns=list(row.values)
    )
    change = change_for_row(path.parent, pieces, target.mains, overwrite=target.overwrite)
    if text is None and not any(change):
        return False
    if change.new:
        report(problems)
    if not pieces:
        warn(f"patient {row.patient_id} has no Files, and gets only the clinical values")
    apply_change(path, text, change, target.mains)
    if removed:
        cause = f"removed {listed(removed, len(removed))}, which the sheet no longer gives"
        report([Problem(path, cause)])
    return True
