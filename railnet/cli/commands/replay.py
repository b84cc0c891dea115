import json
import math
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from railnet.cli.app import INTERRUPTED
from railnet.cli.live import Capture, Seed, duration_of, run_until_stopped
from railnet.cli.options import FORMAT, CodecFiles, ForcedCodec, Impair, Settings, warn
from railnet.cli.reading import CaptureFiles, WithOptions, reads_captures
from railnet.errors import RailnetError
from railnet.text import printable, shorten

if TYPE_CHECKING:
    from railnet.live import Replay, Timetable

_SHOWN_FLOWS = 20


@reads_captures
def command(
    files: CaptureFiles,
    reading: WithOptions,
    to: Annotated[
        str | None, typer.Option(metavar="URL", help="Destination of all flows without a --map.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="URL", help="In place of --to: wait here for a caller.")
    ] = None,
    mappings: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="FLOW=URL", help="FLOW is a recorded destination or a filter."
        ),
    ] = None,
    condition: Annotated[
        str | None,
        typer.Option("--filter", "-Y", metavar="EXPR", help="Only the datagrams that match."),
    ] = None,
    speed: Annotated[str, typer.Option(metavar="X|max", help="Speed factor.")] = "1",
    loop: Annotated[int, typer.Option(min=0, metavar="N", help="Passes; 0 is endless.")] = 1,
    impair: Impair = "",
    seed: Seed = 1,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Renew sequence numbers, time stamps and codes.")
    ] = False,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the replies.")] = None,
    capture: Capture = None,
    wait: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Final wait for replies.  [default: 500ms if recorded]"),
    ] = None,
    max_gap: Annotated[str, typer.Option(metavar="TIME", help="Longest pause to keep.")] = "10s",
    interval: Annotated[
        str, typer.Option(metavar="TIME", help="Pause between telegrams that have no time stamp.")
    ] = "20ms",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "-n", help="List the flows, and send nothing.")
    ] = False,
    output: Annotated[Literal["text", "json"], FORMAT] = "text",
    codec: ForcedCodec = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Send a capture's payloads with their timing. Addresses in the file are never used.

    \b
    Example:
      railnet replay sent.pcapng --to udp://:5000 --filter "source == 1" --refresh
      railnet replay field.pcap --map 10.0.0.1=udp://:5001 --map 10.0.0.2=udp://:5002 --speed 10
    """
    from railnet.cli.options import load_codecs
    from railnet.live import Replay, Timetable
    from railnet.transports import parse_url

    if to is not None and listen is not None:
        raise RailnetError("give --to or --listen, not both; --map adds further targets")
    own_url = None if listen is None else parse_url(listen)
    if "-" in (str(record), str(capture)):
        raise RailnetError("--record and --capture take the name of a file")
    timetable = Timetable(
        reading(files),
        own_url or to,
        mappings=mappings or (),
        filter=condition,
        loops=loop,
        max_gap=duration_of("--max-gap", max_gap) or 0,
        interval=duration_of("--interval", interval) or 0,
        codecs=load_codecs(codec_files, settings),
        codec=codec,
        warn=warn,
    )
    factor = _speed(speed)
    replay = Replay(
        timetable,
        speed=factor,
        impair=impair,
        seed=seed,
        refresh=refresh,
        record=record,
        capture=capture,
        wait=duration_of("--wait", wait or ("500ms" if record or capture else "0s")) or 0,
        tell=warn,
        listen=own_url,
    )
    with timetable:
        if dry_run:
            replay.elapsed = round(timetable.length / factor)
        else:
            run_until_stopped(replay.run)
    summary = _summary(timetable, replay, timed=factor != math.inf and not dry_run)
    print(json.dumps(summary) if output == "json" else _in_words(summary, dry_run))
    _warn_of_trouble(timetable, replay)
    if replay.interrupted and (loop or not summary["sent"]):
        raise typer.Exit(INTERRUPTED)


def _speed(text: str) -> float:
    if text.strip().lower() == "max":
        return math.inf
    with suppress(ValueError):
        if 1e-6 <= (speed := float(text.lower().removesuffix("x"))) < math.inf:
            return speed
    raise RailnetError(
        f"--speed is a number above 0, like 0.5 or 10, or max; not {shorten(text)!r}"
    )


def _summary(timetable: "Timetable", replay: "Replay", *, timed: bool) -> dict[str, Any]:
    targets, late = replay.targets.values(), replay.lateness
    lateness = {"median": late.quantile(0.5), "p99": late.quantile(0.99), "worst": late.worst}
    return {
        "format": 1,
        "sent": sum(each.sent for each in targets),
        "replies": sum(each.replies for each in targets),
        "strays": sum(each.transport.strays for each in targets),
        "elapsed_ns": replay.elapsed,
        "lateness_ns": lateness if timed else None,
        "interrupted": replay.interrupted,
        "impaired": replay.impaired,
        "refresh": sum((each.renewal.counts for each in targets if each.renewal), Counter[str]()),
        "left_out": timetable.left_out,
        "flows": [
            {"src": src, "dst": dst, "topic": topic, "count": total.count, "to": str(total.target)}
            for ((src, dst, topic), _), total in timetable.flows.items()
        ],
    }


def _in_words(summary: dict[str, Any], dry_run: bool) -> str:
    from railnet.display.terminal import table
    from railnet.units import format_duration

    flows = sorted(summary["flows"], key=lambda flow: -flow["count"])
    shown = flows if dry_run else flows[:_SHOWN_FLOWS]
    rows = [[_flow_name(flow), f"{flow['count']:,}", flow["to"]] for flow in shown]
    lines = list(table([["recorded flow", "datagrams", "to"], *rows], right=[1]))
    if len(flows) > len(shown):
        lines.append(f"and {len(flows) - len(shown):,} more flows")
    elapsed = format_duration(summary["elapsed_ns"])
    sent = f"Sent {summary['sent']:,} in {elapsed}; {summary['replies']:,} came back"
    if summary["strays"]:
        sent += f", and {summary['strays']:,} from another address or port were ignored"
    lines.append(f"Nothing was sent; one loop would take {elapsed}" if dry_run else sent)
    if late := summary["lateness_ns"]:
        median, p99, worst = map(format_duration, late.values())
        lines.append(f"Lateness: median {median}, 99th percentile {p99}, worst {worst}")
    for title, key in (("Refresh", "refresh"), ("Impaired", "impaired"), ("Left out", "left_out")):
        if counts := summary[key].most_common():
            lines.append(f"{title}: {', '.join(f'{n:,} {what}' for what, n in counts)}")
    return "\n".join(lines)


def _flow_name(flow: dict[str, Any]) -> str:
    ends = f"{flow['src']} > {flow['dst']}" if flow["src"] else "(no addresses)"
    return f"{ends} {printable(shorten(flow['topic'], 60))}" if flow["topic"] else ends


def _warn_of_trouble(timetable: "Timetable", replay: "Replay") -> None:
    used = {total.target for total in timetable.flows.values()}
    problems = []
    for url, target in replay.targets.items():
        if url not in used:
            warn(f"no flow goes to {url}")
        elif target.transport.refused:
            warn(f"nothing seems to listen at {url}: {target.transport.refused:,} refused")
        if replay.is_unconnected(url):
            problems.append(f"no connection came about with {url}")
        elif target.renewal and target.renewal.unanswered:
            text = f"{url} sent no time stamp to echo, so it cannot have taken the traffic as fresh"
            # A port that takes everything and never speaks may be a recorder, with no link to make.
            has_reacted = target.replies or target.transport.refused or target.transport.strays
            if has_reacted:
                problems.append(text)
            else:
                warn(text)
        if target.transport.dropped:
            problems.append(f"{target.transport.dropped:,} could not be sent to {url}")
    if problems:
        raise RailnetError("; ".join(problems))
