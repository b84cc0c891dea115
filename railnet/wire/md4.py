"""MD4 (RFC 1320) with initial words of one's own, which hashlib and its like do not allow."""

import struct
from collections.abc import Callable
from functools import cache

Words = tuple[int, int, int, int]

# For each round: how it mixes, what it adds, the order of the block's words, and its rotations.
_ROUNDS = (
    ("{d} ^ {b} & ({c} ^ {d})", "", range(16), (3, 7, 11, 19)),
    (
        "{b} & {c} | {d} & ({b} | {c})",
        " + 0x5A827999",
        (0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15),
        (3, 5, 9, 13),
    ),
    (
        "{b} ^ {c} ^ {d}",
        " + 0x6ED9EBA1",
        (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15),
        (3, 9, 11, 15),
    ),
)
_BLOCKS = struct.Struct("<16I").iter_unpack
_DIGEST = struct.Struct("<4I").pack


def md4(data: bytes, words: Words) -> bytes:
    compress = _compressor()
    padded = data + b"\x80" + bytes((55 - len(data)) % 64) + (8 * len(data)).to_bytes(8, "little")
    for block in _BLOCKS(padded):
        words = compress(words, block)
    return _DIGEST(*words)


@cache
def _compressor() -> Callable[[Words, tuple[int, ...]], Words]:
    """The 48 steps written out in a row: `check` spends most of its time on RaSTA here."""
    lines = ["a, b, c, d = e, f, g, h = words", ", ".join(f"x{n}" for n in range(16)) + " = block"]
    for mix, constant, order, rotations in _ROUNDS:
        for step, index in enumerate(order):
            a, b, c, d = ("abcd", "dabc", "cdab", "bcda")[step % 4]
            by, mixed = rotations[step % 4], mix.format(b=b, c=c, d=d)
            lines.append(f"{a} = ({a} + ({mixed}) + x{index}{constant}) & 0xFFFFFFFF")
            # Bits pushed past the 32nd do no harm until the next mask takes them off.
            lines.append(f"{a} = {a} << {by} | {a} >> {32 - by}")
    sums = (f"({new} + {old}) & 0xFFFFFFFF" for new, old in zip("abcd", "efgh", strict=True))
    lines.append(f"return {', '.join(sums)}")
    made: dict[str, Callable[[Words, tuple[int, ...]], Words]] = {}
    exec("def compress(words, block):\n " + "\n ".join(lines), made)
    return made["compress"]
