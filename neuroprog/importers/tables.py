"""Reading the cells of a CSV file or an .xlsx workbook as text, from the header row on."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from neuroprog.data import limits
from neuroprog.importers.sheet_columns import REQUIRED, missing_columns
from neuroprog.runtime.files import as_file_error
from neuroprog.runtime.messages import quoted, warn

HEADER_WITHIN = 100  # the header must be among this many first rows
WORKSHEET_ROWS = 1 << 20  # the most that Excel allows
DELIMITERS = ",;\t|"
UNCOMPUTED = "a formula that was never computed"

Numbered = tuple[int, list[str]]  # a row, with the number that a spreadsheet shows beside it


class Cells(NamedTuple):
    header: list[str]
    rows: list[Numbered]  # none is blank
    delimited: bool = False  # True for CSV, where a stray comma can shift a row's cells


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_csv(text: str) -> Cells:
    """Read a CSV file with the delimiter under which a row names the required columns.

    `csv.Sniffer` would fail on a title. A ValueError says why the file is unusable.
    """
    try:
        heads = {mark: list(islice(_csv_rows(text, mark), HEADER_WITHIN)) for mark in DELIMITERS}
        mark = min(heads, key=lambda mark: _fewest_missing(heads[mark]))
        table = _table(_csv_rows(text, mark))
    except csv.Error as error:
        raise ValueError(f"is no CSV file, or a quotation mark is not closed ({error})") from None
    for number, cells in table.rows:
        lines = (line for cell in cells for line in cell.split("\n")[1:])
        if any(line.count(mark) >= len(table.header) - 1 for line in lines):
            raise ValueError(f"row {number} has a quotation mark that is not closed")
    return table._replace(delimited=True)


def read_workbook(path: Path, content: bytes) -> Cells:
    """Read the first worksheet that has the required columns. A hidden one is the last choice."""
    import openpyxl

    # zipfile, the XML parser and openpyxl each have errors of their own.
    with (
        as_file_error(path, "is not a readable .xlsx workbook", Exception),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)  # about styles and validation
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limit = limits.MAX_UNPACKED_SHEET_BYTES
            if sum(entry.file_size for entry in archive.infolist()) > limit:
                raise ValueError(f"it unpacks past the limit of {limit:,} bytes")
        values, formulas = (
            openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=computed
            ).worksheets
            for computed in (True, False)
        )
        lacking = [
            _fewest_missing(islice(_worksheet_rows(*pair), HEADER_WITHIN))
            for pair in zip(values, formulas, strict=True)
        ]
        hidden = [each.sheet_state != "visible" for each in values]
        ranks = list(zip(lacking, hidden, strict=True))
        best = ranks.index(min(ranks))
        cells = _unmerged(_worksheet_rows(values[best], formulas[best]), values[best])
        filled = (row for row in cells if any(row[1]))
        rows = list(islice(filled, HEADER_WITHIN + limits.MAX_SHEET_ROWS + 1))
    if hidden[best]:
        warn(f"{path}: only the hidden worksheet {quoted(values[best].title)} lists patients")
    elif ranks.count((0, False)) > 1:
        warn(f"{path}: several worksheets list patients; reading only {quoted(values[best].title)}")
    return _table(iter(rows))


def _fewest_missing(rows: Iterable[Numbered]) -> int:
    return min((len(missing_columns(cells)) for _, cells in rows), default=len(REQUIRED))


def _table(rows: Iterator[Numbered]) -> Cells:
    """Find the header among the first rows, and return it with the non-blank rows below it."""
    lacking = list(REQUIRED)
    for _, header in islice(rows, HEADER_WITHIN):
        if not (lacking := min(lacking, missing_columns(header), key=len)):
            break
    else:
        raise ValueError(f"has no header row with the column {' and '.join(map(quoted, lacking))}")
    body = list(islice((row for row in rows if any(row[1])), limits.MAX_SHEET_ROWS + 1))
    if len(body) > limits.MAX_SHEET_ROWS:
        raise ValueError(f"has more rows than the limit of {limits.MAX_SHEET_ROWS:,}")
    return Cells(header, body)


def _csv_rows(text: str, delimiter: str) -> Iterator[Numbered]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        yield number, _within_the_limit([cell.strip() for cell in cells])


def _within_the_limit(cells: list[str]) -> list[str]:
    if any(cells[limits.MAX_SHEET_COLUMNS :]):
        raise ValueError(f"has more columns than the limit of {limits.MAX_SHEET_COLUMNS:,}")
    return cells[: limits.MAX_SHEET_COLUMNS]


def _worksheet_rows(values: Any, formulas: Any) -> Iterator[Numbered]:
    """Yield a worksheet's numbered rows as text.

    The worksheet is given twice, loaded with computed `values` and with `formulas`, so that a
    formula that was never computed can be told from an empty cell.
    """
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # some programs declare too few rows or columns
    rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (cells, typed) in enumerate(islice(rows, WORKSHEET_ROWS), 1):
        yield number, _within_the_limit(list(map(_cell_text, cells, typed)))


def _unmerged(rows: Iterator[Numbered], worksheet: Any) -> Iterator[Numbered]:
    """Yield the rows, with a cell that is merged downwards repeated in each row that it covers."""
    from openpyxl.worksheet.cell_range import CellRange
    from openpyxl.xml.functions import iterparse

    # Read-only mode does not list the ranges, and the other mode builds every cell of each.
    merges: dict[int, list[tuple[int, int]]] = {}  # by the first row: the column and the last row
    with worksheet._get_source() as source:
        for _, element in iterparse(source):
            if element.tag.endswith("}mergeCell"):
                span = CellRange(element.get("ref"))
                merges.setdefault(span.min_row, []).append((span.min_col - 1, span.max_row))
            element.clear()
    held: dict[int, tuple[str, int]] = {}  # by column: the text and its last row
    for number, cells in rows:
        held = {at: merged for at, merged in held.items() if number <= merged[1]}
        if any(cells):
            for at, (text, _) in held.items():
                cells += [""] * (at + 1 - len(cells))
                cells[at] = text
        held |= {at: (cells[at], last) for at, last in merges.get(number, []) if at < len(cells)}
        yield number, cells


def _cell_text(cell: Any, typed: Any) -> str:
    """Return a workbook's cell as text, or UNCOMPUTED if it is a formula without a result.

    `typed` is the same cell, loaded with its formula. Times are rounded to the second.
    """
    value = cell.value
    if value is None:
        return UNCOMPUTED if typed.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        timeless = f"{value:%X}" == "00:00:00" and "h" not in cell.number_format.lower()
        return str(value.date() if timeless else value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if value % 1 == 0 and re.fullmatch("0+", cell.number_format):  # an id shown as 0007
        return f"{value:0{len(cell.number_format)}.0f}"
    text = f"{value:.15g}"
    # As 1.234e0, a fraction cannot be mistaken for 1234 in a sheet that also has decimal commas.
    return text if value % 1 == 0 or "e" in text else f"{text}e0"
