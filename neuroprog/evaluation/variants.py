"""The variants of an experiment: each recipe, with every combination of the varied settings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any

from neuroprog.recipes.recipe import QUICK, Overrides, Recipe, load_recipe, require_trainable
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.files import PathLike
from neuroprog.runtime.messages import listed, quoted

SET_AFTER_LEARNING = ("name", "decision", "verdict")  # the keys of a recipe that need no new fit
MAX_FITS = 10_000


def variants_of(
    sources: Sequence[Recipe | PathLike],
    overrides: Overrides,
    vary: Mapping[str, Sequence[Any]],
    repeats: int = 1,
) -> list[Recipe]:
    """Load the recipes with the overrides, and return each one's variants under their own names.

    A key applies to the recipes that have it. It is an error if none has, and if the experiment
    would be too large with each variant fitted `repeats` times.
    """
    if not sources:
        raise NeuroprogError("there is no recipe to cross-validate")
    varied = {key: _values(key, values) for key, values in vary.items()}
    if both := set(map(_path, overrides)).intersection(map(_path, varied)):
        raise NeuroprogError(f"{'.'.join(min(both))} is both set and varied; choose one")
    keys = [*overrides, *varied]
    owned = [_keys_of(source, overrides, keys) for source in sources]
    # A key that none has is given to all, so that loading refuses it and suggests the right one.
    unknown = set(keys).difference(*owned)
    sizes = [{key: len(varied[key]) for key in own & varied.keys()} for own in owned]
    fitted = (
        math.prod(size for key, size in own.items() if _path(key)[0] not in SET_AFTER_LEARNING)
        for own in sizes
    )
    require_few_fits(max(repeats * sum(fitted), sum(math.prod(own.values()) for own in sizes)))
    variants = [
        variant
        for source, own in zip(sources, owned, strict=True)
        for variant in _combinations(
            source,
            {key: value for key, value in overrides.items() if key in own | unknown},
            {key: values for key, values in varied.items() if key in own | unknown},
        )
    ]
    name, count = Counter(variant.name for variant in variants).most_common(1)[0]
    if count > 1:
        raise NeuroprogError(f"two recipes are called {quoted(name)}; give each its own `name`")
    for variant in variants:
        require_trainable(variant)
    return variants


def require_few_fits(fits: int) -> None:
    if fits > MAX_FITS:
        raise NeuroprogError(
            f"this experiment needs at least {fits:,} fits or variants, over the limit of "
            f"{MAX_FITS:,}; ask for fewer seeds, folds or values"
        )


def with_seeds(variants: Sequence[Recipe], seeds: int) -> list[Recipe]:
    return [
        replace(variant, common=replace(variant.common, seed=variant.common.seed + step))
        for variant in variants
        for step in range(seeds)
    ]


def find_baseline(names: Sequence[str], wanted: str | None) -> str:
    """Return the name that is `wanted`, or else the first name that has all of its words."""
    if wanted is None:
        return names[0]
    words = set(wanted.lower().replace(",", " ").split())
    for name in sorted(names, key=lambda name: name != wanted):
        own = name.lower().split()
        if name == wanted or words <= {*own, own[0].removesuffix(QUICK)}:
            return name
    choices = listed([quoted(name) for name in names], 20)
    raise NeuroprogError(f"the baseline {quoted(wanted)} is none of {choices}")


def _combinations(
    source: Recipe | PathLike, overrides: Overrides, varied: Mapping[str, list[Any]]
) -> Iterator[Recipe]:
    """Yield the recipe for each combination of the varied values, which end its name."""
    for values in product(*varied.values()):
        changes = dict(zip(varied, values, strict=True))
        recipe = load_recipe(source, {**overrides, **changes})
        settings = (f"{'.'.join(_path(key))}={_text(value)}" for key, value in changes.items())
        yield replace(recipe, name=" ".join([recipe.name, *settings]))


def _values(key: str, values: object) -> list[Any]:
    """Return the values to try for a key, or raise an error unless they are distinct ones."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise NeuroprogError(f"vary: {key} needs a list of values, not {values!r}")
    values = list(islice(values, MAX_FITS + 1))
    require_few_fits(len(values))
    plain = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    if not plain or len(set(map(_text, plain))) < len(plain):
        raise NeuroprogError(f"vary: {key} needs one or more values, each of them once")
    return plain


def _keys_of(source: Recipe | PathLike, overrides: Overrides, keys: list[str]) -> set[str]:
    """Return those of the dotted keys that a recipe has. A member's begin with its name."""
    try:
        recipe = load_recipe(source)
    except NeuroprogError:  # it may be incomplete without the overrides
        recipe = load_recipe(source, overrides)
    members = {each.name.lower().removesuffix(QUICK): each.table() for each in recipe.members}

    def has(table: object, path: Sequence[str]) -> bool:
        if not path:
            return True
        if path[0] == "options" and isinstance(table, dict) and "options" in table:  # of any name
            return True
        return isinstance(table, dict) and path[0] in table and has(table[path[0]], path[1:])

    return {key for key in keys if has(members | recipe.table(), _path(key))}


def _path(key: str) -> tuple[str, ...]:
    return tuple(part.strip().lower() for part in key.split("."))


def _text(value: object) -> str:
    """Return a value as it stands in a variant's name, which is as `--vary` takes it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)
