"""Ways to make one PDU wrong. Each sends it, uses up no SN, and returns its header."""

from collections.abc import Callable
from typing import Any

from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import skipped
from railnet.wire import Fields

OTHER_ID = 0x1000
"""Added to an id; the next id might belong to another connection of the device."""
BACKWARDS = 20
"""Milliseconds by which a time stamp goes back: more than a coarse clock's tick."""


def with_header(tester: Tester, kind: str, **changes: Any) -> Fields:
    return tester.send(kind, note=f"wrong {' and '.join(changes)}", **changes)


def with_field(
    tester: Tester, kind: str, name: str, change: Callable[[Any], Any], note: str
) -> Fields:
    """A field that the encoder works out is changed. The codes that cover it are right."""

    def damage(payload: bytes) -> bytes:
        fields = tester.codec.decode(payload).fields
        return tester.codec.encode(kind, fields, {name: change(fields[name])})

    return tester.send(kind, note=f"wrong {note}", damage=damage)


def with_safety_code(tester: Tester, kind: str, index: int) -> Fields:
    """One bit is wrong in this byte of the safety code."""
    return with_field(tester, kind, "safety_code", lambda code: flipped(code, index), "safety code")


def flipped(data: bytes, index: int) -> bytes:
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def need_safety_code(tester: Tester) -> None:
    if tester.codec.options["code"] == "none":
        raise skipped("rasta.code is none, so there is no safety code")
