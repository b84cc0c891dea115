"""Telegrams from `field=value` words, as typed at a command line."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from railnet.errors import RailnetError
from railnet.text import find, fold, shorten
from railnet.wire.codec import Codec
from railnet.wire.telegram import Fields

MAX_INDEX = 9_999
_PART = re.compile(r"([\w-]+)(?:\[(\d{1,4})\])?")


def parse_assignments(words: Iterable[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for word in words:
        path, equals, value = word.partition("=")
        if not equals or not all(map(_PART.fullmatch, path.split("."))):
            raise RailnetError(
                f"{shorten(word)!r} is not like field=value or items[0].field=value "
                f"(with an index up to {MAX_INDEX})"
            )
        if fold(path) in map(fold, values):
            raise RailnetError(f"{path} is given twice")
        values[path] = value
    return values


def assign(fields: Fields, path: str, value: Any | None) -> None:
    """Set `items[2].speed`, making lists, items and groups as needed. None only makes them."""
    first, _, rest = path.partition(".")
    match = _PART.fullmatch(first)
    if match is None:
        raise RailnetError(f"{path}: is not like field, group.field or items[0].field")
    name = find(match[1], fields) or match[1]
    if rest and match[2] is None:
        if not isinstance(fields.setdefault(name, {}), dict):
            raise RailnetError(f"{path}: {name} is given both whole and by its parts")
        assign(fields[name], rest, value)
        return
    if match[2] is None:
        if value is not None:
            fields[name] = value
        return
    items, index = fields.setdefault(name, []), int(match[2])
    if isinstance(items, list):
        items += ({} for _ in range(index + 1 - len(items)))
    if not isinstance(items, list) or (rest and not isinstance(items[index], dict)):
        raise RailnetError(f"{path}: {name} is given both whole and by its parts")
    if rest:
        assign(items[index], rest, value)
    elif value is not None:
        items[index] = value


def encode_typed(codec: Codec, message: str, words: Iterable[str], *, force: bool = False) -> bytes:
    """Without `force`, a value that the encoder would work out differently is refused."""
    values = parse_assignments(words)
    fields: Fields = {}
    for path, value in values.items():
        assign(fields, path, None if force else value)
    if force:
        with suppress(RailnetError):
            return codec.encode(message, fields, values)
        # Some fields exist only if the typed values choose their cases too.
        for path, value in values.items():
            assign(fields, path, value)
        return codec.encode(message, fields, values)
    payload = codec.encode(message, fields)
    for path, value in values.items():
        if codec.encode(message, fields, {path: value}) != payload:
            raise RailnetError(
                f"{path} is fixed or worked out, and is not {value} here; --force writes it anyway"
            )
    return payload
