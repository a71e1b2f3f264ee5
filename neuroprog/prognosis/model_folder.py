"""The model folder: its `manifest.json`, its weights, and how they are saved and loaded.

The manifest describes the model and names the subfolder of its weights. A folder without one is
unfinished. Saving puts the weights into a new subfolder, and one atomic write of the manifest then
switches to it. So the folder holds either the old model or the new one, whenever the run is killed.
The old one is copied into a subfolder of `earlier` first.
"""

import json
import re
import shutil
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import Field

from neuroprog import __version__
from neuroprog.backbones.neural.kinds import announce_device
from neuroprog.backbones.registry import HOW_TO_ADD, backbone_names
from neuroprog.prognosis.blend import Blend
from neuroprog.prognosis.calibration import Calibration
from neuroprog.prognosis.card import CARD, has_card, write_card
from neuroprog.prognosis.decision import Thresholds
from neuroprog.prognosis.fallback import Fallback
from neuroprog.prognosis.legacy import migrate
from neuroprog.prognosis.member import Member
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.provenance import Provenance
from neuroprog.prognosis.verdict import OUTDATED, VerdictRule
from neuroprog.recipes.recipe import CLINICAL, recipe_from_table
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import (
    PathLike,
    as_file_error,
    checksums,
    exists,
    files_from,
    fingerprint,
    is_file,
    is_folder,
    names_if_folder,
    read_bytes,
    read_folder,
    read_with,
    write_bytes,
    write_folder,
    write_json,
)
from neuroprog.runtime.messages import inform, listed, quoted, warn
from neuroprog.runtime.ownership import refuse_foreign
from neuroprog.runtime.settings import CountOrZero, Settings, Table, from_table, to_table

FORMAT = 4
MANIFEST = "manifest.json"
FALLBACK = "fallback"  # the subfolder of the fallback's trees
UNFINISHED = ".unfinished"  # the folder of a training's checkpoints
EARLIER = "earlier"  # the folder of the models that were replaced
WEIGHTS_PATTERN = r"^weights-[0-9a-f]{16}$"
RETRAIN = "Copy the model folder again, or train again"


@dataclass(frozen=True)
class ManifestEntry(Settings):
    feature_names: tuple[str, ...]
    calibration: Calibration


@dataclass(frozen=True)
class MemberEntry(ManifestEntry):
    """The manifest's entry for a member. `place` is its index in `recipe.eeg_recipes`."""

    place: CountOrZero
    encoding_version: int
    # For each further backbone of its committee: the feature names, or None if they are the same.
    others: tuple[tuple[str, ...] | None, ...] = ()

    @classmethod
    def of(cls, member: Member) -> "MemberEntry":
        names, *rest = (tuple(backbone.feature_names) for backbone in member.committee)
        others = tuple(None if own == names else own for own in rest)
        version = member.backbone.encoding_version
        return cls(names, member.calibration, member.place, version, others)


@dataclass(frozen=True)
class Manifest(Settings):
    """The content of `manifest.json`: everything about a model except its weights."""

    format: int
    version: str  # of the neuroprog that saved the model
    recipe: Table
    training_data: Table
    fallback: ManifestEntry
    members: tuple[MemberEntry, ...]
    blend: Blend
    thresholds: Thresholds
    verdict: VerdictRule
    weights: Annotated[str, Field(pattern=WEIGHTS_PATTERN)]  # the subfolder
    sha256: dict[str, str]  # of each file in it
    provenance: Provenance = field(default_factory=Provenance)


