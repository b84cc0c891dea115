"""Wraps the Ethernet frames of any capture as networks and recorders do. Built from the standards'
layouts, with no help from railnet's readers; test_tunnels has Wireshark confirm them.

    WRAPPINGS[name](frames) -> pcapng bytes
"""

from functools import partial
from struct import pack

from capture.kit import interface, option, packet, section
from msgspec.structs import replace

MACS = bytes.fromhex("02000a090002 02000a090001")
IP_TYPES = {4: b"\x08\x00", 6: b"\x86\xdd"}
SNAP = b"\xaa\xaa\x03\0\0\0"


def pcapng_of(frames):
    """Each link type at each point gets an interface. Stamps and comments are kept."""
    blocks, indexes = [section()], {}
    for frame in frames:
        key = frame.link_type, frame.point
        if key not in indexes:
            indexes[key] = len(indexes)
            blocks.append(interface(frame.link_type, option(9, b"\x09")))
        comment = option(1, frame.comment.encode()) + bytes(4) if frame.comment else b""
        blocks.append(packet(frame.data, frame.time_ns, indexes[key], comment))
    return b"".join(blocks)


def ether(ethertype, payload, macs=MACS):
    return macs + pack("!H", ethertype) + payload


def ip4(protocol, payload, number=1, fragment=0x4000, options=b""):
    first, total = 0x45 + len(options) // 4, 20 + len(options) + len(payload)
    start = pack("!BxHHHBB", first, total, number, fragment, 64, protocol)
    rest = bytes([10, 9, 0, 1, 10, 9, 0, 2]) + options
    return start + pack("!H", -int.from_bytes(start + rest) % 0xFFFF) + rest + payload


def ip6(protocol, payload):
    hosts = b"".join(b"\xfd" + bytes(14) + bytes([n]) for n in (1, 2))
    return pack("!IHBB", 6 << 28, len(payload), protocol, 64) + hosts + payload


def udp_to(port, payload):
    return pack("!HHHH", 50000, port, 8 + len(payload), 0) + payload


def in_ip(protocol, payload):
    return ether(0x0800, ip4(protocol, payload))


def in_udp(port, payload):
    return in_ip(17, udp_to(port, payload))


def is_ip4(frame):
    return frame[12:14] == IP_TYPES[4]


def labels(*numbers):
    return b"".join(pack("!I", n << 12 | (n == numbers[-1]) << 8 | 64) for n in numbers)


def ppp(frame, *, compressed=False):
    protocol = b"\x21" if is_ip4(frame) else b"\x57"
    return (protocol if compressed else b"\0" + protocol) + frame[14:]


def pppoe(frame):
    return pack("!BBHH", 0x11, 0, 7, len(ppp(frame))) + ppp(frame)


def gre(frame):
    return in_ip(47, b"\0\0" + frame[12:])


def vxlan(frame):
    return in_udp(4789, bytes.fromhex("08000000 00002a00") + frame)


def gtp(frame, flags=0x30, extra=b""):
    return in_udp(2152, pack("!BBHI", flags, 255, len(extra + frame[14:]), 7) + extra + frame[14:])


def erspan_3(frame, details=0, extra=b""):
    header = pack("!HHI HHIHH", 0x1000, 0x22EB, 1, 0x2001, 1, 0, 0, details)
    return in_ip(47, header + extra + frame)


def hsr(frame, lane=0):
    tag = pack("!HHH", 0x892F, lane << 12 | len(frame) - 8 & 0xFFF, 1)
    return frame[:12] + tag + frame[12:]


def prp(frame, lan):
    frame = frame.ljust(60, b"\0")
    return frame + pack("!HHH", 1, lan << 12 | len(frame) - 8 & 0xFFF, 0x88FB)


def wifi(frame, kind=0x08, flags=0x01, extra=b""):
    return bytes([kind, flags, 0, 0]) + MACS + frame[:6] + b"\x10\0" + extra + SNAP + frame[12:]


def aggregate(*frames):
    parts = [each[:12] + pack("!H", len(each) - 6) + SNAP + each[12:] for each in frames]
    padded = b"".join(each + bytes(-len(each) % 4) for each in parts[:-1])
    return b"\x88\x01\0\0" + MACS + MACS[:6] + b"\x10\0\x80\0" + padded + parts[-1]


