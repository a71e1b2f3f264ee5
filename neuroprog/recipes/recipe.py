"""Loading a recipe, which names a system and its settings, and fetching the weights it needs.

A recipe is built in layers, each of which overrides those before: its `base` or else its backbone's
shipped recipe, the file itself, its `[quick]` table if the name ends in `:quick`, and the caller's
overrides.
"""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from neuroprog.backbones.base import AnyBackbone
from neuroprog.backbones.neural.kinds import is_neural
from neuroprog.backbones.neural.pretrained import download_weights, edition_of, require_weights
from neuroprog.backbones.registry import HOW_TO_ADD, backbone_names, backbone_type, built_in_parent
from neuroprog.data.fields import name_key
from neuroprog.data.text import read_text
from neuroprog.recipes.settings import CommonSettings
from neuroprog.recipes.text import merged, nested, parse_recipe
from neuroprog.runtime import machine
from neuroprog.runtime.arguments import public
from neuroprog.runtime.code import Code, code_of
from neuroprog.runtime.errors import FileError, NeuroprogError
from neuroprog.runtime.files import PathLike, exists, fingerprint, is_file, names_in
from neuroprog.runtime.messages import listed, quoted
from neuroprog.runtime.settings import Settings, Table, from_table, to_table

CLINICAL, ENSEMBLE = "clinical", "ensemble"
QUICK = ":quick"
MAX_BASES = 8

Overrides = Mapping[str, Any]  # by dotted key, such as "training.epochs"


@dataclass(frozen=True)
class Recipe:
    """A system to train, with its checked settings: one backbone, `clinical`, or an ensemble."""

    name: str
    backbone: str
    common: CommonSettings
    settings: Any = dataclasses.field(default_factory=Settings)  # of the backbone
    kind: type[AnyBackbone] | None = None  # its class; None for `clinical` and `ensemble`
    members: tuple["Recipe", ...] = ()

    @property
    def eeg_recipes(self) -> list["Recipe"]:
        """The recipes in this one that read EEG: itself, some of its members, or none.

        Each is given all of this recipe's `predictors`.
        """
        readers = [recipe for recipe in self.members or [self] if recipe.kind]
        names = self.predictors
        return [replace(part, common=replace(part.common, predictors=names)) for part in readers]

    @property
    def predictors(self) -> tuple[str, ...]:
        names = [name for recipe in (self, *self.members) for name in recipe.common.predictors]
        return tuple({name_key(name): name for name in names}.values())

    @property
    def blends_fallback(self) -> bool:
        """Whether the clinical model is a member, and so counts even for a patient with EEG."""
        return any(member.backbone == CLINICAL for member in self.members)

    def build(self) -> AnyBackbone:
        if self.kind is None:
            raise ValueError(f"{self.name} has no backbone of its own")
        backbone = self.kind(self.settings)
        backbone.predictors = self.predictors
        return backbone

    def backbones(self) -> list[AnyBackbone]:
        return [part.build() for part in self.eeg_recipes]

    def code(self) -> Code:
        """Return the code that trains it and predicts with it: all of ours, and any of a user's."""
        return code_of([it for part in self.eeg_recipes for it in (part.kind, type(part.settings))])

    def training_code(self) -> Code:
        """Return its `code`, with a key that also changes with the pretrained weights."""
        code = self.code()
        return replace(code, key=fingerprint(code.key, *map(edition_of, _networks(self))))

    def shared_table(self) -> Table:
        """Return its `table` for a model, without the path to a folder of pretrained weights."""
        table = self.table()
        for part in (table, *table["ensemble"].get("members", ())):
            network = part.get("network", {})
            source = network.get("pretrained") if isinstance(network, dict) else None
            if isinstance(source, str) and os.path.isabs(source):
                network["pretrained"] = Path(source).name
                table["name"] = table["name"].replace(source, Path(source).name)
        return table

    def table(self) -> Table:
        """Return the recipe as a table of every setting, which no change of defaults can alter."""
        table: Table = {"name": self.name, "backbone": self.backbone} | to_table(self.common)
        if self.members:
            table["ensemble"]["members"] = [member.table() for member in self.members]
        return table | to_table(self.settings)


