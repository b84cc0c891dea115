import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import FORMAT, CodecFiles, ForcedCodec, Settings, load_codecs, warn
from railnet.errors import RailnetError
from railnet.text import find, parse_hex, read_lines

if TYPE_CHECKING:
    from railnet.wire import Codec, Codecs


def command(
    codec_name: Annotated[
        str, typer.Argument(metavar="[CODEC]", help="If left out, it is recognised.")
    ],
    hex_words: Annotated[
        list[str] | None,
        typer.Argument(metavar="HEX|-", help="With -, one telegram a line on standard input."),
    ] = None,
    output: Annotated[Literal["text", "jsonl"], FORMAT] = "text",
    codec_files: CodecFiles = None,
    settings: Settings = None,
    forced: ForcedCodec = None,
    direction: Annotated[
        Literal["request", "reply"] | None,
        typer.Option(case_sensitive=False, help="Read only this layout, if the two differ."),
    ] = None,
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
    from railnet.wire.byte_order import byte_order_hint

    codecs, paint = load_codecs(codec_files, settings), Painter(sys.stdout)
    if forced or not _names_a_codec(codec_name, codecs):
        hex_words = [codec_name, *(hex_words or ())]
    else:
        forced = codec_name
    named = codecs[forced] if forced else None
    if not hex_words:
        raise RailnetError(f"give a telegram in hex after {codec_name}, or - for standard input")
    codec_of = (lambda _: named) if named else _recogniser(codecs)
    status = seen = 0
    for place, text in _lines() if hex_words == ["-"] else [("HEX", " ".join(hex_words))]:
        seen += 1
        try:
            payload = parse_hex(text)
            codec = codec_of(payload)
        except ValueError as error:
            # Go on with the other lines.
            warn(f"{place}: {error}")
            status = 2
            continue
        fitted = codec.fit(payload)
        fitted = fitted.directed(direction) if direction else fitted
        telegram, options = fitted.decode(payload), fitted.options
        if output == "jsonl":
            row = json_row(telegram) | ({"options": options} if options else {})
            print(msgspec.json.encode(row).decode(), flush=True)
        else:
            title = f"{telegram.codec} {telegram.message}{'' if telegram.valid else ' (invalid)'}"
            title += "".join(f"  {fitted.name}.{name}={each}" for name, each in options.items())
            tree = field_tree(fitted, payload, paint)
            print(paint(title, "bold"), *tree, sep="\n", flush=True)
        if hint := byte_order_hint(fitted, telegram.fields):
            warn(hint)
        status = max(status, not telegram.valid)
    if not seen:
        raise RailnetError("there was no telegram on standard input")
    raise typer.Exit(int(status))


def _names_a_codec(word: str, codecs: "Codecs") -> bool:
    """True for a misspelt name too, so that the error can suggest the right one."""
    try:
        parse_hex(word)
    except ValueError:
        return word[:1].isalpha() and not set(word.lower()) <= set("0123456789abcdef")
    return word[:1].isalpha() and bool(find(word, codecs.names))


def _recogniser(codecs: "Codecs") -> Callable[[bytes], "Codec"]:
    from railnet.capture import Datagram
    from railnet.validate import Recogniser

    recogniser = Recogniser(codecs)

    def codec_of(payload: bytes) -> "Codec":
        if (found := recogniser.read(Datagram(1, None, "", "", payload))) is None:
            raise ValueError("no codec recognises it; name one, as in `railnet decode sab HEX`")
        return codecs[found.codec.name]

    return codec_of


def _lines() -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_lines(sys.stdin.buffer, "standard input"), start=1):
        if text := line.partition("#")[0].strip():
            yield f"line {number}", text
