"""The cache of encoded hours: where it lies, what its entries are called, and its deletion.

Entries are patients' EEG, so only their owner can read them, and a finished run leaves none behind
unless the user has named a place for them.
"""

import re
import shutil
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

from rich.filesize import decimal

from neuroprog.data.cohort import Patient
from neuroprog.data.hours import Hour
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import fingerprint, is_folder, names_in
from neuroprog.runtime.machine import CACHE_VARIABLE, shared_cache
from neuroprog.runtime.messages import conclude, inform
from neuroprog.runtime.ownership import GITIGNORE, ignore, is_ignored, make_ignored_folder

PRIVATE = 0o700
DISK_MARGIN = 1.1  # the free space must be this many times the estimate
_ENCODING_FOLDER = re.compile(r"\w+-[0-9a-f]{16}")


def cache_root(folder: Path) -> Path:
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
        shutil.rmtree(root / name)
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
    lost = [(each.path.name, each.by_machine) for each in patient.problems if each.is_loss]
    hours, clinical = map(entry_name, patient.hours_before(horizon)), patient.clinical
    return [patient.id, astuple(clinical.at(horizon)), clinical.further, *hours, *lost]


def make_private(folder: Path) -> None:
    """Create an encoding's folder, for its owner alone. The cache around it may be anyone's."""
    if not is_folder(folder):
        make_ignored_folder(folder.parent)
        folder.mkdir(PRIVATE, exist_ok=True)
        if not is_ignored(folder.parent):
            ignore(folder)


def check_disk(root: Path, needed: float) -> None:
    """Say how much the cache will grow, or raise an error if the `needed` bytes will not fit."""
    if not needed:
        return
    size, free = decimal(round(needed)), shutil.disk_usage(root).free
    if needed * DISK_MARGIN > free:
        raise FileError(
            root,
            f"the cache needs about {size} more, but only {decimal(free)} are free. "
            f"Free some space, or set {CACHE_VARIABLE} to a folder on a larger disk",
        )
    inform(f"The cache in {root} will grow by about {size}; {decimal(free)} are free")
