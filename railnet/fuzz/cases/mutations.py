"""Mutations of one telegram: of a field, of bytes before sealing, or of the sealed whole."""

import struct
from functools import lru_cache
from math import inf, nan
from random import Random

from msgspec import structs

from railnet.fuzz.cases.message import FuzzMessage
from railnet.fuzz.cases.template import FuzzTemplate, TemplateField
from railnet.wire.fields.digits import Bcd
from railnet.wire.fields.stuffing import Stuffing
from railnet.wire.fields.values import Blob, Integer, Real

_FILLS = (b"\0", b"\xff", b" ", b"A", b"%n%s", b"\xc3\x28", b"\n\x1b[2J", b"'\"<&;")
_BYTES = (0x00, 0x01, 0x7F, 0x80, 0xFF)


def mutate_field(
    template: FuzzTemplate, field: TemplateField, rng: Random
) -> tuple[str, FuzzMessage]:
    """Give one field an awkward value. Returns the kind of mutation and the message."""
    leaf, slot = field.leaf, field.slot
    if isinstance(leaf, Bcd):
        kind, raw = _bcd(leaf, slot.read(template.data), rng)
        shown = f"{raw:#x}"
    elif isinstance(leaf, Integer):
        kind, raw = _integer(leaf, slot.read(template.data), rng)
        shown = leaf.hex(raw % (1 << leaf.bits))
    elif isinstance(leaf, Real):
        kind, number = "bound", rng.choice(_reals(leaf))
        packed = struct.pack(">f" if leaf.fixed_size == 4 else ">d", number)
        raw, shown = int.from_bytes(packed), str(number)
    else:
        kind, raw = _blob(leaf, slot.size, rng)
        shown = raw.to_bytes(slot.size)[:4].hex() + "..." * (slot.size > 4)
    data = bytearray(template.data)
    slot.write(data, raw)
    header = template.header
    if slot in header.values():
        header = {key: other for key, other in header.items() if other != slot}
    what = f"{template.message} with {field.name} = {shown} ({kind})"
    return kind, FuzzMessage(what, bytes(data), header, template.seals)


