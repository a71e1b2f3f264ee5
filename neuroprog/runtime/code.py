"""Naming stored work after the code that made it, so that none is reused after an edit.

A key may be too wide, but never too narrow. It covers whole source files without their comments and
docstrings, and the versions of the libraries that do the arithmetic. For a user's backbone it also
covers every loaded module that is no installed library, and the values that the backbone holds.

A process goes on running a file as it was when it was imported. So the files are read early, and
work that rests on one which has changed since is never reused by another process.
"""

import ast
import hashlib
import importlib.util
import os
import pkgutil
import sys
import sysconfig
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from neuroprog.runtime.errors import OtherCodeError
from neuroprog.runtime.values import values_of

PACKAGE = Path(__file__).parents[1]
ENCODING_LIBRARIES = ("numpy", "scipy")
LEARNING_LIBRARIES = ("braindecode", "scikit-learn", "timm", "torch", "xgboost", "xgboost-cpu")
LIBRARIES = (*ENCODING_LIBRARIES, *LEARNING_LIBRARIES)

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), "site-packages", "dist-packages")
_THIS_PROCESS = uuid.uuid4().hex
_PARSING = threading.Lock()  # two threads in `ast.parse` can end in a SystemError on Python 3.11
_first_read: dict[str, bytes] = {}  # each file's content, by its path
_running: set[str] = set()  # the tokens of each `Code` that this process is known to run


@dataclass(frozen=True, eq=False)
class Code:
    """The code behind some work: its `key`, and what a worker needs to compare its own."""

    key: str
    files: dict[str, str]  # a hash of each module's file, as the parent process first read it
    values: dict[str, str]  # a hash of what each of the user's classes holds, by its name
    parent: int
    token: str

    def require_running(self) -> None:
        """Raise an OtherCodeError if this process is a worker whose code is not its parent's."""
        if self.token in _running:
            return
        for module, expected in self.files.items():
            file = None if module == "__main__" else _file_of(module)  # a script is sent along
            editions = (_read(file), _first_read.get(file)) if file else ()
            if any(_hash(content or b"") != expected for content in editions):
                raise OtherCodeError(module)
        # On another machine, a value such as the device may rightly differ.
        for name, expected in self.values.items() if os.getppid() == self.parent else ():
            if _values([pkgutil.resolve_name(name)])[0] != expected:
                raise OtherCodeError(name)
        _running.add(self.token)


def code_of(roots: Sequence[Any], modules: Iterable[str] | None = None) -> Code:
    """Return the `Code` of some classes and functions, which may be ours or a user's.

    Of our package it covers what the `roots` and the `modules` import, or all without `modules`.
    """
    values, their_files = _values(roots)
    wanted = [*(_our_modules() if modules is None else modules), *(it.__module__ for it in roots)]
    installed = _packages_of(roots)
    if their_files:
        # Their code may call our features, which `import neuroprog` loads only on first use.
        wanted += ["neuroprog.interop.transformer", *_their_modules(installed)]
    sources = _with_imports(wanted, installed)
    libraries = versions_of(LIBRARIES if modules is None else ENCODING_LIBRARIES)
    parts = [sys.version_info[:2], libraries, values]
    parts += [_edition(*source) for source in sorted(sources.items())]
    if not their_files <= set(sources.values()):  # as in a notebook
        parts.append(_THIS_PROCESS)
    _running.add(token := uuid.uuid4().hex)
    return Code(
        key=_hash(repr(parts).encode()),
        files={name: _hash(_first_read.get(file, b"")) for name, file in sources.items()},
        values={name: _values([it])[0] for it in roots if their_files and (name := _name_of(it))},
        parent=os.getpid(),
        token=token,
    )


def read_sources() -> None:
    """Note what our files and the user's loaded ones hold now, unless that has been done."""
    for module in (*_our_modules(), *_their_modules(())):
        if (file := _file_of(module)) and file not in _first_read:
            _read(file)


def _read(file: str) -> bytes | None:
    with suppress(OSError):
        _first_read.setdefault(file, content := Path(file).read_bytes())
        return content
    return None


