"""The running of a backbone's `encode` on patient-hours. A damaged record costs only itself."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from inspect import ismethod
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course, Encoding
from neuroprog.cleaning.clean import shared, sharing
from neuroprog.cleaning.screening import Screening, screen
from neuroprog.data.cohort import Patient
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour
from neuroprog.data.montage import Montage
from neuroprog.data.record import DerivedRecord, Record
from neuroprog.data.samples import FlacFile
from neuroprog.encoding.cache import entry_path, read_entry, write_entry
from neuroprog.encoding.evidence import Evidence, ReadTracker
from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.code import code_fingerprint
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import current_policy, lost, retried
from neuroprog.runtime.files import exists, fingerprint
from neuroprog.runtime.messages import Problem, report
from neuroprog.runtime.parallel import Workers, may_start_processes, run_jobs, workers_for
from neuroprog.runtime.settings import Table

Result = TypeVar("Result")
Encode = Callable[[Hour], Encoding | None]


class Encoder(NamedTuple):
    """The part of a backbone that a worker needs to encode hours, without any trained weights."""

    encode: Encode
    reads_whole_hours: bool
    folder: Path | None = None  # this encoding's folder in the cache; None for no caching

    @classmethod
    def of(cls, backbone: AnyBackbone, cache: Path | None = None) -> "Encoder":
        """Return a backbone's encoder. With the root of a `cache`, it keeps its hours there."""
        folder = cache and cache / encoding_name(backbone)
        return cls(backbone.encoder(), backbone.reads_whole_hours, folder)

    def entry(self, hour: Hour) -> Path | None:
        """Return the hour's file in the cache, or None if it is not to be cached."""
        return entry_path(self.folder, hour) if self.folder and _is_on_disk(hour) else None

    def has_stored(self, hour: Hour) -> bool:
        """Whether the cache has a file for the hour. Its content is not checked."""
        with suppress(OSError):
            return bool((path := self.entry(hour)) and exists(path))
        return False


class Encoded(NamedTuple):
    """The result of encoding one hour."""

    hour: Hour  # without the records that failed, which may leave none
    arrays: Encoding | None = None  # None if no signal is usable
    screening: Screening | None = None  # None if all records failed
    problems: tuple[Problem, ...] = ()  # one for each record that failed


@dataclass(frozen=True)
class HourInMemory:
    """An encoded hour whose arrays are held in memory, as they are for a prediction."""

    source: Hour
    arrays: Encoding

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]


def encode_patient(
    backbones: Sequence[AnyBackbone], patient: Patient, horizon: int, cache: Path | None = None
) -> list[Evidence]:
    """Return each backbone's evidence from a patient's EEG before `horizon` hours.

    The arrays are in memory, and the outcome is left out. Only backbones that read whole hours use
    the `cache`: their encodings are slow to make and small to keep.
    """
    encoders = [Encoder.of(each, cache if each.reads_whole_hours else None) for each in backbones]
    hours = patient.hours_before(horizon) if backbones else []
    job = partial(_encode_for_each, encoders)
    # A caller who predicts patients side by side would otherwise start a pool for each of them.
    workers = workers_to_encode(encoders, hours) if may_start_processes() else "threads"
    by_hour = list(run_jobs(job, hours, workers=workers, local=True))
    return [
        _evidence(patient, [results[place] for results in by_hour])
        for place in range(len(backbones))
    ]


def load_or_encode(encoder: Encoder, hour: Hour) -> Encoded:
    """Return an hour's encoding from the cache, or else encode it and store it there.

    The cache only saves time here, so an entry that cannot be read or written is no error. An hour
    that lost a record is not stored.
    """
    if path := encoder.entry(hour):
        with suppress(Exception):  # of many kinds, depending on where the damage is
            return Encoded(hour, *read_entry(path))
    encoded = encode_hour(encoder, hour)
    if path and encoded.screening and not encoded.problems:
        with suppress(OSError, FileError):
            write_entry(path, encoded.arrays, encoded.screening)
    return encoded


