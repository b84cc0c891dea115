"""The thorough encoder: any layout, with errors that name the field, and forced values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from construct import ConstructError

from railnet.errors import RailnetError, suggest
from railnet.text import find, fold
from railnet.wire.layout import MAX_TELEGRAM, Bits, Check, Layer, Node, Repeat, Switch, fields_of
from railnet.wire.primitives import construct_of, pack_bits
from railnet.wire.values import Blob, Integer, Leaf, Size, range_text


@dataclass
class _Scope:
    """One mapping of values: the telegram's own, or a list item's."""

    given: Mapping[str, Any]
    prefix: str = ""
    scalar: bool = False
    sizes: dict[str, int] = field(default_factory=dict)
    used: dict[str, None] = field(default_factory=dict)


def encode(layout: Layer, fields: Mapping[str, Any], force: Mapping[str, Any]) -> bytes:
    """`force` maps paths such as `items[0].speed` to values that are written unchecked."""
    writer = _Writer(force)
    data = writer.mapping(layout, fields, "")
    for path in force:
        if path not in writer.paths and not find(path, writer.paths):
            raise RailnetError(f"this message has no field {path!r}; {suggest(path, writer.paths)}")
    if len(data) > MAX_TELEGRAM:
        raise RailnetError(f"the telegram has {len(data)} bytes; the limit is {MAX_TELEGRAM}")
    return data


class _Writer:
    def __init__(self, force: Mapping[str, Any]) -> None:
        self._force = {fold(path): value for path, value in force.items()}
        self.paths: set[str] = set()
        self._listed = 0
        """Bytes in list items so far; lists within lists could otherwise take for ever."""

    def mapping(
        self, layout: Layer, given: Mapping[str, Any], prefix: str, scalar: bool = False
    ) -> bytes:
        names = {each.name for each in fields_of(layout)}
        spelled = {
            key if key in names else find(str(key), names) or key: given[key] for key in given
        }
        scope = _Scope(spelled, prefix, scalar)
        data = self._layer(layout, scope)
        for key in spelled:
            if key not in scope.used:
                hint = suggest(str(key), scope.used)
                raise RailnetError(f"this message has no field {f'{prefix}{key}'!r}; {hint}")
        return data

    def _layer(self, layer: Layer, scope: _Scope) -> bytes:
        if (rest := layer.fallback) and (
            rest.name in scope.given or fold(scope.prefix + rest.name) in self._force
        ):
            return self._layer(Layer("", [rest], layer.size), scope)
        parts = [bytes(node.fixed_size or 0) for node in layer.nodes]
        nodes = list(enumerate(layer.nodes))
        # Backwards, so that a size is known by the time the field that holds it is written.
        for index, node in reversed(nodes):
            if isinstance(node, Layer | Switch | Repeat | Blob):
                parts[index] = self._varying(node, scope)
        for index, node in nodes:
            if isinstance(node, Bits):
                raws = [self._raw(member, scope, parts) for member in node.members]
                parts[index] = pack_bits(node, raws)
            elif isinstance(node, Leaf) and not isinstance(node, Blob):
                try:
                    parts[index] = construct_of(node).build(self._raw(node, scope, parts))
                except ConstructError:
                    raise RailnetError(f"{scope.prefix}{node.name}: too large") from None
        for index, node in nodes:
            if isinstance(node, Check):
                covered = b"".join(parts[node.over.first : node.over.last + 1])
                parts[index] = self._code(node, covered, scope)
        data = b"".join(parts)
        self._note_size(layer.size, len(data), "bytes", layer.nodes, scope)
        return data

    def _varying(self, node: Layer | Switch | Repeat | Blob, scope: _Scope) -> bytes:
        match node:
            case Layer():
                return self._layer(node, scope)
            case Switch():
                layer = node.case(self._selector(node, scope))
                return b"" if layer is None else self._layer(layer, scope)
            case Repeat():
                return self._list(node, scope)
        data: bytes = self._raw(node, scope, [])
        self._note_size(node.size, len(data), "bytes", [node], scope)
        return data

    def _selector(self, switch: Switch, scope: _Scope) -> Any:
        """The case follows the value given, so a forced type field can lie about its body."""
        selector = switch.selector
        if switch.on not in scope.given:
            return selector.value(selector.default)
        return selector.value(_convert(selector, scope.given[switch.on], scope.prefix + switch.on))

    def _note_size(
        self, size: int | Size | None, actual: int, unit: str, nodes: list[Node], scope: _Scope
    ) -> None:
        if isinstance(size, Size):
            if scope.sizes.setdefault(size.field, actual + size.adjust) != actual + size.adjust:
                raise RailnetError(f"the fields that {size.field} measures differ in size")
        elif size is not None and size != actual:
            raise RailnetError(f"{scope.prefix}{nodes[0].name}: takes {size} {unit}, not {actual}")

    def _path(self, name: str, scope: _Scope) -> str:
        scope.used[name] = None
        path = scope.prefix[:-1] if scope.scalar else scope.prefix + name
        self.paths.add(path)
        return path

    def _raw(self, leaf: Leaf, scope: _Scope, parts: list[bytes]) -> Any:
        path = self._path(leaf.name, scope)
        if fold(path) in self._force:
            return _convert(leaf, self._force[fold(path)], path)
        if isinstance(leaf, Integer) and (over := leaf.length_of) is not None:
            value = sum(map(len, parts[over.first : over.last + 1])) + leaf.adjust
        elif leaf.name in scope.sizes:
            value = scope.sizes[leaf.name]
        elif leaf.name in scope.given and leaf.const is None:
            value = scope.given[leaf.name]
        else:
            return leaf.default
        raw = _convert(leaf, value, path)
        if isinstance(leaf, Integer) and leaf.computed and leaf.scaled and leaf.value(raw) != value:
            raise RailnetError(f"{path}: {value} is not a multiple of {leaf.scale}")
        if problem := leaf.problem(raw):
            raise RailnetError(scope.prefix + problem[1])
        return raw

    def _code(self, check: Check, covered: bytes, scope: _Scope) -> bytes:
        path = self._path(check.name, scope)
        code = check.code.compute(covered)
        if fold(path) in self._force:
            holder: Leaf = Integer(name=path, bits=8 * check.fixed_size)
            if isinstance(code, bytes):
                holder = Blob(name=path, size=check.fixed_size)
            code = _convert(holder, self._force[fold(path)], path)
        return code if isinstance(code, bytes) else bytes(construct_of(check).build(code))

    def _list(self, node: Repeat, scope: _Scope) -> bytes:
        path = self._path(node.name, scope)
        usual = node.count if isinstance(node.count, int) else node.minimum
        items = self._force.get(fold(path), scope.given.get(node.name, [{}] * usual))
        if isinstance(items, str) and node.scalar:
            items = items.replace(",", " ").split()
        if not isinstance(items, list | tuple):
            raise RailnetError(f"{path}: is a list; its items are {path}[0], {path}[1] and so on")
        if fold(path) not in self._force and not node.minimum <= len(items) <= node.maximum:
            subject = f"{path} has {len(items)} items"
            raise RailnetError(range_text(subject, len(items), node.minimum, node.maximum))
        parts = []
        for index, item in enumerate(items):
            if not isinstance(item, Mapping):
                if not node.scalar:
                    names = (each.name for each in fields_of(node.item))
                    raise RailnetError(f"{path}[{index}]: has the fields {', '.join(names)}")
                item = {node.name: item}
            before = self._listed
            parts.append(self.mapping(node.item, item, f"{path}[{index}].", node.scalar))
            self._listed = before + len(parts[-1])
            if self._listed > MAX_TELEGRAM:
                raise RailnetError(
                    f"{path}: takes a telegram past the limit of {MAX_TELEGRAM} bytes"
                )
        self._note_size(node.count, len(items), "items", [node], scope)
        return b"".join(parts)


def _convert(leaf: Leaf, value: Any, path: str) -> Any:
    try:
        return leaf.raw(value)
    except ValueError as error:
        raise RailnetError(f"{path}: {error}") from None
