"""A hash of the values that a user's class or function holds while the program runs.

Source files do not show a limit that was set in a loop, taken from the command line or read from a
file at import. They do not show a notebook's cells either. This hash only widens a key in code.py.
"""

import dis
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

_PLAIN = (type(None), bool, int, float, complex, str)

# Containers that were empty when first seen, by id. They are counters or memos, not settings.
_filled_at_run_time: dict[int, object] = {}


def values_of(roots: Sequence[object], is_library: Callable[[str], bool]) -> tuple[str, set[str]]:
    """Return a hash of all that the roots hold and name, and the files of the user's functions."""
    digest, files, seen, waiting = hashlib.sha256(), set(), dict[int, Any](), list(roots)
    while waiting:
        value = waiting.pop()
        if type(value) in (*_PLAIN, bytes):
            digest.update(value if isinstance(value, bytes) else f"{value!r},".encode())
        elif id(value) in seen and type(value) is not tuple:
            digest.update(b"again %d," % seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value  # holding the value keeps its id unique
            if isinstance(value, FunctionType) and _is_theirs(value, is_library):
                parts = list(_parts_of_function(value))
                if not value.__name__.startswith("__"):  # a dataclass makes those without a file
                    files.add(value.__code__.co_filename)
            else:
                parts = list(_parts(value, is_library))
            digest.update(f"{type(value).__name__} of {len(parts)},".encode())
            waiting += parts
    return digest.hexdigest()[:16], files


def _is_theirs(function: FunctionType, is_library: Callable[[str], bool]) -> bool:
    module = function.__globals__.get("__name__", "__main__")
    return module.partition(".")[0] != "neuroprog" and not is_library(module)


def _parts_of_function(function: FunctionType) -> Iterator[object]:
    """Yield a function's instructions, its defaults, and the variables outside it that it reads."""
    steps = list(_instructions(function.__code__))
    read = dict.fromkeys(name for action, name in steps if action in {"LOAD_GLOBAL", "LOAD_NAME"})
    written = {name for action, name in steps if action == "STORE_GLOBAL"}
    yield from (tuple(steps), function.__defaults__, function.__kwdefaults__)
    yield from (function.__globals__.get(name) for name in read if name not in written)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            yield cell.cell_contents


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opname == "KW_NAMES":
            yield step.opname, code.co_consts[step.arg or 0]
        else:
            yield step.opname, step.argval


def _parts(value: Any, is_library: Callable[[str], bool]) -> Iterable[object]:
    """Return what any other object is made of. A library's code counts by its name."""
    if isinstance(value, ModuleType):
        is_ours = value.__name__.partition(".")[0] == "neuroprog"
        return [value.__name__] if is_ours or is_library(value.__name__) else _attributes(value)
    if isinstance(value, type):
        own = () if is_library(value.__module__) else (value.__bases__, *_attributes(value))
        return [value.__name__, *own]
    if isinstance(value, FunctionType | staticmethod | classmethod) or hasattr(value, "cache_info"):
        return [getattr(value, "__qualname__", None), getattr(value, "__wrapped__", None)]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, list | set | dict) and (not value or id(value) in _filled_at_run_time):
        _filled_at_run_time[id(value)] = value
        return []
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | Mapping):
        return value.items() if isinstance(value, Mapping) else value
    try:
        reduced = value.__reduce_ex__(4)  # what pickle would store
    except Exception:  # a lock or an open file, which hold no setting
        return [getattr(value, "pattern", None), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [*reduced[:3], *map(list, filter(None, reduced[3:5]))]


def _attributes(owner: type | ModuleType) -> list[tuple[str, object]]:
    """Return a class's or a module's attributes, without Python's own bookkeeping."""
    return [
        (name, value)
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    ]