def _integer(leaf: Integer, present: int, rng: Random) -> tuple[str, int]:
    draw = rng.random()
    if leaf.computed:
        lies = (present + 1, present - 1, present + 2, present * 2, present // 2, 0, 1, -1)
        return "lying length", rng.choice((*lies, 1 << leaf.bits - 1, present + 200))
    if draw < (0.55 if leaf.enum or leaf.const is not None else 0.15):
        distance = min(rng.choice((1, 1, 2, 3, 4)), leaf.bits)
        flips = sum(1 << bit for bit in rng.sample(range(leaf.bits), distance))
        return f"Hamming distance {distance}", present ^ flips
    if leaf.enum and draw < 0.7:
        return "other word", rng.choice((*leaf.enum.values(), *sorted(leaf.reserved)))
    if leaf.enum or leaf.flags:
        return "undefined value", rng.choice(_undefined(leaf))
    return "bound", rng.choice(_bounds(leaf))


def _bcd(leaf: Bcd, present: int, rng: Random) -> tuple[str, int]:
    if rng.random() < 0.4:
        shift = 4 * rng.randrange(leaf.bits // 4)
        return "undefined value", present & ~(15 << shift) | rng.randint(10, 15) << shift
    kind, raw = _integer(leaf, leaf.unpacked(present), rng)
    return kind, leaf.packed(raw % leaf.raw_range.stop)


@lru_cache(maxsize=4096)
def _bounds(leaf: Integer) -> list[int]:
    low, high = leaf.raw_range[0], leaf.raw_range[-1]
    edges = {low, 0, high // 2, high, *(1 << bits for bits in (7, 8, 15, 16, 31))}
    edges.update(leaf.special.values())
    for limit in (leaf.minimum, leaf.maximum):
        if limit is not None:
            edges.add(round((limit - leaf.offset) / leaf.scale))
    return sorted(
        {edge + step for edge in edges for step in (-1, 0, 1) if low <= edge + step <= high}
    )


@lru_cache(maxsize=4096)
def _undefined(leaf: Integer) -> list[int]:
    whole = (1 << leaf.bits) - 1
    if leaf.flags:
        return [1 << bit for bit in range(leaf.bits) if not leaf.flag_mask >> bit & 1] + [whole]
    near = {word + step & whole for word in leaf.names for step in (-1, 1)}
    return sorted((near | leaf.reserved | {0, whole, whole + 1 >> 1}) - set(leaf.names)) or [0]


def _reals(leaf: Real) -> list[float]:
    limits = [each for each in (leaf.minimum, leaf.maximum) if each is not None]
    beyond = [each + step for each in limits for step in (-1, 0, 1) if abs(each) < 1e38]
    return [nan, inf, -inf, -0.0, 1e-45, 3e38, -3e38, *beyond]


def _blob(leaf: Blob, size: int, rng: Random) -> tuple[str, int]:
    if leaf.const is not None or rng.random() < 0.2:
        return "random bytes", rng.getrandbits(8 * size)
    return "awkward bytes", int.from_bytes((rng.choice(_FILLS) * size)[:size])


def mutate_bytes(template: FuzzTemplate, rng: Random) -> tuple[str, FuzzMessage]:
    """Remove, add or change bytes with no regard to fields."""
    body, draw, fix_lengths = template.body, rng.random(), rng.random() < 0.8
    at = rng.randint(body.start, body.stop)
    if draw < 0.35 and body:
        kind, at = "bytes removed", rng.choice(body)
        removed, added = body.stop - at if draw < 0.2 else 1, b""
    elif draw < 0.6 or not body:
        kind, at = "bytes added", body.stop if draw < 0.5 else at
        removed, added = 0, rng.randbytes(rng.choice((1, 1, 2, 4, 16, 200, 1200)))
    else:
        kind, at = "bytes changed", rng.choice(body)
        removed = min(rng.choice((1, 1, 2, 4)), body.stop - at)
        added = rng.randbytes(removed) if draw < 0.8 else bytes([rng.choice(_BYTES)]) * removed
    what = f"{template.message} with {removed or len(added)} {kind} at {at}"
    if not fix_lengths and removed != len(added):
        what += ", lengths unchanged"
    return kind, template.spliced(what, at, removed, added, fix_lengths=fix_lengths)


def damage(message: FuzzMessage, rng: Random) -> FuzzMessage:
    """Cut, extend or corrupt the telegram after sealing, as a bad line would."""
    size, draw = len(message.data), rng.random()
    if draw < 0.2 or not size:
        cut = rng.choice((0, 1, max(size - 1, 0), rng.randint(0, size)))
        return structs.replace(message, what=f"{message.what}, cut to {cut} bytes", cut=cut)
    if draw < 0.3:
        more = rng.choice((1, 2, 100, 1400))
        mask = bytes(size) + rng.randbytes(more)
        return structs.replace(message, what=f"{message.what}, with {more} bytes behind", mask=mask)
    if draw < 0.35:
        return structs.replace(message, what="noise", mask=rng.randbytes(size))
    bits = rng.sample(range(8 * size), rng.choice((1, 1, 2, 3, 8)))
    mask = sum(1 << bit for bit in bits).to_bytes(size)
    return structs.replace(
        message, what=f"{message.what}, {len(bits)} bits flipped, unsealed", mask=mask
    )


def wrong_stuffing(template: FuzzTemplate, stuffing: Stuffing, rng: Random) -> FuzzMessage:
    """Put a delimiter or an escape among the stuffed bytes."""
    data, escape = template.data, bytes([stuffing.escape])
    end = max(len(data) - stuffing.tail, stuffing.head)
    choices = [escape, escape * 3, escape + rng.randbytes(1), bytes([rng.choice([*stuffing.sent])])]
    added = rng.choice([*choices, data[end:], data[: stuffing.head] or escape])
    at = rng.choice((end, rng.randint(stuffing.head, end)))
    what = f"{template.message} with {added.hex()} unescaped at {at}"
    return structs.replace(template.plain, what=what, insert=(at, added))


def wrong_code(template: FuzzTemplate, rng: Random) -> FuzzMessage:
    """Make a check code random, or wrong in one byte."""
    if not template.seals:
        return damage(template.plain, rng)
    start = rng.choice(template.seals).offset
    later = [field.slot.offset for field in template.fields] + [s.offset for s in template.seals]
    size = min((offset for offset in later if offset > start), default=len(template.data)) - start
    wrong = rng.getrandbits(8 * size) | 1
    if rng.random() < 0.6:
        wrong = rng.randint(1, 255) << 8 * rng.randrange(size)
    what = f"{template.message} with a wrong code at {start}"
    return structs.replace(template.plain, what=what, mask=bytes(start) + wrong.to_bytes(size))
