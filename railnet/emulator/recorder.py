"""Writes a run's files: both captures, the event log and the summary."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address
from math import inf
from pathlib import Path
from typing import Any, Self

from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import VIRTUAL_EPOCH, TcpFlow
from railnet.emulator.emulation import Emulation
from railnet.emulator.link import LinkDirection
from railnet.emulator.network import Observer
from railnet.emulator.places import SymbolSampler, places
from railnet.emulator.summary import codec_settings
from railnet.emulator.track import Track
from railnet.errors import RailnetError
from railnet.files import append_whole, write_whole
from railnet.signalling import Event
from railnet.units import SECOND, format_duration

EVENTS_FORMAT = 1
NO_CAPTURES = "none"
_MEASURED_FOR = 10 * SECOND
_LINES_A_WRITE = 200
_LARGE = 500_000_000
"""Captures that will take this many bytes, at the rate of their first seconds, get a warning."""

# Nominal addresses from ranges set aside for tests and documentation. Free ports differ from run
# to run and some belong to other dissectors, and an outside broker's address is private.
_IPV4, _IPV6 = IPv4Address("198.18.0.0"), IPv6Address("2001:db8::")
_BROKER = ("198.19.0.1", 1883)
_FIRST_PORT = 21_000


def nominal_flows(way: LinkDirection, index: int) -> tuple[Flow, Flow]:
    """How a telegram on link number `index` appears as it is sent, and as it is received."""
    network = _IPV6 if "://[" in way.link.transport and way.link.scheme in ("udp", "tcp") else _IPV4
    sender, receiver = (
        (str(network + end.address), _FIRST_PORT + index) for end in (way.sender, way.receiver)
    )
    if not way.link.scheme.startswith("mqtt"):
        kind = TcpFlow if way.link.scheme in ("tcp", "serial") else Flow
        return kind(sender, receiver), kind(sender, receiver)
    topic = f"railnet/{way.topic}"
    return Flow(sender, _BROKER, topic), Flow(_BROKER, receiver, topic)


def _endpoint(end: tuple[str, int]) -> str:
    return f"[{end[0]}]:{end[1]}" if ":" in end[0] else f"{end[0]}:{end[1]}"


def _way_row(way: LinkDirection, flow: Flow) -> dict[str, Any]:
    return {
        "name": way.name,
        "link": way.link.name,
        "from": way.sender.name,
        "to": way.receiver.name,
        "codec": way.link.codec.name,
        "src": _endpoint(flow.src),
        "dst": _endpoint(flow.dst),
        "topic": flow.topic,
    }


def _track_row(track: Track, tracks: Iterable[Track]) -> dict[str, Any]:
    joined = [other for other in tracks if other is not track and track.shared_with(other)]
    ends = {each.name: min(track.shared_with(each)[-1][1], track.length) for each in joined}
    row = {"name": track.name, "length": track.length, "turnout": track.turnout, "shared": ends}
    apart = {
        each.name: [(max(low, 0), high) for low, high in track.apart_from(each) if high < inf]
        for each in joined
    }
    if any(apart.values()):
        row["apart"] = apart
    if track.rejoins < inf:
        row["rejoins"] = track.rejoins
    return row


def _line(event: Event) -> str:
    row = {"time_ns": event.time, "source": event.source, "kind": event.kind, "text": event.text}
    if event.detail:
        row["detail"] = True
    return json.dumps(row | event.data) + "\n"


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RailnetError(f"cannot write {path}: {error.strerror}") from None


class Recorder(Observer):
    """Writes the captures and the event log during a run."""

    def __init__(
        self, folder: Path, emulation: Emulation, *, pcap: bool = False, captures: bool = True
    ) -> None:
        self.epoch = VIRTUAL_EPOCH
        """The capture time of the start. May be changed until the first flush."""
        self._folder = folder
        self._emulation = emulation
        self._flows = {
            way: nominal_flows(way, index)
            for index, link in enumerate(emulation.links.values())
            for way in link.ways
        }
        self._places = places(emulation.equipment.values())
        self._sampler = SymbolSampler(emulation.equipment.values())
        self._lines: list[str] = []
        self._log_started = False
        suffix = "pcap" if pcap else "pcapng"
        self._suffix = suffix if captures else NO_CAPTURES
        self._paths = [folder / f"{name}.{suffix}" for name in ("sent", "capture")]
        self._sent: CaptureWriter | None = None
        self._received: CaptureWriter | None = None
        with _writing(folder), ExitStack() as files:
            folder.mkdir(parents=True, exist_ok=True)
            # An earlier run's verdict must not stand beside this run's captures.
            (folder / "summary.json").unlink(missing_ok=True)
            if captures:
                writers = [files.enter_context(CaptureWriter(path)) for path in self._paths]
                self._sent, self._received = writers
            else:
                for path in self._paths:
                    path.unlink(missing_ok=True)
            self._log = files.enter_context((folder / "events.jsonl").open("wb", buffering=0))
            files.callback(self._flush_log)
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        if self._sent is not None:
            self._sent.write(self.epoch + now, self._flows[way][0], payload)

    def received(
        self, way: LinkDirection, payload: bytes, note: str, outcome: str, now: int
    ) -> None:
        if self._received is not None:
            self._received.write(self.epoch + now, self._flows[way][1], payload, note or None)

    def event(self, event: Event) -> None:
        if event.kind == "rejected" and self._received is not None:
            event = replace(event, data=event.data | {"frame": self._received.frames})
        self._lines.append(_line(event))
        if len(self._lines) >= _LINES_A_WRITE:
            self._flush_log()

    def step(self, now: int) -> None:
        for event in self._sampler.changes(now):
            self.event(event)
        if now == _MEASURED_FOR and self._sent is not None:
            self._warn_of_size(now)

    def _warn_of_size(self, now: int) -> None:
        self.flush()
        duration = self._emulation.scenario.spec.duration
        size = sum(path.stat().st_size for path in self._paths) * duration / now
        if size >= _LARGE:
            text = (
                f"the captures will take about {size / 1e9:.1f} GB if the run lasts its "
                f"{format_duration(duration)}; `run --no-captures` leaves them out"
            )
            self._emulation.network.tell(Event(now, "scenario", "warning", text))

    def flush(self) -> None:
        for capture in (self._sent, self._received):
            if capture is not None:
                capture.flush()
        self._flush_log()

    def _start(self) -> Event:
        """The log's first line, which describes the run even if no summary is written."""
        emulation = self._emulation
        tracks = emulation.world.tracks.values()
        data = {
            "format": EVENTS_FORMAT,
            "seed": emulation.seed,
            "title": emulation.scenario.spec.title,
            "clock": "virtual" if self.epoch == VIRTUAL_EPOCH else "real",
            "epoch_ns": self.epoch,
            "captures": self._suffix,
            "settings": codec_settings(emulation),
            "tracks": [_track_row(track, tracks) for track in tracks],
            "places": self._places,
            "ways": [_way_row(way, flows[1]) for way, flows in self._flows.items()],
        }
        return Event(0, "scenario", "start", emulation.scenario.name, data)

    def _flush_log(self) -> None:
        if not self._log_started:
            self._lines.insert(0, _line(self._start()))
        data, self._lines = "".join(self._lines).encode(), []
        append_whole(self._log, data)
        self._log_started = True

    def write_summary(self, summary: dict[str, Any]) -> None:
        text = json.dumps(summary | {"epoch_ns": self.epoch}, indent=2)
        write_whole(self._folder / "summary.json", text + "\n")