def save_model(model: Model, folder: Path) -> None:
    savers = {FALLBACK: model.fallback.save} | {
        _subfolder(member.place, seat): backbone.save
        for member in model.members
        for seat, backbone in enumerate(member.committee)
    }
    files = {
        f"{subfolder}/{name}": content
        for subfolder, save in sorted(savers.items())
        for name, content in files_from(save, folder).items()
    }
    sha256 = checksums(files)
    weights = f"weights-{fingerprint(sha256)}"
    manifest = Manifest(
        format=FORMAT,
        version=__version__,
        recipe=model.recipe.shared_table(),
        training_data=model.training_data,
        fallback=ManifestEntry(model.fallback.feature_names, model.fallback_calibration),
        members=tuple(map(MemberEntry.of, model.members)),
        blend=model.blend,
        thresholds=model.thresholds,
        verdict=model.verdict_rule,
        weights=weights,
        sha256=sha256,
        provenance=model.provenance,
    )
    if (is_file(folder / MANIFEST) or has_card(folder)) and not _holds(folder, manifest):
        _keep_earlier(folder)
    write_folder(folder / weights, files)
    write_json(folder / MANIFEST, to_table(manifest))
    write_card(model, folder, manifest.version, weights)
    for other in _weights_in(folder):
        if other != weights:
            shutil.rmtree(folder / other, ignore_errors=True)


def _holds(folder: Path, manifest: Manifest) -> bool:
    """Whether the folder's model is the one that this manifest describes."""
    try:
        return read_manifest(folder) == from_table(Manifest, to_table(manifest))
    except FileError:
        return False


def _keep_earlier(folder: Path) -> None:
    """Copy the folder's model into a folder of its own under `earlier`, and move its card there."""
    path = folder / (MANIFEST if is_file(folder / MANIFEST) else CARD)
    saved = datetime.fromtimestamp(path.stat().st_mtime)
    kept = folder / EARLIER / f"{saved:%Y-%m-%d}-{fingerprint(read_bytes(path).hex())[:8]}"
    for name in _weights_in(folder):
        write_folder(kept / name, read_folder(folder / name))
    write_bytes(kept / path.name, read_bytes(path))
    if has_card(folder):  # so that a kill leaves no card of another model
        (folder / CARD).replace(kept / CARD)
    inform(f"Kept the earlier model in {kept}")


def _weights_in(folder: Path) -> list[str]:
    names = names_if_folder(folder)
    return [name for name in names if re.match(WEIGHTS_PATTERN, name) and is_folder(folder / name)]


@public
def load_model(model: PathLike) -> Model:
    """Load a saved model, or raise an error if any of it is damaged. Nothing is run as code.

    Parameters
    ----------
    model : path
        A folder that `train` wrote, in this release or an earlier one.

    Returns
    -------
    Model
        If its encoding has been corrected since it was trained, there is a warning, and the model
        gives no verdicts.
    """
    folder = Path(model)
    manifest = read_manifest(folder)
    _verify(folder / manifest.weights, manifest.sha256)
    _require_backbones(folder, manifest)
    # The weights are intact, so the manifest is to blame. Other errors come from a backbone's code.
    flaws = ValueError, LookupError, RuntimeError, ArithmeticError, AssertionError
    assemble = partial(_assemble, manifest, folder / manifest.weights)
    loaded = read_with(folder / MANIFEST, assemble, "cannot be used", flaws)
    announce_device((member.backbone for member in loaded.members), training=False)
    outdated = [
        member.name
        for part, member in zip(manifest.members, loaded.members, strict=True)
        if part.encoding_version != member.backbone.encoding_version
    ]
    if outdated:
        warn(
            f"{folder}: the encoding of {listed(outdated)} has been corrected since this model "
            "was trained, so its answers may be off. Train it again"
        )
        return replace(loaded, verdict_rule=VerdictRule(withheld=OUTDATED))
    return loaded


