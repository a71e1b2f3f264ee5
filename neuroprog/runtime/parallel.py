"""Running independent jobs on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import partial
from typing import Literal

import joblib

from neuroprog.runtime.cluster import map_on_cluster
from neuroprog.runtime.errors import OnFault, OtherCodeError, WorkerLostError, describe
from neuroprog.runtime.faults import current_policy, fault_policy, tolerates
from neuroprog.runtime.machine import keep_freed_memory
from neuroprog.runtime.messages import log, recorded_warnings, warn
from neuroprog.runtime.plugins import Plugin, named_plugins
from neuroprog.runtime.terminal import progress
from neuroprog.runtime.threads import Item, Result, cores, map_in_threads

Workers = Literal["threads", "processes", "serial"]
Warnings = list[logging.LogRecord]

SCHEDULER_VARIABLE = "NEUROPROG_SCHEDULER"
# Starting worker processes takes seconds; they repay that from about this much EEG.
PROCESSES_FROM_SIGNAL_HOURS = 300
PROCESSES_FROM_WHOLE_HOURS = 12  # where every sample is read and measured
MAX_LOST_WORKERS = 2

_state = threading.local()


def workers_for(signal_seconds: float, *, whole: bool = False) -> Workers:
    """Choose "threads" or "processes" for jobs that cover `signal_seconds` of EEG in all.

    Threads start at once. Processes scale further, as they share no interpreter lock. `whole` says
    that the jobs read and measure every sample, so processes pay off sooner.
    """
    hours = PROCESSES_FROM_WHOLE_HOURS if whole else PROCESSES_FROM_SIGNAL_HOURS
    return "processes" if signal_seconds > hours * 3600 else "threads"


def may_start_processes() -> bool:
    """Whether this is the main thread of the main process, and so not already someone's worker."""
    divided = threading.current_thread() is not threading.main_thread()
    return not (divided or multiprocessing.parent_process())


def in_worker() -> bool:
    return getattr(_state, "in_worker", False)


def on_cluster() -> str:
    """Return the Dask scheduler's address from NEUROPROG_SCHEDULER; "" if unset or in a worker."""
    return "" if in_worker() else os.environ.get(SCHEDULER_VARIABLE, "").strip()


def run_jobs(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    description: str = "",
    workers: Workers = "threads",
    *,
    local: bool = False,
) -> Generator[Result, None, None]:
    """Yield `job(item)` for each item in order, with a progress bar if there is a `description`.

    The jobs go to the Dask cluster if one is named and `local` is False. Otherwise they run on this
    machine, as `workers` says. Workers follow the caller's fault policy, and their warnings are
    logged here.
    """
    if not items:
        return
    results: Generator[Result, None, None]
    if not local and (address := on_cluster()):
        results = _replaying(map_on_cluster(address, _for_a_worker(job), items))
    elif workers == "serial":
        results = (job(item) for item in items)
    elif workers == "processes" and cores() > 1:
        results = _map_in_processes(job, items)
    else:
        results = map_in_threads(job, items)
    with progress(description, len(items)) as advance, closing(results):
        for result in _finishing_if_lost(results, job, items):
            advance()
            yield result


def _finishing_if_lost(
    results: Iterable[Result], job: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """Yield the workers' results. If they are lost and the policy allows it, do the rest here."""
    done = 0
    try:
        for result in results:
            done += 1
            yield result
    except WorkerLostError as error:
        if not tolerates(error):
            raise
        warn("the workers are lost, so this process does the rest itself")
        yield from map(job, items[done:])


def _map_in_processes(
    job: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Yield `job(item)` in order from worker processes, or from threads if those cannot serve.

    When a worker is killed, usually for lack of memory, the rest is done by half as many workers,
    but at least two. After more than MAX_LOST_WORKERS kills, WorkerLostError is raised.
    """
    workers, done, losses = cores(), 0, 0
    while done < len(items):
        # By default joblib shares all of the machine's cores among the workers' BLAS, and passes
        # large arrays through shared memory.
        with joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),)
        ):
            pool = joblib.Parallel(workers, return_as="generator", max_nbytes=None)
        try:
            try:  # a job's own error comes later, with the results
                outcomes = pool(map(joblib.delayed(_for_a_worker(job)), items[done:]))
            except OSError as error:
                warn(f"worker processes cannot be started ({describe(error)}); using threads")
                yield from map_in_threads(job, items[done:])
                return
            with closing(_replaying(outcomes)) as results:
                for result in results:
                    done += 1
                    yield result
        except OtherCodeError as error:
            warn(f"{error.module} has changed since it was loaded, so threads do the work")
            yield from map_in_threads(job, items[done:])
            return
        except BrokenExecutor:
            losses += 1
            if losses > MAX_LOST_WORKERS:
                raise WorkerLostError(
                    "worker processes keep being killed, probably for lack of memory. Run the same "
                    "command again with more memory or fewer cores (OMP_NUM_THREADS)"
                ) from None
            workers = max(workers // 2, 2)  # with one, joblib would run the jobs in this process
            warn(f"a worker process was killed; going on with {workers} new ones")


def _end_with(parent: int) -> None:
    """Make this worker process end when its parent does, even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get another parent
        threading.Thread(target=watch, daemon=True).start()


def _for_a_worker(job: Callable[[Item], Result]) -> Callable[[Item], tuple[Result, Warnings]]:
    """Wrap a job to have this process's plugins and fault policy, and to return its warnings."""
    return partial(_run_in_worker, named_plugins(), job, current_policy())


def _run_in_worker(
    _: list[Plugin], job: Callable[[Item], Result], on_fault: OnFault, item: Item
) -> tuple[Result, Warnings]:
    _state.in_worker = True
    keep_freed_memory()
    with fault_policy(on_fault), recorded_warnings() as records:
        return job(item), records


def _replaying(
    outcomes: Generator[tuple[Result, Warnings], None, None],
) -> Generator[Result, None, None]:
    """Yield each worker's result, after logging its warnings in this process."""
    with closing(outcomes):
        for result, records in outcomes:
            for record in records:
                log.handle(record)
            yield result
