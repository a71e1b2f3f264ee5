"""Reading, writing and locking files on a disk that may fail.

A failing disk is never taken for an absent or empty file: the functions here retry, and then raise.
By contrast, `os.path.isdir` and its kin answer False for every error, and `glob` leaves out what it
cannot see.

A file is written under a temporary name and then renamed, so that a kill or a full disk never
leaves half of one.
"""

import csv
import errno
import hashlib
import json
import math
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import raise_if_fault, retried
from neuroprog.runtime.messages import printable, warn

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"  # the suffix of a file that is still being written
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP}
_FORMULA = re.compile(r"\s*[=+\-@]")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Add `path` to an OSError from the block that names no file, as after a failed `read`."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename = str(path)
        raise


@retried
def _mode(path: Path, *, follow: bool = True) -> int:
    """Return the path's `st_mode`, or 0 if nothing can be found there. A fault is raised."""
    try:
        with naming(path):
            return (os.stat(path) if follow else os.lstat(path)).st_mode
    except (OSError, ValueError) as error:
        raise_if_fault(error)
        return 0


def exists(path: Path) -> bool:
    """Whether anything is at `path`, even a broken link."""
    return bool(_mode(path, follow=False))


def is_folder(path: Path) -> bool:
    return stat.S_ISDIR(_mode(path))


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_mode(path))


def is_stream(path: Path) -> bool:
    """Whether `path` is a character device or a pipe, such as /dev/stdout."""
    mode = _mode(path)
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


@retried
def names_in(folder: Path) -> list[str]:
    """Return the sorted names in the folder, without those that begin with a dot."""
    with naming(folder):
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))


def files_under(folder: Path) -> list[Path]:
    """Return the sorted paths of all files below the folder, at any depth, hidden ones too."""
    paths = sorted(folder / name for name in retried(os.listdir)(folder))
    return [file for path in paths for file in (files_under(path) if is_folder(path) else [path])]


@retried
def read_bytes(path: Path) -> bytes:
    with naming(path):
        return path.read_bytes()


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` once the block has finished.

    `durable` also guards against a power cut, at the price of waiting for the disk.
    """
    if is_folder(path):
        raise FileError(path, "is a folder, but a file is to be written here")
    if is_stream(path):  # such as /dev/stdout, which must not be replaced by a file
        yield path
        return
    make_folder(path.parent)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}")
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.filename in {None, str(temporary)}:
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


@retried
def make_folder(folder: Path) -> None:
    """Create the folder and its parents, unless it exists."""
    if not is_folder(folder):
        folder.mkdir(parents=True, exist_ok=True)


@retried
def write_bytes(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Write the file whole or not at all, creating its folder. See `replacing` for `durable`."""
    with replacing(path, durable=durable) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    """Write the text as UTF-8, whole or not at all. See `replacing` for `durable`."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"), durable=durable)


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def write_csv(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ","
) -> None:
    """Write a CSV file row by row, whole or not at all, with values formatted by `as_cell`."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([as_cell(value) for value in row] for row in rows)


def as_cell(value: object) -> object:
    """Return the value as it is written in a CSV cell.

    A float gets six significant digits, or is left empty if it is not finite. Text that a
    spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(value, str):
        return ("'" if _FORMULA.match(value) else "") + printable(value)
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    return value


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder for the block, or raise a FileError if another run has it.

    The operating system frees the lock if this run is killed.
    """
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        retried(_acquire)(lock, folder)
    except Timeout:
        raise FileError(
            folder, "another run is using this folder. Wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: BaseFileLock, folder: Path) -> None:
    """Take the lock, or only warn if the file system has no locks."""
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warn(f"{folder}: its file system has no locks, so take care that no other run uses it")


def checksums(folder: Path) -> dict[str, str]:
    """Return the SHA-256 of every file under `folder`, by its relative path."""
    paths = filter(is_file, files_under(folder) if is_folder(folder) else [])
    return {path.relative_to(folder).as_posix(): _checksum(path) for path in paths}


@retried
def _checksum(path: Path) -> str:
    with naming(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: object) -> str:
    """Return a hash of 16 hex digits that changes whenever one of the JSON-like parts does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
