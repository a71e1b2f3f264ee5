"""A whole cohort's courses, encoded in parallel into the cache."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from rich.filesize import decimal

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.course import Course
from neuroprog.cleaning.screening import Screening
from neuroprog.data.cohort import Patient
from neuroprog.data.hours import LAST_HORIZON, Hour
from neuroprog.encoding import cache
from neuroprog.encoding.cache import CachedHour
from neuroprog.encoding.evidence import Evidence
from neuroprog.encoding.hours import Encoder
from neuroprog.encoding.silence import silent_hours
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.faults import OnFault, retried
from neuroprog.runtime.messages import Problem, counted, inform, listed, report
from neuroprog.runtime.parallel import map_in_threads, run_jobs, taking_over, workers_for
from neuroprog.runtime.places import CACHE_VARIABLE

SAMPLED_HOURS = 8  # encoded first, to estimate the size of the rest
DISK_MARGIN = 1.1

EncodedCohort = dict[str, Evidence]  # by patient


def encode_cohort(
    patients: Sequence[Patient],
    backbones: Sequence[AnyBackbone],
    root: Path,
    on_fault: OnFault = "stop",
) -> list[EncodedCohort]:
    """Each backbone's evidence of every patient. Cached hours are not read."""
    folders = [cache.backbone_folder(root, backbone) for backbone in backbones]
    plans = {
        folder: _Plan(patients, backbone, folder, on_fault)
        for folder, backbone in dict(zip(folders, backbones, strict=True)).items()
    }
    waiting: dict[Hour, _Job] = {}
    for plan in plans.values():
        for entry in plan.missing:
            waiting.setdefault(entry.source, {})[plan] = entry
    if jobs := list(waiting.values()):
        step = max(len(jobs) // SAMPLED_HOURS, 1)
        places = slice(0, step * SAMPLED_HOURS, step)
        sample = jobs[places]
        del jobs[places]
        sizes = _take(sample, map_in_threads(cache.fill_hour, _entries(sample)))
        _check_disk(root, fmean(sizes) * len(jobs))
        title = (
            f"Encoding hours for {listed(plan.title for plan in plans.values() if plan.missing)}"
        )
        _take(jobs, _filled(_entries(jobs), title, on_fault))
    encoded = {folder: plan.evidence() for folder, plan in plans.items()}
    for folder, plan in plans.items():
        for patient in patients:
            report(silent_hours(patient, encoded[folder][patient.id], plan.title))
    return [encoded[folder] for folder in folders]


def _entries(jobs: list["_Job"]) -> list[list[CachedHour]]:
    return [list(job.values()) for job in jobs]


def _filled(
    hours: list[list[CachedHour]], title: str, on_fault: OnFault
) -> Iterator[list[cache.Filled]]:
    whole = any(entry.encoder.reads_whole_hours for entries in hours for entry in entries)
    workers = workers_for(sum(own[0].source.seconds for own in hours), whole=whole)
    results = run_jobs(cache.fill_hour, hours, title, workers) if hours else ()
    return taking_over(results, cache.fill_hour, hours, on_fault)


def _take(jobs: list["_Job"], results: Iterable[list[cache.Filled]]) -> list[int]:
    """The bytes that each hour took."""
    sizes = []
    for filled, job in zip(results, jobs, strict=True):
        for (plan, entry), own in zip(job.items(), filled, strict=True):
            plan.take(entry, own)
        sizes.append(sum(own.size for own in filled))
    return sizes


class _Plan:
    """One backbone's hours: those in the cache, and those still to encode."""

    def __init__(
        self, patients: Sequence[Patient], backbone: AnyBackbone, folder: Path, on_fault: OnFault
    ) -> None:
        self.patients, self.title = patients, folder.name.partition("-")[0]
        self.ready: list[CachedHour] = []
        self.missing: list[CachedHour] = []
        self.screenings: dict[str, dict[int, Screening]] = {each.id: {} for each in patients}
        self.failures: dict[str, dict[int, Sequence[Problem]]] = {each.id: {} for each in patients}
        self.total = self.failed_hours = 0
        encoder = Encoder.of(backbone)
        for patient in patients:
            own = folder / patient.id
            hours = patient.hours_before(LAST_HORIZON)
            entries = [
                CachedHour(encoder, own, hour, cache.entry_name(hour), on_fault) for hour in hours
            ]
            stored = cache.stored_names(own, [entry.name for entry in entries])
            for entry in entries:
                has_arrays = entry.name + cache.ARRAYS in stored
                known = has_arrays or entry.name + cache.NO_SIGNAL in stored
                screening = entry.stored_screening() if known else None
                if screening is None:
                    self.missing.append(entry)
                    continue
                self.screenings[patient.id][entry.source.index] = screening
                if has_arrays:
                    self.ready.append(entry)
            self.total += len(entries)

    def evidence(self) -> EncodedCohort:
        if 2 * self.failed_hours > self.total:
            raise NeuroprogError(
                f"{self.failed_hours:,} of {counted(self.total, 'hour')} could not be encoded; "
                "the warnings above give the causes. Mend them, and run the same command again"
            )
        hours: dict[str, list[CachedHour]] = {each.id: [] for each in self.patients}
        for entry in sorted(self.ready, key=lambda entry: entry.source.index):
            hours[entry.folder.name].append(entry)
        return {
            each.id: Evidence(
                Course(each.id, each.clinical, tuple(hours[each.id]), each.poor, each.cpc),
                self.screenings[each.id],
                self.failures[each.id],
            )
            for each in self.patients
        }

    def take(self, entry: CachedHour, filled: cache.Filled) -> None:
        hour, name, size, screening, problems = filled
        self.failed_hours += not hour.windows
        if problems:
            self.failures[entry.folder.name][hour.index] = problems
            entry = replace(entry, source=hour, name=name)
        if screening is not None:
            self.screenings[entry.folder.name][hour.index] = screening
        if size:
            self.ready.append(entry)


_Job = dict[_Plan, CachedHour]  # one hour, for each backbone that lacks it


def _check_disk(root: Path, needed: float) -> None:
    if not needed:
        return
    size, free = decimal(round(needed)), retried(shutil.disk_usage)(root).free
    if needed * DISK_MARGIN > free:
        raise FileError(
            root,
            f"the cache needs about {size} more, but only {decimal(free)} are free. "
            f"Free some space, or set {CACHE_VARIABLE} to a folder on a larger disk",
        )
    inform(f"The cache in {root} will grow by about {size}; {decimal(free)} are free")
