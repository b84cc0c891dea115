"""The tree of fields that a definition becomes, and that every tool works from."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, assert_never

from railnet.wire.codes import Code, Mac
from railnet.wire.values import Blob, ByteOrder, FieldRange, Integer, Leaf, Real, Size

MAX_TELEGRAM = 65_535


@dataclass(eq=False)
class Bits:
    """Bit fields packed, most significant first, into one integer of whole bytes."""

    name: str
    members: list[Integer]
    order: ByteOrder

    @cached_property
    def fixed_size(self) -> int:
        return sum(member.bits for member in self.members) // 8

    @cached_property
    def shifts(self) -> dict[Integer, int]:
        """For each member, the number of bits below it."""
        bits = [member.bits for member in self.members]
        return {member: sum(bits[index + 1 :]) for index, member in enumerate(self.members)}


@dataclass(eq=False)
class Check:
    """A field that holds a check code over other fields of its layer."""

    name: str
    code: Code
    order: ByteOrder
    over: FieldRange
    doc: str = ""

    @property
    def fixed_size(self) -> int:
        return self.code.size

    @cached_property
    def leaf(self) -> Integer | Blob:
        """The type of its value: bytes for a keyed code, and otherwise a number."""
        if isinstance(self.code, Mac):
            return Blob(name=self.name, size=self.fixed_size)
        return Integer(name=self.name, bits=8 * self.fixed_size, order=self.order)

    @cached_property
    def seal(self) -> Callable[[bytes], bytes]:
        """The function from the covered bytes to the bytes of this code on the wire."""
        if isinstance(self.code, Mac):
            return self.code.compute
        compute, size, order = self.code.compute, self.code.size, self.order
        return lambda covered: compute(covered).to_bytes(size, order)

    def hex(self, value: int | bytes) -> str:
        return value.hex() if isinstance(value, bytes) else f"0x{value:0{2 * self.fixed_size}x}"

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

    @cached_property
    def covering(self) -> list[tuple[int, Integer | Check, FieldRange]]:
        """Each length field and check code, with the index of its node and what it covers."""
        found: list[tuple[int, Integer | Check, FieldRange]] = []
        for index, node in enumerate(self.nodes):
            for field in node.members if isinstance(node, Bits) else [node]:
                if isinstance(field, Check):
                    found.append((index, field, field.over))
                elif isinstance(field, Integer) and field.length_of:
                    found.append((index, field, field.length_of))
        return found


@dataclass(eq=False)
class Switch:
    """A choice of layers by the value of an earlier field."""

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

    @property
    def default_count(self) -> int:
        return self.count if isinstance(self.count, int) else self.minimum


Node = Integer | Real | Blob | Bits | Check | Layer | Switch | Repeat
Field = Leaf | Check | Repeat
"""A node that has an entry in a telegram's fields."""
Conditions = tuple[tuple[Switch, Layer] | tuple[Blob, bool], ...]
"""When a field is present: the case that each switch takes, and whether each fallback is used."""


def runs_to_end(node: Node) -> bool:
    """Whether the node takes whatever bytes are left, and so needs to be told where they end."""
    match node:
        case Integer() | Real() | Bits() | Check():
            return False
        case Blob():
            return node.size is None
        case Repeat():
            return node.count is None
        case Layer():
            return node.size is None and (bool(node.fallback) or any(map(runs_to_end, node.nodes)))
        case Switch():
            return any(map(runs_to_end, node.layers))
    assert_never(node)


def walk(
    node: Node,
    choose: Callable[[Switch], Iterable[Layer | None]] | None = None,
    conditions: Conditions = (),
) -> Iterator[tuple[Field, Conditions]]:
    """The fields of one mapping in wire order, each with the conditions for its presence.

    `choose` is asked for the cases to enter as each switch is reached; fallbacks are then left out.
    """
    match node:
        case Integer() | Real() | Blob() | Check() | Repeat():
            yield node, conditions
        case Bits():
            yield from ((member, conditions) for member in node.members)
        case Layer():
            inner = (*conditions, (node.fallback, False)) if node.fallback else conditions
            for child in node.nodes:
                yield from walk(child, choose, inner)
            if node.fallback and not choose:
                yield node.fallback, (*conditions, (node.fallback, True))
        case Switch():
            for layer in filter(None, choose(node) if choose else node.layers):
                yield from walk(layer, choose, (*conditions, (node, layer)))
        case _:
            assert_never(node)


def fields_of(node: Node, selectors: Mapping[str, Any] | None = None) -> Iterator[Field]:
    """The fields of one mapping in wire order; a switch not in `selectors` gives every case."""

    def choose(switch: Switch) -> Iterable[Layer | None]:
        is_chosen = selectors is not None and switch.on in selectors
        return [switch.case(selectors[switch.on])] if selectors and is_chosen else switch.layers

    return (field for field, _ in walk(node, None if selectors is None else choose))


def messages_of(node: Node, given: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each message's name, with the values of the fields that select it."""
    for field, conditions in walk(node):
        if isinstance(field, Integer) and field.role == "message":
            choices = [
                [(on.on, key) for key in on.selector.enum or on.cases if on.case(key) is case]
                for on, case in conditions
                if isinstance(on, Switch)
            ]
            for chosen, name in product(product(*choices), field.enum):
                yield name, given | dict(chosen) | {field.name: name}


def head_of(layer: Layer) -> list[tuple[int, Node]]:
    """The nodes whose offsets are the same in every telegram, up to the first that varies."""
    head: list[tuple[int, Node]] = []
    pending = list(reversed(layer.nodes))
    offset = 0
    while pending:
        node = pending.pop()
        if isinstance(node, Layer) and not node.fallback:
            pending += reversed(node.nodes)
        elif node.fixed_size is None or isinstance(node, Check | Layer):
            break
        else:
            head.append((offset, node))
            offset += node.fixed_size
    return head


def head_fields(layer: Layer) -> set[Field]:
    """The fields in which a wrong constant means that the telegram is of another protocol."""
    return {field for _, node in head_of(layer) for field in fields_of(node)}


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
