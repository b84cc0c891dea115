"""A definition with its parameters applied: the tree that every tool works from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from railnet.wire.codes import Code, Mac
from railnet.wire.values import Blob, ByteOrder, Integer, Leaf, Real, Size, Stretch

MAX_TELEGRAM = 65_535


@dataclass(eq=False)
class Bits:
    """Bit fields packed, most significant first, into one integer of whole bytes."""

    name: str
    members: list[Integer]
    order: ByteOrder

    @property
    def fixed_size(self) -> int:
        return sum(member.bits for member in self.members) // 8


@dataclass(eq=False)
class Check:
    name: str
    code: Code
    order: ByteOrder
    over: Stretch
    doc: str = ""

    @property
    def fixed_size(self) -> int:
        return self.code.size

    @cached_property
    def seal(self) -> Callable[[bytes], bytes]:
        """The function from the covered bytes to the bytes of this code on the wire."""
        if isinstance(self.code, Mac):
            return self.code.compute
        compute, size, order = self.code.compute, self.code.size, self.order
        return lambda covered: compute(covered).to_bytes(size, order)

    def unverified(self, codec: str) -> str:
        return f"{self.name} not verified: no key was given for {codec}"


@dataclass(eq=False)
class Layer:
    """Fields in a row. Their values go into the same mapping as those around the layer."""

    name: str
    nodes: list["Node"]
    size: int | Size | None = None
    fallback: Blob | None = None
    """Takes all the layer's bytes in place of its nodes, when they do not fit."""

    @cached_property
    def fixed_size(self) -> int | None:
        if self.size is not None or self.fallback:
            return self.size if isinstance(self.size, int) else None
        sizes = [node.fixed_size for node in self.nodes]
        return None if None in sizes else sum(size or 0 for size in sizes)

    @cached_property
    def tails(self) -> list[int | None]:
        """For each node, how many bytes follow it in this layer, where that is fixed."""
        tails: list[int | None] = []
        tail: int | None = 0
        for node in reversed(self.nodes):
            tails.append(tail)
            tail = None if tail is None or node.fixed_size is None else tail + node.fixed_size
        return tails[::-1]


@dataclass(eq=False)
class Switch:
    name: str
    selector: Integer
    cases: dict[Any, Layer]
    otherwise: Layer | None
    fixed_size = None

    @property
    def on(self) -> str:
        return self.selector.name

    def case(self, selector: Any) -> Layer | None:
        return self.cases.get(selector, self.otherwise)

    @property
    def layers(self) -> list[Layer]:
        return list(dict.fromkeys(filter(None, (*self.cases.values(), self.otherwise))))


@dataclass(eq=False)
class Repeat:
    """A list. Each item is a mapping of its own, or a bare value when `scalar`."""

    name: str
    item: Layer
    count: int | Size | None
    scalar: bool = False
    minimum: int = 0
    maximum: int = MAX_TELEGRAM
    doc: str = ""

    @property
    def fixed_size(self) -> int | None:
        if isinstance(self.count, int) and self.item.fixed_size is not None:
            return self.count * self.item.fixed_size
        return None


Node = Integer | Real | Blob | Bits | Check | Layer | Switch | Repeat
Field = Leaf | Check | Repeat
"""A node that has an entry in a telegram's fields."""


def runs_to_end(node: Node) -> bool:
    """Whether the node takes whatever bytes are left, and so needs to be told where they end."""
    match node:
        case Blob():
            return node.size is None
        case Repeat():
            return node.count is None
        case Layer():
            return node.size is None and (bool(node.fallback) or any(map(runs_to_end, node.nodes)))
        case Switch():
            return any(map(runs_to_end, node.layers))
    return False


def fields_of(node: Node, selectors: Mapping[str, Any] | None = None) -> Iterator[Field]:
    """The fields of one mapping in wire order; a switch not in `selectors` gives every case."""
    match node:
        case Bits():
            yield from node.members
        case Layer():
            for child in node.nodes:
                yield from fields_of(child, selectors)
            if node.fallback and selectors is None:
                yield node.fallback
        case Switch():
            chosen = selectors is not None and node.on in selectors
            for layer in [node.case(selectors[node.on])] if selectors and chosen else node.layers:
                if layer is not None:
                    yield from fields_of(layer, selectors)
        case _:
            yield node


def messages_of(node: Node, given: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each message's name, with the values of the fields that select it."""
    match node:
        case Integer(role="message"):
            yield from ((name, given | {node.name: name}) for name in node.enum)
        case Bits() | Layer():
            for child in node.members if isinstance(node, Bits) else node.nodes:
                yield from messages_of(child, given)
        case Switch():
            for selector, layer in node.cases.items():
                yield from messages_of(layer, given | {node.on: selector})
            for selector in node.selector.enum:
                if node.otherwise and selector not in node.cases:
                    yield from messages_of(node.otherwise, given | {node.on: selector})


def head_of(layer: Layer) -> list[tuple[int, Node]]:
    """The nodes whose offsets are the same in every telegram, up to the first that varies."""
    head: list[tuple[int, Node]] = []
    pending = list(reversed(layer.nodes))
    offset = 0
    while pending:
        node = pending.pop()
        if isinstance(node, Layer):
            if node.fallback:
                break
            pending += reversed(node.nodes)
        elif node.fixed_size is None or isinstance(node, Check):
            break
        else:
            head.append((offset, node))
            offset += node.fixed_size
    return head


def naming_fields(items: Repeat) -> list[Integer]:
    """The fields that say which message an item of the list is."""
    return [f for f in fields_of(items.item) if isinstance(f, Integer) and f.role == "message"]


def message_lists(layout: Layer) -> list[Repeat]:
    """The lists whose items are messages."""
    return [each for each in fields_of(layout) if isinstance(each, Repeat) and naming_fields(each)]


def message_name(field: Integer, raw: int) -> str:
    if raw in field.names:
        return field.names[raw]
    return "reserved" if raw in field.reserved else "unknown" if field.open else "invalid"
