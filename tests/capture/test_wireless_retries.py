"""A radio sends a frame again until it is acknowledged, and the receiver keeps only one."""

import io
from struct import pack

import pytest
from field_kit import MS, Row, ethernet

from railnet.capture import open_capture

WIRELESS = 105
TO_ACCESS_POINT, RETRY = 0x01, 0x08


def copies(*frames):
    """Each frame is its time in ms, its flags and its IP identification."""
    data = pack("<IHH8xII", 0xA1B23C4D, 2, 4, 65535, WIRELESS)
    for time, flags, packet_id in frames:
        row = Row(0, ("10.0.0.1", 5000), ("10.0.0.2", 5000), b"telegram")
        header = bytes([0x08, TO_ACCESS_POINT | flags]) + bytes(22)
        frame = header + b"\xaa\xaa\x03\0\0\0" + ethernet(row, packet_id)[12:]
        data += pack("<4I", *divmod(time * MS, 10**9), len(frame), len(frame)) + frame
    with open_capture(io.BytesIO(data)) as capture:
        return [datagram.copy for datagram in capture]


@pytest.mark.parametrize("packet_id", [0, 7])
def test_every_retry_is_a_copy(packet_id):
    retries = [(time, RETRY, packet_id) for time in (20, 40, 60)]
    assert copies((0, 0, packet_id), *retries) == [False, True, True, True]


def test_the_same_frame_with_no_retry_flag_is_a_repetition():
    assert copies((0, 0, 7), (20, 0, 7), (40, 0, 7)) == [False, False, False]


def test_a_retry_counts_if_the_recorder_missed_the_first_try():
    assert copies((0, RETRY, 7), (20, RETRY, 7)) == [False, True]
    assert copies((0, 0, 7), (20, RETRY, 8)) == [False, False]


def test_a_retry_is_no_copy_of_a_frame_long_before():
    assert copies((0, 0, 7), (5000, RETRY, 7)) == [False, False]