def _edition(module: str, file: str) -> str:
    """Return a hash of a file. If it has been edited, the hash holds only until it is reloaded."""
    now = _parsed(file, content := _read(file))[0]
    if content is not None and now == _parsed(file, _first_read[file])[0]:
        return now
    spec = getattr(sys.modules.get(module), "__spec__", None)  # a reload replaces it
    return now + (vars(spec).setdefault("token", uuid.uuid4().hex) if spec else _THIS_PROCESS)


@cache
def _parsed(file: str, content: bytes | None) -> tuple[str, list[str]]:
    """Return a hash of a file's code without comments and docstrings, and what it may import."""
    try:
        with _PARSING:
            tree, imports = ast.parse(content or b""), []
    except (SyntaxError, ValueError):  # it is compiled, or half edited
        return _hash(content or b""), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
        elif isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = "." * node.level + (f"{node.module}." if node.module else "")
            imports += [start + alias.name for alias in node.names]
        elif isinstance(node, ast.Call) and _is_import(node.func):
            imports += [str(each.value) for each in node.args[:1] if isinstance(each, ast.Constant)]
    return _hash(ast.dump(tree).encode()), imports


def _is_import(function: ast.expr) -> bool:
    return getattr(function, "attr", getattr(function, "id", "")) in {"import_module", "__import__"}


def _with_imports(modules: Iterable[str], installed: Collection[str]) -> dict[str, str]:
    """Return the file of each of these modules and of all that they import, but for libraries."""
    files: dict[str, str] = {}
    waiting, seen = list(modules), {""}
    while waiting:
        if (module := waiting.pop()) in seen or _is_library(module, installed):
            continue
        seen.add(module)
        waiting.append(package := module.rpartition(".")[0])
        if file := _file_of(module):
            files[module] = file
            for name in _parsed(file, _read(file))[1]:
                with suppress(ImportError):  # a relative import outside a package
                    inside = module if file.endswith("__init__.py") else package
                    waiting.append(importlib.util.resolve_name(name, inside))
    return files


def _file_of(module: str) -> str | None:
    """Return a module's file without importing it, or None if there is no such module."""
    top, *rest = module.split(".")
    if not rest and (file := getattr(sys.modules.get(top), "__file__", None)):
        return str(file) if os.path.isfile(file) else None
    with suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(top)) and not rest:
            return spec.origin if spec.has_location else None
        for folder in (spec and spec.submodule_search_locations) or ():
            stem = os.path.join(folder, *rest)
            for file in filter(os.path.isfile, (f"{stem}.py", os.path.join(stem, "__init__.py"))):
                return file
    return None


def _is_library(module: str, installed: Collection[str]) -> bool:
    """Whether a module is Python's or an installed one, other than those in `installed`."""
    top = module.partition(".")[0]
    if top in {"neuroprog", "__main__", *installed}:
        return False
    loaded = sys.modules.get(top)
    place = getattr(loaded, "__file__", None) or getattr(loaded, "__path__", None) or _file_of(top)
    return any(map(str(place).__contains__, _LIBRARY_FOLDERS)) if place else loaded is not None


def _our_modules() -> Iterator[str]:
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__")


def _their_modules(installed: Collection[str]) -> list[str]:
    packages = {name.partition(".")[0] for name in list(sys.modules)} - {"neuroprog", "__mp_main__"}
    theirs = {name for name in packages if not _is_library(name, installed)}
    return [name for name in list(sys.modules) if name.partition(".")[0] in theirs]


def _packages_of(roots: Sequence[Any]) -> set[str]:
    """Return the packages that define the roots. They count even if they are installed."""
    return {root.__module__.partition(".")[0] for root in roots}


def _values(roots: Sequence[Any]) -> tuple[str, set[str]]:
    installed = _packages_of(roots)
    return values_of(roots, cache(lambda module: _is_library(module, installed)))


def _name_of(root: Any) -> str | None:
    """Return the name by which a worker imports a class or function. None if it gets a copy."""
    module, name = root.__module__, getattr(root, "__name__", "")
    is_global = getattr(sys.modules.get(module), name, None) is root
    return f"{module}:{name}" if is_global and module != "__main__" else None


@cache
def versions_of(libraries: tuple[str, ...]) -> list[str]:
    from importlib import metadata  # slow to import, and `--help` does without

    found = {name: next(iter(metadata.distributions(name=name)), None) for name in libraries}
    return [f"{name} {each.version}" for name, each in found.items() if each]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