def radiotap(flags, body):
    """Two words of presence bits, the aligned timer, the flags and the rate."""
    return pack("<BBHII4xQBB", 0, 0, 26, 0xA0000007, 0, 1, flags, 2) + body


def cooked(frame, direction=0):
    return pack("!HHH8s", direction, 1, 6, frame[6:12]) + frame[12:]


def cooked_2(frame, index, direction=0):
    return frame[12:14] + pack("!2xIHBB8s", index, 1, direction, 6, frame[6:12]) + frame[14:]


def vlan(frame, number=7):
    return frame[:12] + pack("!HH", 0x8100, number) + frame[12:]


def routed(frame):
    """After a router: other Ethernet addresses, and one hop less to live."""
    at = 22 if is_ip4(frame) else 21
    return MACS + frame[12:at] + bytes([frame[at] - 1]) + frame[at + 1 :]


# The link type, and what becomes of an Ethernet frame.
TUNNELS = {
    "mpls": (1, lambda f: ether(0x8847, labels(100, 200) + f[14:])),
    "mpls-pseudowire": (1, lambda f: ether(0x8847, labels(100) + bytes(4) + f)),
    "mpls-pseudowire-no-control-word": (1, lambda f: ether(0x8847, labels(100) + vlan(f))),
    "hsr": (1, hsr),
    "hsr-in-vlan": (1, lambda f: vlan(hsr(f))),
    "prp": (1, lambda f: prp(f, 0xA)),
    "macsec-in-clear": (1, lambda f: ether(0x88E5, b"\x20" + bytes(13) + f[12:] + bytes(16))),
    "ppp": (9, lambda f: b"\xff\x03" + ppp(f)),
    "ppp-compressed-header": (9, partial(ppp, compressed=True)),
    "ppp-hdlc": (50, lambda f: b"\xff\x03" + ppp(f)),
    "ppp-multilink": (9, lambda f: b"\xff\x03\x00\x3d\xc0\0\0\x01" + ppp(f)),
    "cisco-hdlc": (104, lambda f: b"\x0f\0" + f[12:]),
    "pppoe": (1, lambda f: ether(0x8864, pppoe(f))),
    "pppoe-in-vlan": (1, lambda f: vlan(ether(0x8864, pppoe(f)))),
    "gre": (1, gre),
    "gre-all-options": (1, lambda f: in_ip(47, b"\xb0\0" + f[12:14] + bytes(12) + f[14:])),
    "gre-ethernet": (1, lambda f: in_ip(47, bytes.fromhex("2000 6558 00000100") + f)),
    "gre-over-ipv6": (1, lambda f: ether(0x86DD, ip6(60, b"\x2f\0\x01\x04" + bytes(6) + f[12:]))),
    "pptp": (1, lambda f: in_ip(47, pack("!HHH10x", 0x3081, 0x880B, len(ppp(f))) + ppp(f))),
    "erspan-1": (1, lambda f: in_ip(47, bytes.fromhex("0000 88be") + f)),
    "erspan-2": (1, lambda f: in_ip(47, bytes.fromhex("100088be 00000001 1001000100000000") + f)),
    "erspan-3": (1, erspan_3),
    "erspan-3-subheader": (1, lambda f: erspan_3(f, 1, b"\x0c" + bytes(7))),
    "ip-in-ip": (1, lambda f: in_ip(4 if is_ip4(f) else 41, f[14:])),
    "ip-in-ip-with-options": (
        1,
        lambda f: ether(0x0800, ip4(4 if is_ip4(f) else 41, f[14:], options=b"\x01" * 4)),
    ),
    "ip-in-ipv6": (1, lambda f: ether(0x86DD, ip6(4 if is_ip4(f) else 41, f[14:]))),
    "vxlan": (1, vxlan),
    "geneve": (1, lambda f: in_udp(6081, bytes.fromhex("01006558 00002a00 01020300") + f)),
    "gtp-u": (1, gtp),
    "gtp-u-sequence": (1, lambda f: gtp(f, 0x32, b"\0\x01\0\0")),
    "gtp-u-extension": (1, lambda f: gtp(f, 0x34, bytes.fromhex("00000085 01100900"))),
    "l2tp": (1, lambda f: in_udp(1701, bytes.fromhex("0002 0001 0001 ff03") + ppp(f))),
    "l2tp-all-options": (
        1,
        lambda f: in_udp(1701, pack("!7H2x", 0x4A02, 16 + len(ppp(f)), 1, 1, 0, 0, 2) + ppp(f)),
    ),
    "l2tp-3": (1, lambda f: in_ip(115, b"\0\0\0\x07" + f)),
    "tzsp": (1, lambda f: in_udp(37008, bytes.fromhex("01000001 00 0a01c0 01") + f)),
    "802.11": (105, wifi),
    "802.11-qos-ht": (105, lambda f: wifi(f, 0x88, 0x81, bytes(6))),
    "802.11-four-addresses": (105, lambda f: wifi(f, 0x88, 0x03, MACS[:6] + bytes(2))),
    "802.11-aggregate": (105, aggregate),
    "radiotap-padding-fcs": (127, lambda f: radiotap(0x30, wifi(f, 0x88, 1, bytes(4)) + b"fcs!")),
    "ppi": (192, lambda f: pack("<BBHI", 0, 0, 8, 105) + wifi(f)),
    "nested": (1, lambda f: ether(0x8847, labels(16) + bytes(4) + vxlan(vlan(gre(gtp(f)))))),
    # These have no reader in railnet, and are left to Scapy.
    "provider-backbone": (1, lambda f: ether(0x88E7, b"\0\0\0\x07" + f)),
    "etherip": (1, lambda f: in_ip(97, b"\x30\0" + f)),
    "mpacket": (274, lambda f: b"\x55" * 7 + b"\xd5" + f + b"fcs!"),
}


