"""What a layout says about the first bytes and the size of its telegrams."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise, takewhile
from math import log2

from railnet.wire import Codec
from railnet.wire.fields.values import Blob, FieldRange, Integer
from railnet.wire.layout import MAX_TELEGRAM, Layer, Node, Switch, head_of

_MAX_HEAD, _MAX_GAP = 24, 8
"""The head ends after so many bytes, or after so many in a row that may have any value."""


def byte_class(values: Iterable[int]) -> bytes:
    """A regular expression for any one of these bytes."""
    return b"[%s]" % b"".join(b"\\x%02x" % value for value in values)


class HeadPattern:
    """The values that bytes at fixed offsets from the start of a telegram can have."""

    def __init__(self, allowed: dict[int, Collection[int]]) -> None:
        offsets = [-1, *sorted(allowed)]
        pairs = takewhile(lambda pair: pair[1] - pair[0] <= _MAX_GAP + 1, pairwise(offsets))
        allowed = {offset: allowed[offset] for _, offset in pairs if offset < _MAX_HEAD}
        self.allowed = [(offset, bytes(sorted(values))) for offset, values in allowed.items()]
        # Zeros are common in any data, so they prove less.
        self._bytes = [
            (offset, frozenset(values), 4 if set(values) == {0} else 8 - log2(len(values)))
            for offset, values in sorted(allowed.items())
        ]
        self.bits = sum(bits for _, _, bits in self._bytes)
        """Random bytes match it once in 2**bits tries."""
        self._first = self._bytes[0][0] if self._bytes else 0
        self.size = self._bytes[-1][0] + 1 if self._bytes else 1
        self._parts = [byte_class(allowed[i]) if i in allowed else b"." for i in range(self.size)]
        self.followed_by = b""
        """A regular expression for what comes after it in a valid telegram, or the start of one."""
        self.match = re.compile(b"".join(self._parts), re.DOTALL).match

    @cached_property
    def _whole(self) -> re.Pattern[bytes]:
        return re.compile(b"".join((*self._parts[self._first :], self.followed_by)), re.DOTALL)

    @cached_property
    def _partial(self) -> re.Pattern[bytes]:
        nested = b"(?:".join(self._parts[:-1]) + b")?" * (self.size - 2)
        return re.compile(nested + rb"\Z", re.DOTALL)

    def starts(self, data: bytearray, start: int, end: int) -> list[int]:
        """The positions in a range at which it matches, or still may when more bytes come."""
        found, at = [], start + self._first
        while match := self._whole.search(data, at, end + self.size - 1):
            at = match.start() + 1
            found.append(match.start() - self._first)
        at = max(start, len(data) - self.size + 1)
        while at < end and (match := self._partial.search(data, at)) and match.start() < end:
            at = match.start() + 1
            found.append(match.start())
        return found

    def compare(self, data: bytearray, start: int, end: int) -> tuple[float, int]:
        """For the bytes before `end`: the bits that match, and the number of bytes that do not."""
        matched, wrong = 0.0, 0
        for offset, values, bits in self._bytes:
            if start + offset >= end:
                break
            if data[start + offset] in values:
                matched += bits
            else:
                wrong += 1
        return matched, wrong


def head_of_any(starts: Collection[bytes], offset: int = 0) -> dict[int, Collection[int]]:
    """The values of each byte, where any one of `starts` may stand at `offset`."""
    return {at: set(column) for at, column in enumerate(zip(*starts, strict=False), offset)}


def head_of_layout(codec: Codec) -> dict[int, Collection[int]]:
    """The values of each byte, from constants, closed enums and a length that cannot vary."""
    layout = codec.layout
    size = None if codec.variants else layout.fixed_size
    whole = FieldRange(0, len(layout.nodes) - 1)
    allowed: dict[int, Collection[int]] = {}
    for offset, node in head_of(layout):
        if isinstance(node, Blob) and node.const is not None:
            allowed |= head_of_any([node.const], offset)
        elif isinstance(node, Integer) and node.fixed_size:
            raws: Collection[int] = ()
            if node.const is not None:
                raws = [node.const]
            elif node.enum and not node.open:
                raws = {*node.names, *node.reserved}
            elif size and node in layout.nodes and node.length_of == whole:
                raws = [] if node.scaled else [size + node.adjust]
            fitting = (raw for raw in raws if raw in node.raw_range)
            values = [
                node.packed(raw).to_bytes(node.fixed_size, node.order, signed=raw < 0)
                for raw in fitting
            ]
            allowed |= head_of_any(values, offset)
    return allowed


def size_limits(node: Node) -> tuple[int, int]:
    """Sizes in bytes that the node is never below and never above."""
    if node.fixed_size is not None:
        return node.fixed_size, node.fixed_size
    if isinstance(node, Layer) and not node.fallback:
        limits = list(map(size_limits, node.nodes))
        return sum(low for low, _ in limits), min(sum(high for _, high in limits), MAX_TELEGRAM)
    if isinstance(node, Switch):
        # A value with no case has no bytes.
        limits = [*map(size_limits, node.layers), *([] if node.otherwise else [(0, 0)])]
        return min(low for low, _ in limits), max(high for _, high in limits)
    if isinstance(node, Blob) and node.maximum is not None and not node.encoding:
        return 0, int(node.maximum)
    return 0, MAX_TELEGRAM
