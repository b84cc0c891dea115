import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import FORMAT, CodecFiles, ForcedCodec, Settings, load_codecs, warn
from railnet.cli.reading import CaptureFiles, ListenFor, WithOptions, listening, reads_captures
from railnet.errors import RailnetError

if TYPE_CHECKING:
    from railnet.cli.output.listing import Show
    from railnet.validate import CapturedTelegram, TelegramReader


@reads_captures
def command(
    files: CaptureFiles,
    reading: WithOptions,
    condition: Annotated[
        str | None,
        typer.Option("--filter", "-Y", metavar="EXPR", help="Only the telegrams that match."),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-V", help="Show layers, fields and bytes.")
    ] = False,
    output: Annotated[Literal["text", "jsonl", "csv"] | None, FORMAT] = None,
    write: Annotated[
        Path | None,
        typer.Option(
            "--write",
            "-w",
            metavar="FILE",
            help="Save the matching frames; they are listed too only with --format or -V.",
        ),
    ] = None,
    duration: ListenFor = None,
    codec: ForcedCodec = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """List the telegrams in a capture, one a line. Codecs are recognised on any port.

    \b
    Example:
      railnet inspect capture.pcapng --filter "codec == sab and sequence > 100"
      tcpdump -i lo -U -w - | railnet inspect -
    """
    from railnet.capture import CaptureWriter
    from railnet.display.notes import reading_notes
    from railnet.text import counted
    from railnet.validate import TelegramReader

    if verbose and output not in (None, "text"):
        raise RailnetError(f"-V is for text; leave out either it or --format {output}")
    if write is not None:
        for file in files:
            _check_target(write, file)
    codecs = load_codecs(codec_files, settings)
    matched = 0
    with ExitStack() as stack:
        reader = TelegramReader(
            listening(reading(files), duration), codecs=codecs, codec=codec, filter=condition
        )
        stack.enter_context(reader)
        writer = write and stack.enter_context(CaptureWriter(write))
        is_listed = write is None or output is not None or verbose
        records, show = _listing(reader, output, verbose) if is_listed else (iter(reader), None)
        with reader.until_interrupted():
            for record in records:
                matched += 1
                if writer:
                    writer.write_datagram(record.datagram)
                if show:
                    show(record)
                if reader.capture.live:
                    sys.stdout.flush()
                    if writer:
                        writer.flush()
    sys.stdout.flush()
    notes = reading_notes(reader.capture.faults(), reader.skipped, reader.telegrams)
    for note in [*notes, *reader.notes()]:
        warn(note)
    if writer:
        warn(f"wrote {counted(matched, 'telegram')} of {reader.telegrams:,} to {write}")
    elif reader.telegrams and not matched:
        warn(f"the filter matches none of {counted(reader.telegrams, 'telegram')}")


def _check_target(target: Path, source: str) -> None:
    if str(target) == "-":
        raise RailnetError("--write takes the name of a file")
    with suppress(OSError):
        read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).stat()
        if os.path.samestat(read, target.stat()):
            raise RailnetError(f"--write {target} would overwrite the capture being read")


def _listing(
    reader: "TelegramReader", output: str | None, verbose: bool
) -> "tuple[Iterator[CapturedTelegram], Show]":
    from railnet.cli.output.listing import TextListing, csv_listing, jsonl_listing

    records = iter(reader)
    if output == "jsonl":
        return records, jsonl_listing(sys.stdout)
    if output == "csv":
        return records, csv_listing(sys.stdout)
    listing = TextListing(sys.stdout, verbose=verbose)
    return (records if reader.capture.live else listing.measured(records)), listing
