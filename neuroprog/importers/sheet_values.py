"""Judging a sheet's optional values by column, and a table's observations by name.

A cell cannot be judged alone: 1 means Poor in a column of 0 and 1, but Good in a column of CPCs. So
each column's coding is decided from all its cells. A value that is odd, or whose meaning is in
doubt, becomes missing with a warning, and the patient is still imported.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from neuroprog.data.bedside_words import parse_nse, parse_presence
from neuroprog.data.clinical import FIRST_POOR_CPC, parse_outcome
from neuroprog.data.fields import is_missing, parse_number, parse_truth
from neuroprog.data.observations import KINDS, is_sedative
from neuroprog.importers.patient_update import standard_name
from neuroprog.importers.sheet_columns import holds_date
from neuroprog.importers.tables import UNCOMPUTED
from neuroprog.importers.value_labels import without_labels
from neuroprog.runtime.messages import listed, quoted, warn, warn_of_loss

Column = dict[int, str]  # the cells that hold a value, by the number of their row
Parser = Callable[[str], object]

YES_NO_PARSERS = {parse_truth, *(kind.parse for kind in KINDS.values() if len(kind.words) == 2)}
APART_TIMES = 3  # a small code for "unknown" is this many times as large as any true value
MOST_STEPS = 6  # of a clinical scale, such as the motor score
OFF_SCALE_SHARE = 0.2  # of a CPC column's cells are 0 or 6 if it holds another scale

_FRACTION = re.compile(r"[+-]?\d+([.,])\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,200 or 1.200
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_BEYOND_A_LIMIT = re.compile(r"(?:[<>]=?|[≤≥])\s*(.+)")
_LARGE_CODE = re.compile(r"-?(?:99+[6-9]|([678])\1\1+|99+\.9+)|-(?:9+[5-9]|88|77|66)")
_SMALL_CODES = (9, 99, -1, -9)  # these are often true values too
_CODES_OF_SCALES = (*_SMALL_CODES, 8, 77, 88, 97, 98, -7, -8)


def judged_columns(
    path: Path, columns: dict[str, Column], parser_of: Callable[[str], Parser]
) -> dict[str, Column]:
    """Return the columns with only their trustworthy cells, as text that a patient file can hold.

    Each kind of cell that is changed or dropped gets one warning, which names `path` and the rows.
    """

    def about(name: str, cells: Column) -> str:
        places = (f"{quoted(text, 30)} in row {row}" for row, text in cells.items())
        return f"{path}: {name} has {listed(places, 10)}"

    def drop(name: str, cells: Column, cause: str) -> None:
        if cells:
            warn_of_loss(f"{about(name, cells)}: {cause}; taken as missing")
        columns[name] = {row: text for row, text in columns[name].items() if row not in cells}

    columns = {
        name: _where(cells, lambda text: not is_missing(text)) for name, cells in columns.items()
    }
    for name, cells in columns.items():
        drop(name, _where(cells, UNCOMPUTED.__eq__), "open the workbook and save it")
        drop(name, _where(columns[name], holds_date), "no date may enter the data folder")
    numeric = [name for name in columns if name != "Hospital"]
    marks = _decimal_marks([text for name in numeric for text in columns[name].values()])
    odd_texts: Counter[tuple[int, str]] = Counter()
    for name in numeric:
        cells = columns[name] = {
            row: _ungrouped(text, marks)
            for row, text in without_labels(name, columns[name], parser_of(name)).items()
        }
        if "," in marks and not standard_name(name):
            unclear = _where(
                cells, lambda text: "." in text and bool(_MAYBE_THOUSANDS.fullmatch(text))
            )
            drop(name, unclear, "that may be thousands, as the sheet has decimal commas")
        is_open_scale = name == "ROSC" or not standard_name(name)
        if is_open_scale:
            if limits := _limits(columns[name], parser_of(name)):
                warn(
                    f"{about(name, {row: cells[row] for row in limits})}: taken as the limit itself"
                )
            columns[name] |= limits
        if cause := _other_coding(name, parser_of(name), columns):
            drop(name, _where(columns[name], lambda text: _number(text) is not None), cause)
        for cause, odd in _unreadable(parser_of(name), columns[name]):
            drop(name, odd, cause)
            odd_texts.update(odd.items())
        if is_open_scale and not is_sedative(name):  # to drop a dose would hide the sedation
            drop(name, _codes(columns[name]), "that looks like a code for unknown")
    if "Hospital" in columns:
        unknown = {row: text for row, text in columns["Hospital"].items() if odd_texts[row, text]}
        drop("Hospital", unknown, "the row has the same in place of other values")
    clashing = _contradictions(columns)
    for name in ("Outcome", "CPC") if clashing else ():
        drop(name, {row: columns[name][row] for row in clashing}, "Outcome contradicts CPC")
    return columns


def _where(cells: Column, holds: Callable[[str], bool]) -> Column:
    return {row: text for row, text in cells.items() if holds(text)}


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return parse_number(text)
    return None


def _numbers(cells: Column) -> dict[int, float]:
    return {row: number for row, text in cells.items() if (number := _number(text)) is not None}


def _decimal_marks(texts: list[str]) -> set[str]:
    found = (_FRACTION.fullmatch(text) for text in texts if not _MAYBE_THOUSANDS.fullmatch(text))
    return {fraction[1] for fraction in found if fraction}


def _ungrouped(text: str, decimal_marks: set[str]) -> str:
    """Return a number's text without thousands separators, as far as those are certain.

    An ambiguous 1,200 becomes 1.2 if the sheet's other numbers all use decimal commas.
    """
    if _MAYBE_THOUSANDS.fullmatch(text):
        return f"{text.replace(',', '.')}e0" if "," in text and decimal_marks == {","} else text
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped[1], "").replace(",", ".") if grouped else text


def _limits(cells: Column, parse: Parser) -> Column:
    """Return the limit in each cell such as ">370", which lies beyond an assay's range."""
    found = {row: _BEYOND_A_LIMIT.fullmatch(text) for row, text in cells.items()}
    if parse is parse_nse:  # which knows what a value below a limit can mean
        found = {row: it for row, it in found.items() if cells[row][0] not in "<≤"}
    return {row: it[1] for row, it in found.items() if it and _number(it[1]) is not None}


