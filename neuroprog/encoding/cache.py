"""The cache of encoded hours: one `.npz` file, or entry, for each patient-hour and encoding.

An entry holds the backbone's arrays and a summary, which says whether the hour was usable and how
much of its signal is EEG. Its path is made from everything that decides its content, so an entry
never goes stale: other code, settings or records give another path.

Entries are patients' EEG, so only their owner can read them, and a finished run leaves none behind
unless the user has named a place for them.
"""

import io
import json
import re
import shutil
import zipfile
from contextlib import suppress
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroprog.backbones.course import Encoding
from neuroprog.cleaning.screening import Screening
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import Hour
from neuroprog.runtime.faults import retried
from neuroprog.runtime.files import fingerprint, is_folder, names_in, naming, read_bytes, replacing
from neuroprog.runtime.machine import CACHE_VARIABLE, shared_cache
from neuroprog.runtime.messages import conclude
from neuroprog.runtime.ownership import GITIGNORE, ignore, is_ignored, make_ignored_folder

SUMMARY = "neuroprog-summary"  # the summary's array, under a name that no backbone would choose
PRIVATE = 0o700
_ENCODING_FOLDER = re.compile(r"\w+-[0-9a-f]{16}")


class Summary(NamedTuple):
    """What an entry says of its hour, apart from the arrays."""

    usable: bool  # the backbone gave an encoding
    screening: Screening


def cache_root(folder: Path) -> Path:
    """Return the cache of a model folder or a results folder, unless the user has moved it."""
    return shared_cache() or (folder / "cache").absolute()


def delete_cache(folder: Path) -> None:
    """Delete the encoded hours in a model folder or a results folder, unless they are the user's.

    They are if NEUROPROG_CACHE names that place. Other files there are kept.
    """
    root, named = folder / "cache", shared_cache()
    if not is_folder(root) or (named and named.resolve() == root.resolve()):
        return
    encodings = list(filter(_ENCODING_FOLDER.fullmatch, names_in(root)))
    for name in encodings:
        retried(shutil.rmtree)(root / name)
    if is_ignored(root) and not names_in(root):
        (root / GITIGNORE).unlink()
    with suppress(OSError):  # it holds other files
        root.rmdir()
    if encodings and not named:
        conclude(
            f"The encoded EEG was deleted. If you experiment, set {CACHE_VARIABLE} to a folder "
            "that keeps it for the next run"
        )


def entry_name(hour: Hour) -> str:
    """Return a name that changes with the hour's records, but not with where they are kept."""
    return f"{hour.index:03d}-{fingerprint(hour.identity())}"


def patient_identity(patient: Patient, horizon: int) -> list[object]:
    """Return JSON-like values that change with anything that a prediction at the horizon reads."""
    lost = [(each.path.name, each.by_machine) for each in patient.problems if each.fault]
    hours = map(entry_name, patient.hours_before(horizon))
    return [patient.id, astuple(patient.clinical), *hours, *lost]


def entry_path(folder: Path, hour: Hour) -> Path:
    """Return the path of an hour's entry, given the cache folder of one encoding."""
    return folder / hour.windows[0].record.header_path.parent.name / f"{entry_name(hour)}.npz"


@retried
def write_entry(path: Path, encoding: Encoding | None, screening: Screening) -> int:
    """Store an hour, and return the size of its file in bytes."""
    summary = json.dumps({"usable": encoding is not None, "screening": asdict(screening)})
    arrays: dict[str, Any] = {**(encoding or {}), SUMMARY: np.array(summary)}
    _make_private(path.parents[1])
    # It need not be durable: what a power cut damages fails its checksum and is encoded again.
    with replacing(path, durable=False) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
        return file.tell()


def _make_private(folder: Path) -> None:
    """Create an encoding's folder, for its owner alone. The cache around it may be anyone's."""
    if not is_folder(folder):
        make_ignored_folder(folder.parent)
        folder.mkdir(PRIVATE, exist_ok=True)
        if not is_ignored(folder.parent):
            ignore(folder)


def read_entry(path: Path) -> tuple[Encoding | None, Screening]:
    """Return a stored hour's arrays, or None if it was unusable, and its screening.

    A damaged file may raise an error of almost any type.
    """
    with np.load(io.BytesIO(read_bytes(path))) as stored:
        arrays = dict(stored)
    usable, screening = _parse_summary(arrays.pop(SUMMARY))
    return arrays if usable else None, screening


def read_summary(path: Path) -> Summary:
    """Return a stored hour's summary, without reading its arrays."""
    return _parse_summary(read_array(path, SUMMARY))


@retried
def read_array(path: Path, name: str) -> NDArray[Any]:
    """Return one array of a stored hour. A damaged file may raise an error of almost any type."""
    try:
        with naming(path):
            return _array_in(path, name)
    except zipfile.BadZipFile:  # zipfile also reports a failed read as this
        return _array_in(io.BytesIO(read_bytes(path)), name)


def _array_in(source: Path | io.BytesIO, name: str) -> NDArray[Any]:
    with zipfile.ZipFile(source) as archive, archive.open(f"{name}.npy") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):  # reading to the end makes zipfile compare the checksum
            raise ValueError("it is too long")
        return array


def _parse_summary(stored: NDArray[Any]) -> Summary:
    summary = json.loads(str(stored))
    return Summary(summary["usable"], Screening(**summary["screening"]))
