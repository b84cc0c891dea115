"""Check codes: CRCs, byte sums, keyed MACs and the functions of plug-ins."""

import hashlib
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from operator import xor
from typing import Any, ClassVar, Literal

import anycrc

from railnet.errors import RailnetError, suggest
from railnet.registry import MergedTable, plugin_errors
from railnet.text import parse_hex, shorten
from railnet.wire.fields.md4 import DIGEST_SIZE, Words, md4, md4_of_many


@dataclass(frozen=True)
class Crc:
    """A CRC by its parameters in the RevEng model."""

    width: int
    polynomial: int
    init: int
    reflect_in: bool
    reflect_out: bool
    xor_out: int
    trusted: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("polynomial", "init", "xor_out"):
            if not 0 <= getattr(self, name) < 1 << self.width:
                raise ValueError(f"the {name} does not fit {self.width} bits")

    @property
    def size(self) -> int:
        return (self.width + 7) // 8

    @property
    def compute(self) -> Callable[[bytes], int]:
        if self == _CRC32:
            return zlib.crc32  # Several times quicker to call, on the commonest code.
        calculate: Callable[[bytes], int] = anycrc.CRC(
            self.width, self.polynomial, self.init, self.reflect_in, self.reflect_out, self.xor_out
        ).calc
        return calculate


_CRC32 = Crc(32, 0x04C11DB7, 0xFFFFFFFF, True, True, 0xFFFFFFFF)
_HMAC_PADS = 0x36, 0x5C  # Inner and outer, from RFC 2104.


@dataclass(frozen=True)
class Sum:
    """A checksum: the sum of the bytes, its negation, or their XOR."""

    kind: Literal["add", "negate", "xor"]
    size: int
    trusted: ClassVar[bool] = True

    def compute(self, data: bytes) -> int:
        if self.kind == "xor":
            return reduce(xor, data, 0)
        return (sum(data) if self.kind == "add" else -sum(data)) % (1 << 8 * self.size)


@dataclass(frozen=True)
class Mac:
    """An HMAC, cut to `size` bytes."""

    digest: str
    size: int
    key: bytes = field(repr=False)
    trusted: bool = True
    """False when no key was given and the example is used, so a mismatch proves nothing."""

    def __post_init__(self) -> None:
        if not 1 <= self.size <= digest_size(self.digest):
            raise ValueError(f"{self.digest} gives 1 to {digest_size(self.digest)} bytes")

    @cached_property
    def _keyed(self) -> list[Any]:
        """HMAC's inner and outer hash with the key taken in, which `hmac` redoes for each code."""
        block = hashlib.new(self.digest).block_size
        key = self.key if len(self.key) <= block else hashlib.new(self.digest, self.key).digest()
        padded = key.ljust(block, b"\0")
        return [hashlib.new(self.digest, bytes(b ^ pad for b in padded)) for pad in _HMAC_PADS]

    def compute(self, data: bytes) -> bytes:
        inner, outer = self._keyed
        inner, outer = inner.copy(), outer.copy()
        inner.update(data)
        outer.update(inner.digest())
        code: bytes = outer.digest()
        return code[: self.size]


@dataclass(frozen=True)
class Md4(Mac):
    """Plain MD4 as a keyed code: the key is its four initial words."""

    def __post_init__(self) -> None:
        if not 1 <= self.size <= DIGEST_SIZE:
            raise ValueError(f"md4 gives 1 to {DIGEST_SIZE} bytes")

    @cached_property
    def _words(self) -> Words:
        return struct.unpack(">4I", self.key)

    @cached_property
    def _prepared(self) -> dict[bytes, bytes]:
        return {}

    def prepare(self, messages: Iterable[bytes]) -> None:
        """Compute the codes of the next messages in one batch, which is faster."""
        self._prepared.clear()
        self._prepared.update(md4_of_many(messages, self._words))

    def compute(self, data: bytes) -> bytes:
        return (self._prepared.get(data) or md4(data, self._words))[: self.size]


CodeFunction = Callable[[bytes, Mapping[str, Any], Mapping[str, str]], int]
CODES: MergedTable[CodeFunction] = MergedTable("CODES")
"""The plug-ins' functions by name. Each takes the covered bytes, fields and parameters."""


@dataclass(frozen=True, eq=False)
class PluginCode:
    """A code that a plug-in's function works out, from the bytes and from earlier fields."""

    name: str
    size: int
    function: CodeFunction = field(repr=False)
    parameters: Mapping[str, str] = field(repr=False)
    trusted: ClassVar[bool] = True

    def compute(self, data: bytes, fields: Mapping[str, Any] = {}) -> int:
        with plugin_errors():
            code = self.function(data, fields, self.parameters)
        if not isinstance(code, int) or not 0 <= code < 1 << 8 * self.size:
            raise RailnetError(
                f"the plug-in code {self.name} gave {shorten(repr(code))}; it must give a whole "
                f"number from 0 to {(1 << 8 * self.size) - 1:#x}"
            )
        return code


Code = Crc | Sum | Mac | PluginCode


def digest_size(digest: str) -> int:
    known = {name for name in hashlib.algorithms_guaranteed if not name.startswith("shake")}
    if digest not in known:
        raise ValueError(f"unknown hash {digest!r}; {suggest(digest, known)}")
    return hashlib.new(digest).digest_size


def parse_key(text: str) -> bytes:
    """A key is text, or bytes written as `hex:00ff`."""
    if not text.lower().startswith("hex:"):
        return text.encode(errors="surrogateescape")
    try:
        return parse_hex(text[4:])
    except ValueError:
        raise ValueError("the key starts with hex: but is not whole bytes of hex") from None


def parse_words(text: str) -> bytes:
    """MD4's initial words as `A,B,C,D` in hex. The error does not show them: they are a secret."""
    words = text.replace(",", " ").split()
    if len(words) != 4 or not all(re.fullmatch(r"(0[xX])?[0-9a-fA-F]{1,8}", w) for w in words):
        raise ValueError("the MD4 words are four hex numbers of up to 8 digits, as A,B,C,D")
    return struct.pack(">4I", *(int(word, 16) for word in words))


@cache
def catalogue_crc(name: str) -> Crc:
    """A CRC by its RevEng catalogue name, such as `CRC-16/MODBUS`."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.upper())

    names = {model: model for model in anycrc.models} | anycrc.aliases
    wanted = letters(name)
    for alias, model in names.items():
        if letters(alias) == wanted:
            found = anycrc.models[model]
            return Crc(found.width, found.poly, found.init, found.refin, found.refout, found.xorout)
    raise ValueError(f"unknown CRC {name!r}; {suggest(name, names)}")
