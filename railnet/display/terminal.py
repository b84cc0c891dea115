"""Colour and columns for a terminal, fast enough to print one line for each telegram."""

import os
import sys
from collections.abc import Collection, Iterator, Sequence
from typing import TextIO

_CODES = {"bold": "1", "dim": "2", "red": "31", "green": "32", "yellow": "33", "cyan": "36"}
SEVERITY_COLOURS = {"error": "red", "warning": "yellow", "info": "dim"}


class Painter:
    """Colours text, as in `paint(text, "red")`, unless NO_COLOR is set or it is no terminal."""

    def __init__(self, stream: TextIO) -> None:
        dumb = os.environ.get("TERM") == "dumb"
        if sys.platform == "win32":  # Its old console prints colour codes as text.
            dumb |= not os.environ.keys() & {"WT_SESSION", "TERM_PROGRAM", "TERM"}
        self.enabled = stream.isatty() and not os.environ.get("NO_COLOR") and not dumb

    def __call__(self, text: str, style: str | None) -> str:
        return f"\x1b[{_CODES[style]}m{text}\x1b[0m" if self.enabled and style else text


def table(rows: Sequence[Sequence[object]], right: Collection[int] = ()) -> Iterator[str]:
    """Aligned lines; the columns numbered in `right` are set flush right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(padded).rstrip()


def headed_table(
    rows: Sequence[Sequence[object]], paint: Painter, right: Collection[int] = ()
) -> list[str]:
    """A `table` whose first row is its heading."""
    heading, *lines = table(rows, right)
    return [paint(heading, "bold"), *lines]