def read_manifest(folder: Path) -> Manifest:
    """Return a model folder's manifest. A FileError says if it is missing, damaged or too new."""
    path = folder / MANIFEST
    if not exists(path):
        raise FileError(folder, _why_no_manifest(folder))
    flaws = ValueError, LookupError, TypeError, AttributeError, RecursionError
    with as_file_error(path, "is damaged; copy the model folder again, or train again", flaws):
        table = json.loads(read_bytes(path))
        if not isinstance(table, dict) or not isinstance(table.get("format"), int):
            raise ValueError("it has no format version")
        if table["format"] > FORMAT:
            raise FileError(
                path,
                f"has format {table['format']}, from a newer neuroprog; this one reads up to "
                f"format {FORMAT}. Upgrade neuroprog",
            )
        migrate(table)
        return from_table(Manifest, table)


def refuse_foreign_manifest(folder: Path) -> None:
    """Raise an error if `folder` has another program's `manifest.json`.

    The name is a common one. A damaged one of ours is known by the weights beside it.
    """

    def signature(text: str) -> bool:
        return bool(_weights_in(folder)) or ('"recipe"' in text and '"thresholds"' in text)

    refuse_foreign(folder / MANIFEST, signature)


def _why_no_manifest(folder: Path) -> str:
    if not is_folder(folder):
        return "is not a folder" if exists(folder) else "no such model folder"
    if exists(folder / UNFINISHED) or exists(folder / "cache") or _weights_in(folder):
        return f"training did not finish (there is no {MANIFEST}). Run it again to go on"
    return f"holds no model: there is no {MANIFEST}, so training did not finish or never ran here"


def _assemble(manifest: Manifest, weights: Path) -> Model:
    """Build the model that the manifest describes, from the files in `weights`."""
    seats = (_subfolder(p.place, at) for p in manifest.members for at in range(len(p.others) + 1))
    listed_all = manifest.weights == f"weights-{fingerprint(manifest.sha256)}"
    if not listed_all or {name.split("/")[0] for name in manifest.sha256} - {FALLBACK, *seats}:
        raise ValueError("it does not describe all of its weights")
    recipe = recipe_from_table(manifest.recipe)
    members = []
    for part in manifest.members:
        member_recipe = recipe.eeg_recipes[part.place]
        committee = []
        for seat, names in enumerate([None, *part.others]):
            backbone = member_recipe.build()
            backbone.load(weights / _subfolder(part.place, seat))
            backbone.adopt_feature_names(part.feature_names if names is None else names)
            committee.append(backbone)
        members.append(Member(part.place, member_recipe.name, tuple(committee), part.calibration))
    if members and len(manifest.blend.weights) != len(members) + recipe.blends_fallback:
        raise ValueError("the blend does not fit the members")
    fallback = Fallback.load(weights / FALLBACK, manifest.fallback.feature_names, recipe.predictors)
    calibration = manifest.fallback.calibration
    return Model(
        recipe,
        fallback,
        calibration,
        tuple(members),
        manifest.blend,
        manifest.thresholds,
        manifest.verdict,
        manifest.training_data,
        manifest.provenance,
    )


def _require_backbones(folder: Path, manifest: Manifest) -> None:
    parts = manifest.recipe["ensemble"].get("members", [manifest.recipe])
    known = [*backbone_names(), CLINICAL]
    if lacking := [part["backbone"] for part in parts if part["backbone"] not in known]:
        raise FileError(
            folder,
            f"needs the backbone {listed(map(quoted, lacking))}, which is not part of neuroprog "
            f"{__version__}. A model folder holds no code, so get it from the model's authors, and "
            f"{HOW_TO_ADD}",
        )


def _verify(weights: Path, expected: dict[str, str]) -> None:
    """Raise an error if a file of weights is missing or does not have its expected checksum."""
    found = checksums(read_folder(weights))
    for name, checksum in expected.items():
        if found.get(name) != checksum:
            cause = "is damaged" if name in found else "is missing"
            raise FileError(weights / name, f"{cause}. {RETRAIN}")


def _subfolder(place: int, seat: int) -> str:
    """Return the folder of one backbone, by its member's place and its seat in the committee."""
    return f"member{place}-{seat}" if seat else f"member{place}"
