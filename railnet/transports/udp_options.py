"""Socket options for UDP: the address that was called, other senders, broadcast and multicast."""

import contextlib
import ipaddress
import socket
import struct
import sys
from typing import Any

from railnet.errors import suggest
from railnet.text import shorten
from railnet.transports.url import Url

OPTIONS = ("replies", "broadcast", "interface", "ttl")
_CHOICES = {
    "replies": ("port", "host", "any"),
    "broadcast": ("no", "yes", "false", "true", "0", "1"),
}
_BUFFER_SIZES = (8 << 20, 2 << 20, 512 << 10)
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))

Ancillary = list[tuple[int, int, bytes]]


def check_options(url: Url) -> None:
    for name, choices in _CHOICES.items():
        if (text := url.options.get(name, choices[0])).lower() not in choices:
            raise ValueError(f"{name} cannot be {shorten(text)!r}; {suggest(text, choices[:3])}")
    if url.options.keys() & {"interface", "ttl"} and not is_multicast(url):
        raise ValueError("interface and ttl are for a multicast address")
    if url.options.get("ttl", "1") not in map(str, range(256)):
        raise ValueError("ttl is a number from 0 to 255")
    if "interface" in url.options and ":" not in url.host:
        try:
            ipaddress.IPv4Address(url.options["interface"])
        except ValueError:
            raise ValueError(
                "for an IPv4 group, interface is one of this machine's addresses"
            ) from None


def is_multicast(url: Url) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(url.host).is_multicast
    return False


def is_broadcast(url: Url) -> bool:
    return url.options.get("broadcast", "no").lower() in ("yes", "true", "1")


def accepted_replies(url: Url) -> str:
    """Whose datagrams a connecting end takes: those of its peer's `port`, its `host`, or `any`."""
    usual = "any" if is_broadcast(url) or is_multicast(url) else "port"
    return url.options.get("replies", usual).lower()


def new_socket(family: int) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_DGRAM)
    sock.setblocking(False)
    # Linux caps a size that is too large; the BSDs refuse it.
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for size in _BUFFER_SIZES:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break
    return sock


def set_group_options(sock: socket.socket, url: Url, address: Any, listen: bool) -> Any:
    """Prepare for broadcast or multicast, if the URL asks. Returns the address to use."""
    if is_broadcast(url):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if listen and (is_broadcast(url) or is_multicast(url)):
        _share_port(sock, True)
    if not is_multicast(url):
        return address
    group = socket.inet_pton(sock.family, address[0].partition("%")[0])
    ttl, name = int(url.options.get("ttl", 1)), url.options.get("interface")
    if sock.family == socket.AF_INET:
        level, interface = socket.IPPROTO_IP, socket.inet_aton(name or "0.0.0.0")
        options = socket.IP_MULTICAST_IF, socket.IP_MULTICAST_TTL, socket.IP_ADD_MEMBERSHIP
    else:
        index = socket.if_nametoindex(name) if name else address[3]
        level, interface = socket.IPPROTO_IPV6, struct.pack("@I", index)
        options = socket.IPV6_MULTICAST_IF, socket.IPV6_MULTICAST_HOPS, socket.IPV6_JOIN_GROUP
        address = (*address[:3], index)
    sock.setsockopt(level, options[0], interface)
    sock.setsockopt(level, options[1], ttl)
    if listen:
        sock.setsockopt(level, options[2], group + interface)
        if sys.platform == "win32":  # It cannot bind to a group.
            return "", address[1]
    return address


def _share_port(sock: socket.socket, is_shared: bool) -> None:
    is_bsd = sys.platform not in ("linux", "win32")
    option = getattr(socket, "SO_REUSEPORT" if is_bsd else "SO_REUSEADDR")
    sock.setsockopt(socket.SOL_SOCKET, option, is_shared)


def socket_for_others(connected: socket.socket) -> socket.socket:
    """A second socket on the same port. It gets what the connected one would silently refuse."""
    other = new_socket(connected.family)
    try:
        for each in (connected, other):
            _share_port(each, True)
        other.bind(connected.getsockname())
        _share_port(other, False)
    except OSError:
        other.close()
        raise
    finally:
        _share_port(connected, False)
    return other


def ask_for_called_address(sock: socket.socket) -> bool:
    """Have `recvmsg` say which address each datagram was sent to; False where it cannot."""
    if _IP_PKTINFO is None or not hasattr(sock, "recvmsg"):
        return False
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
    return True


def called_address(received: Ancillary) -> tuple[str, Ancillary]:
    """The address that a datagram was sent to, and what makes `sendmsg` reply from it."""
    level, kind, info = received[0]
    # The interface is left out, so that the routing table chooses the way back.
    if level == socket.IPPROTO_IP:
        return socket.inet_ntoa(info[4:8]), [(level, kind, bytes(4) + info[4:8] + bytes(4))]
    return socket.inet_ntop(socket.AF_INET6, info[:16]), [(level, kind, info[:16] + bytes(4))]
