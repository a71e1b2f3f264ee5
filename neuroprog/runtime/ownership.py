"""Which files are ours to replace, and which folders are ours to keep out of git.

Each kind of file that we write has a signature: a test of its text that only we would pass. So no
record of past runs is needed, and the files of an earlier release, or in a copied folder, count.
"""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path

from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import (
    PARTIAL,
    exists,
    is_file,
    is_folder,
    make_folder,
    names_in,
    read_bytes,
    read_with,
    write_bytes,
)

Signature = Callable[[str], object]

JUDGED_BYTES = 1 << 24  # of a file's beginning; a mistyped path may be a day of EEG
GITIGNORE = ".gitignore"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep")
_IGNORE_ALL = b"# neuroprog made this folder, which holds patients' data or answers.\n*\n"


def is_ours(path: Path, signature: Signature) -> bool:
    """Whether there is a file at `path` that has the signature."""

    def beginning() -> str:
        with path.open("rb") as file:
            return file.read(JUDGED_BYTES).decode("utf-8-sig", "replace")

    return is_file(path) and bool(signature(read_with(path, beginning)))


def refuse_foreign(path: Path, signature: Signature) -> None:
    """Raise a FileError if writing to `path` would lose a file that lacks the signature."""
    if is_folder(path):
        raise FileError(path, "is a folder, but a file is to be written here")
    if is_file(path) and not is_ours(path, lambda text: not text or signature(text)):
        raise FileError(
            path, "is not as neuroprog wrote it; move it, or use another name or another folder"
        )


def table_of(columns: Sequence[str]) -> Signature:
    """Return the signature of a CSV table that begins with these columns and has no others.

    It may lack later ones, as the table of an earlier release does.
    """

    def signature(text: str) -> bool:
        found = next(csv.reader(text[:50_000].replace("\0", "?").splitlines()), [])
        return found[:3] == list(columns[:3]) and set(found) <= set(columns)

    return signature


def make_ignored_folder(folder: Path) -> None:
    """Create a folder for patients' data or answers, so that git takes nothing from it.

    A folder that already holds something is the user's own, and is left as it is.
    """
    if exists(folder) and not is_folder(folder):
        raise FileError(folder, "is a file, but a folder is to be written here")
    make_folder(folder)
    if all(name.endswith(PARTIAL) or name in _LITTER for name in names_in(folder, hidden=True)):
        ignore(folder)


def prepare(path: Path, signature: Signature) -> None:
    """Get ready to write a file: raise a FileError if that would replace one of the user's.

    If the file's folder does not exist, it is created with a `.gitignore`.
    """
    refuse_foreign(path, signature)
    if not exists(path.parent):
        make_ignored_folder(path.parent)


def ignore(folder: Path) -> None:
    write_bytes(folder / GITIGNORE, _IGNORE_ALL, durable=False)


def is_ignored(folder: Path) -> bool:
    return is_file(folder / GITIGNORE) and read_bytes(folder / GITIGNORE) == _IGNORE_ALL
