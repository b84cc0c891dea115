"""One telegram as a line, as a tree of fields, or as a JSON row."""

from collections.abc import Iterable, Iterator
from typing import Any

from railnet.display.terminal import SEVERITY_COLOURS, Painter, table
from railnet.text import printable
from railnet.wire import Codec, Finding, Span, Telegram

_HEX_SHOWN = 8


def format_value(value: Any) -> str:
    match value:
        case str():
            return value if value.replace("-", "_").isidentifier() else repr(value)
        case bool():
            return "true" if value else "false"
        case bytes():
            return value.hex() or "''"
        case list():
            return f"[{', '.join(map(format_value, value))}]"
        case dict():
            return f"{{{' '.join(f'{key}={format_value(each)}' for key, each in value.items())}}}"
    return str(value)


def format_finding(finding: Finding, paint: Painter) -> str:
    where = "" if finding.offset is None else f" (byte {finding.offset})"
    text = f"{finding.severity} {finding.rule}: {printable(finding.text)}{where}"
    return paint(text, SEVERITY_COLOURS[finding.severity])


def field_tree(codec: Codec, payload: bytes, paint: Painter) -> Iterator[str]:
    return span_tree(*codec.explain(payload), paint)


def span_tree(telegram: Telegram, spans: list[Span], paint: Painter) -> Iterator[str]:
    """Each layer and field with its offset and bytes; those at fault are marked with `!`."""
    payload = telegram.payload
    faults = {finding.field for finding in telegram.findings if finding.severity == "error"}
    rows = [_row(span, payload, span.path in faults) for span in spans]
    end = 0
    for span in sorted((each for each in spans if each.value is not None), key=lambda s: s.offset):
        rows += _unread(payload, end, span.offset)
        end = max(end, span.offset + span.size)
    rows += _unread(payload, end, len(payload))
    if telegram.valid:
        rows = [(" ", *row[1:]) for row in rows]  # The snap length cut a field: no fault.
    rows.sort(key=lambda row: row[1])
    for (mark, _, data, _), line in zip(rows, table(rows, right=[1]), strict=True):
        style = None if data else "bold"
        yield paint(line, "red" if mark == "!" else style)
    for finding in telegram.findings:
        yield f"   {format_finding(finding, paint)}"


def _hex(data: bytes) -> str:
    shown = data[:_HEX_SHOWN].hex(" ")
    return f"{shown} .." if len(data) > _HEX_SHOWN else shown


def _row(span: Span, payload: bytes, at_fault: bool) -> tuple[str, int, str, str]:
    label = "  " * span.depth + printable(span.name)
    mark = "!" if at_fault else " "
    if span.value is None:
        return mark, span.offset, "", label
    value = span.value if span.is_code else format_value(span.value)
    text = f"{label}: {value} "
    if not isinstance(span.value, str):  # A special value, such as `unknown`, has no unit.
        text += printable(span.unit)
    return mark, span.offset, _hex(payload[span.offset : span.offset + span.size]), text


def _unread(payload: bytes, start: int, end: int) -> list[tuple[str, int, str, str]]:
    return [("!", start, _hex(payload[start:end]), "(not read)")] if start < end else []


def finding_row(finding: Finding) -> dict[str, Any]:
    row: dict[str, Any] = {"rule": finding.rule, "severity": finding.severity, "text": finding.text}
    if finding.offset is not None:
        row |= {"field": finding.field, "offset": finding.offset}
    return row


def json_row(telegram: Telegram, findings: Iterable[Finding] | None = None) -> dict[str, Any]:
    """For `msgspec.json.encode`. Bytes become hex, and a float that is no number becomes null."""
    return {
        "codec": telegram.codec,
        "message": telegram.message,
        "fields": _hexed(telegram.fields),
        "payload": telegram.payload.hex(),
        "findings": [finding_row(each) for each in findings or telegram.findings],
    }


def _hexed(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: v if type(v) in (int, str) else _hexed(v) for k, v in value.items()}
    if isinstance(value, list):
        return [_hexed(each) for each in value]
    return value.hex() if isinstance(value, bytes) else value
