"""The general decoder and encoder, for any layout. Import it late: construct is slow to load."""

from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from itertools import product
from typing import Any

from railnet.errors import RailnetError
from railnet.wire.fields.stuffing import Unstuffed
from railnet.wire.fields.values import DIRECTIONS
from railnet.wire.general.decoding import Decoding, LostPositionError
from railnet.wire.general.encoding import Encoding
from railnet.wire.general.tree import mapping_construct
from railnet.wire.layout import MAX_TELEGRAM, Layer
from railnet.wire.telegram import Span, Telegram


def decode(
    codec: str, layout: Layer, data: bytes, *, trust_keys: bool = True, direction: str | None = None
) -> Decoding:
    """Read as much of any bytes as possible. Never raises.

    Where the stuffing or the direction can be taken in two ways, the one that fits best is kept.
    """
    stuffing, tried = layout.stuffing, []
    directions = [direction] if direction else layout.directions
    readings = stuffing.readings(data) if stuffing else [Unstuffed(data)]
    for way, reading in product(directions, readings):
        decoding = _parse(layout, Decoding(codec, layout, reading, way, trust_keys))
        if stuffing and reading.needs_code and stuffing.unescaped not in decoding.scope.fields:
            continue
        if not decoding.findings:
            return decoding
        tried.append(decoding)
    return min(tried, key=_misfit)


def _parse(layout: Layer, decoding: Decoding) -> Decoding:
    with suppress(LostPositionError):
        stream = BytesIO(decoding.data)
        mapping_construct(layout, fills=True).parse_stream(stream, state=decoding)
        decoding.expect_end(stream)
        decoding.is_finished = True
    return decoding


def measure(layout: Layer, data: bytes, direction: str = DIRECTIONS[0]) -> int | None:
    """The size of the telegram that `data` starts with: 0 if there is none, None if it is cut."""
    decoding, stream = Decoding("", layout, Unstuffed(data), direction, False), BytesIO(data)
    try:
        mapping_construct(layout, fills=False).parse_stream(stream, state=decoding)
    except LostPositionError:
        return None if any(each.rule == "bad-length" for each in decoding.findings) else 0
    return stream.tell()


def _misfit(decoding: Decoding) -> tuple[bool, int, int]:
    errors = [each.rule for each in decoding.findings if each.severity == "error"]
    return "bad-length" in errors, len(errors), len(decoding.findings)


def explain(
    codec: str, layout: Layer, data: bytes, direction: str | None = None
) -> tuple[Telegram, list[Span]]:
    decoding = decode(codec, layout, data, direction=direction)
    return decoding.telegram(data), decoding.spans()


def encode(layout: Layer, fields: Mapping[str, Any], force: Mapping[str, Any]) -> bytes:
    """`force` maps paths such as `items[0].speed` to values that are written unchecked."""
    encoding = Encoding(force)
    data: bytes = mapping_construct(layout, fills=True).build((fields, "", False), state=encoding)
    encoding.expect_forced_used()
    if stuffing := layout.stuffing:
        data = stuffing.stuff(data, has_code=encoding.has_field(stuffing.unescaped))
    if len(data) > MAX_TELEGRAM:
        raise RailnetError(f"the telegram has {len(data)} bytes; the limit is {MAX_TELEGRAM}")
    return data
