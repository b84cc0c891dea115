from pathlib import Path
from typing import Annotated

import typer

from railnet.cli.options import CodecFiles, ForcedCodec, Settings, parse_settings, warn
from railnet.cli.reading import WithOptions, reads_captures


@reads_captures
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="DIR|FILE...", help="A run's folder, or pcap, pcapng or text logs."),
    ],
    reading: WithOptions,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="[default: DIR/report.html, or beside the capture]"),
    ] = None,
    codec: ForcedCodec = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Draw a run or a capture as one self-contained HTML page, and print its path.

    Exits with 0 once the page is written, whatever verdict is on it.

    \b
    Example:
      railnet report railnet-out/sab-fibre
    """
    from railnet.report import write_report

    written = write_report(
        reading(files),
        out,
        codec_files=codec_files or (),
        settings=parse_settings(settings),
        codec=codec,
    )
    for note in written.notes:
        warn(note)
    print(written.path)
