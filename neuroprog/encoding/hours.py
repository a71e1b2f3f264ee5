"""The one route by which hours are encoded, for training, prediction, features and pages."""

import io
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from inspect import ismethod
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from neuroprog.backbones.base import AnyBackbone, Backbone
from neuroprog.backbones.course import Encoding
from neuroprog.cleaning.clean import shared, sharing
from neuroprog.cleaning.screening import Screening, screen
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour
from neuroprog.data.record import Record
from neuroprog.encoding.cache import check_disk, entry_name, make_private
from neuroprog.encoding.tracking import ReadTracker
from neuroprog.runtime.code import Code, code_of
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.files import Files, fingerprint, status_of
from neuroprog.runtime.messages import Problem, report
from neuroprog.runtime.parallel import Workers, may_start_processes, run_jobs, workers_for
from neuroprog.runtime.settings import Settings, Table, to_table
from neuroprog.runtime.store import Codec, stored
from neuroprog.runtime.threads import map_in_threads

SAMPLED_HOURS = 8  # encoded first, to estimate the size of the rest

Result = TypeVar("Result")


class Encoder(NamedTuple):
    """The part of a backbone that a worker needs to encode hours."""

    encode: Callable[[Hour], Encoding | None]
    reads_whole_hours: bool
    name: str = ""
    code: Code | None = None
    folder: Path | None = None  # this encoding's folder in the cache; None for no caching

    @classmethod
    def of(cls, backbone: AnyBackbone, cache: Path | None = None) -> "Encoder":
        """Return a backbone's encoder. With the root of a `cache`, it keeps its hours there."""
        kind, settings = type(backbone), backbone.settings
        lineage = [each for each in kind.__mro__ if issubclass(each, Backbone)]
        owner = next(each for each in lineage if vars(each).keys() & {"encode", "encode_function"})
        encoder = cls(backbone.encode, backbone.reads_whole_hours, owner.__name__.lower())
        roots: list[Any] = lineage  # a method can use all of its class, and every setting
        if kind.encode is Backbone.encode and kind.encode_function:
            roots, settings = [kind.encode_function], getattr(settings, "encoding", settings)
            encoder = encoder._replace(encode=partial(kind.encode_function, settings))
        return encoder.keyed(roots, settings, backbone.encoding_version, cache)

    def keyed(
        self, roots: Sequence[object], settings: Settings, version: int, cache: Path | None
    ) -> "Encoder":
        """Return the encoder with a folder whose name changes with its code and its settings."""
        code = code_of([*roots, type(settings)], [__name__])
        key = fingerprint(code.key, to_table(settings), version, self.reads_whole_hours)
        return self._replace(code=code, folder=cache and cache / f"{self.name}-{key}")


@dataclass(frozen=True, slots=True)
class Encoded:
    source: Hour  # without the records that failed, which may leave none
    arrays: Encoding | None = None  # None if no signal is usable
    screening: Screening | None = None  # None if all records failed
    problems: tuple[Problem, ...] = ()  # one for each record that failed
    # Where the arrays are if they stay on disk, so that memory does not grow with the cohort.
    entry: tuple[Encoder, Path] | None = None

    @property
    def usable(self) -> bool:
        return self.arrays is not None

    def __getitem__(self, name: str) -> NDArray[Any]:
        found = _stored_hour(self.source, *self.entry, [name]) if self.entry else self
        if found.arrays is None or (self.entry and found.problems):
            path = self.source.windows[0].record.signal_path
            raise FileError(path, "changed during the run. Run the same command again")
        return found.arrays[name]


_Task = tuple[Hour, tuple[Path | None, ...]]  # an hour, and its entry for each encoder


def encode_hours(
    encoders: Sequence[Encoder],
    hours: Sequence[Hour],
    title: str = "",
    *,
    on_disk: bool = False,
    one_patient: bool = False,
) -> Generator[list[Encoded], None, None]:
    """Yield what each encoder makes of each hour. Only those that the cache lacks go to workers.

    With `on_disk`, the arrays stay in the cache, which must have room for them. The hours of
    `one_patient` are encoded on this machine.
    """
    job = partial(_encode_for_each, encoders, () if on_disk else None)
    tasks = [(hour, _entries(hour, encoders)) for hour in hours]
    new = [task for task in tasks if not all(path and os.path.exists(path) for path in task[1])]
    sampled = _sample_for_the_disk(job, new) if on_disk and new else {}
    rest = dict.fromkeys(task for task in new if task not in sampled)
    workers = _workers(encoders, [hour for hour, _ in rest], one_patient)
    with closing(run_jobs(job, list(rest), title, workers, local=one_patient)) as results:
        for task in tasks:
            found = next(results) if task in rest else sampled.get(task) or job(task)
            yield [
                replace(each, entry=(encoder, path))
                if on_disk and path and not each.problems
                else each
                for each, encoder, path in zip(found, encoders, task[1], strict=True)
            ]
        next(results, None)  # workers that are left before their end cannot be used again


def encode_hour(encoder: Encoder, hour: Hour) -> Encoded:
    readable, result, problems = skipping_failed_records(partial(_encode_and_screen, encoder), hour)
    arrays, screening = result or (None, None)
    return Encoded(readable, arrays, screening, problems)


