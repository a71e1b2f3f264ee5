"""Choosing which columns of a study sheet are read, and keeping identifiers out of them.

People's names and calendar dates must not reach the data folder, whether as a patient's id, a
further predictor or a clinical value. The checks go by patterns, so they can miss one.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from neuroprog.data.fields import name_key
from neuroprog.data.observations import split_time, with_time
from neuroprog.data.text import plain_typography
from neuroprog.importers.patient_update import further_values, line_name, standard_name
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.messages import listed, quoted, warn_of_loss

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_SHORT_MONTH, _SHORT_DAY = r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"(?<![\d.,])(?:{_YEAR}{_MONTH}{_DAY}(?:\d{{4}}|\d{{6}})?|(?:{_DAY}{_MONTH}|{_MONTH}{_DAY}){_YEAR}"
    rf"|{_YEAR}([-./_ ]){_SHORT_MONTH}\1{_SHORT_DAY}|{_SHORT_DAY}([-./_ ]){_SHORT_DAY}\2{_YEAR}"
    rf"|{_SHORT_DAY}([./]){_SHORT_DAY}\3\d\d"
    rf"|{_SHORT_DAY}\W?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W?\d{{2,4}})(?!\d)",
    re.IGNORECASE,
)
_NAME_COLUMN = re.compile(r"name|naam|\b(?:pr[eé])?nom\b|nombre|apellido|cognome", re.IGNORECASE)
_IDENTIFYING_COLUMN = re.compile(
    r"birth(?!\s*weight)|geburt|naissance|datum|fecha|(?<![a-z])(?:date|dob|born|mrn|ssn|phone)(?![a-z])",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{3,}")
_TWO_NAMES = re.compile(r"([^\W\d_]{2,})[\s,._-]+([^\W\d_]{2,})")

ROSC_TIME, ROSC_DATE, FILES, FILE_START = "ROSC time", "ROSC date", "Files", "File start"
REQUIRED = ("Patient", ROSC_TIME, FILES)

_SHEET_COLUMNS = {name_key(name): name for name in (ROSC_TIME, ROSC_DATE, FILES, FILE_START)}
# A column with one of these headings is read only if none has the proper name.
_SYNONYMS = {"patientid": "Patient", "timeofrosc": ROSC_TIME, "file": FILES, "gender": "Sex"}
_SYNONYMS |= {"dateofrosc": ROSC_DATE, "roscdatetime": ROSC_TIME}
# Notes that a standard heading may end in. Any other, such as (months), may change its meaning.
_HARMLESS_NOTE = re.compile(
    r"[(\[]\s*(years?|yrs?|y|min|mins|minutes|°?\s?c|yes/no|y/n|true/false|m/f|1-5|good/poor)\s*[)\]]$",
    re.IGNORECASE,
)


def find_columns(
    path: Path, header: list[str], predictors: Sequence[str], observed: Collection[str]
) -> dict[str, int]:
    """Return the index in `header` of each column to read, by the name that its values get.

    These are the standard columns, those whose names end in a time, and `predictors`; a warning
    lists the rest. Two columns for one name raise a FileError, and so does a predictor that is
    neither in the sheet nor among the `observed` names of another table.
    """
    places: dict[str, list[int]] = {}
    for at, cell in sorted(enumerate(header), key=lambda pair: name_key(pair[1]) in _SYNONYMS):
        if (name := _meaning(cell)) and not (name in places and name_key(cell) in _SYNONYMS):
            places.setdefault(name, []).append(at)
    timed = {at: found for at, cell in enumerate(header) if (found := _observed_in(cell))}
    for at, (name, hours) in timed.items():
        places.setdefault(with_time(name, hours), []).append(at)
    with_times = set(map(name_key, [*observed, *(name for name, _ in timed.values())]))
    for predictor in predictors:
        require_harmless_column(predictor)
        if _meaning(predictor):
            raise FileError(
                path, f"{quoted(predictor)} is read anyway, and is no further predictor"
            )
        key = name_key(predictor)
        indices = [at for at, cell in enumerate(header) if name_key(cell) == key]
        indices = indices or [at for at, cell in enumerate(header) if _without_note(cell) == key]
        if (indices and timed.keys() >= set(indices)) or (not indices and key in with_times):
            continue
        if not indices:
            raise FileError(
                path, f"has no column {quoted(predictor)}, only {listed(filter(None, header), 30)}"
            )
        (name,) = further_values({predictor: None})
        places[name] = indices
    for name, indices in places.items():
        if len(indices) > 1:
            raise FileError(
                path,
                f"has {len(indices)} columns for {name}: {listed(header[at] for at in indices)}",
            )
    columns = {name: at for name, (at,) in places.items()}
    if unused := [cell for at, cell in enumerate(header) if cell and at not in columns.values()]:
        warn_of_loss(
            f"{path}: leaving out the columns {listed(unused, len(unused))}; --predictor keeps "
            "one, and so do hours at the end of its name, as in 'NSE 48h'"
        )
    return columns


def missing_columns(cells: list[str]) -> list[str]:
    named = {_meaning(cell) for cell in cells if len(cell) < 80}
    return [quoted(name) for name in REQUIRED if name not in named]


@lru_cache(maxsize=1024)
def _meaning(cell: str) -> str | None:
    """Return the standard name of the column with this heading, or None if it has none."""
    key = name_key(_HARMLESS_NOTE.sub("", plain_typography(cell).strip()))
    return _SHEET_COLUMNS.get(key) or _SYNONYMS.get(key) or standard_name(key)


def _observed_in(cell: str) -> tuple[str, float] | None:
    """Return the name and the hours of a column of observations, or None for any other.

    A column such as `CPC 72h` is none, since a page that shows it cannot be read blind.
    """
    timed = split_time(line_name(plain_typography(cell)))
    return None if not timed or standard_name(timed[0]) or _identifies(cell) else timed


def _without_note(cell: str) -> str:
    """Return the `name_key` of a heading without any note in brackets, such as a unit."""
    return name_key(re.split(r"[(\[]", cell)[0])


def holds_names(column: str) -> bool:
    """Whether a heading suggests people's names, as `Surname` does and `File name` does not."""
    other = re.search(r"file|study|site|hospital|cent", column, re.IGNORECASE)
    return bool(_NAME_COLUMN.search(column)) and not other


