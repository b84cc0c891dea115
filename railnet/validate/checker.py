"""Hands each telegram of a capture to the analysis of its codec."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from railnet.links.protocol import link_protocol
from railnet.validate.parts import Analysis
from railnet.validate.procedures.base import warn_of_unknown_codecs
from railnet.validate.reader import TelegramReader
from railnet.validate.record import CapturedTelegram
from railnet.validate.report import Report
from railnet.validate.streams import StreamAnalysis
from railnet.wire import Codecs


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
    codecs = codecs or Codecs()
    warn_of_unknown_codecs(codecs, report)
    analyses: dict[str, Analysis] = {}
    with TelegramReader(source, codecs=codecs, codec=codec) as reader, reader.until_interrupted():
        for record in reader:
            if record.datagram.copy:
                report.copies += 1
                continue
            name = record.telegram.codec
            if name not in analyses:
                kind = link_protocol(record.codec).part(Analysis) or StreamAnalysis
                analyses[name] = kind(record.codec, report)
                report.notes += record.codec.header.notes
            analyses[name].add(record)
            if on_record is not None:
                on_record(record)
    for analysis in analyses.values():
        analysis.finish()
    report.frames, report.telegrams = reader.capture.frames, reader.telegrams
    report.skipped = reader.skipped
    report.notes += reader.notes(doubts=False)
    report.warnings[:0] = reader.capture.warnings
    return report
