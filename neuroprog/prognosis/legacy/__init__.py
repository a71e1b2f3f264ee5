"""All that is known of older formats. `migrate` turns their manifests into today's.

A retired form of a system is a backbone of its own, whose name ends in what sets it apart. So a
model keeps that form when it is exported, calibrated or fine-tuned.
"""

import pkgutil

from neuroprog.backbones.registry import backbone_names, backbone_type, register_backbone
from neuroprog.runtime.settings import Table

FROM_BEFORE_VERDICTS = (
    "the model is from before verdicts, and must be trained again or calibrated to give one"
)
DROPPED_VERDICT_COLUMNS = ("outcome", "cpc")  # of `verdicts.csv`
MASKS = ("masked_norm", "masked_pooling")


def migrate(manifest: Table) -> None:
    """Give a model's manifest whatever its format lacked, in place.

    A manifest of the wrong shape raises a LookupError, TypeError or AttributeError.
    """
    recipe = manifest["recipe"]
    if manifest["format"] < 2:
        manifest["verdict"] = {"withheld": FROM_BEFORE_VERDICTS}
    rule = manifest["verdict"]
    if manifest["format"] < 3:
        recipe.setdefault("verdict", {})["confidence"] = 0
    if not rule.pop("stands", manifest["format"] >= 3):
        rule["stands_from"] = []
    rule["bounds"] = {key: it for key, it in rule.get("bounds", {}).items() if it is not None}

    parts = recipe["ensemble"].get("members", [recipe])
    for part in parts:
        _migrate_stft3d(part)
    readers = [part for part in parts if part["backbone"] != "clinical"]
    for member in manifest["members"]:
        member.setdefault("encoding_version", 1)
        part, own = readers[member["place"]], f"member{member['place']}"
        if part["backbone"] == "blocks" and f"{own}/fillers.safetensors" in manifest["sha256"]:
            part["backbone"] += "+rows"
    for part in readers:
        _register_retired(part["backbone"])


def safer_defaults(version: str, recipe: Table) -> Table:
    """Return the settings by dotted key that a model from before 0.3 gains when it is adapted.

    The version tells its age, as an export has the format of the day.
    """
    if not version.startswith(("0.1.", "0.2.")):
        return {}
    return {
        "validation.folds": recipe["validation"]["folds"] or 5,
        "verdict.confidence": recipe["verdict"]["confidence"] or 0.9,
    }


def _migrate_stft3d(recipe: Table) -> None:
    """Turn off the departures that an old `stft3d` lacks, and move its masks into its name."""
    network = recipe.get("network")
    if isinstance(network, dict) and {"stem_kernel", "masked_pooling"} <= network.keys():
        recipe["backbone"] += "".join(f"+{mask}" for mask in MASKS if network.pop(mask, False))
        network.setdefault("hour_cosines", 0)
        recipe["encoding"].setdefault("band_only", False)
        plain = dict.fromkeys(("fill_gaps", "hold_last", "match_ends"), False)
        recipe["volume"] = plain | {"random_cuts": True} | recipe.get("volume", {})


def _register_retired(name: str) -> None:
    """Register the class that a name such as "blocks+rows" stands for. Masks need torch."""
    base, *forms = name.split("+")
    if name == "blocks+rows":
        register_backbone(name)(pkgutil.resolve_name(f"{__name__}.stored_rows:BlocksWithRows"))
    elif forms and set(forms) <= set(MASKS) and base in backbone_names():
        with_masks = pkgutil.resolve_name(f"{__name__}.masks:with_masks")
        norm, pooling = (mask in forms for mask in MASKS)
        register_backbone(name)(with_masks(backbone_type(base), norm=norm, pooling=pooling))
