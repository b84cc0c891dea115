"""Fuzz over a socket or a serial line."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from railnet.capture.records import Flow, TcpFlow, far_end
from railnet.errors import RailnetError
from railnet.framing import framers
from railnet.fuzz.coverage import AflCoverage
from railnet.fuzz.targets.base import PORT_CLOSED, START_UP, FuzzTarget, StartConditions
from railnet.fuzz.targets.process import TargetProcess
from railnet.transports import Peer, Transport, create_transport, parse_url
from railnet.transports.running import PreciseLoop
from railnet.transports.tcp import TcpTransport
from railnet.transports.udp import UdpTransport
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codec

_POLL_INTERVAL = 20 * MILLISECOND
"""How often a wait checks that the process is still running."""
_DRAIN_EVERY = 16


class EquipmentTarget(FuzzTarget):
    """Equipment or a program at a URL. The event loop runs only while the fuzzer waits."""

    remote = True

    def __init__(
        self,
        url: str,
        *,
        allow_remote: bool,
        run: str | None,
        log: Path,
        codec: Codec | None = None,
    ) -> None:
        """On a byte stream, `codec` says where the target's telegrams end."""
        super().__init__()
        parsed = self._url = parse_url(url)
        if not (allow_remote or parsed.is_loopback):
            raise RailnetError(
                f"{parsed} is not on this machine. Fuzzing can stop equipment or make it act; "
                "if it is yours and not in service, add --allow-remote"
            )
        self.name, self.restartable = str(parsed), run is not None
        self._run, self._log = run, log
        self._framer = framers(codec) if codec else None
        self._process: TargetProcess | None = None
        self._refused = 0
        self._until: Callable[[], bool] = bool
        self._loop = PreciseLoop()
        try:
            self._open()
        except BaseException:
            self._loop.close()
            raise
        transport = self._transport
        self.is_stream, self._is_tcp = transport.is_stream, isinstance(transport, TcpTransport)
        self.shows_refusals = isinstance(transport, TcpTransport | UdpTransport)
        self._poll = transport.poll if isinstance(transport, UdpTransport) else self._run_loop
        self._is_polled, self._breaks = isinstance(transport, UdpTransport), 0
        topic, kind = transport.send_topic, TcpFlow if self.is_stream else Flow
        near, far = transport.local, far_end(transport.remote, topic)
        if not (near[0] and far[0]):
            near, far = self.flows[0][:2]
        self.flows = kind(near, far, topic), kind(far, near, transport.receive_topic)
        self._afl: AflCoverage | None = None
        if run is not None:
            with suppress(OSError):
                self.coverage = self._afl = AflCoverage()

    def _open(self) -> None:
        self._transport: Transport = create_transport(
            self._url,
            listen=False,
            on_receive=self._received,
            framer=self._framer,
            keeps_trying=True,
        )
        self._loop.run_until_complete(self._transport.open())
        self._refused = 0

    def start(self, start: StartConditions) -> None:
        if self._run is None:
            return
        on_reply, self.on_reply = self.on_reply, lambda _: None
        if self._process:
            self._process.stop()
            self._process = None
            # Let the old process's last replies arrive.
            self.wait(0 if self.shows_refusals else 100 * MILLISECOND)
        environment = self._afl.environment if self._afl else {}
        self._process = TargetProcess(self._run, self._log, environment)
        started = self.now()
        while self._is_tcp and not (self.reconnect(hard=True) or self._process.exit_fault()):
            if (waited := self.now() - started) > START_UP:
                break
            time.sleep(min(waited / 4, 50 * MILLISECOND) / SECOND)
        self.on_reply = on_reply

    def reconnect(self, *, hard: bool) -> bool:
        """A wrong length can leave the target's parser in the middle of a telegram."""
        if not isinstance(transport := self._transport, TcpTransport):
            return False
        on_reply, self.on_reply = self.on_reply, lambda _: None  # Half a reply is not invalid.
        transport.farewell = 0
        self._loop.run_until_complete(transport.close())
        self.on_reply = on_reply
        self._open()
        return self._transport.up

    now = staticmethod(time.perf_counter_ns)

    def send(self, payload: bytes) -> None:
        if self._is_tcp and not self._transport.up:
            self.reconnect(hard=True)  # A healthy target may hang up on a bad telegram.
        self._transport.send(payload)

    def _received(self, payload: bytes, _: Peer) -> None:
        self.on_reply(payload)
        if self._until is not bool and self._until():
            self._loop.stop()

    def _run_loop(self, seconds: float) -> None:
        alarm = self._loop.call_later(seconds, self._loop.stop)
        self._loop.run_forever()
        alarm.cancel()

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        is_polled = self._is_polled
        if not duration:
            self._breaks += 1
            if is_polled:
                self._poll(0)
            if not (is_polled and self._breaks % _DRAIN_EVERY):
                self._loop.run_until_complete(self._transport.drain())
        now = time.perf_counter_ns
        end, self._until = now() + duration, bool if is_polled else until
        try:
            while not until() and (left := end - now()) > 0:
                self._poll(min(left, _POLL_INTERVAL) / SECOND)
                if until():
                    return
                if self._process and (fault := self._process.exit_fault()):
                    self.on_fault(fault)
                    return
        finally:
            self._until = bool

    @property
    def is_refusing(self) -> bool:
        return self._transport.refused > self._refused

    def was_refused(self) -> bool:
        before, self._refused = self._refused, self._transport.refused
        return self._refused > before

    def check(self) -> None:
        if self._is_tcp and not self._transport.up:
            self.reconnect(hard=True)
        elif not self._transport.up:
            self.wait(5 * SECOND, lambda: self._transport.up)
            if not (self._transport.up or (self._process and self._process.exit_fault())):
                raise RailnetError(f"lost the connection to {self.name}")
        refused = self.was_refused()
        if self._process:
            if refused and not self._process.exit_fault():
                self.wait(SECOND)  # Its port closes shortly before the process ends.
            if fault := self._process.exit_fault():
                self.on_fault(fault)
        if refused:
            self.on_fault(PORT_CLOSED)

    def output(self) -> list[str]:
        return self._process.output() if self._process else []

    def resources(self) -> dict[str, int]:
        return self._process.resources() if self._process else {}

    def hints(self) -> list[str]:
        if self._transport.strays:
            return ["it replies from another port or address; add ?replies=host to --to"]
        return ["nothing listens on its port"] * (self._transport.refused > 0 and not self._run)

    def close(self) -> None:
        if self._process:
            self._process.stop()
        if self._afl:
            self._afl.close()
        self._loop.run_until_complete(self._transport.close())
        self._loop.close()