def skipping_failed_records(
    work: Callable[[Hour], Result], hour: Hour
) -> tuple[Hour, Result | None, tuple[Problem, ...]]:
    """Run `work` on an hour. If a record fails, warn, drop the record and run it again.

    Return the hour without the failed records, the result (None if no record is left) and a problem
    for each failed record. An error that names no record fails them all.
    """
    problems: list[Problem] = []
    while hour.windows:
        paths = [window.record.signal_path for window in hour.windows]
        result = attempt(partial(work, hour), Path(), "the record is skipped")
        if not isinstance(result, Problem):
            return hour, result, tuple(problems)
        failed = [result.path] if result.path in paths else paths
        problems += (found := [replace(result, path=path) for path in failed])
        report(found)
        kept = (window for window in hour.windows if window.record.signal_path not in failed)
        hour = replace(hour, windows=tuple(kept))
    return hour, None, tuple(problems)


def _entries(hour: Hour, encoders: Sequence[Encoder]) -> tuple[Path | None, ...]:
    """Return the hour's file in the cache for each encoder, or None if it is not to be cached."""
    if not (_is_on_disk(hour) and any(encoder.folder for encoder in encoders)):
        return (None,) * len(encoders)
    name = f"{hour.windows[0].record.header_path.parent.name}/{entry_name(hour)}.zip"
    return tuple(encoder.folder and encoder.folder / name for encoder in encoders)


def _sample_for_the_disk(
    job: Callable[[_Task], list[Encoded]], tasks: list[_Task]
) -> dict[_Task, list[Encoded]]:
    """Encode a few of the hours, and raise an error if the rest would not fit on the disk."""
    sample = tasks[:: max(len(tasks) // SAMPLED_HOURS, 1)][:SAMPLED_HOURS]
    results = dict(zip(sample, map_in_threads(job, sample), strict=True))
    paths = [path for _, entries in sample for path in entries if path]
    size = sum(status.st_size for status in map(status_of, paths) if status)
    check_disk(paths[0].parents[2], size * (len(tasks) / len(sample) - 1))
    return results


def _workers(encoders: Sequence[Encoder], hours: Sequence[Hour], one_patient: bool) -> Workers:
    """Choose processes for much work that is cheap to send, and else threads."""
    # A trained backbone would be copied with its method, and an hour in memory with its samples.
    is_heavy = one_patient and any(ismethod(encoder.encode) for encoder in encoders)
    # A caller who predicts patients side by side would start a pool for each of them.
    if is_heavy or not all(map(_is_on_disk, hours)) or (one_patient and not may_start_processes()):
        return "threads"
    # One patient's processes are used again for the next, so they pay off as soon.
    whole = one_patient or any(encoder.reads_whole_hours for encoder in encoders)
    return workers_for(sum(hour.seconds for hour in hours), whole=whole)


def _is_on_disk(hour: Hour) -> bool:
    return bool(hour.windows) and all(isinstance(each.record, Record) for each in hour.windows)


def _encode_and_screen(encoder: Encoder, hour: Hour) -> tuple[Encoding | None, Screening]:
    if encoder.reads_whole_hours:
        return encoder.encode(hour), shared(_screen_whole, hour)
    tracker = ReadTracker(hour)
    return encoder.encode(tracker.hour), tracker.screening()


def _screen_whole(hour: Hour) -> Screening:
    return screen(hour.usable_windows(), ELECTRODES)


def _encode_for_each(
    encoders: Sequence[Encoder], reads: Sequence[str] | None, task: _Task
) -> list[Encoded]:
    """Encode an hour for several encoders. Those of whole hours read and clean it only once."""
    hour, entries = task
    with sharing() if sum(each.reads_whole_hours for each in encoders) > 1 else nullcontext():
        return [_stored_hour(hour, *pair, reads) for pair in zip(encoders, entries, strict=True)]


def _stored_hour(
    hour: Hour, encoder: Encoder, path: Path | None, reads: Sequence[str] | None
) -> Encoded:
    """Return an hour from the cache, or encode and store it. `reads` names the arrays to keep."""

    def compute() -> Encoded:
        if path:
            make_private(path.parents[1])
        return encode_hour(encoder, hour)

    codec = Codec("cache entry", _packed, partial(_unpacked, hour), reads=reads)
    found = stored(path, encoder.code, compute, codec)
    if reads is None or not found.arrays or found.problems:
        return found
    return replace(found, arrays={name: np.asarray(found.arrays[name]) for name in reads})


def _packed(hour: Encoded) -> tuple[Table, Files]:
    files = {}
    for name, array in (hour.arrays or {}).items():
        np.save(file := io.BytesIO(), array, allow_pickle=False)
        files[name] = file.getvalue()
    return {"usable": hour.usable, "screening": asdict(hour.screening or Screening())}, files


def _unpacked(hour: Hour, summary: Table, files: Mapping[str, bytes]) -> Encoded:
    arrays = {name: np.load(io.BytesIO(content)) for name, content in files.items()}
    return Encoded(hour, arrays if summary["usable"] else None, Screening(**summary["screening"]))
