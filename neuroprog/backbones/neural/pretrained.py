"""Pretrained timm weights, which are downloaded only on request and otherwise read from disk."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from neuroprog.runtime import machine
from neuroprog.runtime.errors import FileError, NeuroprogError, describe
from neuroprog.runtime.files import exists, read_with, write_with


def weights_path(network: str) -> Path:
    return machine.PRETRAINED / f"{network}.safetensors"


def require_weights(network: str, command: str = "neuroprog weights") -> Path:
    """Return the path of a network's weights.

    If they are absent or damaged, raise an error that tells the user to run `command`.
    """
    path = weights_path(network)
    if not exists(path):
        raise NeuroprogError(
            f"the pretrained weights of {network} are not in {path.parent}. "
            f"Fetch them with `{command}`, or set network.pretrained=false"
        )
    if not _is_whole(path):
        raise FileError(path, f"is damaged. Fetch it again with `{command}`")
    return path


def download_weights(network: str) -> Path:
    path = weights_path(network)
    if _is_whole(path):
        return path
    import timm
    from huggingface_hub import hf_hub_download

    config = timm.models.get_pretrained_cfg(network)
    if config is None or not config.hf_hub_id:
        raise NeuroprogError(f"timm has no weights for {network} on the Hugging Face hub")
    with tempfile.TemporaryDirectory() as folder:
        try:
            fetched = hf_hub_download(config.hf_hub_id, "model.safetensors", local_dir=folder)
        except Exception as error:  # the hub's client has errors of many kinds
            raise NeuroprogError(
                f"could not download {config.hf_hub_id} from huggingface.co ({describe(error)}). "
                f"Try again, or save its model.safetensors as {path}"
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
