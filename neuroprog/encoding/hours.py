"""Encoding hours so that a failure costs only the record or the hour that caused it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from inspect import ismethod
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import NDArray

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course, Encoding
from neuroprog.cleaning.screening import Screening, screen
from neuroprog.data.cohort import Patient
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour
from neuroprog.data.record import Record
from neuroprog.encoding.evidence import Evidence
from neuroprog.encoding.watching import Watch
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import OnFault, lost, retried
from neuroprog.runtime.messages import Problem, report
from neuroprog.runtime.parallel import (
    Workers,
    may_start_processes,
    run_jobs,
    taking_over,
    workers_for,
)
from neuroprog.runtime.sharing import shared, sharing

Result = TypeVar("Result")
Screened = tuple[Encoding | None, Screening]


@dataclass(frozen=True)
class HourInMemory:
    source: Hour
    arrays: Encoding

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]


class Encoder(NamedTuple):
    """As much of a backbone as a worker needs."""

    encode: Callable[[Hour], Encoding | None]
    reads_whole_hours: bool

    @classmethod
    def of(cls, backbone: AnyBackbone) -> "Encoder":
        return cls(backbone.encoder(), backbone.reads_whole_hours)


class Encoded(NamedTuple, Generic[Result]):
    hour: Hour  # without the records that failed, which may leave none
    result: Result | None
    problems: tuple[Problem, ...] = ()  # one for each of those records


def encode_hour(
    encode: Callable[[Hour], Result], hour: Hour, on_fault: OnFault = "stop"
) -> Encoded[Result]:
    problems: list[Problem] = []
    while hour.windows:
        try:
            return Encoded(hour, retried(encode)(hour), tuple(problems))
        except Exception as error:  # one odd hour in 32,000 must not end a day's run
            paths = [window.record.signal_path for window in hour.windows]
            problem = lost(paths[0], error, "the record is skipped", on_fault)
            own = isinstance(error, FileError | OSError) and problem.path in paths
            failed = [problem.path] if own else paths
            problems += (found := [replace(problem, path=path) for path in failed])
            report(found)
            kept = (window for window in hour.windows if window.record.signal_path not in failed)
            hour = replace(hour, windows=tuple(kept))
    return Encoded(hour, None, tuple(problems))


def encode_and_screen(encoder: Encoder, hour: Hour) -> Screened:
    if encoder.reads_whole_hours:
        return encoder.encode(hour), shared(_screen_whole, hour)
    watch = Watch(hour)
    return encoder.encode(watch.hour), watch.screening()


def _screen_whole(hour: Hour) -> Screening:
    return screen(hour.usable_windows(), ELECTRODES)


def together(encoders: Sequence[Encoder]) -> AbstractContextManager[None]:
    """Within it, those that read whole hours read and clean each only once."""
    several = sum(encoder.reads_whole_hours for encoder in encoders) > 1
    return sharing() if several else nullcontext()


def encode_patient(
    backbones: Sequence[AnyBackbone], patient: Patient, horizon: int, on_fault: OnFault = "stop"
) -> list[Evidence]:
    """Each backbone's, up to the horizon, in memory and without the outcome."""
    encoders = [Encoder.of(backbone) for backbone in backbones]
    job = partial(_encode_for_each, encoders, on_fault)
    hours = patient.hours_before(horizon) if backbones else []
    results = run_jobs(job, hours, workers=_workers(encoders, hours), local=True)
    by_hour = list(taking_over(results, job, hours, on_fault))
    return [_evidence(patient, [own[place] for own in by_hour]) for place in range(len(backbones))]


def _encode_for_each(
    encoders: Sequence[Encoder], on_fault: OnFault, hour: Hour
) -> list[Encoded[Screened]]:
    with together(encoders):
        return [encode_hour(partial(encode_and_screen, own), hour, on_fault) for own in encoders]


def _workers(encoders: Sequence[Encoder], hours: Sequence[Hour]) -> Workers:
    """Threads, unless the jobs are light to send. A method would bring its trained backbone."""
    on_disk = all(isinstance(window.record, Record) for hour in hours for window in hour.windows)
    light = on_disk and not any(ismethod(encoder.encode) for encoder in encoders)
    if not (light and may_start_processes()):
        return "threads"
    # As for whole hours, since the processes stay for the next patient.
    return workers_for(sum(hour.seconds for hour in hours), whole=True)


def _evidence(patient: Patient, encoded: list[Encoded[Screened]]) -> Evidence:
    hours, screenings, failures = [], {}, {}
    for hour, result, problems in encoded:
        if problems:
            failures[hour.index] = problems
        if result is not None:
            arrays, screenings[hour.index] = result
            if arrays is not None:
                hours.append(HourInMemory(hour, arrays))
    return Evidence(Course(patient.id, patient.clinical, tuple(hours)), screenings, failures)
