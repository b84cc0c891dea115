"""Fuzz over a socket."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from railnet.capture import Flow
from railnet.capture.records import far_end
from railnet.errors import RailnetError
from railnet.fuzz.targets.base import PORT_CLOSED, FuzzTarget, StartConditions
from railnet.fuzz.targets.process import TargetProcess
from railnet.transports import Peer, create_transport, parse_url
from railnet.units import MILLISECOND, SECOND

_POLL_INTERVAL = 50 * MILLISECOND
"""How often a wait checks that the process is still running."""


class EquipmentTarget(FuzzTarget):
    """Equipment or a program at a URL. The event loop runs only while the fuzzer waits."""

    remote = True

    def __init__(self, url: str, *, allow_remote: bool, run: str | None, log: Path) -> None:
        super().__init__()
        parsed = parse_url(url)
        if not (allow_remote or parsed.is_loopback):
            raise RailnetError(
                f"{parsed} is not on this machine. Fuzzing can stop equipment or make it act; "
                "if it is yours and not in service, add --allow-remote"
            )
        self.name, self.restartable = str(parsed), run is not None
        self._run, self._log = run, log
        self._process: TargetProcess | None = None
        self._refused = 0
        self._until: Callable[[], bool] = bool
        self._loop = asyncio.SelectorEventLoop()
        self._transport = create_transport(parsed, listen=False, on_receive=self._received)
        try:
            self._loop.run_until_complete(self._transport.open())
        except BaseException:
            self._loop.close()
            raise
        topic = self._transport.send_topic
        near, far = self._transport.local, far_end(self._transport.remote, topic)
        if near[0] and far[0]:
            self.flows = Flow(near, far, topic), Flow(far, near, self._transport.receive_topic)

    def start(self, start: StartConditions) -> None:
        if self._run is None:
            return
        if self._process:
            self._process.stop()
            self._process = None
            self.wait(10 * MILLISECOND)  # Let the old process's last replies arrive.
        self._process = TargetProcess(self._run, self._log)

    now = staticmethod(time.monotonic_ns)

    def send(self, payload: bytes) -> None:
        self._transport.send(payload)

    def _received(self, payload: bytes, _: Peer) -> None:
        self.on_reply(payload)
        if self._until():
            self._loop.stop()

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        loop, end = self._loop, time.monotonic_ns() + duration
        if not duration:
            loop.run_until_complete(self._transport.drain())
        self._until = until
        try:
            while not until() and (left := end - time.monotonic_ns()) > 0:
                alarm = loop.call_later(min(left, _POLL_INTERVAL) / SECOND, loop.stop)
                loop.run_forever()
                alarm.cancel()
                if self._process and not until() and (fault := self._process.exit_fault()):
                    self.on_fault(fault)
                    return
        finally:
            self._until = bool

    def was_refused(self) -> bool:
        before, self._refused = self._refused, self._transport.refused
        return self._refused > before

    def check(self) -> None:
        if not self._transport.up:
            self.wait(5 * SECOND, lambda: self._transport.up)
            if not self._transport.up:
                raise RailnetError(f"lost the connection to {self.name}")
        refused = self.was_refused()
        if self._process:
            if refused:
                self.wait(SECOND)  # Its port closes shortly before the process ends.
            if fault := self._process.exit_fault():
                self.on_fault(fault)
        if refused:
            self.on_fault(PORT_CLOSED)

    def close(self) -> None:
        if self._process:
            self._process.stop()
        self._loop.run_until_complete(self._transport.close())
        self._loop.close()
