"""Pretrained weights, which are downloaded only on request and otherwise read from disk.

Their source is the name of a timm network, a repository on the Hugging Face hub as `owner/name`, or
the absolute path of a folder or a file.
"""

import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from neuroprog.runtime import machine
from neuroprog.runtime.errors import FileError, NeuroprogError, describe
from neuroprog.runtime.files import exists, read_with, status_of, write_with

WEIGHTS, CONFIG = "model.safetensors", "config.json"
_REPOSITORY = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def source_of(folder_or_repository: str) -> str:
    """Return the source that a user means. A path that exists comes before a repository."""
    path = Path(os.path.expanduser(folder_or_repository))
    is_repository = _REPOSITORY.fullmatch(folder_or_repository) and not exists(path)
    return folder_or_repository if is_repository else str(path.absolute())


def weights_path(source: str) -> Path:
    if Path(source).is_absolute():
        return Path(source) if source.endswith(".safetensors") else Path(source, WEIGHTS)
    if "/" in source:
        return machine.PRETRAINED / source.replace("/", "--") / WEIGHTS
    return machine.PRETRAINED / f"{source}.safetensors"


def edition_of(source: str) -> list[object]:
    """Return values that change when a folder's or a repository's weights are replaced."""
    path = weights_path(source)
    files = (path, path.with_name(CONFIG)) if "/" in source or os.sep in source else ()
    return [status and (status.st_size, status.st_mtime_ns) for status in map(status_of, files)]


def require_weights(source: str, recipe: str = "") -> Path:
    """Return the path of the weights.

    If they are absent or damaged, raise an error that names the command which fetches them, for a
    shipped `recipe` if one is given.
    """
    path = weights_path(source)
    if _is_whole(path):
        return path
    if Path(source).is_absolute():
        state = "is damaged" if exists(path) else "is missing"
        raise FileError(path, f"{state}. Give the folder that the model's `save_pretrained` wrote")
    own = "--recipe braindecode --set network.pretrained" if "/" in source else "--set network.name"
    command = f"neuroprog weights {f'--recipe {recipe}' if recipe else f'{own}={source}'}"
    if exists(path):
        raise FileError(path, f"is damaged. Fetch it again with `{command}`")
    no_folder = f"there is no folder {source}, and " if "/" in source else ""
    raise NeuroprogError(
        f"{no_folder}the pretrained weights of {source} are not in {path.parent}. "
        f"Fetch them with `{command}`, or set network.pretrained=false"
    )


def download_weights(source: str) -> Path:
    path = weights_path(source)
    if Path(source).is_absolute() or _is_whole(path):
        return require_weights(source)
    if "/" in source:
        _download(source, CONFIG, path.with_name(CONFIG))  # first, as the weights mark the end
        return _download(source, WEIGHTS, path)
    import timm

    config = timm.models.get_pretrained_cfg(source)
    if config is None or not config.hf_hub_id:
        raise NeuroprogError(f"timm has no weights for {source} on the Hugging Face hub")
    return _download(config.hf_hub_id, WEIGHTS, path)


def _download(repository: str, name: str, path: Path) -> Path:
    from huggingface_hub import hf_hub_download

    with tempfile.TemporaryDirectory() as folder:
        try:
            fetched = hf_hub_download(repository, name, local_dir=folder)
        except Exception as error:  # the hub's client has errors of many kinds
            raise NeuroprogError(
                f"could not download {repository} from huggingface.co ({describe(error)}). "
                f"Try again, or save its {name} as {path}"
            ) from None
        write_with(path, lambda temporary: shutil.copyfile(fetched, temporary))
    return path


def _is_whole(path: Path) -> bool:
    """Whether the file exists and opens as safetensors. A fault of the machine is raised."""
    from safetensors import SafetensorError, safe_open

    def opens() -> bool:
        with path.open("rb") as file:  # safetensors' own errors carry no errno
            file.read(1)
        with safe_open(path, "numpy"):
            return True

    with suppress(SafetensorError, FileError):
        return read_with(path, opens)
    return False
