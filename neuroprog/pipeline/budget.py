"""The wall-clock limit of a training, counted across kills and resumes."""

import json
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from neuroprog.recipes.recipe import Recipe
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import fingerprint, read_bytes, read_with, write_json
from neuroprog.runtime.machine import gpu_present
from neuroprog.runtime.messages import inform
from neuroprog.training.run import Run, Watcher

GPU_HOURS, CPU_HOURS = 48, 72  # the Challenge's limits on training
USED_SHARE = 0.9  # of those limits, as the organisers' clock also covers starting the container
HEARTBEAT_S = 2  # how often the time used is written down


def limit_hours(recipe: Recipe) -> float:
    """Return the hours that training may take: the recipe's limit, or 90 % of the Challenge's."""
    organisers = GPU_HOURS if gpu_present() else CPU_HOURS
    return recipe.common.limit_hours or USED_SHARE * organisers


@contextmanager
def resumable_run(recipe: Recipe, folder: Path, watcher: Watcher | None = None) -> Iterator[Run]:
    """Yield the `Run` of a training, whose deadline counts the time of earlier, killed runs.

    The checkpoints and the time used are kept in `folder`, which is deleted once the block
    succeeds.
    """
    key = fingerprint(recipe.table() | {"limit_hours": None})
    path = folder / f"clock-{key}.json"
    used = _seconds_used(path)
    if used:
        inform(f"Going on from an unfinished run, which used {used / 3600:.2f} h")
    start, stop = time.monotonic() - used, threading.Event()

    def note_time() -> None:
        with suppress(OSError):  # a full disk is reported by whatever needs it next
            write_json(path, {"seconds": time.monotonic() - start})

    def beat() -> None:
        while not stop.wait(HEARTBEAT_S):
            note_time()

    note_time()
    heartbeat = threading.Thread(target=beat, daemon=True)
    heartbeat.start()
    try:
        deadline = start + 3600 * limit_hours(recipe)
        yield Run(recipe.common.seed, folder, deadline, recipe.name, watcher=watcher)
    finally:
        stop.set()
        heartbeat.join()
        note_time()
    shutil.rmtree(folder, ignore_errors=True)


def _seconds_used(path: Path) -> float:
    with suppress(FileError, KeyError, TypeError):
        return max(0.0, read_with(path, lambda: float(json.loads(read_bytes(path))["seconds"])))
    return 0
