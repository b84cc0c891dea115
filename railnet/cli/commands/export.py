from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import CodecFiles, Settings, load_codecs, parse_settings, warn

if TYPE_CHECKING:
    from railnet.wire import Codec, Codecs

app = typer.Typer(
    help="Generate files for other tools from the telegram definitions.", no_args_is_help=True
)

Only = Annotated[
    list[str] | None,
    typer.Option("--codec", metavar="NAME", help="Only this codec; may be given more than once."),
]


def _chosen(codecs: "Codecs", names: list[str] | None) -> "list[Codec]":
    return list(dict.fromkeys(codecs[name] for name in names)) if names else list(codecs)


@app.command()
def wireshark(only: Only = None, codec_files: CodecFiles = None, settings: Settings = None) -> None:
    """Print a Lua dissector for Wireshark and tshark.

    It recognises telegrams by content, over UDP and MQTT. Set keys in Wireshark's preferences.

    \b
    Example:
      railnet export wireshark > railnet.lua
      tshark -X lua_script:railnet.lua -r capture.pcapng -Y 'railnet_sab.word == "consent"'
    """
    from railnet.export.wireshark import lua_dissector, withheld_keys

    codecs = _chosen(load_codecs(codec_files, settings), only)
    print(lua_dissector(codecs), end="")
    for preference in withheld_keys(codecs):
        warn(f"the key is left out; in Wireshark set the preference {preference}")


@app.command()
def scapy(codec_files: CodecFiles = None, settings: Settings = None) -> None:
    """Print the lines of Python that give Scapy a layer for each codec.

    \b
    Example:
      railnet export scapy > railnet_layers.py
      scapy -c railnet_layers.py
    """
    from railnet.export.scapy_layers.loader import loader_source

    codecs = load_codecs(codec_files, settings)
    print(loader_source(codecs, codec_files or [], parse_settings(settings)), end="")


@app.command()
def schema(
    kind: Annotated[Literal["definition", "scenario"], typer.Argument(case_sensitive=False)],
) -> None:
    """Print the JSON Schema of definition or scenario files.

    \b
    Example:
      railnet export schema scenario > scenario.schema.json
    """
    from railnet.export.schemas import schema_text

    print(schema_text(kind), end="")


@app.command()
def reference(only: Only = None, codec_files: CodecFiles = None, settings: Settings = None) -> None:
    """Print tables of parameters, messages and fields as Markdown.

    \b
    Example:
      railnet export reference --codec sab > sab.md
    """
    from railnet.export.reference import as_markdown

    print(as_markdown(_chosen(load_codecs(codec_files, settings), only)), end="")
