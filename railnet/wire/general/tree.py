"""Turns a layout into a tree of constructs, each of which both parses and builds.

construct's own `Struct`, `GreedyRange` and `Select` drop what they have read at an error, and the
last two hide the error. The containers here take their place, and record into `context["state"]`.
"""

from collections.abc import Mapping
from contextlib import suppress
from io import SEEK_END
from typing import Any, BinaryIO, assert_never

import construct

from railnet.errors import RailnetError
from railnet.text import find
from railnet.wire.general.decoding import Coverage, Decoding, DecodingScope, LostPositionError
from railnet.wire.general.encoding import Encoding, EncodingScope, no_field
from railnet.wire.general.fields import BitsConstruct, ValueConstruct, peek
from railnet.wire.layout import MAX_TELEGRAM, Bits, Check, Layer, Node, Repeat, Switch, fields_of
from railnet.wire.values import Blob, Integer, Real, Size, range_text


def construct_of(node: Node, *, fills: bool) -> Any:
    """`fills` says that the node must end where its stream does."""
    match node:
        case Blob(size=Size() as size):
            return _Sized(size, node.name, ValueConstruct(node))
        case Integer() | Real() | Blob() | Check():
            return ValueConstruct(node)
        case Bits():
            return BitsConstruct(node)
        case Repeat():
            return _List(node)
        case Switch():
            cases = {key: construct_of(case, fills=fills) for key, case in node.cases.items()}
            other = construct_of(node.otherwise, fills=fills) if node.otherwise else _NoCase()
            return construct.Switch(lambda context: context["state"].selector(node), cases, other)
        case Layer():
            return _layer(node, fills)
    assert_never(node)


def _layer(layer: Layer, fills: bool) -> Any:
    def sized(name: str, inner: Any) -> Any:
        return inner if layer.size is None else _Sized(layer.size, name, inner)

    name = layer.nodes[0].name if layer.nodes else ""
    if (rest := layer.fallback) is None:
        return sized(name, _Row(layer, fills or layer.size is not None))
    plain = ValueConstruct(rest)
    return construct.IfThenElse(
        lambda context: context["_building"] and context["state"].is_given(rest.name),
        sized(rest.name, plain),
        sized(name, _Fallback(construct_of(layer.nodes[0], fills=True), plain)),
    )


class MappingConstruct(construct.Subconstruct):
    """Builds a telegram or list item from its values, and then writes its lengths and codes."""

    def __init__(self, layout: Layer, subcon: Any) -> None:
        super().__init__(subcon)
        self.names = dict.fromkeys(each.name for each in fields_of(layout))

    def _build(self, obj: Any, stream: BinaryIO, context: Any, path: str) -> None:
        state: Encoding = context["state"]
        (given, prefix, scalar), names, outer = obj, self.names, state.scope
        given = {k if k in names else find(str(k), names) or k: v for k, v in given.items()}
        scope = state.scope = EncodingScope(given, prefix, scalar)
        self.subcon._build(None, stream, context, path)
        for pointer in scope.lengths + scope.codes:
            pointer._build(None, stream, context, path)
        for key in given:
            if key not in scope.used:
                raise no_field(f"{prefix}{key}", str(key), scope.used)
        state.scope = outer


class _Row(construct.Construct):
    """The nodes of a layer in order, with the lengths and check codes that cover them."""

    def __init__(self, layer: Layer, fills: bool) -> None:
        super().__init__()
        self.layer, self.fills = layer, fills
        self.subcons = [
            _BeforeTrailer(tail, construct_of(node, fills=True))
            if fills and node.fixed_size is None and tail is not None
            else construct_of(node, fills=False)
            for node, tail in zip(layer.nodes, layer.tails, strict=True)
        ]
        self.computed = list(map(_is_computed, layer.nodes))

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        state: Decoding = context["state"]
        if not (self.layer.name and self.subcons):
            return self._parse_nodes(stream, context, path)
        with state.group(stream, self.layer.name, state.scope.prefix + self.layer.name):
            return self._parse_nodes(stream, context, path)

    def _parse_nodes(self, stream: BinaryIO, context: Any, path: str) -> None:
        starts = {0: stream.tell()}
        try:
            for index, subcon in enumerate(self.subcons, 1):
                subcon._parsereport(stream, context, path)
                starts[index] = stream.tell()
        except LostPositionError:
            if self.fills:  # A length of the whole layer can still be verified.
                ends = {0: starts[0], len(self.subcons): stream.seek(0, SEEK_END)}
                self._verify(stream, context["state"], ends)
            raise
        self._verify(stream, context["state"], starts)

    def _verify(self, stream: BinaryIO, state: Decoding, starts: dict[int, int]) -> None:
        for index, field, over in self.layer.covering:
            is_read = field.name in state.scope.fields
            is_placed = index in starts or isinstance(field, Integer)
            if is_read and is_placed and over.first in starts and over.last + 1 in starts:
                start = starts[over.first]
                state.verify(field, peek(stream, start, starts[over.last + 1]), start)

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        scope: EncodingScope = context["state"].scope
        starts, later = [stream.tell()], []
        for node, subcon, computed in zip(
            self.layer.nodes, self.subcons, self.computed, strict=True
        ):
            if computed:
                later.append((node, construct.Pointer(starts[-1], subcon)))
                stream.write(bytes(node.fixed_size or 0))
            else:
                subcon._build(None, stream, context, path)
            starts.append(stream.tell())
        for node, pointer in later:
            (scope.codes if isinstance(node, Check) else scope.lengths).append(pointer)
        for _index, field, over in self.layer.covering:
            scope.covered[field] = starts[over.first], starts[over.last + 1]


