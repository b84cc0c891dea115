"""What a capture holds: frames in the file, datagrams in the frames."""

from socket import AF_INET, AF_INET6, inet_ntop
from typing import Literal, NamedTuple

from msgspec import Struct

from railnet.units import SECOND

ETHERNET = 1
BARE = 147
"""The first private link type. Here it is a telegram with no headers, as in a hex log."""

TCP = 6
UDP = 17
MQTT_PORTS = (1883, 8883)

MAX_FRAME = 1 << 20

VIRTUAL_EPOCH = 1_767_225_600 * SECOND
"""2026-01-01 00:00 UTC: a fixed start keeps the files of one seed identical."""


class Flow(NamedTuple):
    """One direction of a link: UDP, or with a topic MQTT over TCP between the two addresses."""

    src: tuple[str, int]
    dst: tuple[str, int]
    topic: str | None = None


class TcpFlow(Flow):
    """One direction of a byte stream, which a capture shows as a TCP connection."""

    __slots__ = ()

    def __hash__(self) -> int:
        return hash((*self, TCP))


def far_end(address: tuple[str, int], topic: str | None) -> tuple[str, int]:
    """The address to write for a peer. A broker gets port 1883, so that readers recognise it."""
    return (address[0], MQTT_PORTS[0]) if topic else address


LOCAL, REMOTE = "local", "remote"
"""The two ends in a text log that labels its lines TX (from the local end) and RX."""

CopyKind = Literal["recorder", "broker", "redelivery", "stored"]


class Frame(Struct, gc=False):
    """One record of a capture. `length` exceeds `len(data)` where the snap length cut it."""

    number: int
    time_ns: int | None
    link_type: int
    data: bytes
    length: int
    comment: str | None = None
    point: int = 0
    """Where it was recorded: an index into the reader's `points`."""
    ends: tuple[str, str] = ("", "")
    """The source and destination that a text log gives for a telegram with no headers."""
    codec: str | None = None
    """For a telegram that was cut from the raw bytes of a line: the codec that framed it."""


class Datagram(Struct, gc=False):
    """A UDP payload, an MQTT message, a line of a hex log, or a telegram cut from a stream."""

    frame: int
    """Wireshark's number of the frame that completed it."""
    time_ns: int | None
    src: str
    dst: str
    payload: bytes
    comment: str | None = None
    frames: tuple[Frame, ...] = ()
    """Every fragment or segment that carried it."""
    snapped: bool = False
    """The capture's snap length cut the payload short."""
    topic: str | None = None
    retained: bool = False
    relayed: bool = False
    """On its way from the broker to a subscriber."""
    copy: bool = False
    """The same message was already captured, or sent before the capture. It is no repetition."""
    context: tuple[Frame, ...] = ()
    """Earlier frames that are needed to read it: the CONNACK, or the one that set a topic alias."""
    copy_kind: CopyKind | None = None
    """Why it is a copy: the recorder showed one transmission again, the broker passed on a live
    message, MQTT's QoS delivered it again, or the broker had stored it for new subscribers."""
    packet_id: int | None = None
    """IPv4's identification, or 0 for IPv6; None unless it came over UDP."""
    tunnel: tuple[object, ...] = ()
    """What identifies the tunnels that it was found in."""
    codec: str | None = None
    """The codec that framed it, if it was cut from a stream or from a longer datagram."""
    is_part: bool = False
    """Its datagram held several telegrams."""


def weight(frames: tuple[Frame, ...]) -> int:
    """The approximate bytes of memory needed to keep these frames and a copy of their payload."""
    return sum(2 * len(frame.data) + 512 for frame in frames)


def endpoints(key: bytes) -> tuple[str, str]:
    """Name both ends of a flow, from its two addresses and two ports as on the wire."""
    size = (len(key) - 4) // 2
    family, pattern = (AF_INET, "{}:{}") if size == 4 else (AF_INET6, "[{}]:{}")
    return (
        pattern.format(inet_ntop(family, key[:size]), int.from_bytes(key[-4:-2])),
        pattern.format(inet_ntop(family, key[size:-4]), int.from_bytes(key[-2:])),
    )


def mark_copy(datagram: Datagram) -> None:
    """Mark a datagram as one that the recorder showed again."""
    datagram.copy, datagram.copy_kind = True, "recorder"
