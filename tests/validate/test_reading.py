"""Recognition and filters."""

import zlib
from random import Random

import pytest
from matrix import sampled

from railnet.capture import CaptureWriter, Frame, open_capture
from railnet.errors import RailnetError
from railnet.validate import TelegramReader, check_capture, compile_filter, read_telegrams
from railnet.wire import Codecs


def seen(bench, **options):
    records = read_telegrams(bench.write(), **{"codecs": bench.codecs, **options})
    return [
        (r.datagram.frame, r.telegram.codec, *(f.rule for f in r.findings[:1])) for r in records
    ]


def test_codecs_are_told_by_content_even_on_one_flow(bench):
    bench.raw(0, b"not a telegram")
    for codec, message in [("sab", "idle"), ("axle", "counts"), ("cbtc", "standby")]:
        bench.send(codec, message, 1)
    bench.raw(2, bench.make("sab", "idle", 2)[:-1] + b"?")
    assert seen(bench) == [(2, "sab"), (3, "axle"), (4, "cbtc"), (5, "sab", "bad-code")]


@pytest.mark.parametrize("sound_before", [0, 1])
def test_a_head_damaged_into_another_codecs_is_still_this_ones(bench, sound_before):
    for _ in range(sound_before):
        bench.send("sab", "idle", 0)
    bench.raw(1, b"RC" + bench.make("sab", "idle", 1)[2:])
    assert seen(bench)[-1] == (sound_before + 1, "sab", "bad-head")


def test_rubbish_is_damage_on_a_link_and_skipped_elsewhere(bench):
    bench.send("sab", "idle", 0)
    bench.raw(1, b"rubbish")
    bench.raw(2, b"rubbish", source=8)
    with TelegramReader(bench.write()) as reader:
        assert [record.telegram.valid for record in reader] == [True, False]
    assert reader.skipped == {"not a known telegram": 1}


def test_a_chance_head_does_not_make_other_traffic_a_link(bench):
    random = Random(1)
    bench.raw(0, b"RS\x01" + random.randbytes(100))
    for ms in range(1, 20):
        bench.raw(ms, random.randbytes(100))
    assert len(seen(bench)) == 1


def test_a_code_that_leaves_out_the_head_claims_no_other_traffic(bench, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "format: 1\nname: own\nfields:\n- {name: head, type: u16, const: 0x4F57}\n"
        "- {name: value, type: u16}\n- {name: crc, type: check, code: CRC-32, over: value}"
    )
    bench.raw(0, b"XY12" + zlib.crc32(b"12").to_bytes(4))
    bench.raw(1, b"OW12" + zlib.crc32(b"12").to_bytes(4), source=8)
    assert seen(bench, codecs=Codecs([tmp_path / "own.yaml"])) == [(2, "own")]


def test_a_forced_codec_takes_everything(bench):
    bench.raw(0, b"\x17")
    bench.raw(1, b"\x4b")
    assert seen(bench) == []
    assert seen(bench, codec="sab-word") == [(1, "sab-word"), (2, "sab-word", "invalid-value")]


def test_a_flow_keeps_the_parameters_that_were_detected(bench, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "format: 1\nname: own\n"
        "parameters: {code: {default: CRC-16/ARC, choices: [CRC-16/ARC, CRC-32], detect: true}}\n"
        "fields: [{name: head, type: u16, const: 0x4F57}, {name: crc, type: check, code: $code}]"
    )
    sound = b"OW" + zlib.crc32(b"OW").to_bytes(4)
    for number, payload in enumerate([sound, sound, sound[:-1] + b"?"]):
        bench.raw(number, payload)
    codecs = Codecs([tmp_path / "own.yaml"])
    assert seen(bench, codecs=codecs) == [(1, "own"), (2, "own"), (3, "own", "bad-code")]


@pytest.mark.slow
@pytest.mark.parametrize("kept", sampled(range(3, 27), 3, 10, 11, 21, 22, 26))
def test_a_snap_length_is_not_damage(bench, tmp_path, kept):
    for index in range(5):
        bench.send("sab", "consent", 20 * index)
    with open_capture(bench.write()) as whole, CaptureWriter(tmp_path / "cut.pcap") as cut:
        for f in whole.raw_frames():
            cut.write_frame(Frame(f.number, f.time_ns, f.link_type, f.data[: 42 + kept], f.length))
    telegram = list(read_telegrams(tmp_path / "cut.pcap"))[3].telegram
    assert telegram.message == ("consent" if kept > 21 else "unknown")
    assert telegram.fields.get("sequence") == (3 if kept > 10 else None)
    assert "code" not in telegram.fields
    assert check_capture(tmp_path / "cut.pcap").rules == {"snapped": 1}


@pytest.fixture
def mixed(bench):
    bench.send("sab", "idle", 0, sequence=100)
    bench.send("sab", "consent", 20, sequence=101, service=["call"])
    bench.raw(40, bench.make("sab", "idle", 40, 2)[:-1] + b"?", 2, 1, comment="corrupted: bit 9")
    bench.send("axle", "counts", 1500, sequence=7, up=12)
    lamps = [{"lamp": "red", "current": 0.5}, {"lamp": "green", "current": 2.5}]
    bench.vendor(2000, 200, note="hello", lamps=lamps)
    return bench


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "frames"),
    [
        ("codec == sab and sequence > 100", [2]),
        ("sequence > 100", [2, 5]),
        ("counter == 200 and source == WEST", [5]),
        ("axle or vendor", [4, 5]),
        ("message in {consent, counts}", [2, 4]),
        ("word == consent", [2]),
        ("sab.word == 0x17", [2]),
        ("service == call", [2]),
        ("service", [2]),
        ("up >= 12", [4]),
        ("lamps.lamp == green and lamps.current > 2", [5]),
        ("lamps.current > 3", []),
        ('note contains "ell"', [5]),
        ("frame in {2..3}", [2, 3]),
        ("time >= 1.5s", [4, 5]),
        ("src == 10.0.0.2", [3]),
        ("dst != 10.0.0.2:5000", [3]),
        ("port == 5000 and length == 27", [1, 2, 3]),
        ("payload contains a5:5a", [5]),
        ("comment contains corrupted", [3]),
        ("not valid", [3]),
        ("rule == bad-code and severity == error", [3]),
        ("topic or copy", []),
        (" ", [1, 2, 3, 4, 5]),
    ],
)
def test_filters(mixed, text, frames):
    assert [frame for frame, *_ in seen(mixed, filter=text)] == frames


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("sequnce > 1", "did you mean 'sequence'"),
        ("word == consnt", "did you mean 'consent'"),
        ("codec == axel", "did you mean 'axle'"),
        ("message == departur", "did you mean 'departure'"),
        ("restrictions.sped > 1", "did you mean 'restrictions.speed'"),
        ("sequence == many", "is a number"),
        ("time > 5", "no unit"),
        ("__import__('os')", "unknown field"),
    ],
)
def test_a_mistake_in_a_filter_is_refused_with_a_hint(text, hint):
    with pytest.raises(RailnetError, match=hint):
        compile_filter(text)


def test_a_filter_takes_live_payloads(bench):
    consent, idle = bench.make("sab", "consent", 0), bench.make("sab", "idle", 0)
    wanted = compile_filter("message == consent or (codec == unknown and dst == 10.0.0.3)")
    assert wanted.accepts_payload(consent)
    assert not wanted.accepts_payload(idle)
    assert wanted.accepts_payload(b"other", src="10.0.0.1:1", dst="10.0.0.3:1")
    assert not wanted.accepts_payload(b"other", src="10.0.0.1:1", dst="10.0.0.4:1")
