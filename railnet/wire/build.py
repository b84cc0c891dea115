"""Builds the layout tree from a definition, and refuses one that could not be decoded."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from railnet.documents import Place, look_up
from railnet.errors import suggest
from railnet.text import fold
from railnet.wire.layout import (
    MAX_TELEGRAM,
    Bits,
    Check,
    Field,
    Layer,
    Node,
    Repeat,
    Switch,
    fields_of,
    runs_to_end,
)
from railnet.wire.leaves import (
    INTEGER_TYPE,
    REAL_TYPE,
    build_blob,
    build_integer,
    build_real,
    name_of,
)
from railnet.wire.schema import FieldSpec, SpanSpec
from railnet.wire.source import DefinitionFile
from railnet.wire.values import Blob, FieldRange, Integer, Size

MAX_NESTING = 12
MAX_FIELDS = 10_000
MAX_FILLING = 16 << 20

_VALUE = "role const default min max"
_NUMBER = "scale offset unit counter"
_SIZE = "size prefix adjust"
FIELD_KEYS = {
    "integer": f"{_VALUE} {_NUMBER} byte_order enum reserved open flags length_of adjust",
    "bool": "const default",
    "real": "default min max unit byte_order",
    "bytes": f"{_VALUE} {_SIZE} byte_order",
    "text": f"{_VALUE} {_SIZE} byte_order encoding pad",
    "bits": "fields byte_order",
    "list": f"fields of count count_prefix min max byte_order {_SIZE}",
    "layer": f"fields codec fallback byte_order {_SIZE}",
    "switch": f"on cases otherwise fallback byte_order {_SIZE}",
    "check": "code over byte_order",
    "payload": "",
}
_FALLBACK = "These bytes as they are, when they do not fit the fields above"
_COMMON_TYPES = ("u8", "u16", "u32", "i8", "i16", "i32", "f32", "f64")

Chain = Callable[[str, Place], list[DefinitionFile]]
"""Finds a definition by name; gives its outermost envelope first and itself last."""


@dataclass(frozen=True)
class _Scope:
    sources: list[DefinitionFile]
    earlier: dict[str, Field] = field(default_factory=dict)
    depth: int = 0
    spellings: dict[str, set[str]] = field(default_factory=dict)
    """The spellings of each folded name in any scope, to find a clash without a search."""

    @property
    def source(self) -> DefinitionFile:
        return self.sources[0]


def build_layout(sources: list[DefinitionFile], chain: Chain) -> Layer:
    builder = _Builder(chain)
    layout = builder.whole(_Scope(sources))
    fields = {each.name: each for each in fields_of(layout)}
    if not any(isinstance(each, Integer) and each.role == "message" for each in fields_of(layout)):
        # With nothing marked, the first enum that is switched on names the message.
        for selector in builder.selectors:
            if fields.get(selector.name) is selector and selector.enum and not selector.role:
                selector.role = "message"
                break
    return layout


def _kind(spec: FieldSpec, place: Place) -> str:
    """The kind of field. Refuses a key that does not apply to that kind."""
    kind = spec.type.lower()
    if INTEGER_TYPE.fullmatch(kind):
        kind = "integer"
    elif REAL_TYPE.fullmatch(kind):
        kind = "real"
    elif kind not in FIELD_KEYS or kind in ("integer", "real"):
        known = [*_COMMON_TYPES, *(FIELD_KEYS.keys() - {"integer", "real"})]
        raise (place / "type").error(f"unknown type {spec.type!r}; {suggest(kind, known)}")
    allowed = {"type", "name", "doc", *FIELD_KEYS[kind].split()}
    for key in spec.__struct_fields__:
        if key not in allowed and getattr(spec, key) is not None:
            raise (place / key).error(f"does not apply to a field of type {spec.type}")
    return kind


class _Builder:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._count = self._filling = 0
        self.selectors: list[Integer] = []

    def whole(self, scope: _Scope) -> Layer:
        source = scope.source
        name = source.definition.name
        return self._layer(name, source.definition.fields, scope, source.place / "fields")

    def _layer(self, name: str, given: list[FieldSpec] | str, scope: _Scope, at: Place) -> Layer:
        specs, place = scope.source.layout(given, at)
        if scope.depth > MAX_NESTING:
            raise at.error(
                f"nested deeper than the limit of {MAX_NESTING}; does it contain itself?"
            )
        scope = replace(scope, depth=scope.depth + 1)
        layer = Layer(name, [])
        ranges: dict[str, FieldRange] = {}
        places: list[Place] = []
        built: list[tuple[FieldSpec, Place, FieldRange]] = []
        for index, spec in enumerate(specs):
            first = len(layer.nodes)
            layer.nodes += self._nodes(spec, scope, place / index)
            places += [place / index] * (len(layer.nodes) - first)
            extent = FieldRange(first, len(layer.nodes) - 1)
            ranges[spec.name or spec.type.lower()] = extent
            if len(layer.nodes) > first:
                built.append((spec, place / index, extent))
        for spec, where, extent in built:
            _set_spans(spec, layer, extent.last, ranges, scope.source, where)
        for node, tail, where in zip(layer.nodes, layer.tails, places, strict=True):
            if tail is None and runs_to_end(node):
                raise where.error("runs to the end, so only fields of fixed size may follow it")
        if (layer.fixed_size or 0) > MAX_TELEGRAM:
            raise at.error(f"larger than the limit of {MAX_TELEGRAM} bytes")
        return layer

    def _nodes(self, spec: FieldSpec, scope: _Scope, place: Place) -> list[Node]:
        self._count += 1
        if self._count > MAX_FIELDS:
            raise place.error(f"more than the limit of {MAX_FIELDS} fields")
        kind = _kind(spec, place)
        prefixes: list[Node] = []
        size = _size(spec, "size", scope, place, prefixes)
        node: Node | None
        match kind:
            case "integer" | "bool":
                node = build_integer(spec, scope.source, place, packed=False)
            case "real":
                node = build_real(spec, scope.source, place)
            case "bytes" | "text":
                node = self._blob(spec, size, scope, place)
            case "list":
                node = self._list(spec, _size(spec, "count", scope, place, prefixes), scope, place)
            case "layer" | "payload":
                node = self._nested(spec, scope, place)
            case "switch":
                node = self._switch(spec, scope, place)
            case "bits":
                node = _bits(spec, scope, place)
            case _:
                node = _check(spec, scope.source, place)
        if node is None:
            return []
        if not isinstance(node, Layer | Switch | Bits):
            _declare(node, scope, place)
        if spec.fallback is not None:
            fallback = Blob(name=spec.fallback, size=None, default=b"", doc=_FALLBACK)
            _declare(fallback, scope, place)
            for each in fields_of(node):
                # These fields may be absent, so no later field may refer to them.
                scope.earlier[each.name] = Blob(name=each.name, size=None)
            node = Layer("", [node], size, fallback)
        elif size is not None and not isinstance(node, Blob):
            node = Layer("", [node], size)
        return [*prefixes, node]

    def _blob(self, spec: FieldSpec, size: int | Size | None, scope: _Scope, at: Place) -> Blob:
        blob = build_blob(spec, size, scope.source, at)
        self._filling += len(blob.default)
        if self._filling > MAX_FILLING:
            raise at.error(f"bytes and text add up to over the limit of {MAX_FILLING >> 20} MiB")
        return blob

    def _nested(self, spec: FieldSpec, scope: _Scope, place: Place) -> Node:
        if spec.type.lower() == "payload":
            if len(scope.sources) == 1:
                raise place.error("a payload goes among the top fields of an envelope")
            return self.whole(replace(scope, sources=scope.sources[1:]))
        if spec.codec is not None and spec.fields is None:
            return self.whole(replace(scope, sources=self._chain(spec.codec, place / "codec")))
        if spec.fields is None or spec.codec is not None:
            raise place.error("a layer needs either fields or codec")
        return self._layer(name_of(spec, place), spec.fields, scope, place / "fields")

    def _list(
        self, spec: FieldSpec, count: int | Size | None, scope: _Scope, place: Place
    ) -> Repeat:
        if (spec.fields is None) == (spec.of is None):
            raise place.error("a list needs either fields, or `of` with a type such as u16")
        name = name_of(spec, place)
        specs = spec.fields or [
            FieldSpec(type=spec.of or "", name=name, byte_order=spec.byte_order)
        ]
        item = self._layer("", specs, replace(scope, earlier={}), place / "fields")
        if runs_to_end(item):
            raise place.error("an item runs to the end; give that field a size or a prefix")
        if not any(node.fixed_size for node in item.nodes):
            raise place.error("an item needs at least one field of fixed size")
        low = scope.source.resolve(spec.min, int, place / "min")
        high = scope.source.resolve(spec.max, int, place / "max")
        limits = int(low or 0), MAX_TELEGRAM if high is None else int(high)
        if not 0 <= limits[0] <= limits[1] <= MAX_TELEGRAM:
            raise place.error(f"min and max must be in order, from 0 to {MAX_TELEGRAM}")
        return Repeat(name, item, count, spec.of is not None, *limits, spec.doc or "")

    def _switch(self, spec: FieldSpec, scope: _Scope, place: Place) -> Switch:
        if spec.on is None or spec.cases is None:
            raise place.error("a switch needs the keys 'on' and 'cases'")
        on, selector = look_up(spec.on, scope.earlier, "earlier field", place / "on")
        if not isinstance(selector, Integer) or not (selector.enum or selector.boolean):
            raise (place / "on").error(f"{on} must be an enum or a bool")
        self.selectors.append(selector)
        selector.selects = True
        values: dict[str, Any] = {name: name for name in selector.enum}
        values = values or {"true": True, "false": False}
        declared: dict[str, Field] = {}

        def branch(name: str, given: list[FieldSpec] | str, where: Place) -> Layer:
            inner = replace(scope, earlier=dict(scope.earlier))
            layer = self._layer(name, given, inner, where)
            declared.update(inner.earlier)
            return layer

        switch = Switch(spec.name or "", selector, {}, None)
        for key, given in spec.cases.items():
            name, value = look_up(key, values, f"value of {on}", place / "cases" / key)
            switch.cases[value] = branch(name, given, place / "cases" / key)
        if spec.otherwise is not None:
            switch.otherwise = branch("", spec.otherwise, place / "otherwise")
        elif selector.open and spec.fallback is None:
            raise place.error(f"{on} is open, so the switch needs `otherwise` or `fallback`")
        else:
            for name, value in values.items():
                switch.cases.setdefault(value, Layer(name, []))
        for name in declared.keys() - scope.earlier.keys():
            # The name is taken, but the field may be absent, so nothing may refer to it.
            scope.earlier[name] = Blob(name=name, size=None)
        return switch


def _declare(node: Field, scope: _Scope, place: Place) -> None:
    spellings = scope.spellings.setdefault(fold(node.name), set())
    spellings.add(node.name)
    if any(name in scope.earlier for name in spellings):
        raise (place / "name").error(f"there is already a field named {node.name!r}")
    scope.earlier[node.name] = node


def _size(
    spec: FieldSpec, key: str, scope: _Scope, place: Place, prefixes: list[Node]
) -> int | Size | None:
    """Read `size` or `count`. A prefix becomes a field of its own, added to `prefixes`."""
    prefix_key, suffix = ("prefix", "length") if key == "size" else ("count_prefix", "count")
    given, prefix = getattr(spec, key), getattr(spec, prefix_key)
    if prefix is not None:
        if given is not None:
            raise place.error(f"give {key} or {prefix_key}, not both")
        given = f"{name_of(spec, place)}_{suffix}"
        entry = FieldSpec(type=prefix, name=given, byte_order=spec.byte_order)
        prefixes.append(made := build_integer(entry, scope.source, place, packed=False))
        _declare(made, scope, place)
    if given is None:
        return None
    if isinstance(given, str) and given[:1].isalpha():
        name, holder = look_up(given, scope.earlier, "earlier field", place / key)
        if not isinstance(holder, Integer) or holder.enum or type(holder.value(1)) is not int:
            raise (place / key).error(f"{name} must be a whole number that is always present")
        holder.derived = True
        return Size(name, spec.adjust or 0)
    number: int = scope.source.resolve(given, int, place / key)
    if not 0 <= number <= MAX_TELEGRAM:
        raise (place / key).error(f"must be 0 to {MAX_TELEGRAM}")
    return number


def _bits(spec: FieldSpec, scope: _Scope, place: Place) -> Bits:
    specs, where = scope.source.layout(spec.fields or [], place / "fields")
    bits = Bits(spec.name or "", [], scope.source.order(spec, place))
    for index, member in enumerate(specs):
        _kind(member, where / index)
        bits.members.append(build_integer(member, scope.source, where / index, packed=True))
        _declare(bits.members[-1], scope, where / index)
    total = sum(member.bits for member in bits.members)
    if total % 8 or not total:
        raise place.error(f"its fields add up to {total} bits, which is not whole bytes")
    return bits


def _check(spec: FieldSpec, source: DefinitionFile, place: Place) -> Check | None:
    if spec.code is None:
        raise place.error("needs the key 'code'")
    if (code := source.code(spec.code, place / "code")) is None:
        return None
    order = source.order(spec, place)
    return Check(name_of(spec, place), code, order, FieldRange(0, 0), spec.doc or "")


def _set_spans(
    spec: FieldSpec,
    layer: Layer,
    index: int,
    known: dict[str, FieldRange],
    source: DefinitionFile,
    at: Place,
) -> None:
    """Resolve `over` and `length_of`, which may name fields that come later in the layer."""

    def field_range(given: SpanSpec | str | None, last: int, place: Place) -> FieldRange:
        if isinstance(given, str):
            given = None if given.lower() == "all" else SpanSpec(first=given, last=given)
        first = 0
        if given and given.first:
            first = look_up(given.first, known, "field of this layer", place)[1].first
        if given and given.last:
            last = look_up(given.last, known, "field of this layer", place)[1].last
        if first > last:
            raise place.error("covers no field; `from` must come before `to`")
        return FieldRange(first, last)

    node = layer.nodes[index]
    if isinstance(node, Check):
        node.over = field_range(spec.over, index - 1, at / "over")
        covered = range(max(index, node.over.first), node.over.last + 1)
        if any(isinstance(layer.nodes[each], Check) for each in covered):
            raise (at / "over").error("a check code cannot cover itself or a later check code")
    pairs: list[tuple[Node, FieldSpec]] = [(node, spec)]
    if isinstance(node, Bits):
        pairs = list(zip(node.members, source.layout(spec.fields or [], at)[0], strict=True))
    for member, entry in pairs:
        if isinstance(member, Integer) and entry.length_of is not None:
            member.length_of = field_range(entry.length_of, len(layer.nodes) - 1, at / "length_of")
