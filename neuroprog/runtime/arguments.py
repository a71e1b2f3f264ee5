"""What every public function does with its arguments: it makes them plain, and obeys `on_fault`."""

import inspect
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from neuroprog.runtime.faults import current_policy, fault_policy
from neuroprog.runtime.files import names_in

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The names of the public functions' parameters that take paths, and of those that take a mapping.
PATHS = {"data", "labels", "outputs", "results", "model", "new_model", "start_from", "target"}
PATHS |= {"path", "file", "files", "sheet", "table", "events", "figures", "cache", "observations"}
MAPPINGS = {"overrides", "clinical", "predictors", "without"}
SIGNALS = {"self", "eeg", "raw", "recordings", "evaluation"}  # these are passed on as they are
LONGEST_RANGE = 1_000_000  # that is turned into a list


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function take NumPy's and pandas's values, `~` in paths, and numbers as ids.

    If it has the parameter `on_fault`, it runs under that policy.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def with_plain_arguments(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        bound = signature.bind(*args, **kwargs)
        given = bound.arguments
        for name in given.keys() - SIGNALS:
            value = given[name]
            if name in MAPPINGS and _has_named_items(value):
                value = dict(value.items())
            given[name] = _expanded(plain(value)) if name in PATHS else plain(value)
        if "patient_id" in given:
            given["patient_id"] = _patient_id(given["patient_id"], given["data"])
        unless_given = "stop" if "on_fault" in signature.parameters else current_policy()
        with fault_policy(given.get("on_fault", unless_given)):
            return function(*bound.args, **bound.kwargs)

    return with_plain_arguments


def plain(value: Any) -> Any:
    """Return a value with its NumPy and pandas parts as Python's own, and a missing one as None.

    A whole float becomes an int, as a table turns a column of ints into floats.
    """
    pandas = sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return None
    if getattr(getattr(value, "dtype", None), "kind", "") == "M" and hasattr(value, "item"):
        return plain(value.astype("datetime64[us]").tolist())  # nanoseconds would give an int
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return None if math.isnan(value) else int(value) if value.is_integer() else value
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, range) and value[LONGEST_RANGE:]:
        return value  # it is a slip, which its receiver will name
    if isinstance(value, list | range) or type(value) is tuple:
        return [plain(item) for item in value]
    return value


def _has_named_items(value: Any) -> bool:
    return hasattr(value, "items") and all(isinstance(key, str) for key, _ in value.items())


def _expanded(value: Any) -> Any:
    """Return a path, or each of several, with a leading `~` replaced by the home folder."""
    if isinstance(value, str | os.PathLike):
        return os.path.expanduser(value) if os.fspath(value).startswith("~") else value
    return [_expanded(item) for item in value] if isinstance(value, Iterable) else value


def _patient_id(value: object, data: Any) -> str:
    """Return an id as text. A table drops leading zeros, so 284 finds the patient "0284"."""
    if not isinstance(value, int):
        return "" if value is None else str(value)
    with suppress(FileNotFoundError, NotADirectoryError):
        alike = [name for name in names_in(Path(data)) if name.isdecimal() and int(name) == value]
        if len(alike) == 1:
            return alike[0]
    return str(value)
