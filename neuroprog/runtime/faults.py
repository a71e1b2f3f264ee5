"""Telling three kinds of error apart, and deciding which of them a run may survive.

- Damage is in a file, and is the same in every run. The file is skipped with a warning.
- A fault is a failure of the machine (disk, network, memory, GPU or worker), and may pass. It
  must not be mistaken for a fact about a patient, so the step is retried, and then the run stops.
- A mistake in code stops the run with its traceback.

Code computes and raises. Only `attempt` lets a run survive an error, mainly at three boundaries: a
record, a member and a training example. It follows the `on_fault` of the public function that was
called, also in threads and workers:

- "stop" is the default, described above.
- "skip_unreadable" goes on without a file that an I/O fault keeps from being read. It still stops
  if disk space, memory or file handles have run out.
- "go_on" goes on after any fault, and logs a mistake in code instead of raising it.
"""

import errno
import logging
import math
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path, PureWindowsPath
from typing import ParamSpec, TypeVar, get_args

from neuroprog.runtime.errors import FileError, NeuroprogError, OnFault, WorkerLostError, describe
from neuroprog.runtime.messages import Problem, listed, log, printable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Kinds = type[Exception] | tuple[type[Exception], ...]

PAUSES_S = (0.05, 0.25, 1.0)  # the pause before each retry
NO_PAUSES_FOR_S = 30  # once retries have failed; else a dead disk would cost a second a file


def _codes(names: str) -> set[int]:
    """Return the errno numbers of those space-separated names that this platform has."""
    return {getattr(errno, name) for name in names.split() if hasattr(errno, name)}


# These codes blame the path. Any other is a fault, as network drives fail in too many ways to list.
_PATH_CODES = _codes(
    "ENOENT EACCES EPERM EISDIR ENOTDIR ELOOP ENAMETOOLONG EEXIST ENOTEMPTY EINVAL EILSEQ EROFS "
    "EFBIG EOVERFLOW ESPIPE EXDEV EPIPE ENOTSUP"
)
_DISK_FULL = _codes("ENOSPC EDQUOT")
_EXHAUSTED = _DISK_FULL | _codes("EMFILE ENFILE ENOMEM")
# Native libraries share no error type, so their failures are recognised by their messages.
_NO_MEMORY = (
    "out of memory",
    "can't allocate memory",
    "bad_alloc",
    "alloc_failed",  # cuBLAS, and cuDNN up to 8
    "allocation_failed",  # cuDNN 9
)
# This is how torch reports any failure of a convolution in cuDNN, a lack of workspace included.
_NO_ALGORITHM = ("unable to find an engine", "unable to find a valid cudnn algorithm")
_GPU_PHRASES = ("cuda error", "cuda driver", "cuda unknown error", "no cuda gpus", "nvidia driver")
_GPU_LIBRARIES = ("cudnn", "cublas", "cufft", "nvml")
# Windows has no errno for a network that fails. These codes of its own come as EINVAL or ENOENT.
_WINDOWS_NETWORK_CODES = {51, 53, 54, 55, 58, 59, 64, 67, 121, 1222, 1231, 1232, 1236}
_NO_THREADS = "can't start new thread"

_gave_up_at = -math.inf
_on_fault: ContextVar[OnFault] = ContextVar("on_fault", default="stop")
_logged: ContextVar[dict[object, object]] = ContextVar("logged")  # mistakes, by type and line