def recipe_names() -> list[str]:
    return sorted(Path(name).stem for name in names_in(machine.RECIPES) if name.endswith(".toml"))


def load_recipe(recipe: Recipe | PathLike, overrides: Overrides | None = None) -> Recipe:
    """Return the recipe with that name or TOML path, with `overrides` applied by dotted key.

    A name or path that ends in `:quick` selects the recipe's small form. A `Recipe` is returned as
    it is, or as a copy with the overrides.
    """
    source = recipe.name if isinstance(recipe, Recipe) else os.fspath(recipe)
    backbone_names()  # a mistake in a plugin's code is not one in the recipe
    try:
        changes = nested(overrides or {})
        if isinstance(recipe, Recipe):
            return recipe_from_table(merged(recipe.table(), changes)) if changes else recipe
        return recipe_from_table(merged(_read(source, Path()), changes), layered=True)
    except ValueError as error:
        raise NeuroprogError(f"recipe {source}: {error}") from None


def recipe_from_table(table: Table, *, layered: bool = False) -> Recipe:
    """Check a table of settings and return its recipe. A ValueError names what is wrong.

    With `layered`, an ensemble's members that are given as tables inherit from their bases. Without
    it they are taken as complete, as `Recipe.table` writes them.
    """
    rest = {key: value for key, value in table.items() if key != "quick"}
    backbone = _pop_name(rest, "backbone").lower()
    name = _pop_name(rest, "name") if "name" in rest else backbone
    known = [*backbone_names(), CLINICAL, ENSEMBLE]
    if backbone not in known:
        raise ValueError(
            f"backbone: {quoted(backbone)} is not one of {listed(known, 20)}. "
            f"To add it, {HOW_TO_ADD}"
        )
    keys = [field.name for field in dataclasses.fields(CommonSettings)]
    common = {key: rest.pop(key) for key in keys if key in rest}

    members: tuple[Recipe, ...] = ()
    if backbone == ENSEMBLE:
        if not isinstance(common.setdefault(ENSEMBLE, {}), dict):
            raise ValueError("ensemble: should be a table")
        common[ENSEMBLE] = dict(common[ENSEMBLE])
        members = _members(common[ENSEMBLE].pop("members", None), rest, layered)
    if backbone in {CLINICAL, ENSEMBLE}:
        return Recipe(name, backbone, from_table(CommonSettings, common | rest), members=members)
    kind = backbone_type(backbone)
    settings = from_table(kind.settings_type, rest, beside=CommonSettings)
    return Recipe(name, backbone, from_table(CommonSettings, common), settings, kind)


@public
def fetch_weights(
    recipe: Recipe | PathLike = "convnext", overrides: Overrides | None = None
) -> list[Path]:
    """Download the pretrained weights that a recipe lacks. Training never does.

    Parameters
    ----------
    recipe : str or path
        A name such as "qeeg", or a TOML file. A trailing ":quick" selects its small form.
    overrides : mapping, optional
        Settings by dotted key, such as {"training.epochs": 5}.

    Returns
    -------
    list of Path
        The files of weights, which is an empty list if the recipe needs none.
    """
    return [download_weights(name) for name in _networks(load_recipe(recipe, overrides))]


def require_trainable(recipe: Recipe) -> None:
    """Raise an error if the recipe lacks its pretrained weights, or a network cannot be trained."""
    for name in _networks(recipe):
        shipped = recipe.name in recipe_names() and name in _networks(load_recipe(recipe.name))
        require_weights(name, recipe.name if shipped else "")
    for backbone in filter(is_neural, recipe.backbones()):
        backbone.check()


def _networks(recipe: Recipe) -> list[str]:
    """Return the names of the pretrained networks that the recipe needs, each once."""
    neural = filter(is_neural, recipe.backbones())
    return list(dict.fromkeys(name for each in neural for name in each.pretrained_networks()))


