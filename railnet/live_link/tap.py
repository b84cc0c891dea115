"""A capture of live traffic."""

import time
from pathlib import Path
from typing import Self

from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import TcpFlow, far_end
from railnet.errors import RailnetError
from railnet.transports import Peer, Transport


def flow_out(transport: Transport, peer: Peer | None = None) -> Flow:
    """How what a transport sends appears in a capture."""
    kind, near = flow_kind(transport), known(transport.local_for(peer))
    return kind(near, _far_end(transport, peer), transport.send_topic)


def flow_in(transport: Transport, peer: Peer | None = None) -> Flow:
    kind, near = flow_kind(transport), known(transport.local_for(peer))
    return kind(_far_end(transport, peer), near, transport.receive_topic)


def flow_kind(*transports: Transport) -> type[Flow]:
    """A serial line is written as TCP too, since Wireshark can follow that as a stream."""
    return TcpFlow if all(each.is_stream for each in transports) else Flow


def _far_end(transport: Transport, peer: Peer | None) -> Peer:
    return far_end(known(peer or transport.remote), transport.send_topic)


def known(peer: Peer) -> Peer:
    """A transport from a plug-in may have no addresses."""
    return peer if peer[0] else ("0.0.0.0", 0)


class Tap:
    """Writes live traffic to a capture. An error in `write` is raised by the next `flush`."""

    def __init__(self, path: str | Path) -> None:
        self._writer = CaptureWriter(path)
        self._failure: RailnetError | None = None
        # The wall clock is read once, so that stamps never go back.
        self._epoch = time.time_ns() - time.perf_counter_ns()

    def write(self, flow: Flow, payload: bytes, note: str = "") -> None:
        if self._failure is None:
            try:
                self._writer.write(self._epoch + time.perf_counter_ns(), flow, payload, note)
            except RailnetError as error:
                self._failure = error

    def flush(self) -> None:
        if self._failure:
            raise self._failure
        self._writer.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._writer.close()
        if self._failure and kind is None:
            raise self._failure
