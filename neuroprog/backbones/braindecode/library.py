"""Finding and creating braindecode's models, without letting a name in a file import anything."""

import difflib
import inspect
import warnings
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from torch import nn

from neuroprog.backbones.neural.segment_inputs import SegmentEncoding
from neuroprog.runtime.errors import SetupError, describe
from neuroprog.runtime.messages import listed, quoted

# The arguments that follow from `[encoding]` and from the task.
SIGNAL_ARGUMENTS = ("n_outputs", "n_chans", "chs_info", "n_times", "input_window_seconds", "sfreq")
MODERN_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}  # as foundation models know them


@cache
def _library() -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            import braindecode.models
            import braindecode.modules
    except ImportError as error:
        raise SetupError(
            f"the recipe braindecode needs that library ({describe(error)}). "
            'Install it with `pip install ".[braindecode]"` in neuroprog\'s folder'
        ) from None
    return braindecode


def model_type(name: str) -> type[nn.Module]:
    """Return the model with that name in any letter case, or raise a ValueError."""
    known = _library().models.util
    models = known.models_dict | known.interpolated_models_dict
    names = {own.lower(): own for own in models}
    if name.lower() not in names:
        close = [names[it] for it in difflib.get_close_matches(name.lower(), names, cutoff=0.5)]
        choices = listed(close or sorted(models), 20)
        raise ValueError(f"name: braindecode has no model called {quoted(name)}; it has {choices}")
    kind: type[nn.Module] = models[names[name.lower()]]
    return kind


def options_of(kind: type[nn.Module]) -> dict[str, inspect.Parameter]:
    """Return the arguments that a recipe may give a model, by their names in lower case."""
    options: dict[str, inspect.Parameter] = {}
    for each in kind.__mro__:
        own = list(inspect.signature(each.__init__).parameters.values())[1:]  # type: ignore[misc]
        named = [it for it in own if it.kind not in {it.VAR_KEYWORD, it.VAR_POSITIONAL}]
        options |= {it.name.lower(): it for it in named if it.name not in SIGNAL_ARGUMENTS}
        if named == own:  # otherwise it passes further ones on to its parent
            break
    return options


def arguments_for(kind: type[nn.Module], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options as the model takes them, or raise a ValueError for one that it does not."""
    known, arguments = options_of(kind), {}
    for key, value in options.items():
        if key.lower() in SIGNAL_ARGUMENTS:
            raise ValueError(f"options.{key} follows from [encoding], and cannot be set")
        if not (option := known.get(key.lower())):
            names = listed([each.name for each in known.values()], 40)
            raise ValueError(f"{kind.__name__} has no option {quoted(key)}; it has {names}")
        arguments[option.name] = _layer(option, value) if isinstance(value, str) else value
    return arguments


def create_model(
    kind: type[nn.Module], options: Mapping[str, Any], encoding: SegmentEncoding
) -> nn.Module:
    """Return the model for the encoding's segments, with the logits of Good and Poor."""
    import mne

    channels, samples = channels_of(encoding), encoding.shape[1]
    signal = 2, len(channels), channels, samples, samples / encoding.rate, encoding.rate
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        given = dict(zip(SIGNAL_ARGUMENTS, signal, strict=True))
        model = kind(**given, **arguments_for(kind, options))
    if "ch_names" in inspect.signature(model.forward).parameters:  # LaBraM asks with each batch
        vars(model)["forward"] = partial(model.forward, ch_names=[it["ch_name"] for it in channels])
    return model


def channels_of(encoding: SegmentEncoding) -> list[dict[str, Any]]:
    """Return each channel's name and place on the head, as in MNE's `info["chs"]`.

    A bipolar lead is placed halfway between its two electrodes.
    """
    import mne

    rows = [[MODERN_NAMES.get(name, name) for name in row] for row in encoding.rows]
    electrodes = sorted({name for row in rows for name in row})
    placed = mne.create_info(electrodes, encoding.rate, "eeg").set_montage("colin27_1020")
    places = {each["ch_name"]: each["loc"] for each in placed["chs"]}
    info = mne.create_info(["-".join(row) for row in rows], encoding.rate, "eeg")
    return [
        channel | {"loc": np.mean([places[name] for name in row], axis=0)}
        for channel, row in zip(info["chs"], rows, strict=True)
    ]


def _layer(option: inspect.Parameter, text: str) -> Any:
    """Return the class that a text such as "ELU" names, or the text if the option takes no class.

    braindecode itself would import any dotted name, and a model folder may be a stranger's.
    """
    if not (isinstance(option.default, type) or "nn.Module" in str(option.annotation)):
        return text
    name = text.rpartition(".")[2].lower()
    for layer in (option.default, *vars(nn).values(), *vars(_library().modules).values()):
        is_layer = isinstance(layer, type) and issubclass(layer, nn.Module)
        if is_layer and layer.__name__.lower() == name:
            return layer
    raise ValueError(f"options.{option.name}: neither torch.nn nor braindecode has {quoted(text)}")
