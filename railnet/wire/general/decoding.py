"""What the constructs record while they parse a telegram: fields, spans and findings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from io import SEEK_END
from math import inf
from typing import Any, BinaryIO

from construct.lib import bytes2bits
from msgspec import Struct

from railnet.text import counted
from railnet.wire.fields.codes import Mac
from railnet.wire.fields.stuffing import Unstuffed
from railnet.wire.fields.values import ByteOrder, Integer, Leaf, Size
from railnet.wire.general.cursor import Cursor
from railnet.wire.layout import Check, Layer, Padding, Switch, head_fields, message_name
from railnet.wire.telegram import TELEGRAM_RULES, Fields, Finding, Slot, Span, Telegram


def left_in(stream: BinaryIO) -> int:
    start = stream.tell()
    return stream.seek(0, SEEK_END) - stream.seek(start)


class LostPositionError(Exception):
    """The start of the next field is unknown. A finding already says why."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class FieldPosition(Struct):
    """A field that was read, with its raw value; or a layer, list or item, with None for both."""

    field: Leaf | Check | Padding | None
    raw: Any
    path: str
    name: str
    depth: int
    slot: Slot

    def span(self) -> Span:
        field, raw = self.field, self.raw
        place = self.path, self.name, self.depth, self.slot.offset, self.slot.size
        number = raw if isinstance(raw, int) else None
        if isinstance(field, Check):
            return Span(*place, field.hex(raw), number, is_code=True)
        if isinstance(field, Padding):
            return Span(*place, raw)
        return Span(*place, field.value(raw), number, field.unit) if field else Span(*place)


class Coverage(Struct):
    """A length field or check code at `slot`, and the bytes `start:end` that it covers."""

    check: Check | None
    slot: Slot
    start: int
    end: int
    counts_bits: bool = False
    inputs: tuple[Slot, ...] = ()
    """The places of the check code's `inputs`."""


@dataclass
class DecodingScope:
    """One mapping of decoded values: the telegram's own, or a list item's."""

    prefix: str = ""
    outer: "DecodingScope | None" = None
    fields: Fields = field(default_factory=dict)
    raws: dict[str, Any] = field(default_factory=dict)
    slots: dict[str, Slot] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)
    """The values of its `message` fields. The last one names the telegram or the item."""


