"""The content of the reference tables: a codec's parameters, messages and fields."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, assert_never

from railnet.export.field_text import (
    amount_text,
    check_texts,
    extent_text,
    member_text,
    type_text,
    values_text,
    within_text,
)
from railnet.text import counted, labelled
from railnet.units import format_duration
from railnet.wire import Codec
from railnet.wire.fields.values import Blob, Integer, Real
from railnet.wire.layout import Bits, BitStream, Check, Layer, Node, Padding, Repeat, Switch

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
    condition: str = ""
    layers: tuple[Layer, ...] = ()
    """The layers around it, from the outside in."""
    tables: list[ReferenceTable] = field(default_factory=list)
    """The table that its row goes into, followed by those of the cases so far."""
    items: dict[Layer, list[ReferenceTable]] = field(default_factory=dict)
    """The tables of the list items that are shown once, after all the others."""

    def add_row(
        self, node: Node, name: str, kind: str, values: str, unit: str = "", doc: str = ""
    ) -> None:
        offset = ""
        if self.before is not None:
            offset = f"+{self.before}" if self.prefix else str(self.before)
        elif self.after is not None and node.fixed_size is not None:
            offset = f"end-{self.after + node.fixed_size}"
        doc = ". ".join(filter(None, (labelled("Only if ", self.condition), doc)))
        self.tables[0].rows.append((offset, self.prefix + name, kind, values, unit, doc))


def sections_of(codec: Codec) -> list[ReferenceTable]:
    parameters = ReferenceTable("Parameters", ("Name", "Value", "Choices", "Meaning"))
    for name, each in codec.parameters.declared.items():
        value = "secret" if each.secret else codec.parameters.get(name) or ""
        if name in codec.parameters.open:
            value += ", or as detected"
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
        size = sizes.pop() if len(sizes) == 1 else None
        messages.rows.append((name, chosen, str(size or "varies")))
    tables = _tables(codec.layout, top := _Position())
    for item in top.items.values():
        if item[0] not in tables:
            tables += item
    link = _framing(codec), _requests(codec)
    return [each for each in (parameters, *link, messages, *tables) if each.rows]


def _framing(codec: Codec) -> ReferenceTable:
    framing, rows = codec.framing, list[Cells]()
    if delimiters := framing.delimiters:
        rows += [("Start", ", ".join(each.hex() for each in delimiters.starts))]
        trailer = f", then {counted(delimiters.trailer, 'byte')}" if delimiters.trailer else ""
        rows += [("End", delimiters.end.hex() + trailer)]
    if stuffing := codec.layout.stuffing:
        pairs = (f"{b:02x} as {stuffing.escape:02x} {to:02x}" for b, to in stuffing.sent.items())
        rows += [("Stuffing", f"{', '.join(pairs)}; sizes and offsets are without it")]
        if stuffing.unescaped:
            sent = "unescaped" if stuffing.sends_unescaped else "escaped"
            rows += [(stuffing.unescaped, f"sent {sent}; read either way")]
    rows += [
        ("Size", counted(framing.size, "byte") if framing.size else ""),
        ("Pause", format_duration(framing.pause) if framing.pause else ""),
        ("In a datagram", "one or more telegrams" if framing.several else ""),
    ]
    return ReferenceTable("Framing", ("What", "How"), [row for row in rows if row[1]])


def _requests(codec: Codec) -> ReferenceTable:
    table = ReferenceTable("Requests", ("Message", "Only if", "Answer", "Within", "Matched by"))
    for rule in codec.requests:
        asked, answers = (
            "any" if names >= set(codec.messages) else ", ".join(sorted(names))
            for names in (rule.messages, rule.answers)
        )
        tests = " and ".join(_test(*each) for each in rule.request_tests)
        within = format_duration(rule.within) if rule.within else ""
        pairs = zip(rule.request_fields, rule.answer_fields, strict=True)
        match = ", ".join(" = ".join(dict.fromkeys(pair)) for pair in pairs)
        table.rows.append((asked, tests, answers, within, match))
    return table


def _test(name: str, values: Iterable[Any], negated: bool) -> str:
    words = [_word(value) for value in values]
    if negated and words == ["false"]:
        return f"{name} is true"
    verb = "is not" if negated else "is"
    return f"{name} {verb} {' or '.join(words)}"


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
    at = replace(at, tables=[ReferenceTable("Fields", _FIELD_COLUMNS)])
    _add_layer(layer, at)
    return at.tables


def _add_layer(layer: Layer, at: _Position) -> None:
    at = replace(at, layers=(*at.layers, layer))
    for node, tail in zip(layer.nodes, layer.tails, strict=True):
        _add_node(node, layer, replace(at, after=_plus(at.after, tail)))
        at = replace(at, before=_plus(at.before, node.fixed_size))


def _plus(offset: int | None, size: int | None) -> int | None:
    return None if offset is None or size is None else offset + size


def _add_node(node: Node, layer: Layer, at: _Position) -> None:
    add = partial(at.add_row, node)
    match node:
        case Layer():
            if node.size is not None and isinstance(node.nodes[0], Layer):
                add(node.nodes[0].name, f"layer[{amount_text(node.size)}]", "")
            _add_layer(node, at)
            if rest := node.fallback:
                add(rest.name, rest.UNIT, "", doc="In place of fields that do not fit")
        case BitStream():
            add(node.name or "(bits)", "bit stream", "the fields up to its padding")
            _add_layer(node.body, replace(at, before=None, after=None))
        case Padding():
            add(node.name, "padding", _padding_text(node), doc=node.doc)
        case Switch(is_condition=True):
            _add_conditional(node, at)
        case Switch():
            add(node.name or "(cases)", "switch", f"by {node.on}, below" + within_text(layer))
            at.tables.extend(_cases(node, at))
        case Repeat(scalar=True, item=Layer(nodes=[Integer() | Real() | Blob() as leaf])):
            add(node.name, f"list of {type_text(leaf)}", extent_text(node, layer), doc=node.doc)
        case Repeat():
            _add_list(node, layer, at)
        case Bits():
            for each in node.members:
                values = values_text(each, at.layers)
                add(each.name, member_text(each, node), values, each.unit, each.doc)
        case Check():
            add(node.name, *check_texts(node, at.layers), doc=node.doc)
        case Integer() | Real() | Blob():
            add(node.name, type_text(node), values_text(node, at.layers), node.unit, node.doc)
        case _:
            assert_never(node)


def _padding_text(node: Padding) -> str:
    text = f"to a multiple of {node.multiple} bytes" if node.multiple > 1 else "to a byte"
    return f"{text}; always {node.fill}" if node.is_checked else text


def _add_conditional(switch: Switch, at: _Position) -> None:
    for layer in (each for each in switch.layers if each.nodes):
        negated = layer is switch.otherwise
        values = [value for value, case in switch.cases.items() if (case is layer) != negated]
        tests = filter(None, (at.condition, _test(switch.on, values, negated)))
        _add_layer(layer, replace(at, condition=" and ".join(tests)))


def _add_list(node: Repeat, layer: Layer, at: _Position) -> None:
    kind, extent, prefix = "group", "", f"{at.prefix}{node.name}."
    if not node.single:
        kind, extent, prefix = "list", extent_text(node, layer), f"{at.prefix}{node.name}[]."
    inner = _Position(None if layer.in_bits else 0, None, prefix, tables=at.tables, items=at.items)
    if at.prefix or not layer.in_bits:
        at.add_row(node, node.name, kind, extent, doc=node.doc)
        _add_layer(node.item, inner)
        return
    # In a bit stream many messages have the same packets, so these get tables of their own.
    if node.item not in at.items:
        own, *cases = _tables(node.item, inner)
        known = list(at.items.values())
        same = next((t for t in known if (t[0].rows, t[1:]) == (own.rows, cases)), None)
        title, number = f"Fields of {node.name}", 1
        while any(each[0].title == title for each in known):
            number += 1
            title = f"Fields of {node.name} ({number})"
        at.items[node.item] = same or [replace(own, title=title), *cases]
    see = f'see "{at.items[node.item][0].title}"'
    at.add_row(node, node.name, kind, "; ".join(filter(None, (extent, see))), doc=node.doc)


def _cases(switch: Switch, at: _Position) -> Iterator[ReferenceTable]:
    """Cases with the same fields share their tables."""
    groups: list[tuple[list[str], list[ReferenceTable]]] = []
    for value, layer in [*switch.cases.items(), ("anything else", switch.otherwise)]:
        if layer is not None and layer.nodes:
            tables = _tables(layer, replace(at, condition=""))
            if same := next((words for words, others in groups if others == tables), None):
                same.append(_word(value))
            else:
                groups.append(([_word(value)], tables))
    selector = switch.on if switch.up else at.prefix + switch.on
    for words, (own, *inner) in groups:
        title = f"When {selector} is {' or '.join(words)}"
        yield replace(own, title=title)
        for each in inner:
            yield replace(each, title=f"{title}, and {each.title.removeprefix('When ')}")
