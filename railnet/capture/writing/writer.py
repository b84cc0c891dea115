"""Write pcapng or classic pcap, with nanosecond stamps."""

from collections.abc import Callable
from pathlib import Path
from struct import Struct, pack
from typing import Self

from railnet.capture.files import pcapng
from railnet.capture.files.pcap import NANOSECOND_MAGIC
from railnet.capture.files.pcapng import PACKET
from railnet.capture.records import ETHERNET, Datagram, Flow, Frame, TcpFlow
from railnet.capture.writing.headers import Framer, with_packet_id
from railnet.capture.writing.output import RecordFile
from railnet.errors import RailnetError
from railnet.units import SECOND

_SNAP_LENGTH, _MAX_COMMENT = 262144, 0xFFF0  # That of tcpdump, and what fits in an option.
_MAX_REMEMBERED, _MAX_PLANS = 65536, 256
_APPLICATION, _BYTE_ORDER = 4, 0x1A2B3C4D  # An option of a section, and its mark.
_PCAP_RECORD = Struct("<4I").pack
_PACKET_BLOCK = Struct("<7I").pack
_PADDING = (b"", b"\0\0\0", b"\0\0", b"\0")


def _block(kind: int, body: bytes) -> bytes:
    body += _PADDING[len(body) & 3]
    size = pack("<I", len(body) + pcapng.EMPTY_BLOCK)
    return pack("<I", kind) + size + body + size


def _option(code: int, value: bytes) -> bytes:
    """An option list that holds this one option."""
    return pack("<HH", code, len(value)) + value + _PADDING[len(value) & 3] + bytes(4)


