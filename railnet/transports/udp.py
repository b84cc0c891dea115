import asyncio
import select
import socket
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from railnet.bounded import BoundedDict
from railnet.errors import RailnetError
from railnet.transports import udp_options
from railnet.transports.addresses import check_bind, own_address, resolve
from railnet.transports.base import MAX_WAITING, OnReceive, OnState, Transport
from railnet.transports.reasons import reason_for
from railnet.transports.url import Peer, Url, format_peer

_BATCH = 64
"""Datagrams read for each wake-up; bounded, so that a flood cannot starve the timers."""

_LARGEST_DATAGRAM = 65535
_MAX_CALLERS = 4096


class UdpTransport(Transport):
    """Sends each telegram as one UDP datagram, over IPv4 or IPv6.

    It uses the socket directly: asyncio's datagram transport reads only one datagram for each
    turn of the loop, and buffers without limit.
    """

    OPTIONS = ("bind", *udp_options.OPTIONS)

    _socket: socket.socket
    _loop: asyncio.AbstractEventLoop

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        check_bind(url, listen)
        if listen and "replies" in url.options:
            raise RailnetError(f"{url}: replies is for the connecting end; this one listens")
        super().__init__(url, listen=listen, on_receive=on_receive, on_state=on_state)
        self._waiting: deque[tuple[bytes, Peer | None]] = deque()
        self._drained = asyncio.Event()
        self.on_stray: Callable[[Peer], None] = lambda _: None
        """Called for each datagram that is counted in `strays`."""
        self._replies = udp_options.accepted_replies(url)
        self._others: socket.socket | None = None
        self._called: dict[Peer, udp_options.Ancillary] = BoundedDict(_MAX_CALLERS)
        """On a listener on all addresses: which of them each peer called."""

    @classmethod
    def check_url(cls, url: Url) -> None:
        if url.port is None:
            raise ValueError("the port is missing; write it like udp://host:5000")
        if url.path or url.credentials:
            raise ValueError("UDP has no topic, user or password")
        check_bind(url)
        udp_options.check_options(url)

    async def _open(self) -> None:
        self._loop = asyncio.get_running_loop()
        try:
            self._socket = await self._create_socket()
        except (OSError, UnicodeError) as error:
            action = "listen on" if self.listen else "send to"
            is_denied = isinstance(error, PermissionError) and not self.listen
            hint = "; for a broadcast address, add ?broadcast=yes" if is_denied else ""
            raise RailnetError(f"cannot {action} {self.url}: {reason_for(error)}{hint}") from None
        self.local = self._socket.getsockname()[:2]
        if self.listen:
            self.url = replace(self.url, port=self.local[1])
        else:
            self.remote = self._socket.getpeername()[:2]
        is_everywhere = self.listen and self.local[0] in ("0.0.0.0", "::")
        notes_called = is_everywhere and udp_options.ask_for_called_address(self._socket)
        self._read_own = self._read_with_called if notes_called else self._read
        self._loop.add_reader(self._socket, self._read_own)
        if self._others:
            self._loop.add_reader(self._others, self._read_others, self._others)
        action = "listening on" if self.listen else "sending from"
        self._set_state(True, f"{action} {format_peer(self.local)}")

    async def _create_socket(self) -> socket.socket:
        family, address = await resolve(self.url.host, self.url.port)
        sock = udp_options.new_socket(family)
        try:
            address = udp_options.set_group_options(sock, self.url, address, self.listen)
            if self.listen:
                sock.bind(address)
                return sock
            if bind := self.url.options.get("bind"):
                sock.bind(await own_address(self.url, bind, family))
            # Connecting brings ICMP refusals, and binds to the interface that leads to the peer.
            sock.connect(address)
            if self._replies != "port" or sys.platform == "linux":
                self._others = udp_options.socket_for_others(sock)
        except BaseException:
            sock.close()
            raise
        return sock

    def _read(self) -> None:
        receive, deliver = self._socket.recvfrom, self._deliver
        for _ in range(_BATCH):
            try:
                payload, address = receive(_LARGEST_DATAGRAM)
            except BlockingIOError:
                return
            except OSError:  # an ICMP error about something sent earlier
                self.refused += 1
                continue
            self.remote = peer = address[:2]
            deliver(payload, peer)

    def poll(self, seconds: float) -> None:
        """Wait this long for datagrams without running the event loop.

        One turn of the loop takes longer than a round trip on loopback.
        """
        sockets = [self._socket, self._others] if self._others else [self._socket]
        to_write = [self._socket] if self._waiting else []
        readable, writable, _ = select.select(sockets, to_write, (), seconds)
        for each in readable:
            if each is self._socket:
                self._read_own()
            else:
                self._read_others(each)
        if writable:
            self._write_waiting()

    def _read_with_called(self) -> None:
        for _ in range(_BATCH):
            try:
                payload, called, _, address = self._socket.recvmsg(_LARGEST_DATAGRAM, 64)
            except OSError:
                return
            self.remote = peer = address[:2]
            if called and self._called.get(peer) != called:
                self._called[peer] = called
            self._deliver(payload, peer)

    def _read_others(self, others: socket.socket) -> None:
        for _ in range(_BATCH):
            try:
                payload, address = others.recvfrom(_LARGEST_DATAGRAM)
            except OSError:
                return
            peer = address[:2]
            is_near = peer[0] == self.remote[0] and self._replies == "host"
            if is_near or self._replies == "any" or peer == self.remote:
                self._deliver(payload, peer)
            else:
                self.strays += 1
                self.on_stray(peer)

    def local_for(self, peer: Peer | None) -> Peer:
        called = self._called.get(peer or self.remote)
        return (udp_options.called_address(called)[0], self.local[1]) if called else self.local

    def send(self, payload: bytes, to: Peer | None = None) -> None:
        """A connecting end has one peer, and ignores `to`."""
        to = (to or self.remote) if self.listen else None
        if not self.up or (to and not to[1]) or len(self._waiting) >= MAX_WAITING:
            self.dropped += 1
        elif self._waiting:
            self._waiting.append((payload, to))
        elif not self._write(payload, to):
            self._waiting.append((payload, to))
            self._drained.clear()
            self._loop.add_writer(self._socket, self._write_waiting)

    def _write(self, payload: bytes, to: Peer | None, *, retry: bool = True) -> bool:
        """False if the socket is full and the datagram has to wait."""
        try:
            if not to:
                self._socket.send(payload)
            # The second try leaves the source open: the address called may have been a group.
            elif self._called and retry and (called := self._called.get(to)):
                self._socket.sendmsg([payload], udp_options.called_address(called)[1], 0, to)
            else:
                self._socket.sendto(payload, to)
        except BlockingIOError:
            return False
        except OSError as error:
            if isinstance(error, ConnectionError):
                self.refused += 1
            if retry:  # the error may be about an earlier datagram, and the peer may be back
                return self._write(payload, to, retry=False)
            self.dropped += 1
        return True

    def _write_waiting(self) -> None:
        while self._waiting:
            if not self._write(*self._waiting[0]):
                return
            self._waiting.popleft()
        self._loop.remove_writer(self._socket)
        self._drained.set()

    async def _drain(self) -> None:
        if self._waiting:
            await self._drained.wait()

    async def _close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._loop.remove_writer(self._socket)
        self._socket.close()
        if self._others:
            self._loop.remove_reader(self._others)
            self._others.close()
        self.dropped += len(self._waiting)
        self._waiting.clear()
        self._drained.set()


def stray_warning(url: Url, sender: Peer) -> str:
    return (
        f"{format_peer(sender)} replies in place of {url}, and is ignored; "
        "to accept it, add ?replies=host (any port) or ?replies=any to the URL"
    )
