"""The backbones by name. Ours are imported only when asked for, as most of them need torch."""

import pkgutil
from collections.abc import Callable
from typing import TypeVar

from neuroprog.backbones.base import AnyBackbone, Backbone
from neuroprog.runtime.code import read_sources
from neuroprog.runtime.plugins import VARIABLE, installed_plugins, named_plugins

HOW_TO_ADD = f"name its file or module in {VARIABLE}, or install its package"

Kind = TypeVar("Kind", bound=type[AnyBackbone])

_BACKBONES: dict[str, str | type[AnyBackbone]] = {
    "stft3d": "neuroprog.backbones.stft3d.backbone:Stft3d",
    "resnet1d": "neuroprog.backbones.resnet1d.backbone:Resnet1d",
    "convnext": "neuroprog.backbones.convnext.backbone:Convnext",
    "psd_resnet": "neuroprog.backbones.psd_resnet.backbone:PsdResnet",
    "sincwave": "neuroprog.backbones.sincwave.backbone:Sincwave",
    "qeeg": "neuroprog.backbones.qeeg.backbone:Qeeg",
    "blocks": "neuroprog.backbones.blocks.backbone:Blocks",
    "braindecode": "neuroprog.backbones.braindecode.backbone:Braindecode",
}


def register_backbone(name: str) -> Callable[[Kind], Kind]:
    """Make a `Backbone` available to recipes and saved models.

    The commands find it if NEUROPROG_PLUGINS names its file or module.

    Parameters
    ----------
    name : str
        Serves as a recipe's name, and as the `backbone` in a recipe's file. A subclass of a
        built-in backbone starts from the settings of that one's recipe.

    Returns
    -------
    A class decorator.

    Examples
    --------
    >>> @register_backbone("quiet")
    ... class Quiet(Backbone): ...
    """

    def register(kind: Kind) -> Kind:
        read_sources()  # as they were when the class was defined
        _BACKBONES[name.lower()] = kind
        return kind

    return register


def backbone_names() -> list[str]:
    """Return the names of ours, of those that are registered, and of the plugins'."""
    for name, found in installed_plugins().items():  # a module has registered its own
        is_backbone = isinstance(found, type) and issubclass(found, Backbone)
        if is_backbone and name.lower() not in _BACKBONES:
            register_backbone(name)(found)
    named_plugins()
    return list(_BACKBONES)


def built_in_parent(name: str) -> str | None:
    """Return the name of the built-in backbone from which a registered one is derived, if any."""
    kind = _BACKBONES.get(name)
    lineage = kind.__mro__ if isinstance(kind, type) else ()
    built_in = {entry: own for own, entry in _BACKBONES.items() if isinstance(entry, str)}
    found = (built_in.get(f"{each.__module__}:{each.__qualname__}") for each in lineage)
    return next(filter(None, found), None)


def backbone_type(name: str) -> type[AnyBackbone]:
    entry = _BACKBONES[name]
    kind: type[AnyBackbone] = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    return kind
