"""The reference tables of a codec, as text or Markdown."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from railnet.display.terminal import table
from railnet.export.sections import Cells, sections_of
from railnet.text import printable
from railnet.wire import Codec

_MARKUP = re.compile(r"[\\`*\[\]<>|&~#$]|(?<![^\W_])_|_(?![^\W_])")
_NARROWEST = 20  # A column that is wrapped further is hard to read.
_INTRODUCTION = """\
# Telegrams

Made by `railnet export reference` from the [definitions](definitions.md); `railnet codecs NAME`
shows the same in a terminal. Offsets are in bytes: `end-4` counts from the end of the telegram,
`+2` from the start of a list item, and a blank one varies. `le` marks little-endian numbers.
"""


def _plain(text: str) -> str:
    return printable(" ".join(text.split()))


def overview(codecs: Iterable[Codec]) -> Iterator[str]:
    return table([(each.name, _plain(each.title)) for each in codecs])


def as_text(codec: Codec, width: int) -> Iterator[str]:
    yield f"{codec.name}: {_plain(codec.title)}" if codec.title else codec.name
    for section in sections_of(codec):
        yield ""
        yield _plain(section.title)
        rows = [tuple(map(_plain, row)) for row in section.rows]
        used = [index for index in range(len(section.columns)) if any(row[index] for row in rows)]
        kept = [[row[index] for index in used] for row in (section.columns, *rows)]
        yield from (f"  {line}" for line in table(_wrapped(kept, width - 2)))


def _wrapped(rows: list[list[str]], width: int) -> list[Cells]:
    """Wrap the widest columns until the table fits."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > width and max(widths) > _NARROWEST:
        widths[widths.index(max(widths))] -= 1
    lines: list[Cells] = []
    for row in rows:
        cells = [
            textwrap.wrap(cell, most, break_long_words=False, break_on_hyphens=False)
            for cell, most in zip(row, widths, strict=True)
        ]
        lines += zip_longest(*cells, fillvalue="")
    return lines


def as_markdown(codecs: Iterable[Codec]) -> str:
    def text(words: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", _plain(words))

    lines = [_INTRODUCTION]
    for codec in codecs:
        lines += [f"## {text(codec.name)}", ""]
        if codec.title:
            lines += [text(codec.title), ""]
        for section in sections_of(codec):
            lines += [f"### {text(section.title)}", "", f"| {' | '.join(section.columns)} |"]
            lines.append("|---" * len(section.columns) + "|")
            lines += [f"| {' | '.join(map(text, row))} |" for row in section.rows]
            lines.append("")
    return "\n".join(lines)