class Decoding(Cursor):
    """The state and result of decoding one telegram. It outlives an error in the parse."""

    def __init__(
        self, codec: str, layout: Layer, reading: Unstuffed, direction: str, trust_keys: bool
    ) -> None:
        super().__init__()
        self._codec, self._layout, self._trust_keys = codec, layout, trust_keys
        self._reading, self.direction = reading, direction
        self.data = reading.data
        """The bytes with no stuffing. `positions`, `coverages` and `findings` refer to these."""
        self.scope = DecodingScope()
        self.findings: list[Finding] = []
        self.positions: list[FieldPosition] = []
        self.coverages: list[Coverage] = []
        self.is_finished = False
        self.is_trial = False
        """True inside a layer that has a fallback."""
        self.slack = 0
        """How many bits at the end of the stream may be padding."""
        self.reach: float = inf
        """The last position that the length field of the present bit stream can cover."""
        self._bits = self._first_bits = b""
        self._depth = 0
        if reading.fault:
            self.report("bad-stuffing", reading.fault[1], None, reading.fault[0])

    def telegram(self, payload: bytes) -> Telegram:
        """The result, with offsets in `payload`: the bytes as they were on the wire."""
        findings = sorted(self.findings, key=lambda finding: TELEGRAM_RULES.index(finding.rule))
        if self._reading.escaped:
            on_wire = self._reading.wire_offset
            findings = [replace(each, offset=on_wire(each.offset or 0)) for each in findings]
        messages = self.scope.messages or ["telegram" if self.is_finished else "invalid"]
        return Telegram(self._codec, messages[-1], self.scope.fields, payload, tuple(findings))

    def spans(self) -> list[Span]:
        """The place of each field on the wire."""
        spans, on_wire = [each.span() for each in self.positions], self._reading.wire_offset
        if not self._reading.escaped:
            return spans
        ends = ((each, on_wire(each.offset), on_wire(each.offset + each.size)) for each in spans)
        return [replace(each, offset=start, size=end - start) for each, start, end in ends]

    def bits(self, size: int) -> bytes:
        """The first bytes of `data` with a byte for each bit. A list asks again for each item."""
        if len(self._first_bits) != 8 * size:
            self._bits = self._bits or bytes2bits(self.data)
            self._first_bits = self._bits[: 8 * size]
        return self._first_bits

    def slot(self, start: int, end: int, order: ByteOrder = "big") -> Slot:
        """The place between two positions of the stream."""
        if self.step == 1:
            return Slot(start, end - start, order, 0, 8 * (end - start))
        size = -(-end // 8) - start // 8 if end > start else 0
        return Slot(start // 8, size, "big", -end % 8 if size else 0, end - start)

    def report(self, rule: str, text: str, path: str | None, position: int) -> None:
        self.findings.append(Finding(rule, "error", text, path, position // self.step))

    def too_short(self, stream: BinaryIO, name: str, start: int, size: int) -> LostPositionError:
        path, left = self.scope.prefix + name, stream.seek(0, SEEK_END) - start
        needs = self._amount_text(size)
        self.report("bad-length", f"{path} needs {needs}, with {left} left", path, start)
        return LostPositionError(start)

    def impossible_size(
        self, stream: BinaryIO, name: str, start: int, size: int
    ) -> LostPositionError:
        """The length field `name` gives a size that is negative, or is more than there is."""
        path, left = self.scope.prefix + name, stream.seek(0, SEEK_END) - start
        text = f"asks for {self._amount_text(size)} more, with {left} left"
        text = f"is {self.scope.fields[name]}, less than its own header" if size < 0 else text
        self.report("bad-length", f"{path} {text}", path, self.scope.slots[name].offset * self.step)
        return LostPositionError(start)

    def _amount_text(self, positions: int) -> str:
        return counted(positions, "byte" if self.step == 1 else "bit", separator="")

    def has_more(self, stream: BinaryIO) -> bool:
        return left_in(stream) > self.slack

    def expect_end(self, stream: BinaryIO) -> None:
        if self.has_more(stream):
            start = stream.tell()
            left = self._amount_text(stream.seek(0, SEEK_END) - start)
            self.report("bad-length", f"{left} left over", None, start)

    def selector(self, switch: Switch) -> Any:
        scope = self.scope
        for _ in range(switch.up):
            scope = scope.outer or DecodingScope()
        return scope.fields.get(switch.on)

    def amount(self, size: int | Size, offset: int) -> int:
        """A size or count, from the definition or from an earlier field."""
        if isinstance(size, int):
            return size
        if not isinstance(self.scope.fields.get(size.field), int | float):
            raise LostPositionError(offset)
        return int(self.scope.fields[size.field]) - size.adjust

    def record(self, node: Leaf | Check, raw: Any, slot: Slot) -> None:
        """Store a field that was read, and check its value."""
        scope, path = self.scope, self.scope.prefix + node.name
        scope.slots[node.name], scope.raws[node.name] = slot, raw
        self.positions.append(FieldPosition(node, raw, path, node.name, self._depth, slot))
        if isinstance(node, Check):
            scope.fields[node.name] = raw
            return
        scope.fields[node.name] = node.value(raw)
        if isinstance(node, Integer) and node.role == "message":
            scope.messages.append(message_name(node, raw))
        if problem := node.problem(raw):
            if self.is_trial and isinstance(node, Integer) and node.selects:
                raise LostPositionError(slot.offset * self.step)
            rule, text = problem
            is_head = rule == "bad-constant" and node in head_fields(self._layout)
            self.report("bad-head" if is_head else rule, text, path, slot.offset * self.step)

    def record_padding(self, node: Padding, value: bytes | str, slot: Slot) -> None:
        path = self.scope.prefix + node.name
        self.positions.append(FieldPosition(node, value, path, node.name, self._depth, slot))

    @contextmanager
    def group(
        self, stream: BinaryIO, name: str, path: str, messages: Sequence[str] = ()
    ) -> Iterator[None]:
        """Put a span around the fields read inside. The last of `messages` is added to its name."""
        index, start = len(self.positions), stream.tell()
        end = start
        self._depth += 1
        try:
            yield
            end = stream.tell()
        except LostPositionError as error:
            end = error.offset
            raise
        finally:
            self._depth -= 1
            name, slot = " ".join((name, *messages[-1:])), self.slot(start, max(start, end))
            self.positions.insert(index, FieldPosition(None, None, path, name, self._depth, slot))

    @contextmanager
    def trial(self) -> Iterator[None]:
        """If the fields read inside do not fit, forget them and raise `LostPositionError`."""
        lists: list[list[Any]] = [self.positions, self.coverages, self.scope.messages]
        lengths, kept = list(map(len, lists)), len(self.scope.fields)
        earlier, was_trial = self.findings, self.is_trial
        self.findings, self.is_trial = [], True
        try:
            yield
            if any(finding.rule == "bad-length" for finding in self.findings):
                raise LostPositionError(0)
            earlier += self.findings
        except LostPositionError:
            for each, length in zip(lists, lengths, strict=True):
                del each[length:]
            while len(self.scope.fields) > kept:
                self.scope.fields.popitem()
            raise
        finally:
            self.findings, self.is_trial = earlier, was_trial

    def verify(self, node: Integer | Check, start: int, end: int) -> None:
        """Compare a length field or check code with what lies between two positions."""
        fields, slots = self.scope.fields, self.scope.slots
        if node.name not in fields:
            return
        if isinstance(node, Check):
            if all(each.name in fields for each in node.inputs):
                inputs = tuple(slots[each.name] for each in node.inputs)
                self.coverages.append(Coverage(node, slots[node.name], start, end, inputs=inputs))
                self._verify_code(node, start, end)
            return
        path, slot = self.scope.prefix + node.name, slots[node.name]
        self.note_length(slot, start, end, node.counts_bits)
        if isinstance(fields[node.name], str):
            return  # It is not BCD, and a finding says so.
        declared, step = fields[node.name] - node.adjust, 1 if node.counts_bits else self.step
        if declared * step != end - start:
            actual = f"{end - start} bits" if (end - start) % step else (end - start) // step
            unit = "bit" if node.counts_bits else "byte"
            text = f"{node.name} says {counted(declared, unit, separator='')}, but "
            is_all_there = declared * step == len(self.data) * self.step - start > end - start
            text += "its fields take" if is_all_there else "there are"
            # First, because other length findings follow from this one.
            finding = Finding("bad-length", "error", f"{text} {actual}", path, slot.offset)
            self.findings.insert(0, finding)

    def note_length(self, slot: Slot, start: int, end: int, counts_bits: bool) -> None:
        first, last = start // self.step, -(-end // self.step)
        self.coverages.append(Coverage(None, slot, first, last, counts_bits))

    def _verify_code(self, node: Check, start: int, end: int) -> None:
        path, at = self.scope.prefix + node.name, self.scope.slots[node.name].offset
        raws, found = self.scope.raws, self.scope.fields[node.name]
        if found == (expected := node.compute(self.data[start:end], at - start, raws)):
            return
        if not node.code.trusted or (isinstance(node.code, Mac) and not self._trust_keys):
            text = node.unverified(self._codec)
            self.findings.append(Finding("not-verified", "info", text, path, at))
            return
        # The right MAC is not shown: output is passed around more freely than keys are.
        text = f"is {node.hex(found)}, should be {node.hex(expected)}"
        text = "does not match the content" if isinstance(node.code, Mac) else text
        if start and node.fixed_size > 1 and found == node.compute(self.data[:end], at, raws):
            text += (
                f"; it would be right from byte 0, but its span leaves out the first "
                f"{counted(start, 'byte')}: see `over`"
            )
        self.report("bad-code", f"{node.name} {text}", path, at)