def tunnelled(name, frames):
    link_type, wrap = TUNNELS[name]
    return [_with(each, wrap(each.data), link_type=link_type) for each in frames]


def fragmented(frames):
    """In GRE, whose packets are each cut in two."""
    result = []
    for number, each in enumerate(frames, 1):
        inside = b"\0\0" + each.data[12:]
        for piece, fragment in ((inside[32:], 4), (inside[:32], 0x2000)):
            result.append(_with(each, ether(0x0800, ip4(47, piece, number % 65536, fragment))))
    return result


def _with(frame, data, later=0, **changes):
    return replace(frame, data=data, length=len(data), time_ns=frame.time_ns + later, **changes)


# The link type, and the frames that a recorder shows for one: its bytes, delay in ns and interface.
COPIES = {
    "mirror": (1, lambda f: [(f, 0, 0), (f, 8000, 0)]),
    "mirror-tagged": (1, lambda f: [(f, 0, 0), (vlan(f), 8000, 0)]),
    "mirror-routed": (1, lambda f: [(f, 0, 0), (routed(f), 50_000, 0)]),
    "any-bond": (276, lambda f: [(cooked_2(f, 2), 0, 0), (cooked_2(f, 3), 2000, 0)]),
    "any-routed": (113, lambda f: [(cooked(f), 0, 0), (cooked(routed(f), 4), 30_000, 0)]),
    "any-three-times": (113, lambda f: [(cooked(f), later, 0) for later in (0, 2000, 3000)]),
    "prp-both-lans": (1, lambda f: [(prp(f, 0xA), 0, 0), (prp(f, 0xB), 90_000, 1)]),
    "prp-one-interface": (1, lambda f: [(prp(f, 0xA), 0, 0), (prp(f, 0xB), 90_000, 0)]),
    "hsr-both-ways": (1, lambda f: [(hsr(f), 0, 0), (hsr(f, 1), 40_000, 0)]),
    "before-and-in-tunnel": (1, lambda f: [(f, 0, 0), (gre(f), 20_000, 0)]),
    "802.11-retries": (105, lambda f: [(wifi(f, 8, 1 | bool(n) << 3), n, 0) for n in (0, 9, 99)]),
}


def copied(name, frames):
    link_type, show = COPIES[name]
    shown = [
        _with(each, data, later, link_type=link_type, point=point)
        for each in frames
        for data, later, point in show(each.data)
    ]
    return sorted(shown, key=lambda each: each.time_ns)


def _as_pcapng(change, frames):
    return pcapng_of(change(frames))


WRAPPINGS = {
    **{name: partial(_as_pcapng, partial(tunnelled, name)) for name in TUNNELS},
    **{name: partial(_as_pcapng, partial(copied, name)) for name in COPIES},
    "outer-fragments": partial(_as_pcapng, fragmented),
}
