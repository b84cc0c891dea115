"""MQTT 3.1.1 and 5 packet syntax, and the search for a packet start in mid-stream."""

import re

# Packet types, in the upper half of the first byte.
CONNECT, CONNACK, PUBLISH = 1, 2, 3
LENGTH_GOES_ON = 0x80  # In each byte of a length but the last.

_PUBLISH_BYTES = (0x30, 0x31, 0x32, 0x33, 0x34, 0x35, 0x3A, 0x3B, 0x3C, 0x3D)
# The least remaining length for each valid first byte.
_SMALLEST = {
    0x10: 12,
    **dict.fromkeys((*_PUBLISH_BYTES, 0x20, 0x40, 0x50, 0x62, 0x70, 0xB0), 2),
    **dict.fromkeys((0x82, 0x90, 0xA2), 3),
    **dict.fromkeys((0xC0, 0xD0, 0xE0, 0xF0), 0),
}
_PINGS = (0xC0, 0xD0)
_PROTOCOL_NAMES = (b"MQTT", b"MQIsdp")

_TOPIC_ALIAS, _SUBSCRIPTION_IDENTIFIER = 0x23, 0x0B
_FIXED_PROPERTIES = {0x01: 1, 0x02: 4, _TOPIC_ALIAS: 2}
_COUNTED_PROPERTIES = {0x03: 1, 0x08: 1, 0x09: 1, 0x26: 2}  # how many length-prefixed strings

# CONNECT or PUBLISH, a length, and the high byte of a short name; or as much as has come.
_CANDIDATE = re.compile(rb"[\x10\x30-\x35\x3a-\x3d](?=[\x80-\xff]{0,2}(?:[\0-\x7f](?:\0|\Z)|\Z))")
_LONGEST_CANDIDATE = 1 << 17
_MAX_CANDIDATES = 32
_LONGEST_CHAIN = 4

Buffer = bytes | bytearray


class NotMqttError(Exception):
    """The bytes are not a valid MQTT packet."""


def _variable_integer(data: Buffer, at: int) -> tuple[int, int]:
    """The value and where it ends. Here and below, IndexError means too few bytes."""
    value = 0
    for index in range(4):
        value |= (data[at + index] & 0x7F) << 7 * index
        if data[at + index] < LENGTH_GOES_ON:
            return value, at + index + 1
    raise NotMqttError


def bounds(data: Buffer, at: int = 0) -> tuple[int, int]:
    """Where the body of the packet at `at` starts and ends; the end may not have come yet."""
    if data[at] not in _SMALLEST:
        raise NotMqttError
    size, body = _variable_integer(data, at + 1)
    if size < _SMALLEST[data[at]] or (size and data[at] in _PINGS):
        raise NotMqttError
    return body, body + size


def read_properties(data: bytes, at: int) -> tuple[int | None, int]:
    """The topic alias among an MQTT 5 PUBLISH's properties, and where they end."""
    size, at = _variable_integer(data, at)
    end, alias = at + size, None
    while at < end:
        kind, at = data[at], at + 1
        if kind == _TOPIC_ALIAS:
            alias = data[at] << 8 | data[at + 1]
        if kind in _FIXED_PROPERTIES:
            at += _FIXED_PROPERTIES[kind]
        elif kind in _COUNTED_PROPERTIES:
            for _ in range(_COUNTED_PROPERTIES[kind]):
                at += 2 + (data[at] << 8 | data[at + 1])
        elif kind == _SUBSCRIPTION_IDENTIFIER:
            at = _variable_integer(data, at)[1]
        else:
            raise NotMqttError
    if at != end or end > len(data):
        raise NotMqttError
    return alias, end


def _plausible_end(data: Buffer, at: int, is_mqtt: bool) -> int:
    """The end of a packet whose protocol name or topic, if it has one, is plausible."""
    body, end = bounds(data, at)
    kind = data[at] >> 4
    if end - at > _LONGEST_CANDIDATE:
        raise NotMqttError
    if kind not in (CONNECT, PUBLISH):
        return end
    if data[body] or (stop := body + 2 + data[body + 1]) > end:
        raise NotMqttError
    if stop > len(data):
        raise IndexError
    name = bytes(data[body + 2 : stop])
    if kind == CONNECT:
        is_plausible = name in _PROTOCOL_NAMES
    else:
        topic = name.decode(errors="surrogateescape")
        has_wildcard = "+" in topic or "#" in topic
        is_plausible = topic.isprintable() and not has_wildcard and (is_mqtt or topic != "")
    if not is_plausible:
        raise NotMqttError
    return end


def _confirm(data: Buffer, at: int, missing: int, is_mqtt: bool) -> None:
    """Accept a packet only if it ends with the segment, or further packets follow it."""
    if data[at] >> 4 == CONNECT:
        _plausible_end(data, at, is_mqtt)
        return
    for count in range(_LONGEST_CHAIN):
        try:
            end = _plausible_end(data, at, is_mqtt or count > 0)
        except IndexError:
            if count and data[at] >> 4 == PUBLISH:
                return
            raise
        if len(data) <= end <= len(data) + missing or (count and data[at] >> 4 == PUBLISH):
            return
        if end > len(data):
            raise IndexError
        at = end


def find_packet(data: Buffer, missing: int, is_mqtt: bool) -> tuple[int, bool]:
    """Where a packet starts and True; or else how many bytes can be ruled out, and False.

    `missing` bytes were cut off the end. Where the connection is known to be MQTT, any kind of
    packet may open the data.
    """
    starts = [match.start() for match in _CANDIDATE.finditer(data)]
    if is_mqtt and data:
        starts.insert(0, 0)
    undecided: list[int] = []
    for index, at in enumerate(starts):
        try:
            _confirm(data, at, missing, is_mqtt)
        except NotMqttError:
            continue
        except IndexError:
            # Whatever is kept is searched again with every segment, so keep little.
            if len(starts) - index <= _MAX_CANDIDATES:
                undecided.append(at)
        else:
            return at, True
    return min(undecided, default=len(data)), False