def lacks_memory(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    named = isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"
    return named or _says(error, _NO_MEMORY)


def may_lack_memory(error: BaseException) -> bool:
    """Whether the error may come from a lack of memory, so that a smaller batch may help."""
    return lacks_memory(error) or _says(error, _NO_ALGORITHM)


def is_gpu_fault(error: BaseException) -> bool:
    named = type(error).__name__ == "AcceleratorError"
    return named or _says(error, _GPU_PHRASES + _GPU_LIBRARIES + _NO_ALGORITHM)


def is_machine_fault(error: BaseException) -> bool:
    if isinstance(error, OSError):
        passing = isinstance(error, TimeoutError) or _is_dropped_windows_share(error)
        return passing or error.errno not in {None, *_PATH_CODES}
    lost = isinstance(error, WorkerLostError) or _says(error, (_NO_THREADS,))
    return lost or lacks_memory(error) or is_gpu_fault(error)


def _is_dropped_windows_share(error: OSError) -> bool:
    if code := getattr(error, "winerror", None):
        return code in _WINDOWS_NETWORK_CODES
    # Opening and reading a file give a bare EINVAL, both for this and for a forbidden name.
    path = PureWindowsPath(str(error.filename or ""))
    forbidden = re.search(r'[<>:"|?*\x00-\x1f]', str(path).removeprefix(path.drive))
    return sys.platform == "win32" and error.errno == errno.EINVAL and not forbidden


def _says(error: BaseException, phrases: tuple[str, ...]) -> bool:
    """Whether the error is a RuntimeError or XGBoost's, and contains one of the phrases."""
    native = isinstance(error, RuntimeError) or type(error).__name__ == "XGBoostError"
    return native and any(phrase in str(error).lower() for phrase in phrases)


def current_policy() -> OnFault:
    return _on_fault.get()


@contextmanager
def fault_policy(on_fault: OnFault) -> Iterator[None]:
    if on_fault not in get_args(OnFault):
        raise NeuroprogError(f"on_fault must be one of {listed(get_args(OnFault))}, not {on_fault}")
    policy, logged = _on_fault.set(on_fault), _logged.set(_logged.get({}))
    try:
        yield
    finally:
        _on_fault.reset(policy)
        _logged.reset(logged)


def tolerates(error: BaseException) -> bool:
    if isinstance(error, FileError) or current_policy() == "go_on":
        return True
    unreadable = isinstance(error, OSError) and error.errno not in _EXHAUSTED
    return unreadable and is_machine_fault(error) and current_policy() == "skip_unreadable"


def attempt(
    work: Callable[[], Result], path: Path, consequence: str, kinds: Kinds = Exception
) -> Result | Problem:
    """Return what `work` returns, or the `Problem` if it fails in a way that the policy tolerates.

    The work is retried after a fault. The problem is about `path` unless the error names a file,
    and `consequence` ends its text. An error that is not of those `kinds` is always raised.
    """
    try:
        return retried(work)()
    except kinds as error:
        if not tolerates(error):
            raise
        if not (isinstance(error, FileError) or is_machine_fault(error)):
            _log_mistake(error)
        cause = "; ".join(filter(None, [cause_of(error), consequence]))
        return Problem(_path_of(error) or path, cause, by_machine=is_machine_fault(error))


def _log_mistake(error: Exception) -> None:
    last = traceback.extract_tb(error.__traceback__)[-1]
    lines = "".join(traceback.format_exception(error)).splitlines()
    text = "\n".join(map(printable, ["going on after a mistake in code:", *lines]))
    log.error(text, extra={"mistake": (type(error).__name__, last.filename, last.lineno)})


def _is_new_mistake(record: logging.LogRecord) -> bool:
    """Whether to emit a log record: a mistake's traceback passes once, however often it recurs."""
    mistake = getattr(record, "mistake", None)
    return mistake is None or _logged.get({}).setdefault(mistake, record) is record


log.addFilter(_is_new_mistake)


def retried(action: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap `action` so that it is tried again after a machine fault, once for each of PAUSES_S.

    The action must be safe to repeat. If the last try fails too, its error is raised.
    """

    @wraps(action)
    def with_retries(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        global _gave_up_at
        pauses = list(PAUSES_S)
        while True:
            try:
                return action(*args, **kwargs)
            except Exception as error:
                if not is_machine_fault(error) or getattr(error, "retried", False):
                    raise
                if not pauses:
                    vars(error)["retried"] = True  # so that an outer `retried` gives up too
                    _gave_up_at = time.monotonic()
                    raise
            pause = pauses.pop(0)
            if time.monotonic() - _gave_up_at > NO_PAUSES_FOR_S:
                time.sleep(pause)

    return with_retries


def _path_of(error: BaseException) -> Path | None:
    if isinstance(error, OSError) and isinstance(error.filename, str | Path):
        return Path(error.filename)
    return error.path if isinstance(error, FileError) else None


def cause_of(error: BaseException) -> str:
    """Return the cause as `describe` does, but "out of memory" for every lack of memory."""
    return "out of memory" if lacks_memory(error) else describe(error)


def explain(error: BaseException) -> str:
    """Return the line that a command prints when the error ends it, with a remedy if known."""
    if isinstance(error, NeuroprogError):
        return str(error)
    if lacks_memory(error):
        return (
            "out of memory. Run the same command again with more memory, fewer cores "
            "(OMP_NUM_THREADS) or a smaller training.batch_size."
        )
    place, cause = "", describe(error)
    if isinstance(error, OSError):
        place = listed(name for name in (error.filename, error.filename2) if name)
    if getattr(error, "errno", None) in _DISK_FULL:
        cause = "the disk is full. Free some space and run the same command again."
    elif is_machine_fault(error):
        cause += ". The machine failed, not the data: run the same command again to go on."
    return f"{place}: {cause}" if place else cause
