"""Bytes to raw values and back for the nodes that have no children, on construct and bitstring."""

from functools import lru_cache
from typing import Any

from construct import BytesInteger, FormatField

from railnet.wire.layout import Bits, Check
from railnet.wire.values import Integer, Real


@lru_cache(maxsize=4096)
def construct_of(node: Integer | Real | Check) -> Any:
    if isinstance(node, Real):
        return FormatField(
            ">" if node.order == "big" else "<", "f" if node.fixed_size == 4 else "d"
        )
    signed = isinstance(node, Integer) and node.signed
    return BytesInteger(node.fixed_size, signed=signed, swapped=node.order == "little")


def _format(node: Bits) -> str:
    return ", ".join(f"{'i' if member.signed else 'u'}{member.bits}" for member in node.members)


def unpack_bits(node: Bits, data: bytes) -> list[int]:
    import bitstring

    ordered = data if node.order == "big" else data[::-1]
    values: list[Any] = bitstring.Bits.from_bytes(ordered).unpack(_format(node))
    return values


def pack_bits(node: Bits, raws: list[int]) -> bytes:
    import bitstring

    data: bytes = bitstring.pack(_format(node), *raws).to_bytes()
    return data if node.order == "big" else data[::-1]
