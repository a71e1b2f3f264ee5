"""Checking the clinical values that a user gives, and merging them into a patient file."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from neuroprog.data.clinical import (
    STANDARD_NAMES,
    PatientFile,
    format_patient_file,
    parse_patient_file,
)
from neuroprog.data.cohort import own_text_file
from neuroprog.data.fields import Fields, is_missing, name_key
from neuroprog.data.observations import split_time, with_time
from neuroprog.data.text import read_text
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import exists
from neuroprog.runtime.messages import printable, quoted

_PATIENT_ID = re.compile(r"\w([\w. -]{0,62}\w)?")
_STANDARD = {name_key(name): name for name in STANDARD_NAMES}
_KEYWORDS = _STANDARD | {"roscminutes": "ROSC", "shockable": "Shockable Rhythm"}


def patient_file_in(data: Path, patient_id: str) -> Path:
    """Return the path of a patient's file in the folder `data`, whether or not it exists yet.

    A new id that cannot name a folder raises a NeuroprogError.
    """
    is_there = Path(patient_id).name == patient_id and own_text_file(data / patient_id)
    if not (is_there or _PATIENT_ID.fullmatch(patient_id)):
        raise NeuroprogError(f"{quoted(patient_id)} is no patient id; use letters and digits")
    try:
        os.fsencode(patient_id)
    except UnicodeEncodeError:
        cause = "cannot name a folder in this locale; set LANG=C.UTF-8, or use plain letters"
        raise NeuroprogError(f"{quoted(patient_id)} {cause}") from None
    return own_text_file(data / patient_id) or data / patient_id / f"{patient_id}.txt"


def updated_patient_file(
    path: Path, values: Mapping[str, object], *, overwrite: bool, columns: Sequence[str] = ()
) -> tuple[str | None, list[str]]:
    """Return the patient file's text with `values` merged in, and the values that this removes.

    The text is None if nothing would change. Other lines are kept, and nothing is written. A value
    that differs from one in the file raises a FileError, unless `overwrite` is set. Those of a
    sheet's `columns` for which `values` has nothing are then removed too, and so is any
    observation that the sheet lacks.
    """
    patient_id = path.parent.name
    given = parse_patient_file(checked_fields(patient_id, values, words=bool(columns)), patient_id)
    if not exists(path):
        return format_patient_file(patient_id, given), []

    old = read_text(path)
    try:
        content = parse_patient_file(Fields(old), patient_id)
    except ValueError as error:
        raise FileError(path, str(error)) from None
    known, wanted = _known_values(content), _known_values(given)
    spelled = {name_key(name): name for name in wanted}
    known = {spelled.get(name_key(name), name): value for name, value in known.items()}
    changes = {name: value for name, value in wanted.items() if known.get(name) != value}
    if not overwrite and (clash := next((name for name in changes if name in known), None)):
        cause = f"{clash} is {quoted(known[clash])}, not {quoted(changes[clash])}"
        raise FileError(path, f"{cause}; give --overwrite to change it")
    gone = {name_key(name) for name in columns if overwrite} - spelled.keys()
    stale = [name for name in known if columns and split_time(name) and name not in wanted]
    if overwrite:
        gone.update(map(name_key, stale))
    elif blank := next((name for name in stale if name in columns), None):
        raise FileError(path, f"has {blank}, which is now empty; give --overwrite to remove it")
    # An outcome and a CPC each imply the other, so neither stays when the other is withdrawn.
    if "Outcome" in changes or "outcome" in gone:
        gone |= {"cpc"} - spelled.keys()
    if "cpc" in gone and "CPC" in known and "Outcome" not in wanted:
        gone.add("outcome")
    removed = [name for name in known if name_key(name) in gone]
    if not (changes or removed):
        return None, []
    if old == format_patient_file(patient_id, content):  # nobody has edited it
        merged = {name: value for name, value in (known | wanted).items() if name not in removed}
        fields = checked_fields(patient_id, wanted | merged, words=True)
        return format_patient_file(patient_id, parse_patient_file(fields, patient_id)), removed
    changes |= dict.fromkeys(removed, "nan")
    changed = set(map(name_key, changes))
    kept = [
        line
        for line in old.splitlines()
        if not any(name_key(line_name(name)) in changed for name, _ in Fields(line).lines)
    ]
    return "\n".join([*kept, *(f"{name}: {it}" for name, it in changes.items()), ""]), removed


def observations_beside(path: Path, columns: Iterable[str]) -> list[str]:
    """Return the names of a patient file's observations for which a sheet has no column."""
    lines = Fields(read_text(path)).lines if exists(path) else []
    timed = (line_name(name) for name, text in lines if split_time(name) and not is_missing(text))
    keys = set(map(name_key, columns))
    return [name for name in timed if name_key(name) not in keys]


def standard_name(name: str) -> str | None:
    """Return the patient file's spelling of a standard value's name, or None for any other name.

    The keywords of `import_edf` count too: "shockable" gives "Shockable Rhythm".
    """
    return _KEYWORDS.get(name_key(name))


def named_as_in_the_file(values: Mapping[str, object]) -> dict[str, object]:
    named = {standard: value for name, value in values.items() if (standard := standard_name(name))}
    named.pop("Patient", None)
    return named | further_values({k: v for k, v in values.items() if not standard_name(k)})


def further_values(values: Mapping[str, object]) -> dict[str, object]:
    """Return further predictors by their `line_name`. An empty or standard name is an error."""
    for name in values:
        if standard_name(name) or not name_key(name):
            raise NeuroprogError(f"{quoted(name)} cannot be the name of a further predictor")
    return {line_name(name): value for name, value in values.items()}


def line_name(name: str) -> str:
    """Return a name as a patient file holds it: without `:`, `=` or `#`, and any time in hours."""
    plain = " ".join(re.sub(r"[:=#]", " ", name).split())
    return with_time(*timed) if (timed := split_time(plain)) else plain


def checked_fields(patient_id: str, values: Mapping[str, object], *, words: bool = False) -> Fields:
    """Return a user's values as the fields of a patient file, leaving out those that are None.

    A wrong value raises a NeuroprogError instead of becoming missing, since the user can correct
    it. A further value without a time must be a number, yes or no, unless `words` is set.
    """
    lines = [printable(f"{name}: {value}") for name, value in values.items() if value is not None]
    fields = Fields("\n".join([f"Patient: {patient_id}", *lines]))
    clinical = parse_patient_file(fields, patient_id).clinical
    wrong = [name for name, _ in (*clinical.unreadable, *(() if words else clinical.words))]
    if mistakes := [*fields.flaws, *filter(None, map(clinical.predictor_flaw, wrong))]:
        raise NeuroprogError("; ".join(mistakes))
    return fields


def _known_values(content: PatientFile) -> dict[str, str]:
    """Return a patient file's values by name, as the Challenge writes them, except for nan."""
    pairs = (line.partition(": ") for line in format_patient_file("", content).splitlines())
    return {name: value for name, _, value in pairs if value != "nan" and name != "Patient"}
