"""One emulated device, with its links on real sockets to outside equipment."""

import asyncio
import re
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

from railnet.emulator.link import LinkDirection
from railnet.emulator.realtime import WallClock
from railnet.emulator.solo import Solo
from railnet.errors import RailnetError, suggest
from railnet.framing import framers
from railnet.links import ACCEPTED, START_UP
from railnet.live_link import LiveLink, ReceiveMode, Tap
from railnet.signalling import Event
from railnet.text import find
from railnet.transports import Peer
from railnet.units import SECOND, format_duration

_DEAD_AFTER = 5 * SECOND
"""For a link that has no time-out."""
_LINK = re.compile(r"\s*([\w-]+)\s*=")


class Port(LiveLink):
    """The device's end of one link."""

    peer: Peer | None = None
    """The address that a listener replies to."""
    heard_at = 0
    """When the last valid telegram came."""
    is_dead = False

    def connection_changed(self, peer: Peer, is_there: bool) -> None:
        """On a stream, a new connection is a peer before it has said anything."""
        if is_there and self.peer is None:
            self.peer = peer
        elif not is_there and self.peer == peer:
            self.peer = None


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
        port = self.ports[name] = Port(
            address,
            framers(links[name].codec),
            partial(self._received, incoming),
            listen=listens,
            mode=ReceiveMode.DATAGRAMS,  # They are impaired first.
            on_state=partial(self._state_changed, incoming),
            warn=partial(self._tell, name),
        )
        port.on_peer = port.connection_changed
        links[name].transport = port.url.scheme

    async def run(self, stop: asyncio.Event, on_ready: Callable[[], None] = lambda: None) -> None:
        async with AsyncExitStack() as stack:
            for port in self.ports.values():
                await stack.enter_async_context(port)
            if self._capture is not None:
                self._tap = stack.enter_context(Tap(self._capture))
                for port in self.ports.values():
                    stack.enter_context(port.recording(self._tap))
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
                text = f"is dead: no valid telegram for over {format_duration(limit)}"
                if port.transport.refused:
                    text += "; nothing seems to listen at its address"
                self._set_dead(name, True, text)

    def _set_dead(self, link: str, is_dead: bool, text: str) -> None:
        """A device with a second channel, or one that was never reached, would not say this."""
        self.ports[link].is_dead = is_dead
        self._tell(link, f"{link} {text}")

    def _tell(self, link: str, text: str) -> None:
        solo, data = self.emulation, {"link": link, "up": not self.ports[link].is_dead}
        solo.network.tell(Event(solo.now, solo.own.name, "transport", text, data))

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
        if port and (port.peer or not port.transport.listen or port.transport.send_topic):
            port.send(payload, note, port.peer)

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
        accepted, starting = way.outcomes[ACCEPTED], way.outcomes[START_UP]
        for each in port.unpack(payload, peer, note):
            self.emulation.network.deliver(way, each, note)
        if way.outcomes[ACCEPTED] > accepted or way.outcomes[START_UP] > starting:
            port.heard_at = self.emulation.now
            if port.is_dead:
                self._set_dead(way.link.name, False, "brings valid telegrams")
        # A datagram from an unknown sender does not redirect a working link.
        if way.outcomes[ACCEPTED] > accepted or not way.up or port.peer is None:
            port.peer = peer
