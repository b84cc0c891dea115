"""Reading text in any usual encoding, and making untrusted text safe to show."""

import io
import re
import sys
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from railnet.errors import RailnetError

_MARKS = (
    (b"\xff\xfe\0\0", "utf-32"),
    (b"\0\0\xfe\xff", "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
)
_HEX_SEPARATORS = re.compile(r"[\s:,;_.\-]+|\\x|0x", re.IGNORECASE)
_NOT_HEX = re.compile(r"[^0-9a-fA-F]")


def encoding_of(start: bytes) -> str:
    """The codec for a text file that begins with these bytes; it drops a byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def parse_hex(text: str) -> bytes:
    """Read `17 2b`, `17:2B`, `0x17, 0x2b`, `\\x17\\x2b` or `172b`, or raise ValueError."""
    try:
        return bytes.fromhex(text)
    except ValueError:
        pass
    groups = [group for group in _HEX_SEPARATORS.split(text) if group]
    for group in groups:
        if wrong := _NOT_HEX.search(group):
            raise ValueError(
                f"{wrong[0]!r} at character {text.find(group) + wrong.end()} is not hex"
            )
    if len(groups) > 1 or text.lstrip().lower().startswith("0x"):
        # `0x5 0x1f`: a lone digit among separated bytes is a whole byte.
        groups = [group.zfill(2) for group in groups]
    for group in groups:
        if len(group) % 2:
            raise ValueError(f"odd number of hex digits ({len(group)}) in {shorten(group)!r}")
    return bytes.fromhex("".join(groups))


def printable(text: str) -> str:
    """Escape control characters, so that foreign text cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shorten(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def fold(name: str) -> str:
    """The form in which names are compared: letter case, `-` and `_` make no difference."""
    return name.strip().lower().replace("-", "_")


def find(name: str, choices: Iterable[str]) -> str | None:
    """The choice that matches `name`: exactly if possible, otherwise as `fold` compares them."""
    known = list(choices)
    if name in known:
        return name
    folded = fold(name)
    return next((choice for choice in known if fold(choice) == folded), None)


def read_lines(stream: BinaryIO, name: str, longest: int = 1 << 18) -> Iterator[str]:
    """The lines of a text stream in any usual encoding, each as soon as it has come."""
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    text = io.TextIOWrapper(buffered, encoding_of(buffered.peek(4)), errors="replace")
    try:
        while line := text.readline(longest + 1):
            if len(line) > longest:
                raise RailnetError(
                    f"{name}: a line is longer than the limit of {longest} characters"
                )
            yield line
    finally:
        text.detach()


def inert_cell(text: str) -> str:
    """For CSV: a spreadsheet runs a cell that starts like a formula, unless `'` comes first."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def counted(number: int, noun: str, separator: str = ",") -> str:
    """Such as `1 byte` or `1,500 bytes`. An empty `separator` gives `1500 bytes`."""
    return f"1 {noun}" if number == 1 else f"{number:{separator}} {noun}s"


def labelled(label: str, value: object) -> str:
    """The value after its label, or nothing if the value is empty or zero."""
    return f"{label}{value}" if value else ""


def command_line(words: Iterable[str]) -> str:
    """A command for the user to paste, quoted for a POSIX shell or for cmd and PowerShell."""
    import shlex

    return " ".join(map(_windows_word if sys.platform == "win32" else shlex.quote, words))


def _windows_word(word: str) -> str:
    # subprocess.list2cmdline quotes for the program only, and leaves & | < > , to the shell.
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    return '"{}"'.format(re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""'))
