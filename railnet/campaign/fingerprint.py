"""Digests of the code and definitions on which the outcome of a run depends."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType

from railnet import registry
from railnet.wire.library import builtin_files

_PACKAGE = Path(__file__).parents[1]


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]


def _file_digest(path: Path) -> str:
    # A worker's checkout may have other line ends.
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _railnet_digest() -> str:
    files = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*.py")}
    named = sorted((files | builtin_files()).items())
    return digest([(name, _file_digest(path)) for name, path in named if path.is_file()])


CODE_DIGEST = _railnet_digest()
"""Taken on import: a worker keeps running the code that it started with, whatever is edited."""


def plugin_digest() -> str:
    """Of the plug-ins, their definitions, and their author's modules that they import."""
    if not (contents := registry.plugin_contents()):
        return ""
    helpers = {each.__name__: each for plugin in registry.plugins() for each in _helpers(plugin)}
    return digest((contents, [_module_digest(helpers[name]) for name in sorted(helpers)]))


@cache
def _module_digest(module: ModuleType) -> str:
    return _file_digest(Path(module.__file__ or ""))


@cache
def _helpers(plugin: ModuleType) -> list[ModuleType]:
    """The modules in the plug-in's own package, and others that it uses and are not installed."""
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    foreign = [_PACKAGE, *map(Path, installed)]
    package, found = plugin.__name__.partition(".")[0], [plugin]
    for module in found:
        for each in _modules_of(list(vars(module).values())):
            path = Path(getattr(each, "__file__", None) or "")
            is_own = each.__name__.partition(".")[0] == package
            is_local = not any(map(path.is_relative_to, foreign))
            if each not in found and path.is_file() and (is_own or is_local):
                found.append(each)
    return found[1:]


def _modules_of(values: Iterable[object]) -> Iterator[ModuleType]:
    for value in values:
        if isinstance(value, ModuleType):
            yield value
        elif module := sys.modules.get(str(getattr(value, "__module__", ""))):
            yield module
