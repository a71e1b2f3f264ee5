"""Running jobs on a Dask cluster whose workers see the same files as this process."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

from neuroprog.runtime.errors import NeuroprogError, WorkerLostError, describe
from neuroprog.runtime.messages import warn
from neuroprog.runtime.threads import Item, Result, in_order

CONNECT_TIMEOUT_S = 5
JOBS_AHEAD = 1024  # jobs submitted beyond the one whose result is awaited
POLL_EVERY_S = 1
WAIT_FOR_WORKERS_S = 45  # Dask restarts a killed worker within seconds


def map_on_cluster(
    address: str, job: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Yield `job(item)` for each item in order, computed by the cluster at `address`.

    Arguments travel inside the tasks. joblib's Dask backend would scatter them to the workers,
    where they are lost, and the run with them, when a worker dies.
    """
    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        if not client.nthreads():
            warn(f"the Dask scheduler at {address} has no workers yet; waiting for one")
        # Dask would take an argument that is a dataclass apart, and rebuild it.
        futures = (client.submit(partial(job, item), pure=False) for item in items)
        try:
            yield from in_order(futures, JOBS_AHEAD, _ResultWaiter(client, address).result)
        except (KilledWorker, CancelledError, CommClosedError) as error:
            raise WorkerLostError(
                f"the Dask cluster at {address} lost a job ({describe(error)}). "
                "Check the workers' memory, and run the same command again"
            ) from None


def count_workers(address: str) -> int:
    with _connect(address) as client:
        return max(len(client.nthreads()), 1)


class _ResultWaiter:
    """A waiter for results that gives up once the cluster has lost all of its workers."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.had_workers = bool(client.nthreads())

    def result(self, future: Any) -> Any:
        """Return the future's result, or raise WorkerLostError after too long without workers.

        A cluster that has never had a worker is waited for without limit.
        """
        no_workers_s = 0.0
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=POLL_EVERY_S)
                break
            if self._worker_count():
                self.had_workers, no_workers_s = True, 0
            elif self.had_workers:
                if not no_workers_s:
                    warn(
                        f"all workers of the Dask cluster at {self.address} are gone; "
                        f"waiting {WAIT_FOR_WORKERS_S} s for another"
                    )
                no_workers_s += POLL_EVERY_S
                if no_workers_s > WAIT_FOR_WORKERS_S:
                    raise WorkerLostError(
                        f"the Dask cluster at {self.address} has no workers left. "
                        "Start some, and run the same command again"
                    )
        self.had_workers = True
        return future.result()

    def _worker_count(self) -> int:
        try:
            return len(self.client.nthreads())
        except (OSError, RuntimeError):  # the scheduler is gone too
            return 0


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise NeuroprogError(
            "NEUROPROG_SCHEDULER is set, but Dask is not installed. "
            "Install neuroprog's `cluster` extra, or unset the variable"
        ) from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise NeuroprogError(
            f"no Dask scheduler answers at {address} ({describe(error)}). "
            "Start one with `dask scheduler`, or unset NEUROPROG_SCHEDULER"
        ) from None