def _members(entries: object, rest: Table, layered: bool) -> tuple[Recipe, ...]:
    """Return an ensemble's members, each of whose `entries` is a name, a path or a table.

    If `rest`, the ensemble's remaining keys, has a table under a member's name, that table
    overrides the member's settings and is removed from `rest`.
    """
    if not isinstance(entries, list) or not all(isinstance(e, str | dict) for e in entries):
        raise ValueError("ensemble.members: should be a list of recipes")
    members = []
    for entry in entries:
        if isinstance(entry, str):
            entry = _read(entry, Path())
        elif layered:
            entry = _over_base(entry, Path(), 0)
        name = str(entry.get("name") or entry.get("backbone")).lower().removesuffix(QUICK)
        entry = merged(entry, rest.pop(name) if isinstance(rest.get(name), dict) else {})
        try:
            if str(entry.get("backbone")).strip().lower() == ENSEMBLE:
                raise ValueError("an ensemble cannot hold another ensemble")
            members.append(recipe_from_table(entry))
        except ValueError as error:
            raise ValueError(f"member {name}: {error}") from None
    if not any(member.kind for member in members):
        raise ValueError("ensemble.members: needs at least one recipe that reads EEG")
    return tuple(members)


def _read(source: str, folder: Path, depth: int = 0) -> Table:
    """Return the table of the recipe that `source` names, merged over that of its base.

    A relative path starts from `folder`. `depth` counts the bases followed so far.
    """
    source = source.strip()
    quick = source.lower().endswith(QUICK)
    source = source[: -len(QUICK)] if quick else source
    if source.lower() in backbone_names() and source.lower() not in recipe_names():
        table = _over_base({"backbone": source, "name": source.lower()}, folder, depth)
    else:
        path = _find(source, folder)
        try:
            table = _resolve_paths(parse_recipe(read_text(path)), path.parent)
            table.setdefault("name", path.stem)
            if path.parent != machine.RECIPES or path.stem != table.get("backbone"):
                table = _over_base(table, path.parent, depth)
        except ValueError as error:
            raise FileError(path, str(error)) from None
    if not isinstance(table.get("quick", {}), dict):
        raise ValueError("quick: should be a table")
    if quick:
        name = str(table["name"]).removesuffix(QUICK) + QUICK
        table = merged(table, table.get("quick", {})) | {"name": name}
    return table


def _find(source: str, folder: Path) -> Path:
    """Return the file of a shipped recipe's name, or of a path relative to `folder`."""
    if source.lower() in recipe_names():
        return machine.RECIPES / f"{source.lower()}.toml"
    path = folder / os.path.expanduser(source)
    if source.lower().endswith(".toml") or is_file(path):
        return path
    known = sorted({*recipe_names(), *backbone_names()})
    raise NeuroprogError(
        f"there is no recipe {quoted(source)}. Choose one of {listed(known, 20)}, "
        f"with or without {QUICK}, or give the path of a TOML file. "
        f"For a backbone of your own, {HOW_TO_ADD}"
    )


def _over_base(table: Table, folder: Path, depth: int) -> Table:
    """Fill in what the table leaves out from its `base`, or else from its backbone's recipe."""
    if depth > MAX_BASES:
        raise ValueError("base: the recipes are based on each other in a circle")
    rest = dict(table)
    if "base" in rest:
        return merged(_read(_pop_name(rest, "base"), folder, depth + 1), rest)
    backbone = _pop_name(dict(rest), "backbone").lower()
    shipped = backbone if backbone in recipe_names() else built_in_parent(backbone)
    return merged(_read(shipped, folder), rest) if shipped else rest


def _resolve_paths(table: Table, folder: Path) -> Table:
    """Let the paths of members and of pretrained weights start from the recipe's folder."""
    for part in (it for it in (table, table.get("quick")) if isinstance(it, dict)):
        ensemble, network = part.get(ENSEMBLE), part.get("network", {})
        source = network.get("pretrained") if isinstance(network, dict) else None
        if source and isinstance(source, str) and exists(folder / source):
            network["pretrained"] = str(folder / source)
        if isinstance(ensemble, dict) and isinstance(ensemble.get("members"), list):
            ensemble["members"] = [
                str(folder / entry) if isinstance(entry, str) and ".toml" in entry else entry
                for entry in ensemble["members"]
            ]
    return table


def _pop_name(table: Table, key: str) -> str:
    value = table.pop(key, None)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{key}: " + ("is missing" if value is None else "should be a name"))
    return value.strip()
