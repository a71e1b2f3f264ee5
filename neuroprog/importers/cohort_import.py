"""Importing a whole cohort from a study sheet, the EEG files that it names, and observations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from neuroprog.data import limits
from neuroprog.data.clinical import outcome_name
from neuroprog.data.cohort import observations_file, read_patient
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import HOUR_S
from neuroprog.data.observations import format_observations
from neuroprog.data.writer import staging_folder
from neuroprog.importers.edf_import import require_mains
from neuroprog.importers.observation_table import ObservationTable
from neuroprog.importers.patient_update import (
    observations_beside,
    patient_file_in,
    updated_patient_file,
)
from neuroprog.importers.plan import plan_records
from neuroprog.importers.recording import of_dead
from neuroprog.importers.records import Change, apply_change, change_for_row
from neuroprog.importers.sheet import EMPTY_ROW, SheetRow, read_sheet
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import PathLike, exists, read_bytes, write_text
from neuroprog.runtime.messages import Problem, counted, listed, printable, quoted, report, warn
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
    dead: tuple[str, ...] = ()  # the electrodes that have no signal in a file that this run read
    observations: int = 0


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
    observations: PathLike | None = None,
    encoding: str | None = None,
    mains: int | None = None,
    overwrite: bool = False,
) -> list[Imported]:
    """Import each row of a study sheet as a patient. A second run adds only what is new.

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
    observations : path, optional
        CSV or .xlsx with the columns `Patient`, `Name`, `Value`, and `Time` or `Hours`, as
        docs/observations.md describes it. It replaces the table of an earlier import.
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
        `last_hour`, `electrodes`, `outcome`, `dead` electrodes and number of `observations`.

    Examples
    --------
    >>> rows = import_cohort("data", "study.xlsx", predictors=["NSE"])
    >>> [(row.patient, row.cause) for row in rows if row.status == "refused"]
    """
    require_mains(mains)
    path, target = Path(sheet).absolute(), _Target(Path(data).absolute(), mains, overwrite)
    table = ObservationTable.read(Path(observations).absolute(), encoding) if observations else None
    names = [predictors] if isinstance(predictors, str) else predictors
    rows = read_sheet(path, names, encoding, table.names if table else ())
    rows = _with_observations(rows, table) if table else rows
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
        "Observations",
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
        row.observations or None,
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


def _with_observations(rows: list[SheetRow], table: ObservationTable) -> list[SheetRow]:
    found = table.by_patient({row.patient_id: row.rosc for row in rows})
    if not found:  # or a table of another study would wipe every patient's observations
        raise FileError(table.path, "has no usable observation of any patient in the sheet")
    joined = []
    for row in rows:
        text, cause = format_observations(found.get(row.patient_id, ())), row.cause
        if len(text.encode()) > limits.MAX_TEXT_BYTES:
            cause = f"has more observations than the limit of {limits.MAX_TEXT_BYTES:,} bytes"
        joined.append(
            replace(row, observations=text, cause=None if text and cause == EMPTY_ROW else cause)
        )
    return joined


def _check(target: _Target, row: SheetRow) -> SheetRow:
    """Return the row, with a `cause` if its values or its files' headers rule out an import.

    Nothing is written. The planned records are not kept, so that memory does not grow with the
    cohort.
    """
    try:
        if not row.cause:
            path = patient_file_in(target.data, row.patient_id)
            updated_patient_file(
                path, row.values, overwrite=target.overwrite, columns=list(row.values)
            )
            if not target.overwrite and (kept := observations_beside(path, row.values)):
                cause = f"keeping {listed(kept)}, which the sheet lacks; --overwrite removes that"
                report([Problem(path, cause)])
            if row.files and row.rosc:
                plan_records(row.files, row.rosc, headers_only=True)
    except NeuroprogError as error:
        return replace(row, cause=str(error))
    return row


def _import(target: _Target, row: SheetRow) -> Imported:
    """Import one checked row, and summarise its patient. A refusal is returned, not raised."""
    if row.cause:
        return Imported(row.patient_id, row.number, "refused", row.cause)
    try:
        pieces, problems = plan_records(row.files, row.rosc) if row.files and row.rosc else ([], [])
        folder = target.data / row.patient_id
        change = change_for_row(folder, pieces, target.mains, overwrite=target.overwrite)
        if change.replaces and row.observations is None and exists(observations_file(folder)):
            cause = "may rest on an earlier time of ROSC, as the EEG did; give --observations too"
            raise FileError(observations_file(folder), cause)
        dead = {name for it in change.files for name in it.recording.dead_electrodes(it.montage)}
        if change.new:
            report([*problems, *(problem for it in change.files for problem in it.problems())])
        changed = _write(target, row, change)
        if row.observations is not None:
            changed |= _write_observations(folder, row.observations)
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
        observations=len(patient.clinical.observations),
    )


def _write(target: _Target, row: SheetRow, change: Change) -> bool:
    """Bring the patient's values and records up to the row, and return whether anything changed."""
    path = patient_file_in(target.data, row.patient_id)
    text, removed = updated_patient_file(
        path, row.values, overwrite=target.overwrite, columns=list(row.values)
    )
    if text is None and not any(change):
        return False
    if not row.files:
        warn(f"patient {row.patient_id} has no Files, and gets only the clinical values")
    apply_change(path, text, change, target.mains)
    if removed:
        cause = f"removed {listed(removed, len(removed))}, which the sheet no longer gives"
        report([Problem(path, cause)])
    return True


def _write_observations(folder: Path, text: str) -> bool:
    """Make `text` the patient's file of observations, and return whether that changed it."""
    path = observations_file(folder)
    old = read_bytes(path).decode(errors="replace") if exists(path) else ""
    if old == text:
        return False
    if text:
        write_text(path, text)
    else:
        path.unlink()
    lines = set(text.splitlines())
    if gone := [line for line in old.splitlines() if line not in lines]:
        report(
            [
                Problem(
                    path,
                    f"removed {listed(map(quoted, gone))}, which the table has changed",
                )
            ]
        )
    return True
