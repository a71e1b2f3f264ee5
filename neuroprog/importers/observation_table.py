"""Reading the long table of a study's observations, which has one in each row."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from neuroprog.data import limits
from neuroprog.data.fields import is_missing, name_key, parse_number
from neuroprog.data.hours import HOUR_S
from neuroprog.data.observations import (
    HOUR_DECIMALS,
    KINDS,
    NSE,
    SAME_EXAMINATION_H,
    TEMPERATURE,
    TWO_SIDED,
    Observation,
    is_sedative,
    plain_name,
    settled,
    split_time,
    tells_sedation,
    value_parser,
    with_time,
    without_time,
)
from neuroprog.data.text import plain_typography, same_name
from neuroprog.importers.patient_update import further_values, standard_name
from neuroprog.importers.sheet_columns import require_harmless_column
from neuroprog.importers.sheet_values import Column, is_large_code, judged_columns
from neuroprog.importers.tables import OVERFULL, Cells, Layout, cell_at, plain_cell, read_table
from neuroprog.importers.times import (
    Order,
    parse_elapsed,
    parse_moment,
    seconds_between,
    slashed_order,
    with_date,
)
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.messages import Problem, inform, listed, quoted, report, warn_of_loss

PATIENT, NAME, VALUE, TIME, HOURS, DATE = "Patient", "Name", "Value", "Time", "Hours", "Date"
UNIT, SIDE = "Unit", "Side"
BEFORE_ROSC_H = 12  # sedation that began this soon before ROSC counts from then

_ONE_SIDE = {"l": "left", "left": "left", "links": "left", "r": "right", "right": "right"}
_ONE_SIDE |= {"rechts": "right", "gauche": "left", "droite": "right"}
_LIKE_OURS = re.compile(
    r"(?i)pupil|cornea|motor|s[eé]dat|temp|n20|ssep|\bnse|myoclon|mri|anoxi|eeg"
)
_HEADINGS = {name_key(it): it for it in (PATIENT, NAME, VALUE, TIME, HOURS, DATE, UNIT, SIDE)}
_HEADINGS |= {"patientid": PATIENT, "datetime": TIME, "timestamp": TIME, "units": UNIT}
_HEADINGS |= dict.fromkeys(("hour", "hoursh", "hoursfromrosc", "hoursafterrosc"), HOURS)


@dataclass(frozen=True)
class ObservationTable:
    """A table's rows as text, by their numbers. They get their times once ROSC is known."""

    path: Path
    rows: dict[int, dict[str, str]]

    @classmethod
    def read(cls, path: Path, encoding: str | None) -> "ObservationTable":
        """Read a CSV or .xlsx table. An unreadable one or a wrong header raises a FileError."""
        table = read_table(path, encoding, Layout(_missing_columns, limits.MAX_OBSERVATION_ROWS))
        columns, rows = _columns(path, table), {}
        for number, cells in table.rows:
            if table.is_overfull(cells):
                _leave_out(path, number, OVERFULL)
            else:
                rows[number] = {
                    name: plain_cell(cell_at(cells, at), name) for name, at in columns.items()
                }
        return cls(path, rows)

    @property
    def names(self) -> set[str]:
        return {without_time(row[NAME]) for row in self.rows.values()}

    def by_patient(self, roscs: Mapping[str, datetime | None]) -> dict[str, list[Observation]]:
        """Return the observations of the patients whose time of ROSC, or None, is given by id.

        A wrong row is named in a warning, and does not affect the others.
        """
        ids, order = _ids_by_spelling(roscs), slashed_order(map(_moment_text, self.rows.values()))
        places: dict[int, tuple[str, float]] = {}
        cells: dict[str, Column] = {}
        spellings: dict[str, str] = {}
        for number, row in self.rows.items():
            try:
                key = same_name(row[PATIENT])
                if (patient := ids.get(key) or ids.get(key.lstrip("0"))) is None:
                    raise ValueError(f"the sheet has no patient {quoted(row[PATIENT])}")
                name = _checked_name(row[NAME])
                if is_missing(row[VALUE]):
                    raise ValueError(f"{name} has no value ({quoted(row[VALUE])})")
                places[number] = patient, _hours(row, name, roscs[patient], order)
            except (ValueError, NeuroprogError) as error:
                _leave_out(self.path, number, str(error))
            else:
                name = spellings.setdefault(name_key(name), name)
                cells.setdefault(name, {})[number] = _value_text(name, row)
        found: dict[str, dict[int, Observation]] = {}
        for name, column in judged_columns(self.path, cells, value_parser).items():
            for number, text in column.items():
                patient, hours = places[number]
                value = value_parser(name)(text)
                found.setdefault(patient, {})[number] = Observation(hours, name, value)
        self._name_the_others([it for it in cells if it not in KINDS and not is_sedative(it)])
        return {id_: self._settled(id_, self._on_both_sides(own)) for id_, own in found.items()}

    def _name_the_others(self, names: list[str]) -> None:
        if alike := list(filter(_LIKE_OURS.search, names)):
            warn_of_loss(
                f"{self.path}: keeping {listed(alike, 20)}, but the guideline's rule reads only "
                f"{listed(KINDS, len(KINDS))} and sedatives"
            )
        if rest := [name for name in names if name not in alike]:
            inform(f"{self.path}: also keeping {listed(rest, 20)}")

    def _on_both_sides(self, by_row: dict[int, Observation]) -> list[Observation]:
        """Leave out a sign that is absent on one `Side`, unless the other has an entry then too."""
        sides = {
            number: side
            for number, each in by_row.items()
            if each.name in TWO_SIDED
            and (side := _ONE_SIDE.get(self.rows[number].get(SIDE, "").lower()))
        }
        kept = dict(by_row)
        for number, side in sides.items():
            hours, name, value = by_row[number]
            others = (by_row[at] for at, other in sides.items() if other != side)
            if not value and not any(
                it.name == name and abs(it.hours - hours) <= SAME_EXAMINATION_H for it in others
            ):
                _leave_out(self.path, number, f"{name} is absent on the {side}, with no other side")
                del kept[number]
        return list(kept.values())

    def _settled(self, patient: str, observations: list[Observation]) -> list[Observation]:
        kept, clashes = settled(observations)
        report(Problem(self.path, f"patient {patient}: {clash}") for clash in clashes)
        return list(kept)


