"""Reading a study sheet, which lists each patient in one row or in several."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from neuroprog.data import limits
from neuroprog.data.bedside_words import parse_number_or_words
from neuroprog.data.clinical import CLINICAL_FIELDS, parser_of
from neuroprog.data.fields import PREDICTOR_WORDS, is_missing, parse_predictor
from neuroprog.data.text import same_name
from neuroprog.importers.formats import SEPARATORS, Finder
from neuroprog.importers.plan import GivenFile
from neuroprog.importers.sheet_columns import (
    FILE_START,
    FILES,
    ROSC_DATE,
    ROSC_TIME,
    find_columns,
    holds_names,
    may_be_a_name,
    missing_columns,
    require_pseudonym,
)
from neuroprog.importers.sheet_values import Parser, judged_columns
from neuroprog.importers.tables import (
    OVERFULL,
    UNCOMPUTED,
    Cells,
    Layout,
    cell_at,
    plain_cell,
    read_table,
)
from neuroprog.importers.times import Order, parse_moment, slashed_order, with_date
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.messages import Problem, counted, listed, report, warn

EMPTY_ROW = "has neither Files nor a clinical value"

_FROM_ADMISSION = (ROSC_TIME, "Hospital", *CLINICAL_FIELDS)
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|mean|median|average|count|gesamt|sd)\W*")
_CODE_FOR_MISSING = re.compile(r"-9+[5-9]")  # in a column of text, it can be nothing else
_OF_THE_FILES = ("Patient", ROSC_TIME, ROSC_DATE, FILES, FILE_START)  # the others are optional


@dataclass(frozen=True)
class SheetRow:
    number: int  # as a spreadsheet shows it
    patient_id: str
    rosc: datetime | None = None  # it may be missing only without files
    files: tuple[GivenFile, ...] = ()
    values: dict[str, object] = field(default_factory=dict)  # None is an empty cell
    cause: str | None = None  # why it is refused
    observations: str | None = None  # the text of their file; None without a table


def read_sheet(
    path: Path, predictors: Sequence[str], encoding: str | None, observed: Collection[str] = ()
) -> list[SheetRow]:
    """Read a CSV or .xlsx study sheet, and find the files of each of its patients.

    `predictors` names further columns to keep, unless they are `observed` in another table.
    `encoding` is that of a CSV file that is not Unicode. A wrong row is returned with its `cause`,
    and does not affect the others. An unreadable sheet or a wrong header raises a NeuroprogError.
    The rows of one patient are joined, under the number of the first.
    """
    finder = Finder(path.parent)
    table = read_table(path, encoding, Layout(missing_columns, limits.MAX_SHEET_ROWS))
    columns = find_columns(path, table.header, predictors, observed)
    name_columns = [at for at, name in enumerate(table.header) if holds_names(name)]
    if not (body := table.rows):
        raise FileError(path, "has no patients below its header")
    picked = [{name: _cell(cells, at, name) for name, at in columns.items()} for _, cells in body]
    for by_column in picked:
        if not is_missing(by_column.get(ROSC_DATE, "")):
            by_column[ROSC_TIME] = with_date(by_column[ROSC_DATE], by_column[ROSC_TIME])
    order = slashed_order(
        text
        for row in picked
        for text in (row[ROSC_TIME], *SEPARATORS.split(row.get(FILE_START, "")))
        if len(text) < 80
    )
    optional = [name for name in columns if name not in _OF_THE_FILES]
    parsers = {name: _parser(name, [row[name] for row in picked]) for name in optional}
    rows = []
    for (number, cells), by_column in zip(body, picked, strict=True):
        row = SheetRow(number, by_column["Patient"])
        try:
            _require_in_place(cells, by_column, table, parsers)
            require_pseudonym(row.patient_id, [cells[at] for at in name_columns if at < len(cells)])
            rows.append(_with_files(row, by_column, order, finder))
        except NeuroprogError as error:
            rows.append(replace(row, cause=str(error)))
    sound = {row.number: cells for row, cells in zip(rows, picked, strict=True) if not row.cause}
    values = judged_columns(
        path,
        {name: {at: sound[at][name] for at in sound} for name in optional},
        parsers.__getitem__,
    )
    by_patient: dict[str, list[SheetRow]] = {}
    for row in rows:
        row = replace(row, values={name: values[name].get(row.number) for name in optional})
        key = str(row.number) if is_missing(row.patient_id) else f"/{same_name(row.patient_id)}"
        by_patient.setdefault(key, []).append(row)
    rows = [_joined(path, visits, parsers) for visits in by_patient.values()]
    accepted = (row.patient_id for row in rows if not row.cause)
    if doubtful := list(filter(may_be_a_name, accepted)):
        warn(f"{path}: ids become folders' names; see that none is a person's: {listed(doubtful)}")
    return _refuse_shared_files(rows)


def _parser(name: str, cells: list[str]) -> Parser:
    """Return what reads a column. A further one holds words if most of its cells are words."""
    if (parse := parser_of(name)) is not parse_predictor:
        return parse
    given = [text for text in cells if not is_missing(text)]
    words = [it for it in given if it[0].isalpha() and it.lower() not in PREDICTOR_WORDS]
    return parse_number_or_words if 2 * len(words) > len(given) else parse


def _cell(cells: list[str], at: int, name: str) -> str:
    """Return the text of the column `name`, at index `at`."""
    text = cell_at(cells, at)
    if name in {"Hospital", FILES, FILE_START} and _CODE_FOR_MISSING.fullmatch(text):
        return ""
    if name == FILES:  # a file's name must keep its own dashes and quotes
        return text
    return plain_cell(text.replace("\n", ";") if name == FILE_START else text, name)


def _require_in_place(
    cells: list[str], by_column: dict[str, str], table: Cells, parsers: dict[str, Parser]
) -> None:
    """Raise a NeuroprogError if a CSV row's cells have slipped into other columns."""
    if table.is_overfull(cells):
        raise NeuroprogError(OVERFULL)
    for name, text in by_column.items() if table.width and len(cells) < len(table.header) else ():
        if name not in _OF_THE_FILES and not is_missing(text):
            try:
                parsers[name](text)
            except ValueError as error:
                raise NeuroprogError(
                    f"has fewer cells than the header, and {name}: {error}"
                ) from None