def _is_computed(node: Node) -> bool:
    if isinstance(node, Bits):
        return any(member.computed for member in node.members)
    return isinstance(node, Check) or (isinstance(node, Integer) and node.computed)


class _Filled(construct.Subconstruct):
    """Reports the bytes of the stream that its content leaves unread."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        self.subcon._parsereport(stream, context, path)
        context["state"].expect_end(stream)


class _Region(construct.Subconstruct):
    """Parses its content from a part of the stream, whose size is in `context["size"]`."""

    def __init__(self, subcon: Any) -> None:
        super().__init__(subcon)
        self.region = construct.FixedSized(construct.this.size, _Filled(subcon))


class _Sized(_Region):
    """Content whose size is fixed, or is held by an earlier field."""

    def __init__(self, size: int | Size, label: str, subcon: Any) -> None:
        super().__init__(subcon)
        self.size, self.label = size, label

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        state: Decoding = context["state"]
        start = stream.tell()
        size = context["size"] = state.amount(self.size, start)
        try:
            self.region._parsereport(stream, context, path)
        except (construct.StreamError, construct.PaddingError):
            raise state.too_short(stream, self.label or "the layer", start, size) from None
        if isinstance(self.size, Size):
            slot = state.scope.slots[self.size.field]
            state.coverages.append(Coverage(None, slot, start, start + size))

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        start = stream.tell()
        self.subcon._build(None, stream, context, path)
        context["state"].note_size(self.size, stream.tell() - start, "bytes", self.label)


class _BeforeTrailer(_Region):
    """Content up to a trailer of fixed size, which is read even if the content is damaged."""

    def __init__(self, trailer: int, subcon: Any) -> None:
        super().__init__(subcon)
        self.trailer = trailer

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        start = stream.tell()
        context["size"] = max(stream.seek(0, SEEK_END) - start - self.trailer, 0)
        stream.seek(start)
        try:
            self.region._parsereport(stream, context, path)
        except LostPositionError:
            if context["state"].is_trial:
                raise


class _Fallback(construct.Subconstruct):
    """Content that is read as plain bytes if it does not fit."""

    def __init__(self, subcon: Any, plain: ValueConstruct) -> None:
        super().__init__(_Filled(subcon))
        self.plain = plain

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        start = stream.tell()
        with suppress(LostPositionError), context["state"].trial():
            self.subcon._parsereport(stream, context, path)
            return
        stream.seek(start)
        self.plain._parsereport(stream, context, path)


class _NoCase(construct.Construct):
    """The default of a switch with no `otherwise`: it cannot be read, and builds nothing."""

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        raise LostPositionError(stream.tell())

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        pass


class _List(construct.Subconstruct):
    """A counted list, or one that runs to the end of the stream."""

    def __init__(self, node: Repeat) -> None:
        super().__init__(MappingConstruct(node.item, construct_of(node.item, fills=False)))
        self.node = node

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        state: Decoding = context["state"]
        node, start, where = self.node, stream.tell(), state.scope.prefix + self.node.name
        count = None if node.count is None else state.amount(node.count, start)
        end = stream.seek(0, SEEK_END)
        stream.seek(start)
        items = state.scope.fields[node.name] = []
        with state.group(stream, node.name, where):
            while stream.tell() < end if count is None else len(items) < count:
                self._parse_item(items, where, stream, context)
        count = len(items) if count is None else count
        if not node.minimum <= count <= node.maximum:
            text = range_text(f"{node.name} has {count} items", count, node.minimum, node.maximum)
            state.report("out-of-range", text, where, start)

    def _parse_item(self, items: list[Any], where: str, stream: BinaryIO, context: Any) -> None:
        state: Decoding = context["state"]
        name, outer = f"[{len(items)}]", state.scope
        inner = state.scope = DecodingScope(f"{where}{name}.")
        try:
            if self.node.scalar:
                self.subcon._parsereport(stream, context, where)
                state.positions[-1].name, state.positions[-1].path = name, where + name
            else:
                with state.group(stream, name, where + name, inner.messages):
                    self.subcon._parsereport(stream, context, where)
        except LostPositionError:
            items += [inner.fields] if inner.fields else []
            raise
        finally:
            state.scope = outer
        items.append(inner.fields[self.node.name] if self.node.scalar else inner.fields)

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        state: Encoding = context["state"]
        node, where = self.node, state.use(self.node.name)
        items = state.items(node, where)
        for index, item in enumerate(items):
            if not isinstance(item, Mapping):
                if not node.scalar:
                    names = ", ".join(each.name for each in fields_of(node.item))
                    raise RailnetError(f"{where}[{index}]: has the fields {names}")
                item = {node.name: item}
            self.subcon._build((item, f"{where}[{index}].", node.scalar), stream, context, path)
            # Checked for each item, as lists within lists could otherwise take for ever.
            if stream.tell() > MAX_TELEGRAM:
                raise RailnetError(
                    f"{where}: takes a telegram past the limit of {MAX_TELEGRAM} bytes"
                )
        state.note_size(node.count, len(items), "items", node.name)
