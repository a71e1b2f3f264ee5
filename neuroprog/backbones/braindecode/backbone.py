"""The `braindecode` backbone: it trains any model of the braindecode library on EEG segments."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import safetensors.torch
from pydantic import BeforeValidator
from torch import nn

from neuroprog.backbones.braindecode import library
from neuroprog.backbones.neural import segment_inputs
from neuroprog.backbones.neural.adapter import FINAL_LAYER
from neuroprog.backbones.neural.on_device import tried
from neuroprog.backbones.neural.pretrained import CONFIG, require_weights, source_of
from neuroprog.backbones.neural.segments import SegmentBackbone, SegmentSettings
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import exists, read_bytes, read_with, write_json
from neuroprog.runtime.messages import counted, listed, warn
from neuroprog.runtime.settings import Settings, Table

INHERITED = "options.json"


@dataclass(frozen=True)
class ModelSettings(Settings):
    name: str  # in braindecode.models
    options: dict[str, Any] = field(default_factory=dict)
    pretrained: Annotated[str, BeforeValidator(lambda given: "" if given is False else given)] = ""

    def __post_init__(self) -> None:
        library.arguments_for(library.model_type(self.name), self.options)


@dataclass(frozen=True)
class BraindecodeSettings(SegmentSettings):
    network: ModelSettings


class Braindecode(SegmentBackbone[BraindecodeSettings]):
    """Any model of the braindecode library, on short segments."""

    settings_type = BraindecodeSettings
    encode_function = segment_inputs.encode
    extra = "braindecode"

    @cached_property
    def inherited(self) -> Table:
        """The options with which the pretrained weights were saved. A trained model keeps them."""
        known = library.options_of(library.model_type(self.settings.network.name))
        return {key.lower(): it for key, it in self._config().items() if key.lower() in known}

    def build(self) -> nn.Module:
        network = self.settings.network
        kind, options = library.model_type(network.name), self.inherited | network.options
        return library.create_model(kind, options, self.settings.encoding)

    def build_for_training(self) -> nn.Module:
        shape, rate = self.settings.encoding.shape, self.settings.encoding.rate
        name, options = self.settings.network.name, self.settings.network.options
        subject = f"{name} with {options}" if options else name
        cause = (
            f"{subject} cannot take {counted(shape[0], 'channel')} of "
            f"{shape[1]:,} samples at {rate} Hz"
        )
        network = tried(self.build, shape, cause, "Change [encoding] or network.options")
        for source in self.pretrained_networks():
            self._load_body(network, require_weights(source))
        return network

    def check(self) -> None:
        super().check()
        saved, encoding = self._config(), self.settings.encoding
        theirs = [str(each.get("ch_name")).upper() for each in saved.get("chs_info") or ()]
        ours = [each["ch_name"].upper() for each in library.channels_of(encoding)]
        subject = f"the weights of {self.settings.network.pretrained} were trained"
        if saved.get("sfreq") not in {None, encoding.rate}:
            warn(f"{subject} at {saved['sfreq']} Hz, but encoding.rate is {encoding.rate}")
        if len(theirs) == len(ours) and theirs != ours:
            warn(f"{subject} on {listed(theirs, 19)}, but get {listed(ours, 19)}")

    def pretrained_networks(self) -> tuple[str, ...]:
        given = self.settings.network.pretrained
        return (source_of(given),) if given else ()

    def start_from(self, trained: Self) -> None:
        super().start_from(trained)
        self.inherited = trained.inherited

    def save(self, folder: Path) -> None:
        super().save(folder)
        write_json(folder / INHERITED, self.inherited)

    def load(self, folder: Path) -> None:
        self.inherited = json.loads(read_bytes(folder / INHERITED))
        super().load(folder)

    def _config(self) -> Table:
        """Return the `config.json` beside the pretrained weights, which is empty without one."""
        paths = [require_weights(each).with_name(CONFIG) for each in self.pretrained_networks()]
        if not (paths and exists(path := paths[0])):
            return {}
        flaws = ValueError, TypeError
        return read_with(path, lambda: dict(json.loads(read_bytes(path))), "is damaged", flaws)

    def _load_body(self, network: nn.Module, path: Path) -> None:
        """Load the weights that fit. Only the head may be left random, as it is another task's."""
        own, renamed = network.state_dict(), getattr(network, "mapping", None) or {}
        saved = read_with(path, lambda: safetensors.torch.load(read_bytes(path)))
        fitting = {
            name: values
            for old, values in saved.items()
            if (name := renamed.get(old, old)) in own and own[name].shape == values.shape
        }
        filled = {own[name].data_ptr() for name in fitting}  # tied weights are saved only once
        lacking = [
            name
            for name, values in network.named_parameters()
            if values.data_ptr() not in filled and not name.startswith(f"{FINAL_LAYER}.")
        ]
        if lacking:
            config = self._config()
            facts = [
                f"{it}={config[it]}" for it in ("n_chans", "n_times", "sfreq") if config.get(it)
            ]
            raise FileError(
                path,
                f"has nothing that fits {listed(lacking, 3)} of {type(network).__name__}. Set "
                "network.name, network.options and [encoding] as they were in its training"
                + (f" ({', '.join(facts)})" if facts else ""),
            )
        network.load_state_dict(fitting, strict=False)
