"""Dumps with offsets, as xxd, hexdump, od, tcpdump and Wireshark print them."""

import re
from typing import NamedTuple

from railnet.capture.records import MAX_FRAME

_OFFSET = re.compile(r"(0x)?([0-9a-f]{4,16})(h?:|h)?(\s+|$)", re.IGNORECASE | re.ASCII)
_GROUPS = re.compile(r"[0-9a-f]{2,16}(?:[\s-]+[0-9a-f]{2,16})*", re.IGNORECASE | re.ASCII)
_GAP = re.compile(r"\s{2,}|\t|\s(?=[|>;])")
_NOT_ALPHANUMERIC = re.compile(rb"[^0-9A-Za-z]")
_MAX_ROW = 2048
_FRAMING = 4
"""A column of characters is at most this much longer than its bytes, with bars and spaces."""
_OD, _SHORTEST_OFFSET = 7, 4  # The digits in an offset of od, and in one of Wireshark.
_XXD_GROUP, _OCTAL_GROUPS = 4, (3, 6)  # The digits in a group of bytes.
_ROW_UNIT = 8  # Every tool's full row is a multiple of so many bytes.


class DumpRow(NamedTuple):
    """A line that starts like a row of a dump."""

    offset: str
    has_colon: bool
    groups: list[str] | None
    """None if what follows the offset is not hex."""
    is_certain: bool
    """It cannot be a line of plain hex."""
    shows_order: bool = False
    """Its column of characters shows that the groups are not words with their bytes reversed."""


def _is_column_of(characters: str, digits: str) -> bool:
    try:
        data = bytes.fromhex(digits.replace("-", " "))
    except ValueError:
        return False
    shown = _NOT_ALPHANUMERIC.sub(b"", characters.encode(errors="replace"))
    return len(characters) <= len(data) + _FRAMING and shown == _NOT_ALPHANUMERIC.sub(b"", data)


def without_characters(text: str) -> str | None:
    """The hex of a row that also shows the same bytes as characters; None if it does not."""
    text = text.rstrip()
    if len(text) >= _MAX_ROW:
        return None
    for gap in _GAP.finditer(text):
        if _is_column_of(text[gap.end() :], text[: gap.start()]):
            return text[: gap.start()]
    return None


def _hex_part(text: str) -> str | None:
    """As `without_characters`, where the column is missing or does not match, as after an edit."""
    if _GROUPS.fullmatch(text):
        return text
    for gap in reversed(list(_GAP.finditer(text))):
        digits, rest = text[: gap.start()], text[gap.end() :]
        if _GROUPS.fullmatch(digits):
            size = len(re.sub(r"[\s-]", "", digits)) // 2
            # Hex that goes on after the gap, up to a fault, is not a column of characters.
            is_column = len(rest) <= size + _FRAMING and not re.match(r"\w\w \w\w\b", rest)
            return digits if is_column or rest.startswith(("#", "//")) else None
    return None


def row_of(text: str) -> DumpRow | None:
    """None unless the text starts with a number that could be an offset."""
    if not (start := _OFFSET.match(text)) or len(text) > _MAX_ROW:
        return None
    offset, rest = start[2], text[start.end() :].rstrip()
    if not rest:
        return DumpRow(offset, bool(start[3]), [], bool(start[3]) or len(offset) == _OD)
    matched = without_characters(rest)
    digits = matched or _hex_part(rest)
    groups = digits.replace("-", " ").split() if digits else None
    is_unlike_data = len(start[4]) > 1 or len(offset) > _SHORTEST_OFFSET
    is_set_apart = groups and len(groups[0]) == 2 and is_unlike_data
    is_certain = start[3] or matched or len(offset) == _OD or (is_set_apart and offset[0] == "0")
    shows_order = False
    if matched and groups and len(groups[0]) > _XXD_GROUP:
        swapped = "".join(bytes.fromhex(each)[::-1].hex() for each in groups)
        shows_order = not _is_column_of(rest[len(matched) :].strip(), swapped)
    return DumpRow(offset, bool(start[3]), groups, bool(is_certain), shows_order)


class Dump:
    """The rows of one dump. Each must start where the one before ended."""

    def __init__(self, first: DumpRow) -> None:
        self.is_ended = False
        """A short row or a closing offset has been seen."""
        self.shows_order = False
        self.repeats = False
        """A `*` stands for more rows like the last."""
        width = len(first.groups[0]) if first.groups else 2
        self.is_in_order = first.has_colon and width <= _XXD_GROUP
        """It has the form of xxd and tcpdump, whose groups are bytes in order, and not words."""
        # od counts in octal unless told otherwise. The other tools count in hex.
        is_od = len(first.offset) == _OD and not first.has_colon
        self._is_octal = width in _OCTAL_GROUPS and not first.has_colon
        self._bases = [8, 10, 16] if is_od else [16, 8, 10]
        self._may_be_hexdump = is_od and width > 2
        """Only the base of the offsets tells these forms of od and hexdump apart."""
        self._groups: list[bytes] = []
        self._last_row: list[bytes] = []
        self._size = self._row_size = 0

    def add(self, row: DumpRow) -> None:
        """A row that does not fit is a ValueError."""
        if row.groups is None:
            raise ValueError("a row of a dump that is not hex; for od, use -t x1")
        if self.repeats:
            self._repeat(row.offset)
        # od and hexdump fill their last word with zeros, and give the true size after it.
        spare = 0 if row.groups or not self._groups else len(self._groups[-1]) - 1
        fits = {b: n for b, n in self._values(row.offset) if 0 <= self._size - n <= spare}
        if not fits:
            raise ValueError(f"the offset {row.offset} does not continue the dump before it")
        self._bases, self._size = list(fits), next(iter(fits.values()))
        self._last_row = list(map(self._group, row.groups))
        self._groups += self._last_row
        self.shows_order |= row.shows_order
        size = sum(map(len, self._last_row))
        self._size += size
        self._row_size = self._row_size or size
        self.is_ended = size < self._row_size or size % _ROW_UNIT != 0
        if self._size > MAX_FRAME:
            raise ValueError(f"a dump is over the limit of {MAX_FRAME} bytes")

    def readings(self) -> list[bytes]:
        """Its bytes as written and, if they are grouped in words, with each word reversed."""
        if self.repeats:
            raise ValueError("a dump ends with *, and does not say how long it is")
        written = b"".join(self._groups)[: self._size]
        if all(len(each) == 1 for each in self._groups):
            return [written]
        return [written, b"".join(each[::-1] for each in self._groups)[: self._size]]

    def _values(self, offset: str) -> list[tuple[int, int]]:
        """The offset in each base that is still possible."""
        highest = int(max(offset.lower()), 16)
        return [(base, int(offset, base)) for base in self._bases if highest < base]

    def _repeat(self, offset: str) -> None:
        size = sum(map(len, self._last_row))
        later = [value for _, value in self._values(offset) if self._size < value <= MAX_FRAME]
        ends = [value for value in later if size and not (value - self._size) % size]
        if not ends or (len(ends) > 1 and self._may_be_hexdump):
            raise ValueError("the number of rows that * stands for is not clear; dump with -v")
        self._groups += self._last_row * ((ends[0] - self._size) // size)
        self._size, self.repeats = ends[0], False

    def _group(self, digits: str) -> bytes:
        try:
            if self._is_octal:
                return int(digits, 8).to_bytes(len(digits) // 3)
            return bytes.fromhex(digits)
        except (ValueError, OverflowError):
            raise ValueError("a dump that is not in hex; for od, use -t x1") from None
