"""The export of a model: a copy to share, with nothing in it that prediction does not need."""

from dataclasses import replace
from pathlib import Path

from neuroprog.prognosis.card import CARD, copy_card, has_card, write_card
from neuroprog.prognosis.model_folder import FORMAT, MANIFEST, load_model, read_manifest
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError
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


@public
def export_model(model: PathLike, target: PathLike) -> Path:
    """Write a copy of a model for sharing: its weights, its manifest and a model card.

    The learning curves and the digests of the patients are left out. What the owner has added to
    the card is kept.

    Parameters
    ----------
    model : path
        The model folder. It is refused if the weights hold patients' rows.
    target : path
        A new or empty folder, or one that holds an unfinished export of this model.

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
    if holders := [
        it.name for it in loaded.members if any(b.holds_patients() for b in it.committee)
    ]:
        raise FileError(
            source,
            f"holds rows of its training patients in the weights of {listed(holders)}, so it "
            "cannot be exported. Train again with this release, which stores none",
        )
    unfinished = {manifest.weights, CARD if has_card(folder, manifest.weights) else None}
    if exists(folder) and not (is_folder(folder) and unfinished.issuperset(names_in(folder))):
        raise FileError(folder, "is not an empty folder; export into a new one")

    provenance = replace(manifest.provenance, digests=(), calibrated_on=())
    shared = replace(manifest, format=FORMAT, provenance=provenance)
    for name in (Path(manifest.weights, each) for each in manifest.sha256):
        write_bytes(folder / name, read_bytes(source / name))
    if has_card(source, manifest.weights) and not exists(folder / CARD):
        copy_card(loaded, source, folder)
    write_card(loaded, folder, manifest.version, manifest.weights)
    write_json(folder / MANIFEST, to_table(shared))  # last, as it marks a finished model
    inform(f"Exported the model to {folder}. Read its README.md before you share it")
    return folder
