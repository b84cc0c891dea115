"""The constructs of single fields. `context["state"]` is the `Decoding` or the `Encoding`."""

from typing import Any, BinaryIO, assert_never

import construct

from railnet.errors import RailnetError
from railnet.wire.general.decoding import Decoding
from railnet.wire.general.encoding import Encoding
from railnet.wire.layout import Bits, Check
from railnet.wire.telegram import Slot
from railnet.wire.values import Blob, Integer, Leaf, Real


def _raw_construct(node: Leaf) -> Any:
    """From bytes to the raw value, and back."""
    match node:
        case Integer():
            return construct.BytesInteger(node.fixed_size, node.signed, node.order == "little")
        case Real():
            mark = ">" if node.order == "big" else "<"
            return construct.FormatField(mark, "f" if node.fixed_size == 4 else "d")
        case Blob():
            size = node.fixed_size
            return construct.GreedyBytes if size is None else construct.Bytes(size)
    assert_never(node)


def peek(stream: BinaryIO, start: int, end: int) -> bytes:
    position = stream.tell()
    stream.seek(start)
    data = stream.read(end - start)
    stream.seek(position)
    return data


class ValueConstruct(construct.Subconstruct):
    """A number, bytes or text. It records what it reads, and asks for the value to write."""

    def __init__(self, node: Leaf | Check) -> None:
        self.node, self.leaf = node, node.leaf if isinstance(node, Check) else node
        self.order = "big" if isinstance(self.leaf, Blob) else self.leaf.order
        super().__init__(_raw_construct(self.leaf))

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        state: Decoding = context["state"]
        start = stream.tell()
        try:
            raw = self.subcon._parsereport(stream, context, path)
        except construct.StreamError:
            size = self.node.fixed_size or 0
            raise state.too_short(stream, self.node.name, start, size) from None
        size = stream.tell() - start
        state.record(self.node, raw, Slot(start, size, self.order, 0, 8 * size))

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        state: Encoding = context["state"]
        if isinstance(self.node, Check) and not state.is_forced(state.use(self.node.name)):
            stream.write(self.node.seal(peek(stream, *state.scope.covered[self.node])))
            return
        try:
            self.subcon._build(state.raw(self.leaf), stream, context, path)
        except construct.ConstructError:
            raise RailnetError(f"{state.scope.prefix}{self.node.name}: too large") from None


class BitsConstruct(construct.Subconstruct):
    """Bit fields, which bitstring unpacks and packs. It is imported only when there are some."""

    def __init__(self, node: Bits) -> None:
        data = construct.Bytes(node.fixed_size)
        super().__init__(data if node.order == "big" else construct.ByteSwapped(data))
        self.node = node
        self.format = ", ".join(f"{'ui'[each.signed]}{each.bits}" for each in node.members)

    def _parse(self, stream: BinaryIO, context: Any, path: str) -> None:
        import bitstring

        state: Decoding = context["state"]
        node, start = self.node, stream.tell()
        try:
            data = self.subcon._parsereport(stream, context, path)
        except construct.StreamError:
            raise state.too_short(stream, node.members[0].name, start, node.fixed_size) from None
        raws = bitstring.Bits.from_bytes(data).unpack(self.format)
        for (member, shift), raw in zip(node.shifts.items(), raws, strict=True):
            state.record(member, raw, Slot(start, node.fixed_size, node.order, shift, member.bits))

    def _build(self, _: None, stream: BinaryIO, context: Any, path: str) -> None:
        import bitstring

        raws = map(context["state"].raw, self.node.members)
        self.subcon._build(bitstring.pack(self.format, *raws).to_bytes(), stream, context, path)
