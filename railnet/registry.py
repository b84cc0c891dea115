"""The one way from the engines to signalling systems, link protocols and users' plug-ins.

An engine defines a base class and a `Registry` for it. A built-in folder or a plug-in offers
subclasses in a list, such as `EQUIPMENT = [SabEquipment]`. Nothing is imported until it is needed.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

from railnet.errors import RailnetError

ENTRY_POINTS = "railnet.plugins"
_ROOT = Path(__file__).parent

T = TypeVar("T")

_from_files: dict[Path, ModuleType] = {}


@dataclass(frozen=True)
class Registry(Generic[T]):
    """Finds the subclasses of one base class, by name."""

    base: type[Any]
    built_in: str
    """The modules that may hold the list, such as `systems.*.equipment`."""
    listed_in: str
    """The name of the list, such as `EQUIPMENT`."""
    names_of: Callable[[type[T]], Iterable[str]]

    def get(self, name: str) -> type[T] | None:
        """Other built-in folders are imported only if the folder called `name` does not have it."""
        likely = [module for folder, module in _modules(self.built_in) if folder == name]
        return self._by_name(likely).get(name) or self.all().get(name)

    def all(self) -> dict[str, type[T]]:
        return self._by_name(module for _, module in _modules(self.built_in))

    def _by_name(self, built_in: Iterable[str]) -> dict[str, type[T]]:
        found: dict[str, type[T]] = {}
        for module in [*map(import_module, built_in), *plugins()]:
            with _blamed(module.__file__):
                for each in self._listed(module):
                    for name in self.names_of(each):
                        if (other := found.setdefault(name, each)) is not each:
                            raise RailnetError(f"{other.__name__} already has the name {name!r}")
        return found

    def _listed(self, module: ModuleType) -> list[type[T]]:
        listed = _list_in(module, self.listed_in)
        for each in listed:
            if not (isinstance(each, type) and issubclass(each, self.base)):
                raise RailnetError(f"{self.listed_in} takes subclasses of {self.base.__name__}")
            if missing := getattr(each, "__abstractmethods__", ()):
                raise RailnetError(f"{each.__name__} must define {', '.join(sorted(missing))}")
        # A rule that its author forgot to list would let every capture pass.
        for each in vars(module).values():
            is_own = isinstance(each, type) and each.__module__ == module.__name__
            if (
                is_own
                and self.base in each.__mro__
                and not (each in listed or each.__subclasses__())
            ):
                raise RailnetError(f"{each.__name__} is not listed in {self.listed_in}")
        return listed


def data_files(kind: str) -> list[Path]:
    """The `scenarios` or `definitions` in folders of that name, then those that plug-ins list."""
    paths = sorted([*_ROOT.glob(f"{kind}/*.yaml"), *_ROOT.glob(f"systems/*/{kind}/*.yaml")])
    for module in plugins():
        with _blamed(module.__file__):
            folder = Path(module.__file__ or "").parent
            for path in (folder / each for each in _list_in(module, kind.upper())):
                if not path.is_file():
                    raise RailnetError(f"{kind.upper()} lists {path}, which is not a file")
                paths.append(path)
    return paths


def load_plugin(file: str | Path) -> None:
    """Run a Python file, and use what it lists from now on. A file is run only once."""
    path = Path(file).resolve()
    if path in _from_files:
        return
    module = ModuleType(f"railnet_plugin_{len(_from_files)}")
    module.__file__ = str(path)
    with _blamed(str(path)):
        if path.suffix.lower() != ".py":
            raise RailnetError("expected a Python file, with a name that ends in .py")
        code = compile(path.read_bytes(), path, "exec")
        sys.modules[module.__name__] = module  # dataclasses and msgspec look it up there.
        exec(code, vars(module))
    _from_files[path] = module


def plugins() -> list[ModuleType]:
    """The installed plug-ins, then those from `load_plugin`."""
    modules = []
    for name in _installed():
        with _blamed(name):
            modules.append(import_module(name))
    return modules + list(_from_files.values())


@cache
def _installed() -> list[str]:
    # importlib.metadata would add a tenth to start-up, so look first whether it is needed.
    files = (each for folder in sys.path for each in Path(folder).glob("*-info/entry_points.txt"))
    if not any(os.access(f, os.R_OK) and ENTRY_POINTS.encode() in f.read_bytes() for f in files):
        return []
    from importlib.metadata import entry_points

    return sorted({entry.module for entry in entry_points(group=ENTRY_POINTS)})


@cache
def _modules(pattern: str) -> list[tuple[str, str]]:
    """Each folder that has the module, with the module's full name."""
    package, _, module = pattern.split(".")
    return [
        (folder.name, f"railnet.{package}.{folder.name}.{module}")
        for folder in sorted((_ROOT / package).iterdir())
        if (folder / f"{module}.py").is_file() or (folder / module / "__init__.py").is_file()
    ]


def _list_in(module: ModuleType, name: str) -> list[Any]:
    listed = vars(module).get(name, [])
    if not isinstance(listed, list | tuple):
        raise RailnetError(f"{name} must be a list")
    return list(listed)


@contextmanager
def _blamed(plugin: str | None) -> Iterator[None]:
    """Turn any failure into an error that names the plug-in, and its line where that is known."""
    try:
        yield
    except (Exception, SystemExit) as error:
        from traceback import extract_tb

        lines = [each.lineno for each in extract_tb(error.__traceback__) if each.filename == plugin]
        where = f"{plugin}, line {lines[-1]}" if lines else plugin
        cause = error if isinstance(error, RailnetError) else f"{type(error).__name__}: {error}"
        raise RailnetError(f"plug-in {where}: {cause}") from error
