"""Definitions of each kind of framing, with their telegrams worked out by hand."""

import struct
import zlib

from railnet.documents import Document
from railnet.wire import Codecs

DEFINITIONS = {
    # As Genisys: no start delimiter but the header, and a CRC that is not escaped.
    "polled": """
byte_order: little
framing: {start: header, end: terminator, stuffing: nibble, escape: 0xF0, unescaped: crc}
fields:
  - {name: header, type: u8, role: message, enum: {acknowledge: 0xF1, poll: 0xFB}}
  - {name: station, type: u8}
  - {name: crc, type: check, code: CRC-16/MODBUS, when: {header: poll}}
  - {name: terminator, type: u8, const: 0xF6}
""",
    "flagged": """
framing: {start: open, end: close, stuffing: xor, escape: 0x7D}
fields:
  - {name: open, type: u8, const: 0x7E}
  - {name: data, type: bytes}
  - {name: crc, type: check, code: CRC-32/ISO-HDLC, over: {from: data}}
  - {name: close, type: u8, const: 0x7E}
""",
    "doubled": """
framing: {start: stx, end: etx, stuffing: double, escape: 0x10}
codes: {bcc: {sum: xor}}
fields:
  - {name: stx, type: u16, const: 0x1002}
  - {name: data, type: bytes}
  - {name: etx, type: u16, const: 0x1003}
  - {name: bcc, type: check, code: bcc, over: {from: data, to: data}}
""",
    "counted": """
framing: {several: true}
fields:
  - {name: sync, type: u8, const: 0xA5}
  - {name: data, type: bytes, prefix: u16}
  - {name: crc, type: check, code: CRC-32/ISO-HDLC}
""",
    "typed": """
fields:
  - {name: kind, type: u8, role: message, enum: {short: 1, long: 2}}
  - {type: switch, on: kind, cases: {short: [{name: a, type: u8}], long: [{name: b, type: u32}]}}
  - {name: crc, type: check, code: CRC-32/ISO-HDLC}
""",
    "paused": """
byte_order: little
framing: {pause: 4ms}
fields:
  - {name: data, type: bytes, min: 2}
  - {name: crc, type: check, code: CRC-16/MODBUS}
""",
}


def definition(name):
    return f"format: 1\nname: {name}{DEFINITIONS[name]}"


def codecs_with(*names):
    return Codecs([Document.parse(definition(name), name) for name in names])


def with_crc32(data):
    return data + zlib.crc32(data).to_bytes(4)


def with_modbus_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return data + crc.to_bytes(2, "little")


def sab(number, source=1):
    """A start-up telegram of a 20 ms cycle, with the word idle."""
    fields = 0x5253, 1, 27, source, 3 - source, number, 20 * number, 0, 0xFFFF, 0, 0
    return with_crc32(struct.pack(">HBHHHHIIHBB", *fields))


def polled(number):
    return with_modbus_crc(bytes([0xFB, number % 0xF0])) + b"\xf6"


def flagged(number):
    body = with_crc32(bytes([number % 256, 0x7E, 0x7D] * (1 + number % 3)))
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def doubled(number):
    data = bytes([number % 256, 0x10, 0x03, 0x10])
    return b"\x10\x02" + data.replace(b"\x10", b"\x10\x10") + bytes([0x10, 3, number % 256 ^ 3])


def counted(number):
    data = bytes([number % 256, 0xA5] * (1 + number % 5))
    return with_crc32(b"\xa5" + len(data).to_bytes(2) + data)


def typed(number):
    return with_crc32(b"\2" + number.to_bytes(4) if number % 2 else bytes([1, number % 256]))


def paused(number):
    return with_modbus_crc(bytes([1, 3, number % 256, 7]))


def cut(data, rng, longest):
    """The same bytes in parts of random size."""
    parts = []
    while data:
        size = rng.randint(1, longest)
        parts.append(data[:size])
        data = data[size:]
    return parts


def flipped(telegram, at, mask=1):
    damaged = bytearray(telegram)
    damaged[at] ^= mask
    return bytes(damaged)
