"""The content of the reference tables: a codec's parameters, messages and fields."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, assert_never

from railnet.wire import Codec
from railnet.wire.codes import Code, Crc, Mac
from railnet.wire.layout import MAX_TELEGRAM, Bits, Check, Layer, Node, Repeat, Switch
from railnet.wire.values import Blob, FieldRange, Integer, Leaf, Real, Size

Cells = tuple[str, ...]

_FIELD_COLUMNS = ("Offset", "Field", "Type", "Values", "Unit", "Meaning")


@dataclass
class ReferenceTable:
    """One table of the reference, with its title."""

    title: str
    columns: Cells
    rows: list[Cells] = field(default_factory=list)


@dataclass(frozen=True)
class _Position:
    """Where a node lies: bytes before it and after it, where those are fixed."""

    before: int | None = 0
    after: int | None = 0
    prefix: str = ""

    def text(self, size: int | None) -> str:
        if self.before is not None:
            return f"{'+' * bool(self.prefix)}{self.before}"
        return "" if self.after is None or size is None else f"end-{self.after + size}"


def sections_of(codec: Codec) -> list[ReferenceTable]:
    parameters = ReferenceTable("Parameters", ("Name", "Value", "Choices", "Meaning"))
    for name, each in codec.parameters.declared.items():
        value = "secret" if each.secret else codec.parameters.get(name) or ""
        value += ", or as detected" * (name in codec.parameters.open)
        parameters.rows.append((name, value, ", ".join(each.choices), each.doc))
    messages = ReferenceTable("Messages", ("Name", "Selected by", "Bytes"))
    for name, options in codec.messages.items():
        values = {
            key: dict.fromkeys(_word(each[key]) for each in options if key in each)
            for first in options
            for key in first
        }
        chosen = "; ".join(f"{key} = {', '.join(words)}" for key, words in values.items())
        sizes = {_size(codec.layout, each) for each in options}
        messages.rows.append((name, chosen, str((len(sizes) == 1 and sizes.pop()) or "varies")))
    tables = _tables(codec.layout, _Position())
    return [each for each in (parameters, messages, *tables) if each.rows]


def _word(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _size(node: Node | None, selectors: dict[str, Any]) -> int | None:
    if isinstance(node, Switch) and node.on in selectors:
        return _size(node.case(selectors[node.on]), selectors)
    if isinstance(node, Layer) and node.fixed_size is None:
        sizes = [_size(each, selectors) for each in node.nodes]
        return None if None in sizes else sum(filter(None, sizes))
    return None if node is None else node.fixed_size


def _tables(layer: Layer, at: _Position) -> list[ReferenceTable]:
    """The fields of a layer, and after them those of each case of its switches."""
    sections = [ReferenceTable("Fields", _FIELD_COLUMNS)]
    _add_layer(layer, at, sections)
    return sections


def _add_layer(layer: Layer, at: _Position, sections: list[ReferenceTable]) -> None:
    for node, tail in zip(layer.nodes, layer.tails, strict=True):
        here = replace(at, after=None if at.after is None or tail is None else at.after + tail)
        _add_node(node, layer, here, sections)
        size = node.fixed_size
        at = replace(at, before=None if at.before is None or size is None else at.before + size)


def _add_node(node: Node, layer: Layer, at: _Position, sections: list[ReferenceTable]) -> None:
    def add(name: str, kind: str, values: str, unit: str = "", doc: str = "") -> None:
        sections[0].rows.append(
            (at.text(node.fixed_size), at.prefix + name, kind, values, unit, doc)
        )

    match node:
        case Layer():
            if node.size is not None and isinstance(node.nodes[0], Layer):
                add(node.nodes[0].name, f"layer[{_amount(node.size)}]", "")
            _add_layer(node, at, sections)
            if rest := node.fallback:
                add(rest.name, "bytes", "", "", "In place of fields that do not fit")
        case Switch():
            add(node.name or "(cases)", "switch", f"by {node.on}, below" + _within(layer))
            sections += _cases(node, at)
        case Repeat(scalar=True, item=Layer(nodes=[Integer() | Real() | Blob() as leaf])):
            add(node.name, f"list of {_type(leaf)}", _extent(node, layer), "", node.doc)
        case Repeat():
            add(node.name, "list", _extent(node, layer), "", node.doc)
            _add_layer(node.item, _Position(0, None, f"{at.prefix}{node.name}[]."), sections)
        case Bits():
            for each, low in node.shifts.items():
                bits = f"bit {low}" if each.bits == 1 else f"bits {low + each.bits - 1}-{low}"
                word = f"u{8 * node.fixed_size}" + "le" * (node.order == "little")
                kind = f"{_type(replace(each, order='big'))} in {bits} of {word}"
                add(each.name, kind, _values(each, layer), each.unit, each.doc)
        case Check():
            kind = f"check, {node.fixed_size} byte{'s' * (node.fixed_size > 1)}"
            kind += ", le" * _type(node.leaf).endswith("le")
            values = f"{_code(node.code)}; over {_span(node.over, layer)}"
            add(node.name, kind, values, "", node.doc)
        case Integer() | Real() | Blob():
            add(node.name, _type(node), _values(node, layer), node.unit, node.doc)
        case _:
            assert_never(node)


def _cases(switch: Switch, at: _Position) -> Iterator[ReferenceTable]:
    """Cases with the same fields share their tables."""
    groups: list[tuple[list[str], list[ReferenceTable]]] = []
    for value, layer in [*switch.cases.items(), ("anything else", switch.otherwise)]:
        if layer is not None and layer.nodes:
            tables = _tables(layer, at)
            if same := next((words for words, others in groups if others == tables), None):
                same.append(_word(value))
            else:
                groups.append(([_word(value)], tables))
    for words, (own, *inner) in groups:
        title = f"When {at.prefix}{switch.on} is {' or '.join(words)}"
        yield replace(own, title=title)
        for each in inner:
            yield replace(each, title=f"{title}, and {each.title.removeprefix('When ')}")


def _amount(size: int | Size) -> str:
    if isinstance(size, int):
        return str(size)
    return size.field + f"{-size.adjust:+}" * bool(size.adjust)


def _within(layer: Layer) -> str:
    return "" if layer.size is None else f"; bytes: {_amount(layer.size)}"


def _extent(node: Repeat, layer: Layer) -> str:
    limits = _range(node.minimum or None, node.maximum if node.maximum < MAX_TELEGRAM else None)
    count = "" if node.count is None else f"; items: {_amount(node.count)}"
    extent = (count + _within(layer)).removeprefix("; ") or "to the end"
    return extent + f"; count {limits}" * bool(limits)


def _span(over: FieldRange, layer: Layer) -> str:
    if (over.first, over.last) == (0, len(layer.nodes) - 1):
        return f"the whole {layer.name} layer" if layer.name else "all these fields"

    def name(node: Node) -> str:
        if not node.name and isinstance(node, Layer | Bits):
            return name(node.nodes[0] if isinstance(node, Layer) else node.members[0])
        if isinstance(node, Layer) and node.name:
            return f"the {node.name} layer"
        return node.name or "the switch"

    first, last = name(layer.nodes[over.first]), name(layer.nodes[over.last])
    return first if first == last else f"{first} to {last}"


def _type(leaf: Leaf) -> str:
    if isinstance(leaf, Blob):
        kind = "bytes" if leaf.encoding is None else f"{leaf.encoding} text"
        return f"{kind}, to the end" if leaf.size is None else f"{kind}[{_amount(leaf.size)}]"
    order = "le" * (leaf.order == "little" and leaf.fixed_size > 1)
    if isinstance(leaf, Integer):
        return "bool" if leaf.boolean else f"{'ui'[leaf.signed]}{leaf.bits}{order}"
    return f"f{8 * leaf.fixed_size}{order}"


def _range(low: float | None, high: float | None) -> str:
    if low is None:
        return "" if high is None else f"at most {high}"
    return f"at least {low}" if high is None else f"{low} to {high}"


def _values(leaf: Leaf, layer: Layer) -> str:
    if isinstance(leaf, Integer):
        return _integer_values(leaf, layer)
    if isinstance(leaf, Blob) and leaf.const is not None:
        return f"always {repr(leaf.value(leaf.const)) if leaf.encoding else leaf.const.hex()}"
    limits = _range(leaf.minimum, leaf.maximum)
    return f"{limits} bytes" if limits and isinstance(leaf, Blob) else limits


def _integer_values(leaf: Integer, layer: Layer) -> str:
    number = leaf.hex if leaf.reserved else str
    if leaf.const is not None:
        return f"always {leaf.hex(leaf.const) if leaf.const > 9 else leaf.const}"
    if leaf.length_of is not None:
        return f"size of {_span(leaf.length_of, layer)}" + f", {leaf.adjust:+}" * bool(leaf.adjust)
    if leaf.enum or leaf.flags:
        named = [f"{number(raw)} {name}" for name, raw in leaf.enum.items()]
        named += [f"bit {bit} {name}" for name, bit in leaf.flags.items()]
        text = ", ".join(named) + ", or any other" * leaf.open
    elif leaf.boolean:
        text = "0 false, 1 true"
    else:
        low, high = leaf.extremes
        low = low if leaf.minimum is None else max(low, leaf.minimum)
        high = high if leaf.maximum is None else min(high, leaf.maximum)
        text = _range(low, high) + f" in steps of {abs(leaf.scale)}" * (leaf.scale != 1)
        text += f"; raw 0 is {leaf.offset}" * bool(leaf.offset)
    reserved = ", ".join(map(number, sorted(leaf.reserved)))
    return text + f"; reserved: {reserved}" * bool(reserved)


def _code(code: Code) -> str:
    if isinstance(code, Crc):
        sides = [side for side in ("in", "out") if getattr(code, f"reflect_{side}")]
        reflected = f"reflected {' and '.join(sides)}" if sides else "not reflected"
        numbers = f"polynomial {code.polynomial:#x}, init {code.init:#x}, XOR {code.xor_out:#x}"
        return f"CRC-{code.width}, {numbers}, {reflected}"
    if isinstance(code, Mac):
        return "HMAC-" * (type(code) is Mac) + code.digest.upper()
    return f"SUM, {code.kind}"
