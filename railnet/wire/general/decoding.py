"""What the constructs record while they parse a telegram: fields, spans and findings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import SEEK_END
from typing import Any, BinaryIO

from msgspec import Struct

from railnet.wire.codes import Mac
from railnet.wire.layout import Check, Layer, Switch, head_fields, message_name
from railnet.wire.telegram import TELEGRAM_RULES, Fields, Finding, Slot, Span, Telegram
from railnet.wire.values import Integer, Leaf, Size


class LostPositionError(Exception):
    """The start of the next field is unknown. A finding already says why."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class FieldPosition(Struct):
    """A field that was read, with its raw value; or a layer, list or item, with None for both."""

    field: Leaf | Check | None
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
        return Span(*place, field.value(raw), number, field.unit) if field else Span(*place)


class Coverage(Struct):
    """A length field or check code at `slot`, and the bytes `start:end` that it covers."""

    check: Check | None
    slot: Slot
    start: int
    end: int


@dataclass
class DecodingScope:
    """One mapping of decoded values: the telegram's own, or a list item's."""

    prefix: str = ""
    fields: Fields = field(default_factory=dict)
    slots: dict[str, Slot] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)
    """The values of its `message` fields. The last one names the telegram or the item."""


def _bytes(count: int) -> str:
    return f"{count} byte{'s' * (count != 1)}"


class Decoding:
    """The state and result of decoding one telegram. It outlives an error in the parse."""

    def __init__(self, codec: str, layout: Layer, data: bytes, trust_keys: bool) -> None:
        self._codec, self._layout, self._data, self._trust_keys = codec, layout, data, trust_keys
        self.scope = DecodingScope()
        self.findings: list[Finding] = []
        self.positions: list[FieldPosition] = []
        self.coverages: list[Coverage] = []
        self.is_finished = False
        self.is_trial = False
        """True inside a layer that has a fallback."""
        self._depth = 0

    def telegram(self) -> Telegram:
        findings = sorted(self.findings, key=lambda finding: TELEGRAM_RULES.index(finding.rule))
        messages = self.scope.messages or ["telegram" if self.is_finished else "invalid"]
        return Telegram(self._codec, messages[-1], self.scope.fields, self._data, tuple(findings))

    def report(self, rule: str, text: str, path: str | None, offset: int) -> None:
        self.findings.append(Finding(rule, "error", text, path, offset))

    def too_short(self, stream: BinaryIO, name: str, start: int, size: int) -> LostPositionError:
        path, left = self.scope.prefix + name, stream.seek(0, SEEK_END) - start
        self.report("bad-length", f"{path} needs {_bytes(size)}, with {left} left", path, start)
        return LostPositionError(start)

    def expect_end(self, stream: BinaryIO) -> None:
        start = stream.tell()
        if left := stream.seek(0, SEEK_END) - start:
            self.report("bad-length", f"{_bytes(left)} left over", None, start)

    def selector(self, switch: Switch) -> Any:
        return self.scope.fields.get(switch.on)

    def amount(self, size: int | Size, offset: int) -> int:
        """A size or count, from the definition or from an earlier field."""
        if isinstance(size, int):
            return size
        if size.field not in self.scope.fields:
            raise LostPositionError(offset)
        return int(self.scope.fields[size.field]) - size.adjust

    def record(self, node: Leaf | Check, raw: Any, slot: Slot) -> None:
        """Store a field that was read, and check its value."""
        scope, path = self.scope, self.scope.prefix + node.name
        scope.slots[node.name] = slot
        self.positions.append(FieldPosition(node, raw, path, node.name, self._depth, slot))
        if isinstance(node, Check):
            scope.fields[node.name] = raw
            return
        scope.fields[node.name] = node.value(raw)
        if isinstance(node, Integer) and node.role == "message":
            scope.messages.append(message_name(node, raw))
        if problem := node.problem(raw):
            if self.is_trial and isinstance(node, Integer) and node.selects:
                raise LostPositionError(slot.offset)
            rule, text = problem
            is_head = rule == "bad-constant" and node in head_fields(self._layout)
            self.report("bad-head" if is_head else rule, text, path, slot.offset)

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
            name, slot = " ".join((name, *messages[-1:])), Slot(start, end - start, "big", 0, 0)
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

    def verify(self, node: Integer | Check, covered: bytes, start: int) -> None:
        """Compare a length field or check code with the bytes that it covers."""
        path, slot = self.scope.prefix + node.name, self.scope.slots[node.name]
        found = self.scope.fields[node.name]
        check = node if isinstance(node, Check) else None
        self.coverages.append(Coverage(check, slot, start, start + len(covered)))
        if isinstance(node, Integer):
            if (declared := found - node.adjust) != len(covered):
                text = f"{node.name} says {_bytes(declared)}, but there are {len(covered)}"
                # First, because other length findings follow from this one.
                self.findings.insert(0, Finding("bad-length", "error", text, path, slot.offset))
        elif found != (expected := node.code.compute(covered)):
            if not node.code.trusted or (isinstance(node.code, Mac) and not self._trust_keys):
                text = node.unverified(self._codec)
                self.findings.append(Finding("not-verified", "info", text, path, slot.offset))
                return
            # The right MAC is not shown: output is passed around more freely than keys are.
            text = f"is {node.hex(found)}, should be {node.hex(expected)}"
            text = "does not match the content" if isinstance(node.code, Mac) else text
            self.report("bad-code", f"{node.name} {text}", path, slot.offset)
