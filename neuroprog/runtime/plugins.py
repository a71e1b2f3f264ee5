"""Importing the code that a user has named or installed, here and on the workers.

What is imported depends on NEUROPROG_PLUGINS and on the installed packages alone, and never on a
recipe or a model folder.
"""

import importlib.util
import os
import re
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from neuroprog.runtime.errors import FileError, SetupError, describe
from neuroprog.runtime.files import exists, fingerprint, is_file
from neuroprog.runtime.messages import quoted, warn

VARIABLE = "NEUROPROG_PLUGINS"
ENTRY_POINTS = "neuroprog.backbones"

_importing = threading.RLock()


class Plugin(NamedTuple):
    module: str
    folder: str  # its neighbours are imported from here
    file: str = ""  # empty if Python finds it by its name

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker imports it on receipt, and so can rebuild the backbones that come after it."""
        return _imported, tuple(self)


def named_plugins() -> list[Plugin]:
    """Return the files and modules in NEUROPROG_PLUGINS, which this imports if nothing has."""
    entries = re.split(f"[,{os.pathsep}]", os.environ.get(VARIABLE, ""))
    found = (_find(entry.strip()) for entry in entries if entry.strip())
    # A script that names itself is sent along with its jobs, and must not run again.
    return [_imported(*plugin) for plugin in found if plugin.module != "__main__"]


@cache
def installed_plugins() -> dict[str, Any]:
    """Return what each installed package's entry point leads to, by its name."""
    from importlib import metadata  # slow to import, and `--help` does without

    found = {}
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        try:
            found[entry.name] = entry.load()
        except Exception as error:  # a broken package must not stop those who do not use it
            warn(f"the backbone {entry.name} ({entry.value}) cannot be loaded: {describe(error)}")
    return found


def _find(entry: str) -> Plugin:
    path = Path(os.path.expanduser(entry)).resolve()
    if all(map(str.isidentifier, entry.split("."))) and path.suffix != ".py":
        top = entry.partition(".")[0]
        spec = None if top in sys.modules else importlib.util.find_spec(top)
        file = spec.origin if spec else getattr(sys.modules.get(top), "__file__", None)
        place = Path(file or f"{top}.py").absolute()
        return Plugin(entry, str(place.parents[place.name == "__init__.py"]))
    if is_file(path / "__init__.py"):
        return Plugin(path.name, str(path.parent))
    if not (is_file(path) and path.suffix == ".py"):
        state = "is no Python file or package" if exists(path) else "does not exist"
        raise FileError(Path(entry), f"is named in {VARIABLE}, but {state}")
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and file.endswith(path.name) and Path(file).resolve() == path:
            return Plugin(name, str(path.parent), str(path))
    # The file may be called like any other module.
    return Plugin(f"plugin_{fingerprint(str(path))}", str(path.parent), str(path))


def _imported(module: str, folder: str, file: str = "") -> Plugin:
    with _importing:
        if folder not in sys.path:
            sys.path.append(folder)
        if module not in sys.modules:
            importlib.invalidate_caches()
            _import_file(module, file) if file else _import_module(module)
    return Plugin(module, folder, file)


def _import_module(module: str) -> None:
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):  # it is the module's own mistake
            raise
        raise SetupError(
            f"{VARIABLE} names {quoted(module)}, but there is no such module"
        ) from None


def _import_file(module: str, file: str) -> None:
    spec = importlib.util.spec_from_file_location(module, file)
    assert spec
    assert spec.loader
    sys.modules[module] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[module])
    except BaseException:
        del sys.modules[module]
        raise
