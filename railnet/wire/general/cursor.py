"""Where the general decoder or encoder is: in which layers, and in which kind of stream."""

from typing import NamedTuple

from railnet.wire.fields.values import Integer
from railnet.wire.layout import Check, Layer

Starts = dict[int, int]
"""The position of each node of a layer by its index, and after them that of the layer's end."""


class OpenRow(NamedTuple):
    """A layer that has begun, and the lengths and codes whose spans are known once it ends."""

    starts: Starts
    waiting: list[tuple[Integer | Check, Starts, int, Starts, int]]


class Cursor:
    """Follows the layers, so that a span can reach from an inner one into those around it."""

    def __init__(self) -> None:
        self.rows: list[OpenRow] = []
        self.step = 1
        """The positions of the stream in one byte: 8 inside a bit stream."""

    def open_row(self, position: int) -> Starts:
        self.rows.append(OpenRow({0: position}, []))
        return self.rows[-1].starts

    def close_row(self, layer: Layer) -> list[tuple[Integer | Check, int, int]]:
        """Each length and code whose span is now known, with its start and end."""
        rows = self.rows
        for _, field, over in layer.covering:
            first, last = rows[-1 - over.first_up], rows[-1 - over.last_up]
            last.waiting.append((field, first.starts, over.first, last.starts, over.last + 1))
        return [
            (field, starts[first], ends[end])
            for field, starts, first, ends, end in rows.pop().waiting
            if first in starts and end in ends
        ]
