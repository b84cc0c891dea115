"""MQTT payloads that a gateway wrote as text: hex or base64, alone or inside JSON."""

import binascii
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from railnet.capture.records import Datagram
from railnet.errors import RailnetError
from railnet.text import parse_hex, shorten

_ENCODINGS = ("hex", "base64", "bytes")
_MAX_TEXT = 1 << 18
_MAX_DEPTH = 8
_STANDARD_ALPHABET = str.maketrans("-_", "+/")


def readings(payload: bytes) -> Iterator[tuple[str, bytes]]:
    """Each form that a payload could be in, named as for `--unwrap`, and the bytes that gives."""
    if len(payload) > _MAX_TEXT:
        return
    try:
        value = text = payload.decode().strip()
        if text.startswith(("{", "[", '"')):
            value = msgspec.json.decode(text)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return
    yield from _readings(value, ())


def _readings(value: object, path: tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
    prefix = f"{'.'.join(path)}:" if path else ""
    if isinstance(value, str):
        with suppress(ValueError):
            yield f"{prefix}hex", parse_hex(value)
        with suppress(ValueError):
            padded = value.translate(_STANDARD_ALPHABET) + "=" * (-len(value) % 4)
            yield f"{prefix}base64", binascii.a2b_base64(padded, strict_mode=True)
    elif isinstance(value, list) and all(type(n) is int and 0 <= n < 256 for n in value):
        yield f"{prefix}bytes", bytes(value)
    elif isinstance(value, dict | list) and len(path) < _MAX_DEPTH:
        items = value.items() if isinstance(value, dict) else enumerate(value)
        for key, item in items:
            yield from _readings(item, (*path, str(key)))


def check_form(form: str) -> None:
    if form.rpartition(":")[2] not in _ENCODINGS:
        raise RailnetError(
            f"--unwrap takes hex, base64 or bytes, after any JSON key as in data:base64; "
            f"not {shorten(form)!r}"
        )


def unwrap(datagrams: Iterator[Datagram], form: str) -> Iterator[Datagram]:
    """Replace each MQTT payload that is in this form by its bytes."""
    for each in datagrams:
        if each.topic is not None and not each.snapped:
            found = (data for name, data in readings(each.payload) if name == form)
            each.payload = next(found, each.payload)
        yield each
