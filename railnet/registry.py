"""The one way from the engines to signalling systems, link protocols and users' plug-ins.

An engine defines a base class and a `Registry` for it. A built-in folder or a plug-in offers
subclasses in a list, such as `EQUIPMENT = [SabEquipment]`. Nothing is imported until it is needed.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from railnet.errors import RailnetError
from railnet.text import encoding_of

ENTRY_POINTS = "railnet.plugins"
_ROOT = Path(__file__).parent

T = TypeVar("T")

plugin_files: dict[Path, ModuleType] = {}
"""What `load_plugin` has loaded."""


class MergedTable(MutableMapping[Any, T]):
    """Joins the dictionaries called `name` of all plug-ins and of some built-in modules.

    `modules` are patterns such as `systems.*.rules`. `own` holds the engine's own entries.
    """

    def __init__(self, name: str, *modules: str, own: dict[Any, T] | None = None) -> None:
        self.name = name
        self._patterns = modules
        self._own = own or {}

    def all(self) -> dict[Any, T]:
        return self._merge(lambda module: True)

    def imported(self, folder: object = None) -> dict[Any, T]:
        """Imports no built-in folder but the one that is named."""
        return self._merge(lambda module: module in sys.modules or module.split(".")[2] == folder)

    def __getitem__(self, key: Any) -> T:
        if key in self._own:
            return self._own[key]
        # Each further folder that is imported adds to the start-up time.
        if key not in (near := self.imported(key)):
            near = self._merge(lambda module: module.rpartition(".")[0] in sys.modules)
        return near[key] if key in near else self.all()[key]

    def __setitem__(self, key: Any, value: T) -> None:
        self._own[key] = value

    def __delitem__(self, key: Any) -> None:
        del self._own[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.all())

    def __len__(self) -> int:
        return len(self.all())

    def _merge(self, wanted: Callable[[str], bool]) -> dict[Any, T]:
        built_in = (module for pattern in self._patterns for module in _modules(pattern))
        merged = dict(self._own)
        for module in [*map(import_module, filter(wanted, built_in)), *plugins()]:
            with _errors_of(module.__file__):
                for key, value in self._entries(module):
                    if merged.setdefault(key, value) != value:
                        raise RailnetError(f"{self.name}: the name {key!r} is already in use")
        return merged

    def _entries(self, module: ModuleType) -> Iterable[tuple[Any, T]]:
        return _declared(module, self.name, dict).items()


class Registry(MergedTable[type[T]]):
    """The subclasses of `base` in the lists called `name`, under the keys that `keys_of` gives.

    `modules` is one pattern, or several with spaces between them.
    """

    def __init__(
        self, base: type[Any], modules: str, name: str, keys_of: Callable[[type[T]], Iterable[Any]]
    ) -> None:
        super().__init__(name, *modules.split())
        self._base = base
        self._keys_of = keys_of

    def _entries(self, module: ModuleType) -> Iterator[tuple[Any, type[T]]]:
        listed = _declared(module, self.name, list)
        for each in listed:
            if not (isinstance(each, type) and issubclass(each, self._base)):
                raise RailnetError(f"{self.name} takes subclasses of {self._base.__name__}")
            if missing := getattr(each, "__abstractmethods__", ()):
                raise RailnetError(f"{each.__name__} must define {', '.join(sorted(missing))}")
            yield from ((key, each) for key in self._keys_of(each))
        # Rules that their author forgot to list would let every capture pass.
        used = {base for each in listed for base in each.__mro__}
        for each in vars(module).values():
            is_own = isinstance(each, type) and each.__module__ == module.__name__
            if is_own and self._base in each.__mro__ and each not in used:
                raise RailnetError(f"{each.__name__} is not listed in {self.name}")


def plugin_paths(name: str) -> list[Path]:
    """The files in the plug-ins' lists called `name`. A path is relative to its plug-in."""
    paths = []
    for module in plugins():
        with _errors_of(module.__file__):
            for each in _declared(module, name, list):
                paths.append(Path(module.__file__ or "").parent / each)
                if not paths[-1].is_file():
                    raise RailnetError(f"{name} lists {paths[-1]}, which is not a file")
    return paths


