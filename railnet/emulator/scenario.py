"""Finds and reads a scenario file."""

import operator
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, reduce
from pathlib import Path
from typing import Annotated, Any, Self, cast

from msgspec import Meta, ValidationError, convert, defstruct, structs

from railnet.documents import Document, Place, Spec, parse_scalar, read
from railnet.emulator.equipment import AnyEquipment, Equipment
from railnet.emulator.schema import (
    FORMAT,
    DeviceSpec,
    ExpectationSpec,
    LinkSpec,
    StepSpec,
    TrackSpec,
    TrainSpec,
)
from railnet.errors import RailnetError, suggest
from railnet.registry import Registry, scenario_files
from railnet.text import find, fold, shorten
from railnet.units import Duration

MAX_OF_A_KIND = 1000


def _spec_type_of(equipment: type[AnyEquipment]) -> list[type[DeviceSpec]]:
    if not issubclass(equipment.spec_type, DeviceSpec):
        raise RailnetError(f"{equipment.__name__}.spec_type must be a subclass of DeviceSpec")
    return [equipment.spec_type]


EQUIPMENT: Registry[AnyEquipment] = Registry(
    Equipment, "systems.*.equipment", "EQUIPMENT", _spec_type_of
)
"""Every type of device that a scenario can name, by the class that holds its keys."""


class ScenarioSpec(Spec):
    """The top-level keys of a scenario file."""

    format: int
    duration: Duration
    devices: dict[str, DeviceSpec]
    title: str = ""
    seed: Annotated[int, Meta(ge=0)] = 1
    until: str | None = None
    """Ends the run before `duration`, as soon as it holds."""
    restore_from: Duration | None = None
    """From this time on, careful operators carry out the documented restoration."""
    set: dict[str, str] = {}
    tracks: dict[str, TrackSpec] = {}
    trains: dict[str, TrainSpec] = {}
    links: dict[str, LinkSpec] = {}
    timeline: list[StepSpec] = []
    expect: list[ExpectationSpec] = []

    def __post_init__(self) -> None:
        for section in ("tracks", "trains", "devices", "links"):
            if len(getattr(self, section)) > MAX_OF_A_KIND:
                raise ValueError(f"more than the limit of {MAX_OF_A_KIND} {section}")


def scenario_type() -> type[ScenarioSpec]:
    """`ScenarioSpec` with the device types that are known now, for reading a file."""
    by_name: dict[str, type[DeviceSpec]] = {}
    for spec, equipment in EQUIPMENT.all().items():
        if by_name.setdefault(fold(name := equipment.type_name()), spec) is not spec:
            raise RailnetError(f"{equipment.__name__}: there is already a device type {name!r}")
    return _with_devices(reduce(operator.or_, by_name.values()))


@cache
def _with_devices(union: Any) -> type[ScenarioSpec]:
    made = defstruct("ScenarioSpec", [("devices", dict[str, union])], bases=(ScenarioSpec,))
    return cast(type[ScenarioSpec], made)


def _named(name: str, names: Collection[str], kind: str) -> str:
    if (found := find(name, names)) is None:
        raise ValueError(f"unknown {kind} {name!r}; {suggest(name, names)}")
    return found


def _with_key(spec: DeviceSpec, key: str, text: str) -> DeviceSpec:
    fields = {field.encode_name: field for field in structs.fields(spec)}
    field = fields[_named(key, fields, "key")]
    if isinstance(getattr(spec, field.name), dict | list | Spec):
        raise ValueError("it holds more than one value; edit a copy of the scenario")
    value = parse_scalar(text, field.type)
    if type(value) in (int, float, str):
        convert(value, field.type)  # Checks the bounds that the type states.
    return type(spec)(**structs.asdict(spec) | {field.name: value})


def bundled_scenarios() -> dict[str, Path]:
    """The scenarios that can be run by name: the built-in ones, and those of plug-ins."""
    found: dict[str, Path] = {}
    for path in scenario_files():
        if found.setdefault(path.stem, path) != path:
            raise RailnetError(f"{path}: there is already a scenario {path.stem!r}")
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class Scenario:
    """A scenario file that has been read. It can be run any number of times."""

    name: str
    spec: ScenarioSpec
    top: Place

    @classmethod
    def load(cls, source: str | Path) -> Self:
        """From a file, or by the name of a bundled scenario."""
        path, bundled = Path(source), bundled_scenarios()
        if isinstance(source, str) and not path.is_file():
            if name := find(source, bundled):
                path = bundled[name]
            elif not path.suffix and len(path.parts) <= 1:
                hint = suggest(source, bundled)
                raise RailnetError(f"{source!r} is neither a file nor a bundled scenario; {hint}")
        return cls._read(path.stem, Document.load(path))

    @classmethod
    def parse(cls, text: str, name: str = "scenario") -> Self:
        return cls._read(name, Document.parse(text, name))

    def with_keys(self, **changes: object) -> Self:
        """The same scenario with these top-level keys replaced."""
        return replace(self, spec=structs.replace(self.spec, **changes))

    def with_links(self, **changes: object) -> Self:
        """The same scenario with these keys replaced in every link."""
        links = {name: structs.replace(link, **changes) for name, link in self.spec.links.items()}
        return self.with_keys(links=links)

    def with_device_keys(self, changes: Iterable[str], device: str) -> Self:
        """Each change is `[DEVICE.]KEY=VALUE`, where DEVICE defaults to `device`."""
        devices = dict(self.spec.devices)
        for change in changes:
            path, equals, text = change.partition("=")
            owner, _, key = path.strip().rpartition(".")
            try:
                if not equals:
                    raise ValueError("write it as KEY=VALUE or DEVICE.KEY=VALUE")
                name = _named(owner or device, devices, "device")
                devices[name] = _with_key(devices[name], key, text)
            except (ValueError, ValidationError) as error:
                raise RailnetError(f"{shorten(change)}: {error}") from None
        return self.with_keys(devices=devices)

    @classmethod
    def _read(cls, name: str, document: Document) -> Self:
        keys = structs.asdict(read(document, scenario_type(), FORMAT))
        return cls(name, ScenarioSpec(**keys), document.top)
