"""Finds IP under headers that railnet has no reader for, with Scapy's help."""

import re
from importlib import import_module
from typing import Literal

from railnet.capture.records import IPV4_SIZE, IPV6_SIZE, TCP, UDP

LayerKind = Literal["link type", "EtherType", "IP protocol"]

_MAX_HEADERS = 160
"""How many bytes into a payload an IP header is looked for."""
_MAX_TRAILER, _USUAL_MTU = 32, 1500
_MAX_SHAPES = 256
# IPv4, or IPv6 with UDP, TCP or a fragment next.
_CANDIDATE = re.compile(rb"[\x45-\x4f]|[\x60-\x6f](?=.{5}[\x06\x11\x2c])", re.DOTALL)
_SCAPY_MODULES = ("layers.inet6", "layers.l2", "layers.ppp", "contrib.etherip", "contrib.nsh")

_shapes: dict[tuple[LayerKind, int, int], bool] = {}


def is_ip_packet(data: bytes, at: int) -> bool:
    """Whether an IP header at `at` has a correct checksum, or gives the length of what follows."""
    left = len(data) - at
    if left < IPV4_SIZE or not _CANDIDATE.match(data, at):
        return False
    if data[at] >> 4 == 6:
        return 0 <= left - IPV6_SIZE - int.from_bytes(data[at + 4 : at + 6]) <= _MAX_TRAILER
    total, header = int.from_bytes(data[at + 2 : at + 4]), data[at : at + (data[at] & 0x0F) * 4]
    if header[10:12] == b"\0\0":  # left to the network card
        return 0 <= left - total <= _MAX_TRAILER and header[9] in (TCP, UDP)
    # Bytes match a checksum by chance once in 65,536, so the length must be possible too.
    is_possible = left - _MAX_TRAILER <= total <= max(left, _USUAL_MTU)
    return is_possible and int.from_bytes(header) % 0xFFFF == 0


def find_ip(data: bytes, at: int = 0) -> int | None:
    """Where the first IP packet after `at` starts."""
    starts = (match.start() for match in _CANDIDATE.finditer(data, at, at + _MAX_HEADERS))
    return next((start for start in starts if is_ip_packet(data, start)), None)


def leads_to_ip(kind: LayerKind, number: int, payload: bytes, offset: int) -> bool:
    """Whether this layer's headers end at `offset`. Scapy is asked once for each such shape."""
    shape = kind, number, offset
    if shape not in _shapes and len(_shapes) < _MAX_SHAPES:
        _shapes[shape] = _ask_scapy(kind, number, payload, offset)
    return _shapes.get(shape, False)


def _ask_scapy(kind: LayerKind, number: int, payload: bytes, offset: int) -> bool:
    for module in _SCAPY_MODULES:
        import_module(f"scapy.{module}")
    from scapy.config import conf
    from scapy.layers.inet import IP
    from scapy.layers.inet6 import IPv6
    from scapy.layers.l2 import Ether

    if kind == "link type":
        first = conf.l2types.num2layer.get(number, conf.raw_layer)
    else:
        outer = Ether(type=number) if kind == "EtherType" else IP(proto=number)
        first = outer.guess_payload_class(payload)
    try:
        layers = list(first(payload).iterpayloads())
    except Exception:  # Scapy's layers raise whatever a bad header causes.
        return False
    header = payload[offset : offset + IPV4_SIZE]
    return any(isinstance(each, IP | IPv6) and each.original.startswith(header) for each in layers)
