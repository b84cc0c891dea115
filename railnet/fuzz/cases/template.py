"""A telegram with the places of its fields, so that a mutation is a patch and not an encoding."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from msgspec import structs

from railnet.fuzz.cases.message import FuzzMessage, Seal, Slot
from railnet.wire.layout import Bits, Check, Layer, Node, Repeat, Switch
from railnet.wire.values import Blob, Integer, Leaf, Real, Size


class Site(NamedTuple):
    name: str
    """The field's path without item numbers, as `restrictions.speed`."""
    leaf: Leaf
    slot: Slot


class Measure(NamedTuple):
    """A field that gives the size of the bytes `start:end`."""

    slot: Slot
    start: int
    end: int


def checks_of(node: Node) -> Iterator[Check]:
    """Every check code of a layout. A `Seal` names one by its place in this order."""
    match node:
        case Check():
            yield node
        case Layer() | Switch():
            for child in node.nodes if isinstance(node, Layer) else node.layers:
                yield from checks_of(child)
        case Repeat():
            yield from checks_of(node.item)


@dataclass
class Template:
    message: str
    data: bytes
    sites: list[Site] = field(default_factory=list)
    header: dict[str, Slot] = field(default_factory=dict)
    seals: tuple[Seal, ...] = ()
    measures: list[Measure] = field(default_factory=list)

    @cached_property
    def plain(self) -> FuzzMessage:
        return FuzzMessage(self.message, self.data, self.header, self.seals)

    @cached_property
    def content(self) -> list[Site]:
        """The fields that are not filled in at sending."""
        return [site for site in self.sites if site.slot not in self.header.values()]

    @cached_property
    def body(self) -> range:
        """From the end of the header to the closing codes."""
        start = max((slot.offset + slot.size for slot in self.header.values()), default=0)
        end = max((site.slot.offset + site.slot.size for site in self.sites), default=0)
        return range(start, max(start, end))

    def spliced(
        self, what: str, at: int, removed: int, added: bytes, *, honest: bool
    ) -> FuzzMessage:
        """Bytes taken out or put in, within `body`. With `honest`, the lengths say so."""
        change = len(added) - removed

        def moved(offset: int) -> int:
            return offset if offset <= at else max(offset + change, at)

        def end_moved(end: int) -> int:
            return end if end < at else max(end + change, at)

        data = bytearray(self.data)
        for slot, start, end in self.measures if honest else ():
            if start <= at and at + removed <= end:
                slot.write(data, slot.read(data) + change)
        data[at : at + removed] = added
        seals = tuple(
            Seal(seal.check, end_moved(seal.offset), moved(seal.start), end_moved(seal.end))
            for seal in self.seals
            if seal.offset >= at + removed
        )
        # A code before the change stays where it is, whatever it covers.
        seals = (
            tuple(
                Seal(seal.check, seal.offset, seal.start, end_moved(seal.end))
                for seal in self.seals
                if seal.offset < self.body.start
            )
            + seals
        )
        return structs.replace(self.plain, what=what, data=bytes(data), seals=seals)


def locate(
    layout: Layer, header: Mapping[str, str], message: str, values: Mapping[str, Any], data: bytes
) -> Template | None:
    """`values` are those that `data` was made from; `header` maps field names to header keys."""
    walk = _Walk(Template(message, data), header, list(checks_of(layout)))
    return walk.template if walk.node(layout, _Scope(values, ""), 0) == len(data) else None


@dataclass
class _Scope:
    values: Mapping[str, Any]
    prefix: str
    slots: dict[str, Slot] = field(default_factory=dict)


@dataclass
class _Walk:
    template: Template
    header: Mapping[str, str]
    checks: list[Check]

    def node(self, node: Node, scope: _Scope, offset: int) -> int:
        """Gives the offset at which the node ends."""
        match node:
            case Layer():
                return self._layer(node, scope, offset)
            case Switch():
                selector = node.selector
                raw = selector.raw(scope.values.get(node.on, selector.value(selector.default)))
                layer = node.case(selector.value(raw))
                return self._layer(layer, scope, offset) if layer else offset
            case Repeat():
                for item in scope.values.get(node.name, ()):
                    inner = _Scope({node.name: item}, scope.prefix)
                    if not node.scalar:
                        inner = _Scope(item, f"{scope.prefix}{node.name}.")
                    offset = self._layer(node.item, inner, offset)
                return offset
            case Bits():
                shift = 8 * node.fixed_size
                for member in node.members:
                    shift -= member.bits
                    slot = Slot(offset, node.fixed_size, node.order, shift, member.bits)
                    self._note(member, slot, scope)
            case Blob():
                size = len(node.raw(scope.values.get(node.name, node.default)))
                self._note(node, Slot(offset, size, "big", 0, 8 * size), scope)
                self._note_size(node.size, scope, offset, offset + size)
                return offset + size
            case Integer() | Real():
                size = node.fixed_size
                self._note(node, Slot(offset, size, node.order, 0, 8 * size), scope)
        return offset + node.fixed_size

    def _layer(self, layer: Layer, scope: _Scope, offset: int) -> int:
        rest = layer.fallback
        nodes = [rest] if rest and rest.name in scope.values else layer.nodes
        edges = [offset]
        for node in nodes:
            edges.append(self.node(node, scope, edges[-1]))
        for index, node in enumerate(nodes):
            if isinstance(node, Check):
                span = edges[node.over.first], edges[node.over.last + 1]
                self.template.seals += (Seal(self.checks.index(node), edges[index], *span),)
            elif isinstance(node, Integer) and (over := node.length_of):
                span = edges[over.first], edges[over.last + 1]
                self.template.measures.append(Measure(scope.slots[node.name], *span))
        self._note_size(layer.size, scope, offset, edges[-1])
        return edges[-1]

    def _note(self, leaf: Leaf, slot: Slot, scope: _Scope) -> None:
        scope.slots[leaf.name] = slot
        self.template.sites.append(Site(scope.prefix + leaf.name, leaf, slot))
        if not scope.prefix and leaf.name in self.header:
            self.template.header[self.header[leaf.name]] = slot

    def _note_size(self, size: int | Size | None, scope: _Scope, start: int, end: int) -> None:
        if isinstance(size, Size) and size.field in scope.slots:
            self.template.measures.append(Measure(scope.slots[size.field], start, end))
