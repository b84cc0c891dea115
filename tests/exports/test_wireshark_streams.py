"""The dissector on TCP streams, and on datagrams that hold several telegrams."""

from collections import Counter
from itertools import pairwise
from random import Random

import pytest
from shapes import codec_of, crc16

from railnet import Codecs
from railnet.capture import Flow
from railnet.capture.records import TcpFlow
from railnet.export.wireshark import lua_dissector
from railnet.text import fold

POLL, ACKNOWLEDGE = bytes.fromhex("fb018340f6"), bytes.fromhex("f101f6")
BY_FIELDS = """
recognise: false
fields:
  - {name: kind, type: u8, enum: {short: 1, named: 2}, role: message}
  - {name: label, type: text, terminator: "00", default: abc, when: {kind: named}}
  - {name: crc, type: check, code: CRC-16/ARC}
"""


def tcp(port, to=40001):
    return TcpFlow(("10.0.0.1", port), ("10.0.0.2", to))


def infos(tshark, codecs, segments, *options):
    """For each source port, the telegrams as the Info column shows them."""
    wanted = " || ".join(f"railnet_{fold(each.name)}" for each in codecs)
    fields = ["-Tfields", "-e", "tcp.srcport", "-e", "_ws.col.Info", "-Y", wanted]
    found = {}
    for line in tshark(lua_dissector(codecs), segments, *fields, *options).splitlines():
        port, info = line.split("\t")
        found.setdefault(int(port or 0), []).extend(info.split(" [TCP")[0].split("; "))
    return found


def cut(stream, random, pieces):
    ends = sorted({0, len(stream), *(random.randrange(len(stream)) for _ in range(pieces))})
    return [stream[start:end] for start, end in pairwise(ends)]


@pytest.mark.slow
@pytest.mark.parametrize("passes", [[], ["-2"]], ids=["one pass", "two passes"])
def test_each_framing_gives_the_same_telegrams_however_the_stream_is_cut(
    tshark, codecs, shapes, shaped, sound, passes
):
    samples = shaped + [(each[0], each[3]) for each in sound]
    by_fields = codec_of("by-fields", BY_FIELDS)
    samples += [(by_fields, by_fields.encode(each)) for each in ("named", "short", "named")]
    chosen = [codecs[name] for name in ("genisys", "etcs", "rasta", "sab", "sab-word")]
    chosen += [by_fields, *(each for each in shapes if not each.framing.pause)]
    random, segments, forced, expected = Random(3), [], [], {}
    for to, codec in enumerate(chosen, 41000):
        forced.append(f"-dtcp.port=={to},railnet_{fold(codec.name)}")
        valid = [data for each, data in samples if each is codec and codec.decode_sound(data)][:6]
        stream = b"".join(valid)
        for pieces in (0, 5, len(stream) // 3):
            port = 50000 + len(expected)
            expected[port] = [codec.decode(each).message for each in valid]
            segments += [(tcp(port, to), each) for each in cut(stream, random, pieces)]
    found = infos(tshark, chosen, segments, *forced, *passes)
    assert {port: [each.split()[0] for each in found[port]] for port in found} == expected
    assert not any("[bad" in each for port in found for each in found[port])


def raw_crc_frames():
    """Indications whose CRC holds the terminator, first as its low byte and then as its high."""
    bodies = [bytes([0xF2, 1, address, value]) for address in range(0xF0) for value in range(0xF0)]
    return [next(b + crc16(b) + b"\xf6" for b in bodies if crc16(b)[at] == 0xF6) for at in (0, 1)]


def test_streams_are_recognised_by_content_and_damage_is_shown_in_place(tshark, codecs):
    sab = codecs["sab"].encode("consent")
    wrong_length = sab[:4] + b"\xf0" + sab[5:]
    poll, consent = "poll station=1", "consent 1 > 2 seq=0 service=[]"
    bytewise = POLL + b"".join(raw_crc_frames())
    streams = {
        50001: [POLL, b"\xfb\x01\x83\x41\xf6"],
        50002: [POLL[2:] + ACKNOWLEDGE + POLL, b"noise" + POLL],
        50003: [bytewise[at : at + 1] for at in range(len(bytewise))],
        50004: [sab + wrong_length + sab, b"XY" + sab[2:] + sab],
        50005: [b"GET / HTTP/1.1\r\n\r\n", Random(1).randbytes(1400), ACKNOWLEDGE],
    }
    segments = [(tcp(port), each) for port in streams for each in streams[port]]
    found = infos(tshark, [codecs["sab"], codecs["genisys"]], segments)
    assert found[50001] == [poll, "poll [bad-code] station=1"]
    assert found[50002][1:] == ["acknowledge station=1", poll, "[5 bytes skipped]", poll]
    assert found[50003][-2:] == ["indication station=1 pairs=1 item"] * 2
    assert found[50004][::2] == [consent] * 3
    assert "[bad-length]" in found[50004][1]
    assert "[bad-head]" in found[50004][3]
    assert 50005 not in found


def test_a_flag_may_close_one_frame_and_open_the_next(tshark):
    hdlc = codec_of("hdlc")
    first, second = (hdlc.encode("telegram", {"data": each}) for each in (b"\x7e1", b"2"))
    segments = [(tcp(50001), each) for each in (first + second[1:], first[1:], b"\x7e\x7e", second)]
    assert infos(tshark, [hdlc], segments)[50001] == ["telegram data=7e31", "telegram data=32"] * 2


def test_several_telegrams_in_a_datagram(tshark):
    padded = codec_of("padded")
    one, two = (padded.encode("telegram", {"counter": n, "data": b"x" * n}) for n in (1, 2))
    flow = Flow(("10.0.0.1", 40000), ("10.0.0.2", 40001))
    datagrams = [(flow, one + two), (flow, one[:-1] + b"\0" + two)]
    first, second = "telegram seq=1 com_id=0 data=78", "telegram seq=2 com_id=0 data=7878"
    damaged = first.replace("seq=1", "seq=1 [bad-code]")
    assert infos(tshark, [padded], datagrams)[0] == [first, second, damaged, second]


@pytest.mark.slow
def test_public_traces_over_tcp(tshark, foreign_captures):
    codecs = Codecs().recognisable
    found = infos(tshark, codecs, foreign_captures / "genisys" / "genisys.pcap")
    shown = [each for port in found for each in found[port]]
    counts = {"poll": 313, "recall": 31, "acknowledge": 217, "indication": 127}
    assert Counter(each.split()[0] for each in shown) == counts
    found = infos(tshark, codecs, foreign_captures / "rasta" / "over-tcp.pcap")
    shown += [each for port in found for each in found[port]]
    assert len(shown) == 688 + 14
    assert not any("[" in each for each in shown)
