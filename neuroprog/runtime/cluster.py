"""Jobs on a Dask cluster whose workers see the same files."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from neuroprog.runtime.errors import NeuroprogError, describe
from neuroprog.runtime.futures import in_order
from neuroprog.runtime.messages import warn

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 5
JOBS_AHEAD = 1024


def map_on_cluster(
    address: str, job: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Yield `job(item)` in order.

    Arguments travel inside the tasks. joblib's Dask backend would scatter them to the workers,
    where they are lost, and the run with them, when a worker dies.
    """
    with _connect(address) as client:
        from distributed import KilledWorker

        if not client.nthreads():
            warn(f"the Dask scheduler at {address} has no workers yet; waiting for one")
        futures = (client.submit(_Task(job, item), pure=False) for item in items)
        try:
            yield from in_order(futures, JOBS_AHEAD)
        except (KilledWorker, CancelledError) as error:
            raise NeuroprogError(
                f"the Dask cluster at {address} lost a job ({describe(error)}). "
                "Check the workers' memory, and run the same command again"
            ) from None


class _Task:
    """Opaque to Dask, which would otherwise take dataclasses apart and rebuild them."""

    def __init__(self, job: Callable[[Any], Any], item: object) -> None:
        self.job, self.item = job, item

    def __call__(self) -> Any:
        return self.job(self.item)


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
