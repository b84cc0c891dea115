"""Readers for tunnel headers, and the reader that each link type starts with; see `link_layers`."""

from railnet.capture.packets import link_layers
from railnet.capture.packets.link_layers import (
    HeaderReader,
    Next,
    Place,
    by_ethertype,
    ethernet,
    fixed,
    is_ethernet,
    mpls,
    ppp,
    rare_layer,
    word,
)
from railnet.capture.packets.wireless import prism_or_avs, radiotap, wireless
from railnet.capture.records import ETHERNET
from railnet.capture.skipping import SkipError, encrypted, unopened

_CONTROL = "tunnel control"
OTHER_PROTOCOL = "neither UDP nor TCP"
ICMP = (1, 58)  # Its errors quote a packet, which is not sent again by that.
L2TP_PORT = 1701
"""The only tunnel whose server answers to the client's own port."""
_ERSPAN, _ERSPAN_3 = 0x88BE, 0x22EB
_GTP_SIGNALLING = (1, 2, 26, 31, 254)
_VXLAN_PAYLOADS: dict[int, HeaderReader | None] = {1: None, 2: None, 3: ethernet, 5: mpls}
_TZSP_PAYLOADS = {1: ethernet, 4: ppp, 7: None, 18: wireless, 119: prism_or_avs, 127: prism_or_avs}


class NoTunnelError(Exception):
    """The UDP payload is on a tunnel's port, but does not have that tunnel's header."""


def by_link_type(link_type: int, data: bytes, at: int) -> Next:
    if link_type in _LINK_TYPES:
        return _LINK_TYPES[link_type], at
    return rare_layer("link type", link_type, None, data, at)


def by_protocol(protocol: int, data: bytes, at: int) -> Next:
    """The reader for the payload of an IP packet that is neither UDP nor TCP."""
    if protocol in _PROTOCOLS:
        return _PROTOCOLS[protocol], at
    if protocol in ICMP:
        raise SkipError(OTHER_PROTOCOL)
    if protocol == 50:
        raise encrypted("IPsec (ESP)")
    if protocol == 108:
        raise unopened("IP compression")
    return rare_layer("IP protocol", protocol, OTHER_PROTOCOL, data, at)


def _per_packet_information(data: bytes, at: int, _: Place) -> Next:
    size = data[at + 2] | data[at + 3] << 8
    return by_link_type(int.from_bytes(data[at + 4 : at + 8], "little"), data, at + size)


def _gre(data: bytes, at: int, place: Place) -> Next:
    flags, ethertype = word(data, at)[0], word(data, at + 2)[0]
    if flags & 0x4000:
        raise unopened("GRE with source routing")
    is_numbered, is_pptp = flags & 0x1000, flags & 7 == 1
    if (is_pptp and not is_numbered) or not ethertype:
        raise SkipError(_CONTROL)
    # A checksum, a key, a sequence number and PPTP's acknowledgement take four bytes each.
    at += 4 + 4 * (flags & (0xB080 if is_pptp else 0xB000)).bit_count()
    if ethertype == _ERSPAN and not is_numbered:  # type I has no header of its own
        return ethernet, at
    if ethertype not in (_ERSPAN, _ERSPAN_3):
        return by_ethertype(ethertype, data, at)
    place.append(word(data, at + 2)[0] & 0x03FF)  # the session
    if data[at] >> 4 != 2:
        return ethernet, at + 8
    (details,) = word(data, at + 10)
    place.append(details & 0x08)  # ingress or egress
    return None if details >> 10 & 0x1F == 2 else ethernet, at + (20 if details & 1 else 12)


def _gre_in_udp(data: bytes, at: int, _: Place) -> Next:
    if word(data, at)[0] & ~0xB000:
        raise NoTunnelError
    return _gre, at


def _vxlan(data: bytes, at: int, place: Place) -> Next:
    flags = data[at]
    if flags & 0x7A != 0x08 or data[at + 7]:
        raise NoTunnelError
    place.append(data[at + 4 : at + 7])
    if not flags & 0x04:
        return ethernet, at + 8
    if data[at + 3] not in _VXLAN_PAYLOADS:
        raise unopened(f"VXLAN-GPE protocol {data[at + 3]}")
    return _VXLAN_PAYLOADS[data[at + 3]], at + 8


