"""Read a run's folder or a capture, and write its report."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from railnet.capture import CaptureInput
from railnet.errors import RailnetError
from railnet.files import write_whole
from railnet.report import verdict
from railnet.report.budget import label, seconds
from railnet.report.folder import EVENTS, SUMMARY, RunFolder
from railnet.report.page import render
from railnet.report.stored import Summary
from railnet.report.time_distance import TimeDistanceDiagram
from railnet.report.traffic import CaptureParts
from railnet.report.ways import MAX_WAYS
from railnet.units import MILLISECOND
from railnet.wire import Codecs


class Written(NamedTuple):
    """The result of `write_report`."""

    path: Path
    notes: list[str]
    """What was missing or could not be read; they are on the page too."""


def write_report(
    source: str | Path | CaptureInput,
    out: str | Path | None = None,
    *,
    codec_files: Iterable[Path] = (),
    settings: Mapping[str, str] | None = None,
    codec: str | None = None,
) -> Written:
    """`source` is a run's folder or a capture. `settings` override the run's own."""
    given, codec_files, settings = CaptureInput.of(source), list(codec_files), settings or {}
    paths = [_readable(Path(str(each))) for each in given.files]
    given, first = replace(given, files=paths), paths[0]
    if len(paths) > 1 and any(each.is_dir() for each in paths):
        raise RailnetError("a report is of one run's folder, or of one or more capture files")
    inputs = RunFolder.files(first) if first.is_dir() else paths
    path = _destination(first, out, inputs + codec_files)
    traffic = CaptureParts(Codecs(codec_files, settings), codec, [])
    if first.is_dir():
        head, data = _of_run(first, given, traffic, settings)
    else:
        name = str(CaptureInput([each.name for each in paths]))
        head, data = verdict.of_capture(name, traffic.read_alone(given)), {}
    times = {"end": seconds(max(traffic.end, MILLISECOND)), "timed": traffic.is_timed}
    write_whole(path, render(head, traffic.notes, traffic.data | times | data))
    return Written(path, traffic.notes)


def _readable(source: Path) -> Path:
    if source.name in (SUMMARY, EVENTS) and source.is_file():
        return source.parent
    if not source.exists():
        raise RailnetError(f"cannot read {source}: there is no such file or folder")
    if not (source.is_dir() or source.is_file()):
        raise RailnetError(f"{source} is not a file; a report reads its capture twice, so save it")
    return source


def _destination(source: Path, out: str | Path | None, inputs: list[Path]) -> Path:
    name = "report.html"
    if not source.is_dir():
        name = f"{Path(source.name.removesuffix('.gz').removesuffix('.zst')).stem}-{name}"
    beside = source if source.is_dir() else source.parent
    path = beside if out is None else Path(out)
    path = path / name if path.is_dir() else path
    for each in inputs:
        is_same_file = path.exists() and each.exists() and path.samefile(each)
        if is_same_file or path.resolve() == each.resolve():
            raise RailnetError(f"{path} is an input of the report; give --out another name")
    return path


def _of_run(
    folder: Path, options: CaptureInput, traffic: CaptureParts, settings: Mapping[str, str]
) -> tuple[verdict.Verdict, dict[str, Any]]:
    run = RunFolder(folder)
    layout, summary, traffic.notes = run.layout, run.summary, run.notes
    diagram = layout and TimeDistanceDiagram(layout)
    log = diagram.follow(run.events()) if diagram else iter(())
    try:
        stored = layout.settings if layout else {}
        traffic.codecs = traffic.codecs.with_settings({**stored, **settings})
    except RailnetError as error:
        run.notes.append(f"the run's settings were not used ({error}); give its --codec-file")
    # railnet records each telegram once. A part of a capture cannot be matched with the event log.
    options = replace(options, keep_copies=True)
    if layout and run.capture and run.sent and options.since is options.until is None:
        capture_input, sent = (replace(options, files=[each]) for each in (run.capture, run.sent))
        traffic.read_run(capture_input, sent, layout, log)
    elif capture := run.capture or run.sent:
        _read_one_capture(run, replace(options, files=[capture]), traffic)
    deque(log, maxlen=0)  # Reads the rest of the log into the diagram.
    ends = diagram.end if diagram else 0, summary.duration_ns if summary else 0
    traffic.end = max(traffic.end, *ends)
    if summary:
        head = verdict.of_run(summary)
    elif layout and diagram:
        head = verdict.of_unfinished_run(layout, diagram.violations, diagram.violation_count)
    else:
        head = verdict.Verdict(verdict.UNDECIDED, folder.resolve().name, [])
    data = {"isRun": True, "rejections": list(_rejections(summary)) if summary else []}
    return head, data | (diagram.describe(traffic.end) if diagram else {})


def _read_one_capture(run: RunFolder, capture: CaptureInput, traffic: CaptureParts) -> None:
    try:
        traffic.read_alone(capture, run.layout.epoch_ns if run.layout else None)
    except RailnetError as error:
        run.notes.append(str(error))
    if run.capture is None:
        traffic.data |= {"basis": "sent", "check": None}
        run.notes.append("the ladder shows what was sent, whether or not it arrived")


def _rejections(summary: Summary) -> Iterator[list[str]]:
    """Link, sender, and the receiver's reasons."""
    for way in summary.links[:MAX_WAYS]:
        if reasons := ", ".join(f"{why} {count:,}" for why, count in way.rejections.items()):
            yield [label(way.link, 90), label(way.sender, 46), label(reasons)]
