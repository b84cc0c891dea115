"""Takes the WebSocket framing (RFC 6455) off one direction of an MQTT connection."""

from collections.abc import Sequence
from typing import NamedTuple

from railnet.capture.mqtt.stream import MqttStream
from railnet.capture.mqtt.syntax import find_packet
from railnet.capture.records import Datagram, Frame, Frames
from railnet.capture.stats import CaptureStats

_HANDSHAKE = (b"GET ", b"HTTP/1.1 101")
_END_OF_HANDSHAKE = b"\r\n\r\n"
_COMPRESSED, _CONTROL, _BINARY = 0x40, 0x08, 0x82
_MASKED, _SIZE_BYTES = 0x80, {126: 2, 127: 8}  # These two sizes say that the real one follows.


class _Header(NamedTuple):
    flags: int
    mask: bytes
    start: int
    end: int


def _header(data: bytes, at: int) -> _Header | None:
    """None if it has not all come."""
    if len(data) < at + 2:
        return None
    size, start = data[at + 1] & ~_MASKED, at + 2
    if size in _SIZE_BYTES:
        start += _SIZE_BYTES[size]
        size = int.from_bytes(data[at + 2 : start])
    mask = b""
    if data[at + 1] & _MASKED:
        mask, start = data[start : start + 4], start + 4
    return _Header(data[at], mask, start, start + size) if start <= len(data) else None


def _unmask(data: bytes, mask: bytes) -> bytes:
    if not mask:
        return data
    key = (mask * (len(data) // 4 + 1))[: len(data)]
    return (int.from_bytes(data) ^ int.from_bytes(key)).to_bytes(len(data))


def _whole_frame(segment: bytes) -> _Header | None:
    """The header, if the segment is exactly one binary frame."""
    header = _header(segment, 0) if segment and segment[0] & ~_COMPRESSED == _BINARY else None
    return header if header and header.end == len(segment) else None


def carries_mqtt(segment: bytes) -> bool:
    """Whether a segment is the handshake for MQTT over WebSocket, or a frame with MQTT in it."""
    if segment.startswith(_HANDSHAKE):
        lines = segment.lower().splitlines()
        return any(each.startswith(b"sec-websocket-protocol") and b"mqtt" in each for each in lines)
    if header := _whole_frame(segment):
        return find_packet(_unmask(segment[header.start :], header.mask), 0, False) == (0, True)
    return False


class WebSocketStream:
    """Passes the content of WebSocket frames on to an `MqttStream`."""

    def __init__(self, inner: MqttStream, stats: CaptureStats) -> None:
        self._inner, self._stats = inner, stats
        self._is_in_sync = self._is_in_handshake = False
        self._rest = b""
        """The start of a header, or the last bytes of the handshake so far."""
        self._flags, self._mask, self._left = 0, b"", 0

    def feed(self, payload: bytes, size: int, frames: Frames, latest: Frame) -> Sequence[Datagram]:
        if not self._is_in_sync:
            self._is_in_handshake = payload.startswith(_HANDSHAKE)
            self._is_in_sync = self._is_in_handshake or _whole_frame(payload) is not None
        if not self._is_in_sync:
            remedy = "capture the connection from its start, with no frame dropped or cut"
            self._stats.skip("WebSocket data whose framing was lost", frames, remedy)
            return ()
        content = self._content(self._pass_handshake(self._rest + payload))
        missing = size - len(payload)
        found: Sequence[Datagram] = ()
        if content:
            found = self._inner.feed(content, len(content) + missing, frames, latest)
        elif self._flags & _COMPRESSED:
            self._stats.skip("compressed WebSocket", frames, "turn off permessage-deflate")
        else:
            self._stats.skip("WebSocket framing", frames)
        if missing:
            self.lose_sync()
        return found

    def gap(self, size: int, number: int) -> None:
        self._inner.gap(size, number)
        self.lose_sync()

    def lose_sync(self) -> None:
        self._inner.lose_sync()
        self._is_in_sync, self._rest, self._left = False, b"", 0

    def weight(self) -> int:
        return self._inner.weight()

    def _pass_handshake(self, data: bytes) -> bytes:
        self._rest = b""
        if not self._is_in_handshake:
            return data
        _, end, rest = data.partition(_END_OF_HANDSHAKE)
        if end:
            self._is_in_handshake = False
        else:
            self._rest = data[-3:]
        return rest

    def _content(self, data: bytes) -> bytes:
        parts, at = [], 0
        while at < len(data):
            if not self._left:
                if (header := _header(data, at)) is None:
                    self._rest = data[at:]
                    break
                self._flags, self._mask, at, end = header
                self._left = end - at
            part = data[at : at + self._left]
            if not self._flags & (_CONTROL | _COMPRESSED):
                parts.append(_unmask(part, self._mask))
            turn = len(part) % 4
            self._mask = self._mask[turn:] + self._mask[:turn]
            self._left -= len(part)
            at += len(part)
        return b"".join(parts)
