from functools import cache
from random import Random

import pytest
import stream_kit as kit
from stream_kit import cut, flipped, sab

from railnet.framing import DatagramSplitter, framers
from railnet.framing.cutters import Cutter
from railnet.units import MILLISECOND
from railnet.wire import Codecs

KINDS = ["sab", "polled", "flagged", "doubled", "counted", "typed"]
NOISE = b"\0\x55login: \xff\x13\x37"


@cache
def codecs(kind):
    return Codecs() if kind == "sab" else kit.codecs_with(kind)


def framer(kind, forced=True):
    return framers(codecs(kind), kind if forced else None)()


def read(each, parts):
    """The pieces as (kind, bytes), with neighbouring skipped ones joined."""
    found = []
    for piece in [piece for part in parts for piece in each.feed(part)] + each.finish():
        kind = "skipped" if not piece.codec else "damaged" if piece.evidence is None else "valid"
        if found and kind == found[-1][0] == "skipped":
            found[-1] = kind, found[-1][1] + piece.payload
        else:
            found.append((kind, piece.payload))
    return found


def valid(telegrams):
    return [("valid", each) for each in telegrams]


def series(kind, count=12):
    return [getattr(kit, kind)(number) for number in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize("forced", [True, False])
@pytest.mark.parametrize("longest", [1, 7, 5000])
@pytest.mark.parametrize("kind", KINDS)
def test_telegrams_are_found_however_the_stream_is_cut(kind, longest, forced):
    telegrams = series(kind, 30)
    parts = cut(b"".join(telegrams), Random(1), longest)
    assert read(framer(kind, forced), parts) == valid(telegrams)


@pytest.mark.parametrize("longest", [1, 5000])
@pytest.mark.parametrize("kind", ["sab", "polled", "doubled", "counted", "typed"])
def test_a_late_start_noise_and_an_early_end_are_skipped(kind, longest):
    first, *rest, last = series(kind)
    data = b"".join([first[-3:], *rest[:5], NOISE, *rest[5:], last[:-2]])
    each = framer(kind, forced=False)
    each.finish()
    assert read(each, cut(data, Random(1), longest)) == [
        ("skipped", first[-3:]),
        *valid(rest[:5]),
        ("skipped", NOISE),
        *valid(rest[5:]),
        ("skipped", last[:-2]),
    ]


@pytest.mark.parametrize("longest", [1, 5000])
@pytest.mark.parametrize("kind", ["sab", "polled", "doubled", "counted", "typed", "flagged"])
def test_a_wrong_bit_anywhere_costs_only_that_telegram(kind, longest):
    telegrams = series(kind, 8)
    for at in range(len(telegrams[3])):
        damaged = flipped(telegrams[3], at, 0x40)
        data = b"".join([*telegrams[:3], damaged, *telegrams[4:]])
        found = read(framer(kind), cut(data, Random(at), longest))
        assert [each for each in found if each[0] == "valid"] == valid(
            telegrams[:3] + telegrams[4:]
        )
        # With a wrong type, nothing shows how long that telegram was.
        assert found[3][0] == ("skipped" if (kind, at) == ("typed", 0) else "damaged")
        if kind == "sab":
            assert found[3][1] == damaged


def test_a_telegram_that_lost_bytes_is_damaged():
    short = sab(1)[:11] + sab(1)[15:]
    found = read(framer("sab"), cut(sab(0) + short + sab(2), Random(1), 1))
    assert found == [("valid", sab(0)), ("damaged", short), ("valid", sab(2))]


def test_a_stream_with_only_wrong_codes_is_still_recognised():
    damaged = [flipped(sab(number), -1) for number in range(3)]
    assert read(framer("sab", False), damaged) == [("damaged", each) for each in damaged]


def test_one_stream_may_carry_two_codecs():
    axle = Codecs()["axle"].encode("poll")
    each = framer("sab", False)
    pieces = each.feed(sab(0) + axle + sab(1))
    assert [piece.codec.name for piece in pieces] == ["sab", "axle", "sab"]


def test_an_unescaped_code_may_hold_the_delimiter():
    crcs = {kit.polled(number)[2:4]: kit.polled(number) for number in range(0xF0)}
    awkward = [telegram for crc, telegram in crcs.items() if {0xF0, 0xF6} & set(crc)]
    assert any(each.endswith(b"\xf6\xf6") for each in awkward)
    for longest in (1, 5000):
        assert read(framer("polled"), cut(b"".join(awkward), Random(1), longest)) == valid(awkward)


def test_flags_may_be_shared_and_may_fill_the_line():
    one, two, three = series("flagged", 3)
    data = b"\x7e\x7e" + one + two[1:] + b"\x7e" * 5 + three + b"\x7e"
    assert read(framer("flagged"), cut(data, Random(1), 1)) == valid([one, two, three])


def test_a_telegram_inside_another_is_content():
    outer = kit.with_crc32(
        b"\xa5" + (len(kit.counted(1)) + 9).to_bytes(2) + kit.counted(1) + bytes(9)
    )
    assert read(framer("counted"), cut(outer, Random(1), 1)) == valid([outer])


def test_a_wrong_length_does_not_hold_up_a_live_line():
    first, second, *rest = series("counted", 6)
    each = framer("counted")
    assert len(each.feed(first + flipped(second, 1, 0x40) + rest[0])) == 1
    assert [piece.payload for piece in each.idle()] == [flipped(second, 1, 0x40), rest[0]]
    pieces = each.feed(flipped(second, 1, 0x40) + b"".join(rest[1:]))
    assert [piece.payload for piece in pieces[1:]] == rest[1:]


def test_an_idle_line_keeps_a_telegram_that_has_begun():
    each = framer("sab", False)
    assert each.feed(sab(0)[:9]) + each.release() + each.idle() == []
    assert [piece.payload for piece in each.feed(sab(0)[9:])] == [sab(0)]


def test_pauses_end_telegrams_and_the_code_mends_false_ones():
    one, two, three, four, five = series("paused", 5)
    damaged = flipped(five, 2)
    reads = [(0, one[:2]), (1, one[2:]), (20, two[:3]), (36, two[3:])]
    reads += [(60, three), (61, four), (80, damaged), (100, one)]
    each = framer("paused")
    pieces = [piece for time, data in reads for piece in each.feed(data, time * MILLISECOND)]
    assert [piece.payload for piece in pieces + each.idle()] == [
        one,
        two,
        three,
        four,
        damaged,
        one,
    ]


def test_a_length_in_a_bit_stream():
    text = """format: 1
name: bits
fields:
  - type: bitstream
    fields:
      - {name: kind, type: u6}
      - {name: length, type: u10, length_of: all}
      - {name: data, type: bytes}
"""
    each = framers(Codecs([kit.Document.parse(text, "bits")])["bits"])()
    telegrams = [b"\x04\x03a", b"\x09\x02" + bytes(256)]
    assert read(each, cut(b"".join(telegrams), Random(1), 3)) == valid(telegrams)


def test_footing_is_found_after_long_noise_with_no_head_to_look_for():
    text = """format: 1
name: plain
fields: [{name: value, type: u32}, {name: crc, type: check, code: CRC-32/ISO-HDLC}]
"""
    each = framers(Codecs([kit.Document.parse(text, "plain")])["plain"])()
    telegrams = [kit.with_crc32(number.to_bytes(4)) for number in range(3)]
    noise = Random(1).randbytes(25_001)
    each.finish()
    assert read(each, [noise + b"".join(telegrams)]) == [("skipped", noise), *valid(telegrams)]


def test_random_bytes_are_not_claimed():
    data = Random(1).randbytes(200_000)
    assert read(framer("polled", False), [data]) == [("skipped", data)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "unit"),
    [("counted", b"\xa5\xff\xf0"), ("polled", b"\xfb"), ("doubled", b"\x10\x02"), ("sab", b"\0")],
)
@pytest.mark.long
def test_buffer_and_work_are_bounded(kind, unit, monkeypatch):
    decoded, evidence = [], Cutter.evidence
    monkeypatch.setattr(
        Cutter, "evidence", lambda self, data: decoded.append(len(data)) or evidence(self, data)
    )
    each, total = framer(kind), 150_000 if kind == "counted" else 20_000
    for _ in range(total // len(unit) // 1000):
        each.feed(unit * 1000)
        assert each.held < (135_000 if kind == "counted" else 17_000)
    assert sum(decoded) < 300 * total


def test_several_telegrams_in_a_datagram():
    splitter = DatagramSplitter(framers(codecs("counted")))
    one, two = series("counted", 2)
    for parts in ([one, two], [one, flipped(two, -1), one], [one, b"\0\0"], [b"other traffic"]):
        assert [piece.payload for piece in splitter.split(b"".join(parts))] == parts
    assert not DatagramSplitter(framers(Codecs()))