def _geneve(data: bytes, at: int, place: Place) -> Next:
    if data[at] >> 6 or data[at + 1] & 0x3F or data[at + 7] or data[at + 2] < 8:
        raise NoTunnelError
    place.append(data[at + 4 : at + 7])
    return by_ethertype(word(data, at + 2)[0], data, at + 8 + 4 * data[at])


def _gtp(data: bytes, at: int, _: Place) -> Next:
    flags, kind = data[at], data[at + 1]
    if flags >> 3 != 0b00110 or (kind != 0xFF and kind not in _GTP_SIGNALLING):
        raise NoTunnelError
    if kind != 0xFF:
        raise SkipError(_CONTROL)
    at += 12 if flags & 7 else 8
    while flags & 4 and data[at - 1]:  # Each extension header ends with the type of the next.
        if not data[at]:
            raise SkipError("malformed GTP-U header", "check the recorder")
        at += 4 * data[at]
    if found := link_layers.ip_or_ethernet(data, at):
        return found
    raise unopened("GTP-U with neither IP nor Ethernet")


def _l2tp(data: bytes, at: int, place: Place) -> Next:
    (flags,) = word(data, at)
    if flags & 0x34F0 or flags & 0x0F not in (2, 3):
        raise NoTunnelError
    if flags & 0x8000:
        raise SkipError(_CONTROL)
    if flags & 0x0F == 3:
        return _l2tp_3(data, at + 4, place)
    at += 6 + (2 if flags & 0x4000 else 0) + (4 if flags & 0x0800 else 0)
    return ppp, at + (2 + word(data, at)[0] if flags & 0x0200 else 0)


def _l2tp_3(data: bytes, at: int, _: Place) -> Next:
    """Only the two ends know the length of the cookie, so each is tried."""
    if data.startswith(bytes(4), at):
        raise SkipError(_CONTROL)
    for start in range(at + 4, at + 20, 4):
        if is_ethernet(data, start):
            return ethernet, start
    raise unopened("an L2TPv3 pseudowire other than Ethernet")


def _tzsp(data: bytes, at: int, _: Place) -> Next:
    if data[at] != 1 or data[at + 1] > 5 or data[at + 2]:
        raise NoTunnelError
    if data[at + 1] > 1:
        raise SkipError(_CONTROL)
    kind, at = data[at + 3], at + 4
    while data[at] != 1:  # Tags follow, of which 0 is padding and 1 is the last.
        at += 2 + data[at + 1] if data[at] else 1
    if kind not in _TZSP_PAYLOADS:
        raise unopened(f"TZSP encapsulation {kind}")
    return _TZSP_PAYLOADS[kind], at + 1


_LINK_TYPES: dict[int, HeaderReader | None] = {
    ETHERNET: ethernet,
    **dict.fromkeys((0, 108), fixed(4, None)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229)),  # raw IP
    **dict.fromkeys((9, 50, 104), link_layers.hdlc),
    **dict.fromkeys((119, 163), prism_or_avs),
    51: link_layers.pppoe,
    105: wireless,
    113: link_layers.linux_cooked,
    127: radiotap,
    192: _per_packet_information,
    204: fixed(1, ppp),  # with the direction first
    219: mpls,
    276: link_layers.linux_cooked_2,
}
_PROTOCOLS: dict[int, HeaderReader | None] = {
    4: None,
    41: None,
    47: _gre,
    115: _l2tp_3,
    137: mpls,
    143: ethernet,
}
UDP_TUNNELS: dict[int, HeaderReader] = {
    L2TP_PORT: _l2tp,
    2152: _gtp,
    4754: _gre_in_udp,
    **dict.fromkeys((4789, 4790, 8472), _vxlan),
    6081: _geneve,
    37008: _tzsp,
}
"""By destination port."""
