from typing import Annotated

import typer

from railnet.cli.options import CodecFiles, Settings, load_codecs, warn


def command(
    codec_name: Annotated[str, typer.Argument(metavar="CODEC")],
    message: Annotated[str, typer.Argument(metavar="MESSAGE")],
    values: Annotated[list[str] | None, typer.Argument(metavar="[FIELD=VALUE]...")] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Write the values as given: a wrong length, code or word."),
    ] = False,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Print a telegram as hex. Lengths and check codes are computed.

    A field that is left out takes its default. List items are set like items[0].speed=40, and the
    fields of a group like position.speed=40.

    \b
    Example:
      railnet encode sab consent source=1 destination=2 sequence=7
    """
    from railnet.wire.assignments import encode_typed
    from railnet.wire.layout import Check

    codec = load_codecs(codec_files, settings)[codec_name]
    print(encode_typed(codec, message, values or [], force=force).hex())
    if any(isinstance(each, Check) and not each.code.trusted for each in codec.fields(message)):
        warn(f"no key was given for {codec.name}, so its public example key was used")
