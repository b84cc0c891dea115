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


def with_bytes(
    tester: Tester, note: str, make: Callable[[Fields], bytes], **changes: Any
) -> Fields:
    header = tester.header(**changes)
    tester.send_bytes(make(header), note)
    if "number" not in changes:
        tester.builder.number += 1
    return header


def with_safety_code(tester: Tester, kind: str, index: int) -> Fields:
    """One bit is wrong in this byte of the safety code. The check code is right."""

    def make(header: Fields) -> bytes:
        code = tester.codec.decode(tester.encode(kind, header)).fields["safety_code"]
        return tester.encode(kind, header, {"safety_code": flipped(code, index)})

    return with_bytes(tester, "wrong safety code", make)


def flipped(data: bytes, index: int) -> bytes:
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def need_safety_code(tester: Tester) -> None:
    if tester.codec.options["code"] == "none":
        raise skipped("rasta.code is none, so there is no safety code")
