"""What the BIDS tables beside a recording say of it: `channels.tsv`, `events.tsv`, `scans.tsv`."""

import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from neuroprog.data.electrodes import is_ecg, lead_of, with_reference, words_of
from neuroprog.data.fields import is_missing, name_key, parse_number
from neuroprog.data.text import decode, same_name
from neuroprog.importers.recording import BadSpan, Band, Recording, means_bad
from neuroprog.importers.times import is_same_moment, parse_moment, seconds_between
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import as_file_error, names_in, read_bytes
from neuroprog.runtime.messages import listed, quoted

LEVELS = 4  # a table may lie in the recording's folder, its session's, its subject's or the root
INTRACRANIAL = {"seeg", "ecog", "dbs"}

Row = dict[str, str]  # by the column's `name_key`


def with_bids_tables(recording: Recording) -> Recording:
    """Return the recording as its BIDS tables describe it, or unchanged if it has none.

    A table that cannot be read raises a FileError, since it may mark channels or spans as bad.
    """
    if table := next(_tables(recording.path, "channels"), None):
        recording = _with_channels(recording, table)
    if table := next(_tables(recording.path, "events"), None):
        recording = replace(recording, marked_bad=(*recording.marked_bad, *_bad_spans(table)))
    for table in _tables(recording.path, "scans"):
        for row in _rows(table, "filename"):
            named = same_name(PureWindowsPath(row["filename"]).stem)
            if named == same_name(recording.path.stem) and not is_missing(row.get("acqtime", "")):
                return _with_start(recording, table, row["acqtime"])
    return recording


def _tables(path: Path, kind: str) -> Iterator[Path]:
    """Yield the tables of that kind which apply to a recording, the most specific first.

    As BIDS has it, a table applies if every part of its name is also in the recording's.
    """
    *parts, suffix = same_name(path.stem).split("_")
    is_bids = suffix == "eeg" or any(part.startswith("sub-") for part in (*parts, suffix))
    for folder in path.absolute().parents[: LEVELS if is_bids else 0]:
        try:
            names = names_in(folder)
        except PermissionError:
            return
        found = {
            name: same_name(name).split("_")[:-1]
            for name in names
            if name.lower().rpartition("_")[2] == f"{kind}.tsv"
        }
        for name in sorted(found, key=lambda name: -len(found[name])):
            if set(found[name]) <= {*parts, suffix}:
                yield folder / name


def _rows(table: Path, required: str) -> list[Row]:
    """Return a table's rows below the line that names the `required` column.

    A spreadsheet may have saved it with commas or semicolons.
    """
    with as_file_error(table, kinds=(ValueError, csv.Error)):
        lines = iter(decode(read_bytes(table)).split("\n"))
        for line in lines:
            delimiter = max("\t;,|", key=line.count)
            if required in (header := list(map(name_key, line.split(delimiter)))):
                rows = csv.DictReader(lines, header, restval="", delimiter=delimiter)
                cells = ({key: row[key].strip() for key in header} for row in rows)
                return [row for row in cells if any(row.values())]
    raise FileError(table, f"has no column {quoted(required)}")


def _with_channels(recording: Recording, table: Path) -> Recording:
    names, flaws, bands = list(recording.names), list(recording.flaws), dict(recording.bands)
    unknown, unclear = [], []
    for row in _rows(table, "name"):
        status, kind = (row.get(key, "").lower() for key in ("status", "type"))
        columns = _columns_called(row["name"], recording.names)
        if status == "bad" and not columns:
            unknown.append(row["name"])
        elif status not in {"good", "bad"} and not is_missing(status):
            unclear.append(row["name"])
        for column in columns:
            if status == "bad":
                flaws[column] = f"marked as bad in {table.name}"
            elif kind in INTRACRANIAL:
                flaws[column] = f"the type {quoted(kind)} is not scalp EEG"
            if kind in {"ecg", "ekg"} and not is_ecg(names[column]):
                names[column] = f"ECG {names[column]}"
            names[column] = with_reference(names[column], row.get("reference", ""))
            if any(band := _band(row)):
                bands[column] = band
    causes = {
        f"{table.name} marks {listed(unknown)} as bad, which it does not have": unknown,
        f"{table.name} calls {listed(unclear)} neither good nor bad; taking good": unclear,
    }
    all_causes = (*recording.causes, *filter(causes.get, causes))
    return replace(
        recording, names=tuple(names), flaws=tuple(flaws), bands=bands, causes=all_causes
    )


def _bad_spans(table: Path) -> Iterator[BadSpan]:
    """Yield the span of each event whose type begins with BAD, as MNE-BIDS writes annotations."""
    for row in _rows(table, "onset"):
        if means_bad(row.get("trialtype", "")) and not is_missing(row.get("duration", "")):
            with as_file_error(table):
                start, seconds = parse_number(row["onset"]), parse_number(row["duration"], 0)
            yield BadSpan(start, start + seconds)


def _columns_called(name: str, names: tuple[str, ...]) -> list[int]:
    """Return the channels with that name or, failing that, with its lead or its bare electrode."""

    def lead(text: str) -> object:
        return lead_of(words_of(text))

    def electrode(text: str) -> object:
        return (found := lead_of(words_of(text))) and found[0]

    forms: list[Callable[[str], object]] = [same_name, lead]
    for form in [*forms, electrode] if len(words_of(name)) == 1 else forms:
        if form(name) and (found := [at for at, it in enumerate(names) if form(it) == form(name)]):
            return found
    return []


def _band(row: Row) -> Band:
    """Return a row's filters. Tools disagree on which of its two cutoffs is the high-pass."""
    cutoffs = []
    for key in ("lowcutoff", "highcutoff"):
        with suppress(ValueError):
            cutoffs.append(parse_number(row.get(key, "").lower().removesuffix("hz"), 0))
    cutoffs.sort()
    if len(cutoffs) == 1:
        return Band(cutoffs[0], None) if cutoffs[0] < 10 else Band(None, cutoffs[0])
    return Band(*cutoffs)


def _with_start(recording: Recording, table: Path, text: str) -> Recording:
    """Put the table's time of acquisition before the file's own, which is often anonymised."""
    try:
        start = parse_moment(text, None)
    except ValueError as error:
        cause = f"the acq_time in {table.name} is not used: {error}"
        return replace(recording, causes=(*recording.causes, cause))
    if any(abs(seconds_between(own, start)) <= 1 for own in recording.starts[:1]):
        return recording
    differs = recording.starts and not is_same_moment(start, recording.starts[0])
    doubt = f"its start differs from that in {table.name}" if differs else None
    return replace(recording, starts=(start, *recording.starts), start_doubt=doubt)
