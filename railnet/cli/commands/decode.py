import sys
from collections.abc import Iterator
from typing import Annotated, Literal

import typer

from railnet.cli.options import FORMAT, CodecFiles, Settings, load_codecs, warn
from railnet.errors import RailnetError
from railnet.text import parse_hex, read_lines


def command(
    codec_name: Annotated[str, typer.Argument(metavar="CODEC")],
    hex_words: Annotated[
        list[str],
        typer.Argument(metavar="HEX|-", help="With -, one telegram a line on standard input."),
    ],
    output: Annotated[Literal["text", "jsonl"], FORMAT] = "text",
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Show a telegram's fields and what is wrong with it. Exits with 1 if it is invalid.

    Hex may have spaces, colons or 0x, in either case.

    \b
    Example:
      railnet decode sab-word 0x17
    """
    import msgspec

    from railnet.display.telegrams import field_tree, json_row
    from railnet.display.terminal import Painter

    codec, paint = load_codecs(codec_files, settings)[codec_name], Painter(sys.stdout)
    status = seen = 0
    for place, text in _lines() if hex_words == ["-"] else [("HEX", " ".join(hex_words))]:
        seen += 1
        try:
            payload = parse_hex(text)
        except ValueError as error:
            # Go on with the other lines.
            warn(f"{place}: {error}")
            status = 2
            continue
        fitted = codec.fit(payload)
        telegram, options = fitted.decode(payload), fitted.options
        if output == "jsonl":
            row = json_row(telegram) | ({"options": options} if options else {})
            print(msgspec.json.encode(row).decode(), flush=True)
        else:
            title = f"{telegram.codec} {telegram.message}{'' if telegram.valid else ' (invalid)'}"
            title += "".join(f"  {fitted.name}.{name}={each}" for name, each in options.items())
            tree = field_tree(fitted, payload, paint)
            print(paint(title, "bold"), *tree, sep="\n", flush=True)
        status = max(status, not telegram.valid)
    if not seen:
        raise RailnetError("there was no telegram on standard input")
    raise typer.Exit(int(status))


def _lines() -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_lines(sys.stdin.buffer, "standard input"), start=1):
        if text := line.partition("#")[0].strip():
            yield f"line {number}", text