class CaptureWriter:
    """Writes pcapng, or classic pcap if the name ends in .pcap. The output is deterministic."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        suffix = Path(path).suffix.lower()
        if suffix == ".gz":
            raise RailnetError(f"cannot write {path}: write a .pcapng file and compress it after")
        self._is_classic = suffix == ".pcap"
        self._record = self._pcap_record if self._is_classic else self._pcapng_record
        self._file = RecordFile(path)
        self._framer = Framer()
        self._interfaces: dict[tuple[int, int], int] = {}
        self._saved: set[int] = set()
        self._plans: dict[tuple[Flow, int], tuple[Callable[..., bytes], int, int, bytes, int]] = {}

    @property
    def frames(self) -> int:
        """How many frames have been written, with those that open TCP connections."""
        return max(0, self._file.records - len(self._interfaces))

    def write(self, time_ns: int, flow: Flow, payload: bytes, comment: str | None = None) -> None:
        """Write a telegram. Classic pcap has no room for the comment.

        Of an MQTT connection, the broker is the end on port 1883 or 8883, or else the end that
        the first message goes to.
        """
        if plan := not comment and not time_ns >> 64 and self._plans.get((flow, len(payload))):
            # The usual case in one step: the same bytes as below, in half the time.
            record, size, total, headers, words = plan
            checksum = 0xFFFF - (words + (int.from_bytes(payload, "little") << 8)) % 0xFFFF
            high, low, code = time_ns >> 32, time_ns & 0xFFFFFFFF, checksum.to_bytes(2)
            block = record(PACKET, total, 0, high, low, size, size, headers, code, payload, total)
            self._file.add(block)
            return
        interface = self._interface(ETHERNET)
        before: list[bytes] = []
        if flow.topic is not None:
            *before, data = self._framer.mqtt(flow.src, flow.dst, flow.topic, payload)
        elif isinstance(flow, TcpFlow):
            *before, data = self._framer.tcp(flow.src, flow.dst, payload)
        else:
            if (flow, len(payload)) not in self._plans:
                self._plan(flow, payload)
            data = self._framer.udp(flow, payload)
            if comment and self._is_classic:
                # The comment is lost, so this must show that a duplicate is no recorder's copy.
                data = with_packet_id(data, self._file.records % 0xFFFF + 1)
        for other in before:
            self._file.add(self._record(time_ns, interface, other, len(other), None))
        self._file.add(self._record(time_ns, interface, data, len(data), comment))

    def _plan(self, flow: Flow, payload: bytes) -> None:
        has_room = len(self._plans) < _MAX_PLANS
        if has_room and not self._is_classic and self._interface(ETHERNET) == 0:
            headers, words = self._framer.udp_template(flow, payload)
            size = len(headers) + 2 + len(payload)
            record = Struct(f"<7I{len(headers)}s2s{len(payload)}s{-size % 4}xI")
            self._plans[flow, len(payload)] = record.pack, size, record.size, headers, words

    def write_frame(self, frame: Frame) -> None:
        """Write a frame as it was read."""
        is_plain = frame.length == len(frame.data) and not frame.comment and not self._is_classic
        interface = self._interface(frame.link_type, frame.point)
        if frame.time_ns is None and is_plain and interface == 0:
            # Only the simple packet block can say that there is no time stamp.
            record = _block(pcapng.SIMPLE_PACKET, pack("<I", frame.length) + frame.data)
        else:
            time_ns = frame.time_ns or 0
            record = self._record(time_ns, interface, frame.data, frame.length, frame.comment)
        self._file.add(record)

    def write_datagram(self, datagram: Datagram) -> None:
        """Write the frames needed to read a datagram again, each once; all from one capture."""
        if len(self._saved) >= _MAX_REMEMBERED:
            self._saved = set(sorted(self._saved)[_MAX_REMEMBERED // 2 :])
        for frame in datagram.context + datagram.frames:
            if frame.number not in self._saved:
                self._saved.add(frame.number)
                self.write_frame(frame)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        if not self._interfaces and not self._file.closed:
            self._interface(ETHERNET)
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _interface(self, link_type: int, point: int = 0) -> int:
        """The interface index of a link type at a point. The first call writes the file header."""
        key = link_type, 0 if self._is_classic else point
        if key in self._interfaces:
            return self._interfaces[key]
        if not self._is_classic:
            nanoseconds = _option(pcapng.RESOLUTION, b"\x09")
            header = _block(pcapng.INTERFACE, pack("<H2xI", link_type, _SNAP_LENGTH) + nanoseconds)
            if not self._interfaces:
                section = pack("<IHHq", _BYTE_ORDER, 1, 0, -1) + _option(_APPLICATION, b"railnet")
                header = _block(pcapng.SECTION, section) + header
        elif self._interfaces:
            raise RailnetError(
                f"cannot write {self._path}: classic pcap holds one link type and these frames "
                "have several; name the file .pcapng"
            )
        else:
            header = pack("<IHH8xII", NANOSECOND_MAGIC, 2, 4, _SNAP_LENGTH, link_type)
        self._file.add(header)
        return self._interfaces.setdefault(key, len(self._interfaces))

    def _pcap_record(
        self, time_ns: int, interface: int, data: bytes, length: int, comment: str | None
    ) -> bytes:
        seconds, nanoseconds = divmod(time_ns, SECOND)
        if seconds >> 32:
            raise self._bad_time(time_ns)
        return _PCAP_RECORD(seconds, nanoseconds, len(data), length) + data

    def _pcapng_record(
        self, time_ns: int, interface: int, data: bytes, length: int, comment: str | None
    ) -> bytes:
        if time_ns >> 64:
            raise self._bad_time(time_ns)
        size = len(data)
        tail = _PADDING[size & 3]
        if comment:
            text = comment.encode(errors="replace")[:_MAX_COMMENT].decode(errors="ignore")
            tail += _option(pcapng.COMMENT, text.encode())
        total = pcapng.EMPTY_PACKET + size + len(tail)
        head = _PACKET_BLOCK(PACKET, total, interface, *divmod(time_ns, 1 << 32), size, length)
        return b"".join((head, data, tail, head[4:8]))

    def _bad_time(self, time_ns: int) -> RailnetError:
        return RailnetError(f"cannot write {self._path}: the time {time_ns} ns is out of range")
