"""Reading the cells of a CSV file or an .xlsx workbook as text, from the header row on."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from neuroprog.data import limits
from neuroprog.data.text import decode_as_typed, decoded, plain_typography, read_at_most
from neuroprog.runtime.files import as_file_error
from neuroprog.runtime.messages import quoted, warn

HEADER_WITHIN = 100  # the header must be among this many first rows
WORKSHEET_ROWS = 1 << 20  # the most that Excel allows
DELIMITERS = ",;\t|"
UNCOMPUTED = "a formula that was never computed"
OVERFULL = "has more cells than the header; put values with a comma in quotes"
_AS_TEXT = re.compile(r"=\"(.*)\"|'(.*)")  # how people keep a spreadsheet from dropping zeros
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")  # as East Asian keyboards type them

Numbered = tuple[int, list[str]]  # a row, with the number that a spreadsheet shows beside it


class Layout(NamedTuple):
    """What one kind of table must have."""

    missing_columns: Callable[[list[str]], list[str]]  # the names, in quotes, that a row lacks
    most_rows: int


class Cells(NamedTuple):
    header: list[str]
    rows: list[Numbered]  # none is blank, a comment or a repeat of the header
    width: int | None = None  # the most cells of a CSV row, where a stray comma can shift them

    def is_overfull(self, cells: list[str]) -> bool:
        """Whether a row has more cells than the header, so that some may have slipped."""
        return bool(self.width and (any(cells[len(self.header) :]) or len(cells) > self.width))


def read_table(path: Path, encoding: str | None, layout: Layout) -> Cells:
    """Read a CSV file or a workbook, or raise a FileError that says why it is unusable.

    `encoding` is that of a CSV file that is not Unicode. Comments begin with #.
    """
    with as_file_error(path):
        content = read_at_most(path, limits.MAX_SHEET_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(
                "is an old .xls, or has a password; save it as a plain .xlsx or as CSV"
            )
        if content.startswith(b"PK\x03\x04"):
            return _read_workbook(path, content, layout)
        try:
            content = content.decode(encoding).encode() if encoding else content
        except (LookupError, UnicodeError):
            raise ValueError(f"cannot be read with the encoding {quoted(str(encoding))}") from None
        if not (found := decoded(content).encoding).startswith("utf"):
            warn(f"{path}: is not Unicode; reading it as {found}, which --encoding overrides")
        return _read_csv(decode_as_typed(content), layout)


def cell_at(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def plain_cell(text: str, name: str) -> str:
    """Return a cell of the column `name` with its typography made plain."""
    text = " ".join(plain_typography(text).split())
    if name not in {"Patient", "Hospital"} and _FULL_WIDTH.search(text):
        text = unicodedata.normalize("NFKC", text)
    if name == "Patient" and (guarded := _AS_TEXT.fullmatch(text)):
        return guarded[1] or guarded[2] or ""
    return text


def _read_csv(text: str, layout: Layout) -> Cells:
    """Read a CSV file with the delimiter under which a row names the required columns.

    `csv.Sniffer` would fail on a title. A ValueError says why the file is unusable.
    """
    try:
        heads = {mark: list(islice(_csv_rows(text, mark), HEADER_WITHIN)) for mark in DELIMITERS}
        mark = min(heads, key=lambda mark: _fewest_missing(heads[mark], layout))
        table = _table(_csv_rows(text, mark), layout)
    except csv.Error as error:
        raise ValueError(f"is no CSV file, or a quotation mark is not closed ({error})") from None
    for number, cells in table.rows:
        lines = (line for cell in cells for line in cell.split("\n")[1:])
        if any(line.count(mark) >= len(table.header) - 1 for line in lines):
            raise ValueError(f"row {number} has a quotation mark that is not closed")
    # If every row ends in a delimiter, its empty last cell is no sign of a stray comma.
    shortest = min((len(cells) for _, cells in table.rows), default=0)
    return table._replace(width=max(len(table.header), shortest))


def _read_workbook(path: Path, content: bytes, layout: Layout) -> Cells:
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
            _fewest_missing(islice(_worksheet_rows(*pair), HEADER_WITHIN), layout)
            for pair in zip(values, formulas, strict=True)
        ]
        hidden = [each.sheet_state != "visible" for each in values]
        ranks = list(zip(lacking, hidden, strict=True))
        best = ranks.index(min(ranks))
        cells = _unmerged(_worksheet_rows(values[best], formulas[best]), values[best])
        filled = (row for row in cells if any(row[1]))
        rows = list(islice(filled, HEADER_WITHIN + layout.most_rows + 1))
    if hidden[best]:
        warn(f"{path}: only the hidden worksheet {quoted(values[best].title)} lists patients")
    elif ranks.count((0, False)) > 1:
        warn(f"{path}: several worksheets list patients; reading only {quoted(values[best].title)}")
    return _table(iter(rows), layout)


def _fewest_missing(rows: Iterable[Numbered], layout: Layout) -> int:
    return min(len(layout.missing_columns(cells)) for _, cells in [(0, []), *rows])


def _table(rows: Iterator[Numbered], layout: Layout) -> Cells:
    """Find the header among the first rows, and return it with the rows that hold data."""
    lacking = layout.missing_columns([])
    for _, header in islice(rows, HEADER_WITHIN):
        if not (lacking := min(lacking, layout.missing_columns(header), key=len)):
            break
    else:
        raise ValueError(f"has no header row with the column {' and '.join(lacking)}")
    body = list(islice((row for row in rows if any(row[1])), layout.most_rows + 1))
    if len(body) > layout.most_rows:
        raise ValueError(f"has more rows than the limit of {layout.most_rows:,}")
    return Cells(
        header, [row for row in body if layout.missing_columns(row[1]) and not _is_comment(row[1])]
    )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and len(list(filter(None, cells))) < 3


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
    if isinstance(value, timedelta):  # a duration, which Python would write with days
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if value % 1 == 0 and re.fullmatch("0+", cell.number_format):  # an id shown as 0007
        return f"{value:0{len(cell.number_format)}.0f}"
    text = f"{value:.15g}"
    # As 1.234e0, a fraction cannot be mistaken for 1234 in a sheet that also has decimal commas.
    return text if value % 1 == 0 or "e" in text else f"{text}e0"
