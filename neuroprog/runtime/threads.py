"""This machine's cores, and running jobs on them in threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import cache
from operator import methodcaller
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from neuroprog.runtime.machine import keep_freed_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

_state = threading.local()
_granted_cores = cache(joblib.cpu_count)


def cores() -> int:
    """Return how many cores to use: those that the container grants, at most OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    granted = int(_granted_cores())
    return min(granted, int(limit)) if limit.isdecimal() and int(limit) else granted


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
    controller = _controller(with_scipy="scipy.linalg" in sys.modules)
    limit: AbstractContextManager[object] = controller.limit(limits=1, user_api="blas")
    return limit


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """A controller is slow to make, and knows only what is loaded. SciPy brings its own BLAS."""
    return ThreadpoolController()
