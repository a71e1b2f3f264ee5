"""Telling which backbones have a network, without importing torch for those that have none."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeGuard

from neuroprog.backbones.base import AnyBackbone
from neuroprog.runtime.messages import each_message_once

if TYPE_CHECKING:
    from neuroprog.backbones.neural.backbone import NeuralBackbone


def is_neural(backbone: AnyBackbone) -> "TypeGuard[NeuralBackbone[Any]]":
    module = sys.modules.get("neuroprog.backbones.neural.backbone")
    return isinstance(backbone, getattr(module, "NeuralBackbone", ()))


def announce_device(backbones: Iterable[AnyBackbone], *, training: bool) -> None:
    with each_message_once():
        for backbone in filter(is_neural, backbones):
            backbone.announce_device(training=training)
