"""Works out from a layout which field gives the size of a whole telegram."""

from dataclasses import dataclass

from railnet.wire.fields.values import Blob, FieldRange, Integer, Size
from railnet.wire.layout import Bits, BitStream, Layer, Node, Repeat, bits_in
from railnet.wire.telegram import Slot


@dataclass(frozen=True, slots=True)
class LengthField:
    """A field at a fixed place: a telegram has `value * unit + rest` bits."""

    field: Integer
    slot: Slot
    unit: int
    rest: int

    @property
    def needs(self) -> int:
        return self.slot.offset + self.slot.size

    def total(self, data: bytearray, at: int) -> int:
        """The bytes in the telegram that starts at `at`; 0 if the field holds no number."""
        value = self.field.value(self.slot.read(data[at : at + self.needs]))
        bits = int(value) * self.unit + self.rest if isinstance(value, int | float) else 0
        return (bits + 7) // 8


class _Row:
    """The fields of a layout in one row, with nested layers opened."""

    def __init__(self, layout: Layer) -> None:
        self.nodes: list[Node] = []
        self.bits: list[int | None] = []
        self.slots: dict[Integer, Slot] = {}
        """The places of the numbers that come before anything of varying size."""
        self._enclosing: dict[Integer, list[list[int]]] = {}
        self._add_layer(layout, [], False)

    def _add_layer(self, layer: Layer, outer: list[list[int]], in_bits: bool) -> None:
        starts: list[int] = []
        for node in layer.nodes:
            starts.append(len(self.nodes))
            if isinstance(node, BitStream):
                self._add_layer(node.body, [starts, *outer], True)
            elif isinstance(node, Layer) and node.size is None and not node.fallback:
                self._add_layer(node, [starts, *outer], in_bits)
            else:
                self._add(node, [starts, *outer], in_bits)
        starts.append(len(self.nodes))

    def _add(self, node: Node, enclosing: list[list[int]], in_bits: bool) -> None:
        if isinstance(node, Integer | Bits) and None not in self.bits:
            offset, bit = divmod(sum(filter(None, self.bits)), 8)
            if isinstance(node, Bits):
                for member, shift in node.shifts.items():
                    slot = Slot(offset, node.fixed_size, node.order, shift, member.bits)
                    self.slots[member] = slot
                    self._enclosing[member] = enclosing
            else:
                size, order = (bit + node.bits + 7) // 8, "big" if in_bits else node.order
                self.slots[node] = Slot(offset, size, order, -(bit + node.bits) % 8, node.bits)
                self._enclosing[node] = enclosing
        self.nodes.append(node)
        if isinstance(node, Integer):
            self.bits.append(bits_in(node)[0])
        else:
            self.bits.append(None if in_bits or node.fixed_size is None else 8 * node.fixed_size)

    def span(self, field: Integer, covered: FieldRange) -> slice:
        layers = self._enclosing[field]
        start = layers[covered.first_up][covered.first]
        return slice(start, layers[covered.last_up][covered.last + 1])

    def length(self, field: Integer, span: slice, unit: int, adjust: int) -> LengthField | None:
        """None unless all that lies outside the span has a fixed size."""
        outside = self.bits[: span.start] + self.bits[span.stop :]
        if None in outside:
            return None
        rest = sum(filter(None, outside)) - adjust * unit
        return LengthField(field, self.slots[field], unit, rest)


def length_field(layout: Layer) -> LengthField | None:
    row = _Row(layout)
    for field in row.slots:
        if covered := field.length_of:
            unit = 1 if field.counts_bits else 8
            if found := row.length(field, row.span(field, covered), unit, field.adjust):
                return found
    named = {field.name: field for field in row.slots}
    for index, node in enumerate(row.nodes):
        size, unit = None, 0
        if isinstance(node, Blob | Layer) and isinstance(node.size, Size):
            size, unit = node.size, 1 if node.size.in_bits else 8
        elif isinstance(node, Repeat) and isinstance(node.count, Size):
            size, unit = node.count, 8 * (node.item.fixed_size or 0)
        if size and unit and size.field in named:
            return row.length(named[size.field], slice(index, index + 1), unit, size.adjust)
    return None
