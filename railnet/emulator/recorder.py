"""Writes a run's files: both captures, the event log and the summary."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any, Self

from railnet.capture import CaptureWriter, Flow
from railnet.emulator.emulation import Emulation
from railnet.emulator.link import Way
from railnet.emulator.network import Observer
from railnet.errors import RailnetError
from railnet.signalling import Event
from railnet.units import SECOND

EVENTS_FORMAT = 1
VIRTUAL_EPOCH = 1_767_225_600 * SECOND
"""2026-01-01 00:00 UTC: a fixed start keeps the files of one seed identical."""

# Nominal addresses from ranges set aside for tests and documentation. Free ports differ from run
# to run and some belong to other dissectors, and an outside broker's address is nobody's business.
_IPV4, _IPV6 = IPv4Address("198.18.0.0"), IPv6Address("2001:db8::")
_BROKER = ("198.19.0.1", 1883)
_FIRST_PORT = 21_000


def nominal_flows(way: Way, index: int) -> tuple[Flow, Flow]:
    """How a telegram on link number `index` appears as it is sent, and as it is received."""
    network = _IPV6 if "://[" in way.link.transport and way.link.scheme == "udp" else _IPV4
    sender, receiver = (
        (str(network + end.address), _FIRST_PORT + index) for end in (way.sender, way.receiver)
    )
    if not way.link.scheme.startswith("mqtt"):
        return Flow(sender, receiver), Flow(sender, receiver)
    topic = f"railnet/{way.topic}"
    return Flow(sender, _BROKER, topic), Flow(_BROKER, receiver, topic)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RailnetError(f"cannot write {path}: {error.strerror}") from None


class Recorder(Observer):
    def __init__(self, folder: Path, emulation: Emulation, *, pcap: bool = False) -> None:
        self.epoch = VIRTUAL_EPOCH
        self._folder = folder
        self._flows = {
            way: nominal_flows(way, index)
            for index, link in enumerate(emulation.links.values())
            for way in link.ways
        }
        self._lines: list[str] = []
        self._log_size = 0
        suffix = "pcap" if pcap else "pcapng"
        with _writing(folder), ExitStack() as files:
            folder.mkdir(parents=True, exist_ok=True)
            # An earlier run's verdict must not stand beside this run's captures.
            (folder / "summary.json").unlink(missing_ok=True)
            self._sent = files.enter_context(CaptureWriter(folder / f"sent.{suffix}"))
            self._received = files.enter_context(CaptureWriter(folder / f"capture.{suffix}"))
            self._log = files.enter_context((folder / "events.jsonl").open("wb", buffering=0))
            files.callback(self._flush_log)
            self._files = files.pop_all()
        data = {"format": EVENTS_FORMAT, "seed": emulation.seed}
        self.event(Event(0, "scenario", "start", emulation.scenario.name, data))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def sent(self, way: Way, payload: bytes, now: int) -> None:
        self._sent.write(self.epoch + now, self._flows[way][0], payload)

    def received(self, way: Way, payload: bytes, note: str, outcome: str, now: int) -> None:
        self._received.write(self.epoch + now, self._flows[way][1], payload, note or None)

    def event(self, event: Event) -> None:
        row = {"time_ns": event.time, "source": event.source, "kind": event.kind}
        self._lines.append(json.dumps(row | {"text": event.text} | event.data) + "\n")
        if len(self._lines) >= 200:
            self._flush_log()

    def flush(self) -> None:
        self._sent.flush()
        self._received.flush()
        self._flush_log()

    def _flush_log(self) -> None:
        data, self._lines = "".join(self._lines).encode(), []
        with _writing(self._folder / "events.jsonl"):
            try:
                rest = memoryview(data)
                while rest:
                    rest = rest[self._log.write(rest) :]
            except OSError:
                self._log.truncate(self._log_size)  # Leave no half line on a full disk.
                raise
        self._log_size += len(data)

    def write_summary(self, summary: dict[str, Any]) -> None:
        path = self._folder / "summary.json"
        with _writing(path):
            try:
                path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
            except OSError:
                path.unlink(missing_ok=True)
                raise
