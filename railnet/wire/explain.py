"""The thorough decoder: reads what it can of any bytes and says what is wrong, and where."""

from dataclasses import dataclass, replace
from typing import Any

from railnet.wire.codes import Mac
from railnet.wire.layout import (
    Bits,
    Check,
    Layer,
    Node,
    Repeat,
    Switch,
    fields_of,
    head_of,
    message_name,
)
from railnet.wire.primitives import construct_of, unpack_bits
from railnet.wire.telegram import TELEGRAM_RULES, Fields, Finding, Span, Telegram
from railnet.wire.values import Blob, Integer, Leaf, Size, range_text


class _LostError(Exception):
    """It is not known where the next field starts. A finding already says why."""


@dataclass(frozen=True)
class _Scope:
    fields: Fields
    names: list[str]
    """What its `message` fields say; the last one names the telegram or the list item."""
    prefix: str = ""
    depth: int = 0


def explain(codec: str, layout: Layer, data: bytes) -> tuple[Telegram, list[Span]]:
    reader = _Reader(codec, layout, data)
    scope, message = _Scope({}, []), "telegram"
    try:
        reader.filled(layout, scope, len(data))
    except _LostError:
        message = "invalid"
    findings = sorted(reader.findings, key=lambda finding: TELEGRAM_RULES.index(finding.rule))
    message = scope.names[-1] if scope.names else message
    return Telegram(codec, message, scope.fields, data, tuple(findings)), reader.spans


def _bytes(count: int) -> str:
    return f"{count} byte{'s' * (count != 1)}"