def _leave_out(path: Path, number: int, cause: str) -> None:
    report([Problem(path, f"row {number}: {cause}; leaving it out")])


@lru_cache(maxsize=1024)
def _meaning(cell: str) -> str | None:
    return _HEADINGS.get(name_key(plain_typography(cell)))


def _missing_columns(cells: list[str]) -> list[str]:
    named = {_meaning(cell) for cell in cells if len(cell) < 80}
    missing = [quoted(name) for name in (PATIENT, NAME, VALUE) if name not in named]
    return missing if named & {TIME, HOURS} else [*missing, f"{quoted(TIME)} or {quoted(HOURS)}"]


def _columns(path: Path, table: Cells) -> dict[str, int]:
    meanings = list(map(_meaning, table.header))
    if twice := next((name for name in meanings if name and meanings.count(name) > 1), None):
        raise FileError(path, f"has {meanings.count(twice)} columns for {twice}")
    if unused := [cell for cell in table.header if cell and not _meaning(cell)]:
        warn_of_loss(f"{path}: leaving out the columns {listed(unused, len(unused))}")
    return {name: at for at, name in enumerate(meanings) if name}


def _ids_by_spelling(patient_ids: Iterable[str]) -> dict[str, str | None]:
    """Map how a table may spell an id to that id. Spreadsheets drop leading zeros."""
    exact = {same_name(each): each for each in patient_ids}
    short: dict[str, str | None] = {}
    for key, patient in exact.items():
        short[key.lstrip("0")] = None if key.lstrip("0") in short else patient
    return {key: it for key, it in (short | exact).items() if key}


@lru_cache(maxsize=1024)
def _checked_name(text: str) -> str:
    """Return the name under which a row is stored, or raise an error that says why it cannot be."""
    if is_missing(text) or len(text) > limits.MAX_OBSERVED_CHARACTERS:
        raise ValueError(f"has no {NAME} of up to {limits.MAX_OBSERVED_CHARACTERS} characters")
    # The row's own time counts, as a sample for "NSE 48h" is seldom drawn at just that hour.
    name = without_time(text)
    if standard_name(name):
        raise ValueError(f"{quoted(name)} belongs in the sheet")
    require_harmless_column(name)
    (name,) = further_values({name: None})
    if split_time(with_time(name, 1)) != (name, 1):
        raise ValueError(f"{quoted(name)} cannot be told from the time after it; rename it")
    return name


def _value_text(name: str, row: dict[str, str]) -> str:
    """Return a row's value. If its unit matters and is not ours, that is added for the parser."""
    value, unit = row[VALUE], row.get(UNIT, "")
    is_ours = (
        is_missing(unit) or plain_name(f"{name} [{unit}]") == name or name not in {NSE, TEMPERATURE}
    )
    return value if is_ours or not value[-1].isdigit() else f"{value} {unit}"


def _moment_text(row: dict[str, str]) -> str:
    time = row.get(TIME, "")
    return time if is_missing(row.get(DATE, "")) else with_date(row[DATE], time)


def _hours(row: dict[str, str], name: str, rosc: datetime | None, order: Order | None) -> float:
    """Return a row's hours from ROSC, from `Hours` if that is filled, and else from `Time`."""
    if not is_missing(text := row.get(HOURS, "")):
        if re.search(r"[:hm]", text.lower()):
            try:
                hours = parse_elapsed(text, None) / HOUR_S
            except NeuroprogError:
                raise ValueError(f"{HOURS}: {quoted(text)} is not a number of hours") from None
        elif is_large_code(
            hours := parse_number(text, -limits.MAX_START_HOURS, limits.MAX_START_HOURS)
        ):
            raise ValueError(f"{HOURS}: {quoted(text)} looks like a code for unknown")
    elif is_missing(text := _moment_text(row)):
        raise ValueError(f"has neither a {TIME} nor {HOURS}")
    elif rosc is None:
        raise ValueError(f"has a {TIME}, but the sheet has no time of ROSC for this patient")
    elif bool((moment := parse_moment(text, order)).tzinfo) != bool(rosc.tzinfo):
        raise ValueError(f"{quoted(text)} and the time of ROSC must both have a zone, or neither")
    else:
        hours = seconds_between(rosc, moment) / HOUR_S
    if -BEFORE_ROSC_H <= hours < 0 and tells_sedation(name):
        return 0
    if not 0 <= hours <= limits.MAX_START_HOURS:
        raise ValueError(f"{quoted(text)} is not within {limits.MAX_START_HOURS:,} h after ROSC")
    return round(abs(hours), HOUR_DECIMALS)
