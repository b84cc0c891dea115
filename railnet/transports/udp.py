import asyncio
import contextlib
import socket
from collections import deque
from dataclasses import replace
from typing import Any

from railnet.errors import RailnetError
from railnet.transports.base import MAX_WAITING, OnReceive, OnState, Transport
from railnet.transports.reasons import reason_for
from railnet.transports.url import Peer, Url, format_peer, split_address

_BATCH = 64
"""Datagrams read for each wake-up; bounded, so that a flood cannot starve the timers."""

_LARGEST_DATAGRAM = 65535
_BUFFER_SIZES = (8 << 20, 2 << 20, 512 << 10)


class UdpTransport(Transport):
    """Sends each telegram as one UDP datagram, over IPv4 or IPv6.

    It uses the socket directly: asyncio's datagram transport reads only one datagram for each
    turn of the loop, and buffers without limit.
    """

    OPTIONS = ("bind",)

    _socket: socket.socket
    _loop: asyncio.AbstractEventLoop

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        if listen and "bind" in url.options:
            raise RailnetError(f"{url}: bind is for the connecting end; this one listens")
        if not listen and url.port == 0:
            raise RailnetError(f"{url}: cannot send to port 0")
        super().__init__(url, listen=listen, on_receive=on_receive, on_state=on_state)
        self._waiting: deque[tuple[bytes, Peer | None]] = deque()
        self._drained = asyncio.Event()

    @classmethod
    def check_url(cls, url: Url) -> None:
        if url.port is None:
            raise ValueError("the port is missing; write it like udp://host:5000")
        if url.path or url.credentials:
            raise ValueError("UDP has no topic, user or password")
        if "bind" in url.options:
            try:
                split_address(url.options["bind"])
            except ValueError as error:
                raise ValueError(f"in bind, {error}") from None

    async def _open(self) -> None:
        self._loop = asyncio.get_running_loop()
        try:
            self._socket = await self._create_socket()
        except (OSError, UnicodeError) as error:
            action = "listen on" if self.listen else "send to"
            raise RailnetError(f"cannot {action} {self.url}: {reason_for(error)}") from None
        self.local = self._socket.getsockname()[:2]
        if self.listen:
            self.url = replace(self.url, port=self.local[1])
        else:
            self.remote = self._socket.getpeername()[:2]
        self._loop.add_reader(self._socket, self._read)
        action = "listening on" if self.listen else "sending from"
        self._set_state(True, f"{action} {format_peer(self.local)}")

    async def _create_socket(self) -> socket.socket:
        family, address = await _resolve(self.url.host, self.url.port)
        sock = socket.socket(family, socket.SOCK_DGRAM)
        try:
            sock.setblocking(False)
            _enlarge_buffers(sock)
            if self.listen:
                sock.bind(address)
                return sock
            if bind := self.url.options.get("bind"):
                sock.bind(await self._own_address(bind, family))
            # Connecting brings ICMP refusals, and binds to the interface that leads to the peer.
            sock.connect(address)
        except BaseException:
            sock.close()
            raise
        return sock

    async def _own_address(self, bind: str, family: int) -> Any:
        host, port = split_address(bind)
        if bind.startswith(":"):
            return "", port  # connecting narrows it to one interface
        own_family, address = await _resolve(host, port, family)
        if own_family != family:
            raise RailnetError(f"{self.url}: one address is IPv4 and the other IPv6")
        return address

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
            if to:
                self._socket.sendto(payload, to)
            else:
                self._socket.send(payload)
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
        self.dropped += len(self._waiting)
        self._waiting.clear()
        self._drained.set()


async def _resolve(host: str, port: int | None, prefer: int = socket.AF_INET) -> tuple[int, Any]:
    """Resolve a host, preferring one family so that both ends of `udp://localhost:5000` agree."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = list(
            await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        )
    family, *_, address = min(found, key=lambda entry: entry[0] != prefer)
    return family, address


def _enlarge_buffers(sock: socket.socket) -> None:
    # Linux caps a size that is too large; the BSDs refuse it.
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for size in _BUFFER_SIZES:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break
