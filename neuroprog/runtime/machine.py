"""What this machine offers: folders for recipes, weights and cache, a GPU, and an allocator."""

import ctypes
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = (_PACKAGE / "models").is_dir()  # the wheel carries the recipes inside the package

RECIPES = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "models"
PRETRAINED = (user_cache_path("neuroprog") if _INSTALLED else RECIPES) / "pretrained"

DEFAULT_RECIPE = "stft3d"  # here, so that `--help` can show it without a slow import
CACHE_VARIABLE = "NEUROPROG_CACHE"
DEVICE_FILE = "/dev/nvidia0"  # shows a GPU that a build of torch without CUDA cannot see

LARGEST_KEPT_BYTES = 31 << 20
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # the options of glibc's `mallopt`


def shared_cache() -> Path | None:
    folder = os.environ.get(CACHE_VARIABLE, "").strip()
    return Path(folder).expanduser().absolute() if folder else None


def gpu_present() -> bool:
    """Whether the machine has an NVIDIA GPU, even one that torch cannot use."""
    if torch := sys.modules.get("torch"):  # a recipe without a network need not import it
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if torch.cuda.is_available() or torch.cuda.device_count():
                return True
        if any("driver on your system is too old" in str(each.message) for each in caught):
            return True
    return os.path.exists(DEVICE_FILE)


@cache
def keep_freed_memory() -> None:
    """Make glibc keep freed arrays for reuse, instead of returning them to the system.

    Without this, page faults take half of the time that `stft3d` needs to encode an hour. It
    matters even more on a Dask worker, which is set to return memory at once.
    """
    with suppress(OSError, AttributeError, TypeError):  # there is no glibc
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES)
        libc.mallopt(M_TRIM_THRESHOLD, 4 * LARGEST_KEPT_BYTES)
