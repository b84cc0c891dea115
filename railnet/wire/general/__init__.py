"""The general decoder and encoder, for any layout. Import it late: construct is slow to load."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from io import BytesIO
from typing import Any

from railnet.errors import RailnetError
from railnet.wire.general.decoding import Decoding, LostPositionError
from railnet.wire.general.encoding import Encoding
from railnet.wire.general.tree import MappingConstruct, construct_of
from railnet.wire.layout import MAX_TELEGRAM, Layer
from railnet.wire.telegram import Span, Telegram


@lru_cache(maxsize=1024)
def _construct(layout: Layer) -> MappingConstruct:
    return MappingConstruct(layout, construct_of(layout, fills=True))


def decode(codec: str, layout: Layer, data: bytes, *, trust_keys: bool = True) -> Decoding:
    """Read as much of any bytes as possible. Never raises."""
    decoding = Decoding(codec, layout, data, trust_keys)
    with suppress(LostPositionError):
        stream = BytesIO(data)
        _construct(layout).parse_stream(stream, state=decoding)
        decoding.expect_end(stream)
        decoding.is_finished = True
    return decoding


def explain(codec: str, layout: Layer, data: bytes) -> tuple[Telegram, list[Span]]:
    decoding = decode(codec, layout, data)
    return decoding.telegram(), [each.span() for each in decoding.positions]


def encode(layout: Layer, fields: Mapping[str, Any], force: Mapping[str, Any]) -> bytes:
    """`force` maps paths such as `items[0].speed` to values that are written unchecked."""
    encoding = Encoding(force)
    data: bytes = _construct(layout).build((fields, "", False), state=encoding)
    encoding.expect_forced_used()
    if len(data) > MAX_TELEGRAM:
        raise RailnetError(f"the telegram has {len(data)} bytes; the limit is {MAX_TELEGRAM}")
    return data