def encode_hour(encoder: Encoder, hour: Hour) -> Encoded:
    """Encode an hour, and screen the signal that was read for whether it is EEG."""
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
        try:
            return hour, retried(work)(hour), tuple(problems)
        except Exception as error:
            paths = [window.record.signal_path for window in hour.windows]
            current_policy().raise_if_mistake(error)
            problem = lost(paths[0], error, "the record is skipped")
            is_named = isinstance(error, FileError | OSError) and problem.path in paths
            failed = [problem.path] if is_named else paths
            problems += (found := [replace(problem, path=path) for path in failed])
            report(found)
            kept = (window for window in hour.windows if window.record.signal_path not in failed)
            hour = replace(hour, windows=tuple(kept))
    return hour, None, tuple(problems)


def sharing_between(encoders: Sequence[Encoder]) -> AbstractContextManager[None]:
    """Return a context in which the encoders of whole hours read and clean each hour only once."""
    several = sum(encoder.reads_whole_hours for encoder in encoders) > 1
    return sharing() if several else nullcontext()


def workers_to_encode(encoders: Sequence[Encoder], hours: Sequence[Hour]) -> Workers:
    """Return the kind of workers: processes for much work that is cheap to send, else threads."""
    # Sending a method would copy its trained backbone, and an hour in memory all its samples.
    is_light = all(map(_is_on_disk, hours)) and not any(ismethod(each.encode) for each in encoders)
    if not is_light:
        return "threads"
    new = (hour for hour in hours if not all(each.has_stored(hour) for each in encoders))
    # The processes are reused for the next patient, so the limit for whole hours always applies.
    return workers_for(sum(hour.seconds for hour in new), whole=True)


def encoding_name(backbone: AnyBackbone) -> str:
    """Return the name of a backbone's folder in the cache."""
    settings = backbone.settings, getattr(backbone.settings, "encoding", backbone.settings)
    table = backbone.encoding_settings() | {"reads_whole_hours": backbone.reads_whole_hours}
    title = type(backbone).__name__.lower()
    return name_encoding(title, backbone.encoder(), backbone.encoding_version, table, settings)


def code_of(recipe: Recipe, *entries: object) -> str:
    """Return a fingerprint of the code that `entries` reach, and of the recipe's backbones."""
    backbones = [part.build() for part in recipe.eeg_recipes]
    kinds = [kind for each in backbones for kind in (type(each), type(each.settings))]
    return fingerprint(code_fingerprint(*entries, *kinds), *map(encoding_name, backbones))


def name_encoding(
    title: str, encode: Encode, version: int, table: Table, settings: Sequence[object]
) -> str:
    """Return a cache folder's name, which changes with the code and settings of an encoding.

    The code is all that `encode` reaches, and all that reads an hour. The settings that count are
    those in `table`. The `settings` objects themselves are left out of the fingerprint, so that
    changing a training setting does not encode everything again; the last of them contributes its
    class.
    """
    code = code_fingerprint(encode, type(settings[-1]), without=settings)
    return f"{title}-{fingerprint(version, table, code, _reading_fingerprint())}"


@functools.cache
def _reading_fingerprint() -> str:
    """Return a fingerprint of the code that reads and screens an hour for any backbone."""
    return code_fingerprint(_encode_and_screen, Hour, DerivedRecord, Montage, FlacFile)


def _is_on_disk(hour: Hour) -> bool:
    """Whether all of an hour's signal comes from files, rather than from memory."""
    return bool(hour.windows) and all(isinstance(each.record, Record) for each in hour.windows)


def _encode_and_screen(encoder: Encoder, hour: Hour) -> tuple[Encoding | None, Screening]:
    """Return an hour's encoding, and the screening of the signal that the encoder read."""
    if encoder.reads_whole_hours:
        return encoder.encode(hour), shared(_screen_whole, hour)
    tracker = ReadTracker(hour)
    return encoder.encode(tracker.hour), tracker.screening()


def _screen_whole(hour: Hour) -> Screening:
    return screen(hour.usable_windows(), ELECTRODES)


def _encode_for_each(encoders: Sequence[Encoder], hour: Hour) -> list[Encoded]:
    with sharing_between(encoders):
        return [load_or_encode(encoder, hour) for encoder in encoders]


def _evidence(patient: Patient, encoded: list[Encoded]) -> Evidence:
    """Build one backbone's evidence from a patient's encoded hours, without the outcome."""
    hours = tuple(
        HourInMemory(each.hour, each.arrays) for each in encoded if each.arrays is not None
    )
    return Evidence(
        Course(patient.id, patient.clinical, hours),
        {each.hour.index: each.screening for each in encoded if each.screening},
        {each.hour.index: each.problems for each in encoded if each.problems},
    )