class _Reader:
    def __init__(self, codec: str, layout: Layer, data: bytes) -> None:
        self.findings: list[Finding] = []
        self.spans: list[Span] = []
        self._codec = codec
        self._layout = layout
        self._data = data
        self._at = 0
        self._attempts = 0

    def _report(self, rule: str, text: str, path: str | None, offset: int) -> None:
        self.findings.append(Finding(rule, "error", text, path, offset))

    def filled(self, node: Node, scope: _Scope, end: int) -> None:
        """Read a node that must end exactly at `end`."""
        self._node(node, scope, end, exact=True)
        self._left_over(end)

    def _left_over(self, end: int) -> None:
        if self._at < end:
            self._report("bad-length", f"{_bytes(end - self._at)} left over", None, self._at)
            self._at = end

    def _node(self, node: Node, scope: _Scope, end: int, *, exact: bool) -> None:
        match node:
            case Layer():
                self._layer(node, scope, end, exact=exact)
            case Switch():
                if (layer := node.case(scope.fields.get(node.on))) is None:
                    raise _LostError
                self._layer(layer, scope, end, exact=exact)
            case Repeat():
                self._list(node, scope, end)
            case Bits():
                start = self._at
                data = self._take(node.fixed_size, scope.prefix + node.members[0].name, end)
                for member, raw in zip(node.members, unpack_bits(node, data), strict=True):
                    self._record(member, raw, scope, start)
            case _:
                self._single(node, scope, end)

    def _take(self, size: int, path: str, end: int) -> bytes:
        start = self._at
        if not 0 <= size <= end - start:
            text = f"{path} needs {_bytes(size)}, with {end - start} left"
            self._report("bad-length", text, path, start)
            raise _LostError
        self._at += size
        return self._data[start : self._at]

    def _number(self, size: int | Size, scope: _Scope) -> int:
        if isinstance(size, int):
            return size
        if size.field not in scope.fields:
            raise _LostError
        return int(scope.fields[size.field]) - size.adjust

    def _single(self, node: Leaf | Check, scope: _Scope, end: int) -> None:
        start, path = self._at, scope.prefix + node.name
        if isinstance(node, Blob):
            size = end - start if node.size is None else self._number(node.size, scope)
            self._record(node, self._take(size, path, end), scope, start)
            return
        data = self._take(node.fixed_size, path, end)
        if not isinstance(node, Check):
            self._record(node, construct_of(node).parse(data), scope, start)
            return
        raw = None if isinstance(node.code, Mac) else construct_of(node).parse(data)
        scope.fields[node.name] = data if raw is None else raw
        shown = data.hex() if raw is None else f"0x{raw:0{2 * len(data)}x}"
        span = Span(path, node.name, scope.depth, start, len(data), shown, raw, is_code=True)
        self.spans.append(span)

    def _record(self, leaf: Leaf, raw: Any, scope: _Scope, start: int) -> None:
        path = scope.prefix + leaf.name
        value = scope.fields[leaf.name] = leaf.value(raw)
        number = raw if isinstance(leaf, Integer) else None
        span = Span(path, leaf.name, scope.depth, start, self._at - start, value, number, leaf.unit)
        self.spans.append(span)
        if isinstance(leaf, Integer) and leaf.role == "message":
            scope.names.append(message_name(leaf, raw))
        if problem := leaf.problem(raw):
            if self._attempts and isinstance(leaf, Integer) and leaf.selects:
                raise _LostError
            rule, text = problem
            if rule == "bad-constant" and any(
                leaf in fields_of(node) for _, node in head_of(self._layout)
            ):
                rule = "bad-head"
            self._report(rule, text, path, start)

    def _open(self, name: str, path: str, scope: _Scope) -> int:
        self.spans.append(Span(path, name, scope.depth, self._at, 0))
        return len(self.spans) - 1

    def _close(self, index: int) -> None:
        self.spans[index] = replace(self.spans[index], size=self._at - self.spans[index].offset)

    def _layer(self, layer: Layer, scope: _Scope, end: int, *, exact: bool) -> None:
        if layer.size is not None:
            start = self._at
            name = layer.nodes[0].name or "the layer"
            self._take(self._number(layer.size, scope), scope.prefix + name, end)
            self._at, end, exact = start, self._at, True
        if layer.fallback:
            self._attempt(layer, layer.fallback, scope, end)
            return
        if not (layer.name and layer.nodes):
            self._row(layer, scope, end, exact=exact)
            return
        span = self._open(layer.name, scope.prefix + layer.name, scope)
        try:
            self._row(layer, replace(scope, depth=scope.depth + 1), end, exact=exact)
        finally:
            self._close(span)

    def _attempt(self, layer: Layer, fallback: Blob, scope: _Scope, end: int) -> None:
        """Read the layer's nodes; if they do not fit, take all that back and read plain bytes."""
        start, findings, fields = self._at, self.findings, len(scope.fields)
        spans, names = len(self.spans), len(scope.names)
        self.findings = []
        self._attempts += 1
        try:
            self.filled(layer.nodes[0], scope, end)
            fits = all(finding.rule != "bad-length" for finding in self.findings)
        except _LostError:
            fits = False
        self._attempts -= 1
        self.findings = findings + self.findings if fits else findings
        if not fits:
            self._at = start
            del self.spans[spans:], scope.names[names:]
            while len(scope.fields) > fields:
                scope.fields.popitem()
            self._single(fallback, scope, end)

    def _row(self, layer: Layer, scope: _Scope, end: int, *, exact: bool) -> None:
        starts = []
        try:
            for node, tail in zip(layer.nodes, layer.tails, strict=True):
                starts.append(self._at)
                if node.fixed_size is None and exact and tail is not None:
                    self._anchored(node, scope, max(self._at, end - tail))
                else:
                    self._node(node, scope, end, exact=False)
        except _LostError:
            if exact:
                self._verify(layer, scope, {0: starts[0], len(layer.nodes): end})
            raise
        if layer.size is not None:
            self._left_over(end)
        self._verify(layer, scope, dict(enumerate([*starts, self._at])))

    def _anchored(self, node: Node, scope: _Scope, end: int) -> None:
        """What follows is found from the end, so the check code is read whatever happens here."""
        try:
            self.filled(node, scope, end)
        except _LostError:
            if self._attempts:
                raise
            self._at = end

    def _list(self, node: Repeat, scope: _Scope, end: int) -> None:
        start, path = self._at, scope.prefix + node.name
        count = None if node.count is None else self._number(node.count, scope)
        items = scope.fields[node.name] = []
        span = self._open(node.name, path, scope)
        try:
            while self._at < end if count is None else len(items) < count:
                items.append(self._item(node, scope, len(items), end, items))
        finally:
            self._close(span)
        count = len(items) if count is None else count
        if not node.minimum <= count <= node.maximum:
            text = range_text(f"{node.name} has {count} items", count, node.minimum, node.maximum)
            self._report("out-of-range", text, path, start)

    def _item(self, node: Repeat, scope: _Scope, index: int, end: int, items: list[Any]) -> Any:
        path = f"{scope.prefix}{node.name}[{index}]"
        inner = _Scope({}, [], f"{path}.", scope.depth + 1)
        if node.scalar:
            self._row(node.item, inner, end, exact=False)
            self.spans[-1] = replace(self.spans[-1], path=path, name=f"[{index}]")
            return inner.fields[node.name]
        span = self._open(f"[{index}]", path, inner)
        try:
            self._row(node.item, replace(inner, depth=inner.depth + 1), end, exact=False)
        except _LostError:
            items += [inner.fields] if inner.fields else []
            raise
        finally:
            self._close(span)
            if inner.names:
                self.spans[span] = replace(self.spans[span], name=f"[{index}] {inner.names[-1]}")
        return inner.fields

    def _verify(self, layer: Layer, scope: _Scope, starts: dict[int, int]) -> None:
        """Hold lengths and check codes against the bytes they cover, where those are known."""
        for index, node in enumerate(layer.nodes):
            for field in node.members if isinstance(node, Bits) else [node]:
                over = getattr(field, "over", None) or getattr(field, "length_of", None)
                if over is None or field.name not in scope.fields:
                    continue
                if over.first not in starts or over.last + 1 not in starts:
                    continue
                covered = self._data[starts[over.first] : starts[over.last + 1]]
                if isinstance(field, Integer):
                    self._verify_length(field, len(covered), scope)
                elif isinstance(field, Check) and index in starts:
                    self._verify_code(field, covered, scope, starts[index])

    def _verify_length(self, field: Integer, actual: int, scope: _Scope) -> None:
        path = scope.prefix + field.name
        if (declared := scope.fields[field.name] - field.adjust) != actual:
            offset = next(span.offset for span in reversed(self.spans) if span.path == path)
            text = f"{field.name} says {_bytes(declared)}, but there are {actual}"
            # Ahead of other length findings, which follow from this one.
            self.findings.insert(0, Finding("bad-length", "error", text, path, offset))

    def _verify_code(self, check: Check, covered: bytes, scope: _Scope, offset: int) -> None:
        path = scope.prefix + check.name
        found, expected = scope.fields[check.name], check.code.compute(covered)
        if found == expected:
            return
        if not check.code.trusted:
            text = check.unverified(self._codec)
            self.findings.append(Finding("not-verified", "info", text, path, offset))
        elif isinstance(expected, bytes):
            # The right MAC is not shown: output is passed around more freely than keys are.
            self._report("bad-code", f"{check.name} does not match the content", path, offset)
        else:
            digits = 2 + 2 * check.fixed_size
            text = f"{check.name} is {found:#0{digits}x}, should be {expected:#0{digits}x}"
            self._report("bad-code", text, path, offset)
