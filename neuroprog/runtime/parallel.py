"""Running independent jobs on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import copy_context
from functools import cache, partial
from operator import methodcaller
from typing import Literal, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from neuroprog.runtime.errors import describe
from neuroprog.runtime.faults import (
    OnFault,
    WorkerLostError,
    current_policy,
    fault_policy,
    raise_unless_tolerated,
)
from neuroprog.runtime.machine import keep_freed_memory
from neuroprog.runtime.messages import log, warn
from neuroprog.runtime.terminal import progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Workers = Literal["threads", "processes", "serial"]
Warnings = list[logging.LogRecord]

SCHEDULER_VARIABLE = "NEUROPROG_SCHEDULER"
# Starting worker processes takes seconds; they repay that from about this much EEG.
PROCESSES_FROM_SIGNAL_HOURS = 300
PROCESSES_FROM_WHOLE_HOURS = 12  # where every sample is read and measured
MAX_LOST_WORKERS = 2

_state = threading.local()
_controllers: dict[bool, ThreadpoolController] = {}  # cached, as they are slow to make


def cores() -> int:
    """Return how many cores to use: those that the container grants, at most OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return (
        min(_granted_cores(), int(limit)) if limit.isdecimal() and int(limit) else _granted_cores()
    )


@cache
def _granted_cores() -> int:
    return int(joblib.cpu_count())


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
    """Whether this thread runs a job for another process."""
    return getattr(_state, "in_worker", False)


def on_cluster() -> str:
    """Return the Dask scheduler's address from NEUROPROG_SCHEDULER; "" if unset or in a worker."""
    return "" if in_worker() else os.environ.get(SCHEDULER_VARIABLE, "").strip()


def cluster_size() -> int:
    """Return how many workers the Dask cluster has now, and 1 while it has none."""
    from neuroprog.runtime.cluster import count_workers

    return max(count_workers(on_cluster()), 1)


def run_jobs(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    description: str = "",
    workers: Workers = "threads",
    *,
    local: bool = False,
) -> Iterator[Result]:
    """Yield `job(item)` for each item in order, with a progress bar if there is a `description`.

    The jobs go to the Dask cluster if one is named and `local` is False. Otherwise they run on this
    machine, as `workers` says. Workers follow the caller's fault policy, and their warnings are
    logged here.
    """
    results: Generator[Result, None, None]
    if not local and (address := on_cluster()):
        from neuroprog.runtime.cluster import map_on_cluster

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
        raise_unless_tolerated(error)
        warn("the workers are lost, so this process does the rest itself")
        yield from map(job, items[done:])


def _map_in_processes(
    job: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Yield `job(item)` in order from worker processes, or from threads if none can start.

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
                outcomes = pool(joblib.delayed(_for_a_worker(job))(item) for item in items[done:])
            except OSError as error:
                warn(f"worker processes cannot be started ({describe(error)}); using threads")
                yield from map_in_threads(job, items[done:])
                return
            with closing(_replaying(outcomes)) as results:
                for result in results:
                    done += 1
                    yield result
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


def map_in_threads(
    job: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """Yield `job(item)` in order from a pool of threads, which works a few items ahead.

    On one core, or when called from such a thread, it is a plain loop.
    """
    if cores() == 1 or getattr(_state, "in_thread", False):
        yield from map(job, items)
        return

    def run_in_thread(item: Item) -> Result:
        _state.in_thread = True
        return job(item)

    keep_freed_memory()
    with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
        futures = (pool.submit(copy_context().run, run_in_thread, item) for item in items)
        yield from in_order(futures, ahead=2 * cores())


def in_order(
    futures: Iterable[Future[Result]],
    ahead: int,
    wait: Callable[[Future[Result]], Result] = methodcaller("result"),
) -> Generator[Result, None, None]:
    """Yield the futures' results in order, taking at most `ahead` more from the lazy iterable.

    `wait` turns a future into its result. Pending futures are cancelled if the caller stops early.
    """
    pending: deque[Future[Result]] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) > ahead:
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, and return a context that lifts the limit on exit."""
    # A controller knows only the libraries loaded so far, and SciPy brings a BLAS of its own.
    with_scipy = "scipy.linalg" in sys.modules
    if with_scipy not in _controllers:
        _controllers[with_scipy] = ThreadpoolController()
    limit: AbstractContextManager[object] = _controllers[with_scipy].limit(
        limits=1, user_api="blas"
    )
    return limit


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.records: Warnings = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextmanager
def recorded_warnings() -> Iterator[Warnings]:
    """Yield a list that collects the warnings and errors logged within the block."""
    recorder = _Recorder()
    log.addHandler(recorder)
    try:
        yield recorder.records
    finally:
        log.removeHandler(recorder)


def _for_a_worker(job: Callable[[Item], Result]) -> Callable[[Item], tuple[Result, Warnings]]:
    """Wrap a job to follow this process's fault policy, and to return its warnings too."""
    return partial(_run_in_worker, job, current_policy().on_fault)


def _run_in_worker(
    job: Callable[[Item], Result], on_fault: OnFault, item: Item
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