def _identifies(column: str) -> bool:
    return bool(holds_names(column) or _IDENTIFYING_COLUMN.search(column) or _DATE.search(column))


def require_harmless_column(column: str) -> None:
    if _identifies(column):
        raise NeuroprogError(
            f"the column {quoted(column)} seems to hold names, dates or other identifiers, "
            "which never enter the data folder; if it does not, rename it"
        )


def holds_date(text: str) -> bool:
    return bool(_DATE.search(text))


def require_pseudonym(patient_id: str, names: Iterable[str]) -> None:
    """Raise a NeuroprogError if a patient's id looks like a person's name or contains a date.

    It looks like a name if it is two capitalised words, or shares a word with `names`, the row's
    cells in columns of people's names.
    """
    if holds_date(patient_id):
        raise NeuroprogError(
            f"Patient: {quoted(patient_id)} looks like a date, and none may enter the data folder"
        )
    name_words = {word.casefold() for name in names for word in _WORD.findall(name)} - {"patient"}
    pair = _TWO_NAMES.fullmatch(patient_id)
    if name_words.intersection(map(str.casefold, _WORD.findall(patient_id))) or (
        pair and pair[1][0].isupper() and pair[2].istitle()
    ):
        raise NeuroprogError(
            f"Patient: {quoted(patient_id)} looks like a name, and would become a folder's; "
            "use a study number"
        )


def may_be_a_name(patient_id: str) -> bool:
    """Whether an id has three letters in a row and no digit, which deserves a warning."""
    return bool(_WORD.search(patient_id)) and not any(map(str.isdigit, patient_id))
