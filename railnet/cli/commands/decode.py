import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import FORMAT, CodecFiles, ForcedCodec, Settings, load_codecs, warn
from railnet.errors import RailnetError
from railnet.registry import has_plugins
from railnet.text import find, parse_hex, read_lines

if TYPE_CHECKING:
    from railnet.wire import Codec, Codecs, Telegram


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
    from railnet.wire.library import evident_codec

    codecs = load_codecs(codec_files, settings)
    if forced or not _names_a_codec(codec_name, codecs):
        hex_words = [codec_name, *(hex_words or ())]
    else:
        forced = codec_name
    named = codecs[forced] if forced else None
    if not hex_words:
        raise RailnetError(f"give a telegram in hex after {codec_name}, or - for standard input")
    is_single = hex_words != ["-"]
    lines = [("HEX", " ".join(hex_words))] if is_single else _lines()
    if is_single and not (named or codec_files or settings or has_plugins()):
        # The recogniser loads every codec and the capture readers, so it is kept for hard cases.
        with suppress(ValueError):
            named = evident_codec(parse_hex(" ".join(hex_words)))
    codec_of = (lambda _: named) if named else _recogniser(codecs)
    status = seen = 0
    for place, text in lines:
        seen += 1
        try:
            payload = parse_hex(text)
            codec = codec_of(payload)
        except ValueError as error:
            # Go on with the other lines.
            warn(f"{place}: {error}")
            status = 2
            continue
        fitted = _fit_once(codec, payload) if is_single and output == "text" else codec.fit(payload)
        if direction:
            fitted = fitted.directed(direction)
        if not _show(fitted, payload, output).valid:
            status = max(status, 1)
    if not seen:
        raise RailnetError("there was no telegram on standard input")
    raise typer.Exit(status)


def _fit_once(codec: "Codec", payload: bytes) -> "Codec":
    """As `codec.fit`, but generates no quick decoder, which one telegram does not repay."""
    if not codec.variants or codec.explain(payload)[0].valid:
        return codec
    return codec.variants.search(payload) or codec


def _show(codec: "Codec", payload: bytes, output: str) -> "Telegram":
    import msgspec

    from railnet.display.telegrams import json_row, span_tree
    from railnet.display.terminal import Painter
    from railnet.wire.byte_order import byte_order_hint

    if output == "jsonl":
        telegram = codec.decode(payload)
        row = json_row(telegram)
        if codec.options:
            row["options"] = codec.options
        print(msgspec.json.encode(row).decode(), flush=True)
    else:
        telegram, spans = codec.explain(payload)
        title = f"{telegram.codec} {telegram.message}{'' if telegram.valid else ' (invalid)'}"
        title += "".join(f"  {codec.name}.{name}={each}" for name, each in codec.options.items())
        paint = Painter(sys.stdout)
        print(paint(title, "bold"), *span_tree(telegram, spans, paint), sep="\n", flush=True)
    if hint := byte_order_hint(codec, telegram.fields):
        warn(hint)
    return telegram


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