def _codes(cells: Column) -> Column:
    """Return the cells that look like a code for unknown, since they do not fit their column.

    A code such as 999 or -99 need only lie beyond all other numbers. One such as 9 or -1 must lie
    far beyond them, unless they are the few steps of a scale, which repeat.
    """
    numbers = _numbers(cells)
    large = {value for value in numbers.values() if is_large_code(value)}
    rest = [value for value in numbers.values() if value not in large]
    codes = {code for code in large if _stands_apart(code, rest, 1)}
    if others := [value for value in numbers.values() if value not in (*codes, *_SMALL_CODES)]:
        codes |= {code for code in _SMALL_CODES if _stands_apart(code, others, APART_TIMES)}
    steps = [value for value in numbers.values() if value not in (*codes, *_CODES_OF_SCALES)]
    if steps and set(steps) <= set(range(MOST_STEPS + 1)) and len(steps) >= 2 * len(set(steps)):
        codes.update(_CODES_OF_SCALES)
    return {row: cells[row] for row, value in numbers.items() if value in codes}


def is_large_code(value: float) -> bool:
    return bool(_LARGE_CODE.fullmatch(f"{value:.15g}"))


def _stands_apart(code: float, others: list[float], times: float) -> bool:
    if code < 0:
        return code < times * min(others, default=0) and code < min(others, default=0)
    return code > times * max(others, default=0)


def _other_coding(name: str, parse: Parser, columns: dict[str, Column]) -> str | None:
    """Say why a column's numbers do not mean what is documented, or return None if they do."""
    numbers = list(_numbers(columns[name]).values())
    seen = set(numbers)
    is_graded = parse is parse_presence and numbers.count(2) > 1  # so 0 may be the best step
    if name == "Outcome":
        hint = "write Good or Poor, or 0 for Good and 1 for Poor, or call a column of CPCs CPC"
        has_words = len(numbers) < len(columns[name])
        if seen & {2, 3, 4, 5, 6} or (1 in seen and 0 not in seen and has_words):
            return f"its coding is not known ({hint})"
        with_cpc = columns[name].keys() & _numbers(columns.get("CPC", {})).keys()
        if seen & {0, 1} == {1} and (not with_cpc or _contradictions(columns)):
            return f"it holds only 1, which may mean Good or Poor ({hint})"
        if numbers and 2 * len(_contradictions(columns)) > max(len(with_cpc), 2):
            return f"its numbers mostly contradict CPC ({hint})"
    elif name == "CPC":
        off_scale = numbers.count(0) + numbers.count(6)
        if seen == {0, 1} or off_scale >= max(2, OFF_SCALE_SHARE * len(numbers)):
            return "the column holds another scale than CPC 1 to 5"
    elif parse in YES_NO_PARSERS and 2 in seen and (0 not in seen or is_graded):
        return "its coding is not known (write yes or no, or 1 for yes and 0 for no)"
    return None


def _unreadable(parse: Parser, cells: Column) -> Iterator[tuple[str, Column]]:
    """Yield each reason why cells cannot be read as the column's value, with those cells."""
    by_cause: dict[str, Column] = {}
    for row, text in cells.items():
        try:
            parse(text)
        except ValueError as error:
            cause = re.sub(r"^'.*' (?=is |may )", "that ", str(error))
            by_cause.setdefault(cause, {})[row] = text
    yield from by_cause.items()


def _contradictions(columns: dict[str, Column]) -> list[int]:
    cpcs, rows = _numbers(columns.get("CPC", {})), []
    for row, text in columns.get("Outcome", {}).items():
        with suppress(ValueError):
            if cpcs.get(row) in {1, 2, 3, 4, 5} and parse_outcome(text) != (
                cpcs[row] >= FIRST_POOR_CPC
            ):
                rows.append(row)
    return rows