def scenario_files() -> list[Path]:
    built_in = [*_ROOT.glob("scenarios/*.yaml"), *_ROOT.glob("systems/*/scenarios/*.yaml")]
    return built_in + plugin_paths("SCENARIOS")


def system_definitions() -> list[Path]:
    """The definitions that built-in systems keep in their own folders. No system is imported."""
    return sorted(_ROOT.glob("systems/*/definitions/*.yaml"))


def load_plugin(file: str | Path) -> None:
    """Run a Python file, and use what it lists from now on. A file is run only once."""
    path = Path(file).resolve()
    if path in plugin_files:
        return
    module = ModuleType(f"railnet_plugin_{len(plugin_files)}")
    module.__file__ = str(path)
    with _errors_of(str(path)):
        if path.suffix.lower() != ".py" or not path.is_file():
            raise RailnetError("there is no such Python file (*.py)")
        sys.modules[module.__name__] = module  # dataclasses and msgspec look it up there.
        source = vars(module)["__source__"] = path.read_bytes()
        exec(compile(source.decode(encoding_of(source)), path, "exec"), vars(module))
    plugin_files[path] = module


def plugins() -> list[ModuleType]:
    """The installed plug-ins, then those from `load_plugin`."""
    modules = []
    for name in _installed():
        with _errors_of(name):
            modules.append(import_module(name))
    return modules + list(plugin_files.values())


def has_plugins() -> bool:
    return bool(plugin_files or _installed())


def plugin_contents() -> list[bytes]:
    """The code of each plug-in as it was loaded, and its definitions."""
    code = [vars(m).get("__source__") or Path(m.__file__ or "").read_bytes() for m in plugins()]
    return code + [path.read_bytes() for path in plugin_paths("DEFINITIONS")]


@contextmanager
def plugin_errors() -> Iterator[None]:
    """Turn an exception from a plug-in's code into an error that names the file and line."""
    try:
        yield
    except (RailnetError, BrokenPipeError):
        raise
    except Exception as error:
        for module in plugins():
            if _lines_in(module.__file__, error):
                raise _described(module.__file__, error) from error
        raise


@contextmanager
def _errors_of(plugin: str | None) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise _described(plugin, error) from error


def _described(plugin: str | None, error: BaseException) -> RailnetError:
    where = f"{plugin}:{lines[-1]}" if (lines := _lines_in(plugin, error)) else plugin
    cause = error if isinstance(error, RailnetError) else f"{type(error).__name__}: {error}"
    return RailnetError(f"plug-in {where}: {cause}")


def _lines_in(file: str | None, error: BaseException) -> list[int | None]:
    from traceback import extract_tb

    return [each.lineno for each in extract_tb(error.__traceback__) if each.filename == file]


@cache
def _installed() -> list[str]:
    # importlib.metadata would add a tenth to start-up, so look first whether it is needed.
    files = (each for folder in sys.path for each in Path(folder).glob("*-info/entry_points.txt"))
    if not any(os.access(f, os.R_OK) and ENTRY_POINTS.encode() in f.read_bytes() for f in files):
        return []
    from importlib.metadata import entry_points

    return sorted({entry.module for entry in entry_points(group=ENTRY_POINTS)})


@cache
def _modules(pattern: str) -> list[str]:
    package, _, module = pattern.split(".")
    return [
        f"railnet.{package}.{folder.name}.{module}"
        for folder in sorted((_ROOT / package).iterdir())
        if (folder / f"{module}.py").is_file() or (folder / module / "__init__.py").is_file()
    ]


def _declared(module: ModuleType, name: str, kind: type[T]) -> T:
    value = vars(module).get(name, kind())
    if not isinstance(value, kind):
        raise RailnetError(f"{name} must be a {kind.__name__}")
    return value
