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
import io
import json
import math
import os
import re
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import BaseFileLock, FileLock, Timeout

from neuroprog.runtime.errors import FileError, describe
from neuroprog.runtime.faults import Kinds, is_machine_fault, retried
from neuroprog.runtime.messages import printable, warn

Result = TypeVar("Result")
Files = dict[str, bytes]  # contents by relative path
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


@contextmanager
def as_file_error(path: Path, cause: str = "", kinds: Kinds = ValueError) -> Iterator[None]:
    """Turn an OSError, or an error of those `kinds`, into a FileError that names `path`.

    The message is `cause`, if given, with the original reason in brackets. A fault of the machine,
    such as a failing disk or a lack of memory, is raised as it is.
    """
    try:
        with naming(path):
            yield
    except Exception as error:
        is_damage = isinstance(error, (OSError, kinds))
        if isinstance(error, FileError) or not is_damage or is_machine_fault(error):
            raise
        reason = "no such file" if getattr(error, "errno", 0) == errno.ENOENT else describe(error)
        other = error.filename if isinstance(error, OSError) else None
        if other and Path(other).name != path.name:
            reason = f"{Path(other).name}: {reason}"
        raise FileError(path, f"{cause} ({reason})" if cause else reason) from None


@retried
def read_with(
    path: Path, read: Callable[[], Result], cause: str = "", kinds: Kinds = ValueError
) -> Result:
    """Return what `read` makes of a file. It is retried, and `as_file_error` words any damage."""
    with as_file_error(path, cause, kinds):
        return read()


@retried
def status_of(path: Path, *, follow: bool = True) -> os.stat_result | None:
    """Return the path's status, or None if nothing can be found there. A fault is raised."""
    try:
        with naming(path):
            return os.stat(path) if follow else os.lstat(path)
    except (OSError, ValueError) as error:
        if is_machine_fault(error):
            raise
        return None


def _mode(path: Path) -> int:
    return status.st_mode if (status := status_of(path)) else 0


def exists(path: Path) -> bool:
    """Whether anything is at `path`, even a broken link."""
    return status_of(path, follow=False) is not None


def is_folder(path: Path) -> bool:
    return stat.S_ISDIR(_mode(path))


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_mode(path))


def is_stream(path: Path) -> bool:
    mode = _mode(path)
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


@retried
def names_in(folder: Path, *, hidden: bool = False) -> list[str]:
    with naming(folder):
        return sorted(name for name in os.listdir(folder) if hidden or not name.startswith("."))


def names_if_folder(path: Path, *, hidden: bool = False) -> list[str]:
    return names_in(path, hidden=hidden) if is_folder(path) else []


def read_folder(folder: Path) -> Files:
    files = {}
    for name in names_if_folder(folder, hidden=True):
        if is_file(folder / name):
            files[name] = read_bytes(folder / name)
        files |= {f"{name}/{path}": content for path, content in read_folder(folder / name).items()}
    return files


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
    if not is_folder(folder):
        folder.mkdir(parents=True, exist_ok=True)


@retried
def write_with(path: Path, write: Callable[[Path], object], *, durable: bool = True) -> None:
    """Let `write` make a file, whole or not at all. See `replacing` for `durable`."""
    with replacing(path, durable=durable) as temporary:
        write(temporary)


def write_bytes(path: Path, content: bytes, *, durable: bool = True) -> None:
    write_with(path, lambda temporary: temporary.write_bytes(content), durable=durable)


def write_folder(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    make_folder(folder := parent / f".{uuid.uuid4().hex[:12]}{PARTIAL}")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@retried
def files_from(save: Callable[[Path], object], near: Path) -> Files:
    """Return the files that `save` writes into an empty folder, which is made within `near`."""
    with scratch_folder(near) as folder:
        save(folder)
        return read_folder(folder)


@retried
def append_text(path: Path, text: str) -> None:
    with naming(path), path.open("a") as file:
        file.write(text)


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"), durable=durable)


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def write_csv(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ","
) -> None:
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([as_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue())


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
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warn(f"{folder}: its file system has no locks, so take care that no other run uses it")


def checksums(files: Files) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def fingerprint(*parts: object) -> str:
    """Return a hash of 16 hex digits that changes whenever one of the JSON-like parts does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
