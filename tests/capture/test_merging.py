"""Several files, time windows, and the drops that a file admits."""

import io
from struct import pack

import pytest
from capture import wrappings as w
from capture.kit import Connection, block, interface, option, packet, pcap, publish, section, udp

from railnet.capture import CaptureInput, Frame, open_capture
from railnet.capture.stats import RecorderDrop
from railnet.errors import RailnetError

NOON = 1_704_196_800  # 2024-01-02 12:00 UTC
A = udp(b"a")


def capture(*seconds, word=None):
    """A frame for each time, counted from noon, which is also its payload."""
    datas = [(s, w.in_udp(5000, word or str(s).encode())) for s in seconds]
    return w.pcapng_of(Frame(0, int((NOON + s) * 10**9), 1, d, len(d)) for s, d in datas)


def times(*files, **options):
    files = [io.BytesIO(each) if isinstance(each, bytes) else each for each in files]
    with open_capture(CaptureInput(files, **options)) as reader:
        return [float(d.payload) for d in reader if not d.copy], reader


def test_files_are_merged_by_time_and_numbered_anew():
    files = [io.BytesIO(capture(2, 3, 6)), io.BytesIO(capture(1, 4, 5))]
    with open_capture(files) as reader:
        found = [(d.frame, int(d.payload), d.frames[0].point) for d in reader]
    assert found == [(1, 1, 0), (2, 2, 1), (3, 3, 1), (4, 4, 0), (5, 5, 0), (6, 6, 1)]
    assert reader.frames == 6


def test_a_ring_buffer_in_any_order_is_one_tap_and_may_end_in_an_empty_file(tmp_path):
    paths = [tmp_path / f"ring{n}.pcapng" for n in range(101)]
    for n, path in enumerate(paths):
        path.write_bytes(capture(n, n + 0.5, word=b"7") if n < 100 else b"")
    found, reader = times(*sorted(paths))
    assert (len(found), len(reader.points)) == (200, 1)
    assert reader.warnings == [f"{paths[-1]} is empty"]


@pytest.mark.parametrize("wild", [-NOON, 10**8])
@pytest.mark.parametrize("place", [0, 1])
def test_one_wild_stamp_does_not_move_its_file(wild, place):
    second = [3, 5, 7]
    second.insert(place, wild)
    found, _ = times(capture(1, 2, 4, 6, 8), capture(*second))
    assert [each for each in found if each != wild] == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_second_tap_adds_only_what_the_first_missed():
    assert times(capture(1, 2, 4), capture(1, 3, 4))[0] == [1, 2, 3, 4]


def test_faults_of_one_file_name_it(tmp_path):
    (tmp_path / "cut.pcapng").write_bytes(capture(1, 2)[:-5])
    found, reader = times(tmp_path / "cut.pcapng", capture(3))
    assert found == [1, 3] and "cut.pcapng: the capture is cut off" in reader.warnings[0]
    with pytest.raises(RailnetError, match=r"cannot read .*none"):
        times(capture(1), tmp_path / "none")
    with pytest.raises(RailnetError, match="limit of 64 files overlap"):
        times(*[capture(1, 2, 3)] * 65)


def statistics(by_interface, by_system=0):
    counts = option(5, pack("<Q", by_interface)) + option(7, pack("<Q", by_system))
    return block(5, bytes(12) + counts)


def test_admitted_drops_have_their_place_and_count_once():
    start = (
        section() + interface() + packet(A, 10) + packet(A, 20, options=option(4, pack("<Q", 3)))
    )
    data = start + statistics(3) + packet(A, 30) + statistics(4, 2) + statistics(2**64 - 1)
    reader = open_capture(io.BytesIO(data))
    assert len(list(reader)) == 3
    assert reader.drops == [RecorderDrop(3, 1, 2), RecorderDrop(3, 2, 4)]
    earlier = section() + interface() + packet(A, 1) + packet(A, 2)
    merged = open_capture([io.BytesIO(data), io.BytesIO(earlier)])
    assert len(list(merged)) == 5
    assert merged.drops == [RecorderDrop(3, 3, 4), RecorderDrop(3, 4, 6)]


@pytest.mark.parametrize(
    ("since", "until", "expected"),
    [
        ("2024-01-02 12:00:01", "2024-01-02T12:01:00Z", [1, 2]),
        ("2024-01-02T13:00:02+01:00", None, [2, 60, 43200, 43260]),
        (None, "12:00:01.5", [0, 1]),
        ("12:01", "00:01", [60, 43200]),
        ("00:00:30", None, [43260]),
        ("2024-01-03", None, [43200, 43260]),
        ("02.01.2024 12:01", f"{NOON + 61}", [60]),
    ],
)
def test_a_window_in_wall_clock_time(since, until, expected):
    found, reader = times(capture(0, 1, 2, 60, 43200, 43260), since=since, until=until)
    assert found == expected and reader.skipped == {"outside the time window": 6 - len(expected)}


def test_a_wild_stamp_inside_the_window_makes_no_gap():
    assert times(capture(0, 1, -NOON, 3), since="12:00:01")[0] == [1, -NOON, 3]


def test_a_window_keeps_the_handshake_and_ignores_what_is_unread_outside():
    link = Connection()
    data = pcap([w.in_ip(50, bytes(40)), *link.opening(), link.up(publish(b"\x00a"))])
    reader = open_capture(CaptureInput([io.BytesIO(data)], since="1000.000006"))
    assert ([d.payload for d in reader], reader.unread) == ([b"\x00a"], {})


def test_a_window_that_cannot_be_used_is_explained():
    assert (
        "runs from 2024-01-02 12:00:00 to" in times(capture(0), since="2025-01-01")[1].warnings[0]
    )
    for data, window, message in [
        (capture(0), {"since": "noon"}, "--since 'noon' is not a time"),
        (capture(0), {"until": "25:00"}, "not a time of day"),
        (capture(0), {"since": "2024-01-03", "until": "2024-01-02"}, "is not before"),
        (b"31\n32\n", {"since": "12:00"}, "need time stamps"),
    ]:
        with pytest.raises(RailnetError, match=message):
            times(data, **window)
