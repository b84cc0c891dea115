"""Readers for IEEE 802.11 and the headers that recorders put before it; see `link_layers`."""

from itertools import product

from railnet.capture.packets.link_layers import NOT_IP, SNAP, Next, Place, llc, word
from railnet.capture.skipping import SkipError, encrypted, unopened

RETRY = "retry"
"""In a frame's place: the radio sent it again, and the receiver keeps only one."""

_DATA = 2
_QOS, _NO_BODY = 0x80, 0x40
_FOUR_ADDRESSES, _MORE_FRAGMENTS, _RETRY, _PROTECTED, _HT_CONTROL = 0x03, 0x04, 0x08, 0x40, 0x80
_AGGREGATE, _MESH = 0x80, 0x01
_BAD_CHECKSUM = 0x40
_SUBFRAME_HEADER, _CIPHER_HEADER, _LLC_HEADER, _PRISM_HEADER = 14, 8, 8, 144


class AggregateFrame(Exception):
    """The frame holds several packets (an A-MSDU), whose LLC headers start at these offsets."""

    def __init__(self, starts: list[int]) -> None:
        self.starts = starts


def radiotap(data: bytes, at: int, _: Place) -> Next:
    present, field = data[at + 4], at + 8
    while data[field - 1] & 0x80:  # another word of presence bits
        field += 4
    if present & 1:  # the 8-byte timer comes before the flags
        field += (at - field) % 8 + 8
    if present & 2 and data[field] & _BAD_CHECKSUM:
        raise SkipError("802.11 frame that the recorder's radio received damaged")
    return wireless, at + (data[at + 2] | data[at + 3] << 8)


def prism_or_avs(data: bytes, at: int, _: Place) -> Next:
    is_avs = data.startswith(b"\x80\x21\x10", at)
    return wireless, at + (int.from_bytes(data[at + 4 : at + 8]) if is_avs else _PRISM_HEADER)


def wireless(data: bytes, at: int, place: Place) -> Next:
    kind, flags = data[at], data[at + 1]
    if kind >> 2 & 3 != _DATA or kind & _NO_BODY:
        raise SkipError("802.11 management or control")
    place.append(data[at + 4 : at + 10])  # the receiver
    if flags & _RETRY:
        place.append(RETRY)
    size, quality = 30 if flags & _FOUR_ADDRESSES == _FOUR_ADDRESSES else 24, b"\0\0"
    if kind & _QOS:
        quality = data[at + size : at + size + 2]
        size += 6 if flags & _HT_CONTROL else 2
    if flags & _MORE_FRAGMENTS or data[at + 22] & 0x0F:
        raise unopened("a fragment of an 802.11 frame")
    # Drivers may pad the header, and may leave the cipher's header on what they have decrypted.
    lead = _SUBFRAME_HEADER if quality[0] & _AGGREGATE else 0
    ciphers = (0, _CIPHER_HEADER) if flags & _PROTECTED else (0,)
    for padding, cipher in product((0, -size % 4), ciphers):
        start = at + size + padding + cipher
        if quality[1] & _MESH and not lead and data[start] < 3:  # up to two more addresses
            start += 6 + 6 * data[start]
        if data.startswith(SNAP, start + lead):
            if lead:
                raise AggregateFrame(_subframes(data, start))
            return llc, start
    if flags & _PROTECTED:
        raise encrypted("802.11")
    if len(data) < at + size + lead + _LLC_HEADER:
        raise IndexError
    raise SkipError(NOT_IP)


def _subframes(data: bytes, at: int) -> list[int]:
    starts = []
    while data.startswith(SNAP, at + _SUBFRAME_HEADER):
        starts.append(at + _SUBFRAME_HEADER)
        size = _SUBFRAME_HEADER + word(data, at + 12)[0]
        at += size + -size % 4
    return starts
