"""The store of finished work: encoded hours, checkpoints, folds and patients' answers.

Each piece of work is one zip file, whose name is a hash of all that decides it: code, settings and
data. So it never goes stale. The zip's checksums show damage, and damaged work is done again.
"""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar
from zipfile import BadZipFile, ZipFile, ZipInfo

from neuroprog.runtime.code import Code
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.files import Files, as_file_error, exists, read_bytes, write_with
from neuroprog.runtime.messages import Problem, warn
from neuroprog.runtime.settings import adapter_of

SUMMARY = "summary.json"


class Work(Protocol):
    @property
    def problems(self) -> Sequence[object]:
        """What the work had to go on without. Another run may do better."""


Value = TypeVar("Value")
Finished = TypeVar("Finished", bound=Work)


@dataclass(frozen=True)
class Codec(Generic[Value]):
    """How one kind of work is stored: as a summary in JSON values, and any further files.

    Work that `is_costly` is written to outlast a power cut, and is never done again merely because
    the disk fails to read it.
    """

    name: str  # for warnings
    pack: Callable[[Value], tuple[Any, Files]]
    unpack: Callable[[Any, Mapping[str, bytes]], Value]
    is_costly: bool = False
    reads: Sequence[str] | None = None  # the files that `unpack` gets, if not all


def json_codec(name: str, kind: type[Value], *, is_costly: bool = False) -> Codec[Value]:
    return Codec(
        name,
        lambda work: (adapter_of(kind).dump_python(work, warnings=False), {}),
        lambda summary, _: adapter_of(kind).validate_json(json.dumps(summary)),
        is_costly,
    )


def stored(
    path: Path | None, code: Code | None, compute: Callable[[], Finished], codec: Codec[Finished]
) -> Finished:
    """Return the work at `path`. Without any, compute it, and keep it if it had no problems."""
    if code:
        code.require_running()
    if path and (found := load(path, codec)) is not None:
        return found
    work = compute()
    if path and not work.problems:
        save(path, work, codec)
    return work


def load(path: Path, codec: Codec[Value]) -> Value | None:

    def read() -> Value | None:
        with as_file_error(path, f"the {codec.name} is damaged", Exception):
            if not exists(path):
                return None
            try:
                summary, files = _unzipped(path, codec.reads)
            except BadZipFile:  # zipfile says the same of a read that has failed
                summary, files = _unzipped(io.BytesIO(read_bytes(path)), codec.reads)
            return codec.unpack(summary, files)

    found = attempt(read, path, "computing it again", FileError if codec.is_costly else Exception)
    if isinstance(found, Problem):
        warn(str(found), "All are computed again.")
        return None
    return found


def save(path: Path, work: Value, codec: Codec[Value]) -> None:
    summary, files = codec.pack(work)

    def write(temporary: Path) -> None:
        with ZipFile(temporary, "w") as archive:
            archive.writestr(ZipInfo(SUMMARY), json.dumps([summary, list(files)], default=float))
            for name, content in files.items():
                archive.writestr(ZipInfo(f"files/{name}"), content)  # ZipInfo leaves out the date

    write_with(path, write, durable=codec.is_costly)


def _unzipped(source: Path | io.BytesIO, wanted: Sequence[str] | None) -> tuple[Any, Files]:
    with ZipFile(source) as archive:
        summary, names = json.loads(archive.read(SUMMARY))
        names = [name for name in names if wanted is None or name in wanted]
        return summary, {name: archive.read(f"files/{name}") for name in names}