def _with_files(
    row: SheetRow, cells: dict[str, str], order: Order | None, finder: Finder
) -> SheetRow:
    """Return `row` with its time of ROSC and its files. A wrong cell raises a NeuroprogError.

    `order` is that of day and month. The time is needed only by files, perhaps of another row.
    """
    if is_missing(row.patient_id):
        raise NeuroprogError("has no Patient")
    if name := next((name for name in _OF_THE_FILES if cells.get(name) == UNCOMPUTED), None):
        raise NeuroprogError(f"{name}: is {UNCOMPUTED}; open the workbook and save it")
    if is_missing(cells[FILES]):
        if _SUMMARY.fullmatch(row.patient_id):
            raise NeuroprogError("sums up the other rows, and is no patient")
        with suppress(NeuroprogError):
            return replace(row, rosc=_moment(ROSC_TIME, cells[ROSC_TIME], order))
        return row
    rosc = None if is_missing(cells[ROSC_TIME]) else _moment(ROSC_TIME, cells[ROSC_TIME], order)
    paths, others = finder.recordings(cells[FILES])
    if others:
        names = listed(path.name for path in others)
        warn(f"patient {row.patient_id}: passing over what is no recording: {names}")
    starts: list[datetime | None] = [None] * len(paths)
    if not is_missing(cells.get(FILE_START, "")):
        texts = SEPARATORS.split(cells[FILE_START])
        if len(texts) != len(paths):
            counts = f"{counted(len(texts), 'time')} for {counted(len(paths), 'file')}"
            raise NeuroprogError(
                f"{FILE_START}: has {counts}; give one for each, with | between them"
            )
        starts = [None if is_missing(text) else _moment(FILE_START, text, order) for text in texts]
    return replace(row, rosc=rosc, files=tuple(map(GivenFile, paths, starts)))


def _moment(name: str, text: str, order: Order | None) -> datetime:
    """Parse a date and time from the column `name`, which any error names."""
    try:
        return parse_moment(text, order)
    except ValueError as error:
        raise NeuroprogError(f"{name}: {error}") from None


def _joined(path: Path, visits: list[SheetRow], parsers: dict[str, Parser]) -> SheetRow:
    """Return one patient's rows as one, with the files and the values of them all.

    Rows that differ in the time of ROSC or in a value from admission may be two people's, and are
    refused. A later value that differs, such as a CPC, becomes missing with a warning.
    """
    first = visits[0]
    if refused := next((row for row in visits if row.cause), None):
        place = "" if refused is first else f"in row {refused.number}, "
        return replace(first, cause=f"{place}{refused.cause}")
    rows = listed(row.number for row in visits)
    times = {row.rosc for row in visits if row.rosc}
    values, differing = {}, [ROSC_TIME] if len(times) > 1 else []
    for name in first.values:
        texts = {parsers[name](str(it)): it for row in visits if (it := row.values[name])}
        values[name] = next(iter(texts.values())) if len(texts) == 1 else None
        if len(texts) > 1:
            differing.append(name)
    if clash := next((name for name in differing if name in _FROM_ADMISSION), None):
        return replace(
            first, cause=f"this Patient is in several rows ({rows}), which differ in {clash}"
        )
    if {"Outcome", "CPC"}.intersection(differing):
        values |= dict.fromkeys(values.keys() & {"Outcome", "CPC"})
    if differing:
        cause = f"rows {rows} of one patient differ in {listed(differing)}; taken as missing"
        report([Problem(path, cause)])
    files = tuple(dict.fromkeys(file for row in visits for file in row.files))
    if files and not times:
        return replace(first, cause=f"{ROSC_TIME}: is missing; write it as 2024-03-01 14:30")
    if not (files or times or any(values.values())):  # such as a footnote
        return replace(first, cause=EMPTY_ROW)
    return replace(first, rosc=times.pop() if times else None, files=files, values=values)


def _refuse_shared_files(rows: list[SheetRow]) -> list[SheetRow]:
    owners: dict[Path, dict[int, str]] = {}
    for row in rows:
        for given in row.files:
            owners.setdefault(given.path.resolve(), {})[row.number] = row.patient_id
    checked = []
    for row in rows:
        causes = (
            f"Files: also matches {given.path.name}, of patient {other}"
            for given in row.files
            for number, other in owners[given.path.resolve()].items()
            if number != row.number
        )
        checked.append(replace(row, cause=row.cause or next(causes, None)))
    return checked
