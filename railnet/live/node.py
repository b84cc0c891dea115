"""One emulated device, with its links on real sockets to outside equipment."""

import asyncio
import re
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from railnet.emulator.link import LinkDirection
from railnet.emulator.realtime import WallClock
from railnet.emulator.solo import Solo
from railnet.errors import RailnetError, suggest
from railnet.framing import DatagramSplitter, framers
from railnet.links import ACCEPTED, START_UP
from railnet.live_link.tap import Tap, flow_in, flow_out
from railnet.signalling import Event
from railnet.text import find
from railnet.transports import Peer, Transport, create_transport
from railnet.transports.stream import StreamTransport
from railnet.units import SECOND, format_duration

_DEAD_AFTER = 5 * SECOND
"""For a link that has no time-out."""
_LINK = re.compile(r"\s*([\w-]+)\s*=")


@dataclass(slots=True)
class Port:
    """The device's end of one link."""

    transport: Transport
    peer: Peer | None = None
    """The address that a listener replies to."""
    sent: int = 0
    splitter: DatagramSplitter | None = None
    heard_at: int = 0
    """When the last valid telegram came."""
    is_dead: bool = False

    def connection_changed(self, peer: Peer, is_there: bool) -> None:
        """On a stream, a new connection is a peer before it has said anything."""
        if self.peer == (None if is_there else peer):
            self.peer = peer if is_there else None


class Node(WallClock):
    """Runs one device of a scenario in real time, with its links on real sockets."""

    emulation: Solo

    def __init__(
        self,
        solo: Solo,
        *,
        listen: Iterable[str] = (),
        to: Iterable[str] = (),
        capture: str | Path | None = None,
    ) -> None:
        """Each address is `LINK=URL`, or just the URL for a device with one peer."""
        super().__init__(solo)
        self.ports: dict[str, Port] = {}
        self._capture = capture
        self._tap: Tap | None = None
        for listens, addresses in ((True, listen), (False, to)):
            for address in addresses:
                self._add_port(address, listens)
        if not self.ports:
            raise RailnetError(f"give --listen URL or --to URL; {self._links_hint()}")

    def _links_hint(self) -> str:
        solo = self.emulation
        return f"the links of {solo.own.name} are: {', '.join(solo.links) or 'none'}"

    def _add_port(self, address: str, listens: bool) -> None:
        links = self.emulation.links
        if named := _LINK.match(address):
            if (name := find(named[1], links)) is None:
                hint = suggest(named[1], links)
                raise RailnetError(f"{self.emulation.own.name} has no link {named[1]!r}; {hint}")
            address = address[named.end() :]
        elif len({way.receiver for link in links.values() for way in link.ways}) == 2:
            # All lead to one peer, so they can be taken in order.
            name = next((each for each in links if each not in self.ports), next(iter(links)))
        else:
            raise RailnetError(f"write the address as LINK=URL; {self._links_hint()}")
        if name in self.ports:
            raise RailnetError(
                f"{name} has two addresses; to fix both ends, write --to udp://HOST:PORT?bind=:PORT"
            )
        incoming = next(way for way in links[name].ways if way.receiver is self.emulation.own)
        transport = create_transport(
            address,
            listen=listens,
            on_receive=partial(self._received, incoming),
            on_state=partial(self._state_changed, incoming),
            framer=framers(links[name].codec),
            keeps_trying=True,
        )
        links[name].transport = transport.url.scheme
        port = self.ports[name] = Port(transport)
        port.splitter = DatagramSplitter(framers(links[name].codec))
        if isinstance(transport, StreamTransport):
            transport.on_peer = port.connection_changed

    async def run(self, stop: asyncio.Event, on_ready: Callable[[], None] = lambda: None) -> None:
        async with AsyncExitStack() as stack:
            for port in self.ports.values():
                await stack.enter_async_context(port.transport)
            if self._capture is not None:
                self._tap = stack.enter_context(Tap(self._capture))
            self.emulation.network.carrier = self._carry
            on_ready()
            await self._keep_time(stop, self._each_second)
            self._switch_off()

    def _each_second(self) -> None:
        if self._tap:
            self._tap.flush()
        for name, port in self.ports.items():
            limit = self.emulation.links[name].timeout or _DEAD_AFTER
            if not port.is_dead and self.emulation.now - port.heard_at > limit:
                why = "; nothing seems to listen at its address" * bool(port.transport.refused)
                text = f"is dead: no valid telegram for over {format_duration(limit)}{why}"
                self._set_dead(name, True, text)

    def _set_dead(self, link: str, is_dead: bool, text: str) -> None:
        """A device with a second channel, or one that was never reached, would not say this."""
        solo, data = self.emulation, {"link": link, "up": not is_dead}
        self.ports[link].is_dead = is_dead
        solo.network.tell(Event(solo.now, solo.own.name, "transport", f"{link} {text}", data))

    def _switch_off(self) -> None:
        """The channels have stopped, so what they hold and the last telegrams are sent directly."""
        solo = self.emulation
        for way, payload, note in solo.network.in_transit():
            self._carry(way, payload, note)
        solo.own.device.switch_off(solo.now)
        ways = {way.link.name: way for way in solo.ways if way.sender is solo.own}
        for port, payload in solo.own.device.outbox:
            self._carry(ways[port], payload, "")

    def command(self, text: str) -> None:
        """Press a button now. Raises RailnetError for an unknown one."""
        self._nudged.set()
        if self._catch_up():
            self.emulation.command(text)

    def _carry(self, way: LinkDirection, payload: bytes, note: str) -> None:
        port = self.ports.get(way.link.name)
        if port is None or (port.transport.listen and not (port.peer or port.transport.send_topic)):
            return
        dropped = port.transport.dropped
        port.transport.send(payload, port.peer)
        if port.transport.dropped != dropped:
            return
        port.sent += 1
        if self._tap:
            self._tap.write(flow_out(port.transport, port.peer), payload, note)

    def _received(self, way: LinkDirection, payload: bytes, peer: Peer) -> None:
        if self._catch_up():
            network = self.emulation.network
            for each in way.channel.send(payload, network.now).deliveries:
                arrival = partial(self._arrive, way, each.payload, each.note, peer)
                network.schedule(each.time, arrival)
            network.run_until(network.now)
        self._nudged.set()

    def _arrive(self, way: LinkDirection, payload: bytes, note: str, peer: Peer, _: int) -> None:
        port = self.ports[way.link.name]
        if self._tap:
            self._tap.write(flow_in(port.transport, peer), payload, note)
        accepted, starting = way.outcomes[ACCEPTED], way.outcomes[START_UP]
        parts = (
            [each.payload for each in port.splitter.split(payload)] if port.splitter else [payload]
        )
        for each in parts:
            self.emulation.network.deliver(way, each, note)
        if way.outcomes[ACCEPTED] > accepted or way.outcomes[START_UP] > starting:
            port.heard_at = self.emulation.now
            if port.is_dead:
                self._set_dead(way.link.name, False, "brings valid telegrams")
        # A datagram from an unknown sender does not redirect a working link.
        if way.outcomes[ACCEPTED] > accepted or not way.up or port.peer is None:
            port.peer = peer
