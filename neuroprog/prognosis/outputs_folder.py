"""A folder of output files, and its journal of which model and data made each.

The Challenge's output files have room for nothing but the answer. So the hidden journal beside them
gets a line for each file that is written. With it, scoring notices a mixture, another cohort, or
patients whom the model has seen.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

from neuroprog.data.cohort import own_text_file, read_patient
from neuroprog.data.outputs import Output, format_output, refuse_to_overwrite_data, write_output
from neuroprog.data.text import plain_typography, read_text
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import (
    append_text,
    fingerprint,
    is_file,
    is_folder,
    locked,
    names_if_folder,
    read_bytes,
    write_text,
)
from neuroprog.runtime.messages import warn
from neuroprog.runtime.ownership import make_ignored_folder

JOURNAL = ".origins.jsonl"


class Origin(NamedTuple):
    model: str  # a fingerprint of the model's manifest
    data: str  # a fingerprint of the patients' ids and clinical values
    hours: int

    @classmethod
    def of(cls, manifest: Path, data: Path, patient_ids: Sequence[str], hours: int) -> "Origin":
        model = read_bytes(manifest).hex() if is_file(manifest) else ""
        patients = (read_patient(data, each, eeg=False) for each in patient_ids)
        values = [(patient.id, astuple(patient.clinical)) for patient in patients]
        return cls(fingerprint(model), fingerprint(values), hours)

    def __str__(self) -> str:
        return f"model {self.model[:6]} on data {self.data[:6]} at {self.hours} h"


class Entry(NamedTuple):
    """A line of the journal. It counts only while the output file still has its `text`."""

    patient: str
    origin: Origin
    text: str
    digests: list[str] | None = None  # of the patient's signal; None if they were not taken
    seen: bool = False  # the model was trained or calibrated on the patient
    simulated_model: bool = False  # only simulated patients have set its limits


class OutputsFolder:
    """The output files in one folder, with their entries in the journal.

    With `beside`, as for `OUTPUTS/12h`, a new journal goes into the parent folder.
    """

    def __init__(self, path: Path, *, beside: bool = False) -> None:
        self.path, self._journal = path, path / JOURNAL
        outer = path.parent / f".{path.name}{JOURNAL}"
        if not is_file(self._journal) and (beside or is_file(outer)):
            self._journal = outer
        self._entries: dict[str, Entry] = {}
        lines = read_bytes(self._journal).splitlines() if is_file(self._journal) else []
        for line in lines:
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # cut short by a kill
                fields = {key: it for key, it in json.loads(line).items() if key in Entry._fields}
                fields["origin"] = Origin(**fields["origin"])
                self._entries[fields["patient"]] = Entry(**fields)

    def entry(self, patient_id: str) -> Entry | None:
        """Return what is known of a patient's output file, or None if another program wrote it."""
        entry = self._entries.get(patient_id)
        return entry if entry and plain_typography(entry.text) == self._text(patient_id) else None

    def patients(self) -> list[str]:
        return [name for name in names_if_folder(self.path) if self._text(name) is not None]

    def compact(self) -> None:
        """Drop the journal's lines that later ones have replaced."""
        if is_file(self._journal):
            write_text(self._journal, "".join(map(_line, self._entries.values())))

    def would_change(self, patient_id: str, output: Output) -> bool:
        return plain_typography(format_output(patient_id, output)) != self._text(patient_id)

    def write(self, entry: Entry, output: Output) -> None:
        """Note the origin of a patient's output, and write the file unless it is already right."""
        if self._entries.get(entry.patient) != entry:
            append_text(self._journal, _line(entry))
            self._entries[entry.patient] = entry
        if self.would_change(entry.patient, output):
            write_output(self.path, entry.patient, output)

    def warn_if_mixed(self, patient_ids: Iterable[str] | None = None) -> None:
        entries = map(self.entry, self.patients() if patient_ids is None else patient_ids)
        origins = Counter(entry.origin if entry else None for entry in entries)
        if len(origins) > 1:
            parts = (f"{count:,} from {it or 'an unknown run'}" for it, count in origins.items())
            warn(
                f"{self.path}: holds a mixture of outputs: {', '.join(parts)}. Predict all its "
                "patients again, or use a new folder"
            )

    def _text(self, patient_id: str) -> str | None:
        folder = self.path / patient_id
        with suppress(FileError):
            if is_folder(folder) and (path := own_text_file(folder)):
                return read_text(path)
        return None


@contextmanager
def writing_outputs(
    root: Path, paths: Sequence[Path], data: Path, patient_ids: Sequence[str]
) -> Iterator[list[OutputsFolder]]:
    """Yield the folders at `paths`, which are `root` or lie in it, and keep other runs out.

    A FileError says if writing these patients would destroy a user's file.
    """
    for path in paths:
        refuse_to_overwrite_data(data, path, list(patient_ids))
    with ExitStack() as locks:
        for path in dict.fromkeys([root, *paths]):
            make_ignored_folder(path)
            locks.enter_context(locked(path))
        folders = [OutputsFolder(path, beside=path != root) for path in paths]
        for folder in folders:
            folder.compact()
        yield folders


def _line(entry: Entry) -> str:
    return json.dumps(entry._asdict() | {"origin": entry.origin._asdict()}) + "\n"
