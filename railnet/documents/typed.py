"""Convert YAML nodes to msgspec structures, by the expected type and not by YAML's guess."""

from functools import cache
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin

import msgspec
import yaml

from railnet.documents.scalars import alternatives, describe, parse_scalar
from railnet.documents.source import Document, Place
from railnet.errors import suggest
from railnet.text import find, fold

Entries = dict[str, tuple[yaml.Node, yaml.Node]]


class Spec(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The base class for a mapping in a user's file. `__post_init__` may raise ValueError."""


S = TypeVar("S", bound=Spec)


def read(document: Document, spec: type[S], version: int) -> S:
    """Read a whole document whose `format` key may be at most `version`."""
    top = document.top
    if isinstance(document.root, yaml.MappingNode):
        entries = _entries(document.root, top)
        # First, because a newer file is likely to hold keys that are unknown here.
        if key := find("format", entries):
            found = _value(entries[key][1], int, top / "format")
            if not 1 <= found <= version:
                raise (top / "format").error(
                    f"this railnet reads format {version}, not {found}; try a newer railnet"
                )
    result: S = _value(document.root, spec, top)
    return result


def _value(node: yaml.Node, annotation: Any, place: Place) -> Any:
    if place.path not in place.document.lines:
        place.note(node)
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node, annotation, place)
    options = alternatives(annotation)
    for wanted in options:
        if isinstance(node, yaml.SequenceNode) and get_origin(wanted) is list:
            item = get_args(wanted)[0]
            return [_value(each, item, place / index) for index, each in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode) and get_origin(wanted) is dict:
            item = get_args(wanted)[1]
            entries = _entries(node, place)
            return {key: _entry(pair, item, place / key) for key, pair in entries.items()}
    specs = [each for each in options if isinstance(each, type) and issubclass(each, Spec)]
    if specs and isinstance(node, yaml.MappingNode):
        return _structure(_entries(node, place), specs, place)
    found = "a list" if isinstance(node, yaml.SequenceNode) else "keys with values"
    raise place.error(f"expected {describe(annotation)}, not {found}")


def _entry(pair: tuple[yaml.Node, yaml.Node], annotation: Any, place: Place) -> Any:
    place.note(pair[0])
    return _value(pair[1], annotation, place)


def _scalar(node: yaml.ScalarNode, annotation: Any, place: Place) -> Any:
    if not node.style and node.value in ("", "~", "null"):
        options = alternatives(annotation)
        if NoneType in options:
            return None
        for container in (list, dict):
            if any(get_origin(option) is container for option in options):
                return container()
        if not node.value:
            raise place.error("has no value")
    try:
        value = parse_scalar(node.value, annotation)
        # msgspec holds the bounds and patterns that the annotation states.
        return msgspec.convert(value, annotation) if type(value) in (int, float, str) else value
    except (ValueError, msgspec.ValidationError) as error:
        text = str(error).replace("Expected", "expected").replace("`", "")
        if "matching regex" in text:
            text = "a name is an ASCII letter, then letters, digits, - or _"
        raise place.error(text) from None


def _entries(node: yaml.MappingNode, place: Place) -> Entries:
    merged: dict[str, tuple[str, tuple[yaml.Node, yaml.Node]]] = {}
    own: Entries = {}
    seen: dict[str, int] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise place.error("a key must be a single word")
        if (folded := fold(key.value)) in seen:
            (place / key.value).note(key)
            raise (place / key.value).error(f"given twice, first on line {seen[folded]}")
        seen[folded] = key.start_mark.line + 1
        if key.value == "<<":
            sources = value.value if isinstance(value, yaml.SequenceNode) else [value]
            for source in reversed(sources):
                if not isinstance(source, yaml.MappingNode):
                    raise place.error("<< merges only keys with values")
                merged |= {fold(entry[0]): entry for entry in _entries(source, place).items()}
        else:
            own[key.value] = (key, value)
    return {key: pair for name, (key, pair) in merged.items() if name not in seen} | own


@cache
def _fields(spec: type[Spec]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(spec)}


@cache
def _required(spec: type[Spec]) -> list[str]:
    return [name for name, field in _fields(spec).items() if field.required]


def _structure(entries: Entries, specs: list[type[Spec]], place: Place) -> Spec:
    spec = _tagged(entries, specs, place)
    fields = _fields(spec)
    values = {}
    for key, pair in entries.items():
        if (name := key if key in fields else find(key, fields)) is None:
            (place / key).note(pair[0])
            raise (place / key).error(f"unknown key; {suggest(key, fields)}")
        value = values[fields[name].name] = _entry(pair, fields[name].type, place / name)
        if value is None and not pair[1].value and not _holds_several(fields[name].type):
            # Usually a mistake, as in `pad: #`, and not a request for the default.
            raise (place / name).error("has no value")
    for name in _required(spec):
        if fields[name].name not in values:
            raise place.error(f"needs the key {name!r}")
    try:
        return spec(**values)
    except ValueError as error:
        raise place.error(str(error)) from None


def _holds_several(annotation: Any) -> bool:
    return any(get_origin(option) in (list, dict) for option in alternatives(annotation))


def _tagged(entries: Entries, specs: list[type[Spec]], place: Place) -> type[Spec]:
    """The member of a tagged union that the mapping names; the tag is taken out of `entries`."""
    tag_field = specs[0].__struct_config__.tag_field
    if tag_field is None:
        return specs[0]
    by_tag = {str(spec.__struct_config__.tag): spec for spec in specs}
    if (key := find(tag_field, entries)) is None:
        raise place.error(f"needs the key {tag_field!r}; {suggest('', by_tag)}")
    word = _entry(entries.pop(key), str, place / tag_field)
    if (tag := find(word, by_tag)) is None:
        raise (place / tag_field).error(f"unknown {tag_field} {word!r}; {suggest(word, by_tag)}")
    return by_tag[tag]
