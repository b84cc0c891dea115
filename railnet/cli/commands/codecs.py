from typing import Annotated

import typer

from railnet.cli.options import CodecFiles, Settings, load_codecs


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A codec to show.")] = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """List the codecs, or show the parameters, messages and fields of one.

    \b
    Example:
      railnet codecs sab
    """
    from shutil import get_terminal_size

    from railnet.export.reference import as_text, overview

    codecs = load_codecs(codec_files, settings)
    width = get_terminal_size((120, 24)).columns
    print(*overview(codecs) if name is None else as_text(codecs[name], width), sep="\n")
