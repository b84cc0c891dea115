"""MD4 (RFC 1320) with chosen initial words, which hashlib does not allow."""

import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cache

Words = tuple[int, int, int, int]
DIGEST_SIZE = 16

# For each round: how it mixes, what it adds, the order of the block's words, and its rotations.
_ROUNDS = (
    ("{d} ^ {b} & ({c} ^ {d})", "", range(16), (3, 7, 11, 19)),
    (
        "{b} & {c} | {d} & ({b} | {c})",
        " + second",
        (0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15),
        (3, 5, 9, 13),
    ),
    (
        "{b} ^ {c} ^ {d}",
        " + third",
        (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15),
        (3, 9, 11, 15),
    ),
)
_ADDED = 0x5A827999, 0x6ED9EBA1
_BLOCKS = struct.Struct("<16I").iter_unpack
_DIGEST = struct.Struct("<4I").pack
_MASK = 0xFFFFFFFF

_Compress = Callable[[Sequence[int], Sequence[int], int, int, int], Words]


def md4(data: bytes, words: Words) -> bytes:
    compress = _compressor()
    for block in _BLOCKS(data + _padding(len(data))):
        words = compress(words, block, _MASK, *_ADDED)
    return _DIGEST(*words)


def md4_of_many(messages: Iterable[bytes], words: Words) -> dict[bytes, bytes]:
    """The digest of each message. Those of one size are computed together, which is faster."""
    by_size: dict[int, list[bytes]] = {}
    for message in messages:
        by_size.setdefault(len(message), []).append(message)
    digests: dict[bytes, bytes] = {}
    for size, alike in by_size.items():
        padding = _padding(size)
        joined = _side_by_side(padding.join(alike) + padding, len(alike), words)
        parts = (joined[at : at + DIGEST_SIZE] for at in range(0, len(joined), DIGEST_SIZE))
        digests.update(zip(alike, parts, strict=True))
    return digests


def _side_by_side(padded: bytes, count: int, words: Words) -> bytes:
    """Each message has a 64-bit lane of some long integers, so one addition serves all."""
    ones = int.from_bytes((1).to_bytes(8, "little") * count, "little")
    source, stride = memoryview(padded).cast("I"), len(padded) // 4 // count
    lanes = memoryview(bytearray(8 * count)).cast("I")

    def column(index: int) -> int:
        lanes[::2] = source[index::stride]
        return int.from_bytes(lanes, "little")

    state: Sequence[int] = [word * ones for word in words]
    for start in range(0, stride, 16):
        block = [column(start + index) for index in range(16)]
        state = _compressor()(state, block, _MASK * ones, _ADDED[0] * ones, _ADDED[1] * ones)
    digests = memoryview(bytearray(DIGEST_SIZE * count)).cast("I")
    for index, word in enumerate(state):
        digests[index::4] = memoryview(word.to_bytes(8 * count, "little")).cast("I")[::2]
    return digests.tobytes()


def _padding(size: int) -> bytes:
    return b"\x80" + bytes((55 - size) % 64) + (8 * size).to_bytes(8, "little")


@cache
def _compressor() -> _Compress:
    """The 48 steps written out in a row, with no loop or call between them."""
    lines = ["a, b, c, d = e, f, g, h = words", ", ".join(f"x{n}" for n in range(16)) + " = block"]
    for mix, added, order, rotations in _ROUNDS:
        for step, index in enumerate(order):
            a, b, c, d = ("abcd", "dabc", "cdab", "bcda")[step % 4]
            by, mixed = rotations[step % 4], mix.format(b=b, c=c, d=d)
            lines.append(f"{a} = ({a} + ({mixed}) + x{index}{added}) & mask")
            lines.append(f"{a} = ({a} << {by} | {a} >> {32 - by}) & mask")
    sums = (f"({new} + {old}) & mask" for new, old in zip("abcd", "efgh", strict=True))
    lines.append(f"return {', '.join(sums)}")
    made: dict[str, _Compress] = {}
    exec("def compress(words, block, mask, second, third):\n " + "\n ".join(lines), made)
    return made["compress"]
