"""The export of a model: a copy to share, with nothing in it that prediction does not need."""

import shutil
from dataclasses import replace
from pathlib import Path

from neuroprog.prognosis.card import remove_card, write_card
from neuroprog.prognosis.model_folder import FORMAT, MANIFEST, load_model, read_manifest
from neuroprog.runtime.arguments import plain_arguments
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import retried
from neuroprog.runtime.files import (
    PathLike,
    exists,
    is_folder,
    names_in,
    read_bytes,
    write_bytes,
    write_json,
)
from neuroprog.runtime.messages import inform, listed
from neuroprog.runtime.settings import to_table


@plain_arguments
def export_model(model: PathLike, target: PathLike) -> Path:
    """Write a copy of a model for sharing: its weights, its manifest and a model card.

    The cache, the learning curves and the digests of the training patients are left out.

    Parameters
    ----------
    model : path
        The model folder. It is refused if the weights hold patients' rows, as those of `blocks`
        did in format 2 and earlier.
    target : path
        A new or empty folder.

    Returns
    -------
    Path
        The target, which is a model folder like any other.

    Examples
    --------
    >>> export_model("model", "shared")
    """
    source, folder = Path(model), Path(target)
    loaded, manifest = load_model(source), read_manifest(source)
    if holders := [each.name for each in loaded.members if each.holds_patients()]:
        raise FileError(
            source,
            f"holds rows of its training patients in the weights of {listed(holders)}, so it "
            "cannot be exported. Train again with this release, which stores none",
        )
    if exists(folder) and (not is_folder(folder) or names_in(folder)):
        raise FileError(folder, "is not an empty folder; export into a new one")

    provenance = replace(manifest.provenance, digests=())
    shared = replace(manifest, format=FORMAT, provenance=provenance)
    try:
        for name in (Path(manifest.weights, each) for each in manifest.sha256):
            write_bytes(folder / name, read_bytes(source / name))
        retried(write_card)(loaded, folder, manifest.version, manifest.weights)
        write_json(folder / MANIFEST, to_table(shared))  # last, as it marks a finished model
    except BaseException:  # empty the folder, so that the same command can be run again
        shutil.rmtree(folder / manifest.weights, ignore_errors=True)
        remove_card(folder)
        raise
    inform(f"Exported the model to {folder}. Read its README.md before you share it")
    return folder
