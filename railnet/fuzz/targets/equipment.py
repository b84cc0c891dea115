"""Equipment or a program at a URL. The event loop runs only while the fuzzer waits."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from railnet.capture import Flow
from railnet.capture.records import far_end
from railnet.errors import RailnetError
from railnet.fuzz.faults import Fault
from railnet.fuzz.targets.base import FuzzTarget, Life
from railnet.fuzz.targets.process import Process
from railnet.transports import Peer, create_transport, parse_url
from railnet.units import MILLISECOND, SECOND

_WATCH = 50 * MILLISECOND
"""How often a wait looks whether the process is still there."""


class EquipmentTarget(FuzzTarget):
    remote = True

    def __init__(self, url: str, *, allow_remote: bool, run: str | None, log: Path) -> None:
        super().__init__()
        parsed = parse_url(url)
        if not (allow_remote or parsed.is_loopback):
            raise RailnetError(
                f"{parsed} is not on this machine. Fuzzing can stop equipment or make it act; "
                "if it is yours and off the railway, add --allow-remote"
            )
        self.name, self.restartable = str(parsed), run is not None
        self._run, self._log = run, log
        self._process: Process | None = None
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

    def start(self, life: Life) -> None:
        if self._run is None:
            return
        if self._process:
            self._process.stop()
            self._process = None
            self.wait(10 * MILLISECOND)  # Its last replies are not the new one's.
        self._process = Process(self._run, self._log)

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
                alarm = loop.call_later(min(left, _WATCH) / SECOND, loop.stop)
                loop.run_forever()
                alarm.cancel()
                if self._process and not until() and (death := self._process.death()):
                    self.on_fault(death)
                    return
        finally:
            self._until = bool

    def is_absent(self) -> bool:
        before, self._refused = self._refused, self._transport.refused
        return self._refused > before

    def check(self) -> None:
        if not self._transport.up:
            self.wait(5 * SECOND, lambda: self._transport.up)
            if not self._transport.up:
                raise RailnetError(f"lost the connection to {self.name}")
        absent = self.is_absent()
        if self._process:
            if absent:
                self.wait(SECOND)  # Its port closes a moment before it is seen to have ended.
            if death := self._process.death():
                self.on_fault(death)
        if absent:
            self.on_fault(Fault("crash", "", "its port is closed"))

    def close(self) -> None:
        if self._process:
            self._process.stop()
        self._loop.run_until_complete(self._transport.close())
        self._loop.close()
