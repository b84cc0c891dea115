"""Hands each telegram of a capture to the analysis of its codec."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Protocol

from railnet.links.rasta.analysis.analysis import RastaAnalysis
from railnet.links.rasta.analysis.reader import is_rasta
from railnet.validate.reader import TelegramReader
from railnet.validate.record import CapturedTelegram
from railnet.validate.report import Report
from railnet.validate.streams import StreamAnalysis
from railnet.wire import Codec, Codecs


class Analysis(Protocol):
    """Sees all telegrams of one codec, damaged ones too, and reports every finding on them."""

    def add(self, record: CapturedTelegram) -> None: ...

    def finish(self) -> None: ...


def _analysis(codec: Codec, report: Report) -> Analysis:
    """The general stream rules do not describe RaSTA's connections."""
    return RastaAnalysis(codec, report) if is_rasta(codec) else StreamAnalysis(codec, report)


def check_capture(
    source: str | Path | BinaryIO,
    *,
    codecs: Codecs | None = None,
    codec: str | None = None,
    on_record: Callable[[CapturedTelegram], None] | None = None,
) -> Report:
    """Apply every rule to a pcap, pcapng or hex log. On a pipe, Ctrl-C ends the reading.

    `on_record` is given each telegram that is checked, which saves a caller a second decoding.
    """
    report = Report()
    analyses: dict[str, Analysis] = {}
    with TelegramReader(source, codecs=codecs, codec=codec) as reader, reader.until_interrupted():
        for record in reader:
            if record.datagram.copy:
                report.copies += 1
                continue
            name = record.telegram.codec
            if name not in analyses:
                analyses[name] = _analysis(record.codec, report)
            analyses[name].add(record)
            if on_record is not None:
                on_record(record)
    for analysis in analyses.values():
        analysis.finish()
    report.frames, report.telegrams = reader.capture.frames, reader.telegrams
    report.skipped, report.notes = reader.skipped, reader.notes(doubts=False)
    report.warnings[:0] = reader.capture.warnings
    return report
