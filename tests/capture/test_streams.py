"""Telegrams in TCP streams, in logs that are cut anywhere, and several in a datagram."""

import json
import subprocess
from random import Random

import pytest
import stream_kit
from capture import kit
from stream_kit import cut, flipped, sab

from railnet.capture import CaptureWriter
from railnet.capture.records import TcpFlow
from railnet.framing import framers
from railnet.wire import Codecs

TELEGRAMS = [sab(number) for number in range(12)]
STREAM = b"".join(TELEGRAMS)
CODECS = Codecs()


def read(frames, codecs=CODECS, codec=None, **options):
    datagrams, reader = kit.read(kit.pcap(frames, **options), framer=framers(codecs, codec))
    return [each.payload for each in datagrams], [each.cause for each in reader.unread.values()]


def opened(link):
    return [link.up(flags="S"), link.down(flags="SA")]


def rows(cli, *arguments):
    outcome = cli("inspect", *arguments, "--format", "jsonl")
    return [json.loads(line) for line in outcome.out.splitlines()]


def payloads(cli, *arguments):
    return [bytes.fromhex(row["payload"]) for row in rows(cli, *arguments)]


def verdict(cli, *arguments):
    outcome = cli("check", *arguments, "--strict", "--format", "json")
    return outcome.status, json.loads(outcome.out)["rules"]


@pytest.mark.parametrize("longest", [3, 40, 1000])
def test_a_stream_cut_anywhere_with_segments_swapped_and_sent_twice(longest):
    link = kit.Connection()
    start, segments = opened(link), [link.up(part) for part in cut(STREAM, Random(2), longest)]
    segments[1:3] = segments[2:0:-1]
    assert read([*start, *segments[:4], *segments[2:]]) == (TELEGRAMS, [])


def test_joined_late_and_with_a_segment_missing():
    link = kit.Connection()
    segments = [link.up(STREAM[at : at + 40]) for at in range(0, len(STREAM), 40)]
    found, unread = read(segments[1:4] + segments[5:])
    assert found == TELEGRAMS[2:5] + TELEGRAMS[8:]
    assert sorted(unread) == [
        f"{14 + 25 + 16} bytes skipped in a stream, but in no telegram",
        "parts of TCP streams are missing",
    ]


def test_a_new_connection_on_the_same_ports_does_not_continue_the_old_one():
    old, new = kit.Connection(), kit.Connection(start=90_000)
    frames = [*opened(old), old.up(STREAM[:60]), *opened(new), new.up(STREAM[81:])]
    assert read(frames) == (
        TELEGRAMS[:2] + TELEGRAMS[3:],
        ["6 bytes skipped in a stream, but in no telegram"],
    )


MISSING = "parts of TCP streams are missing"
NO_REPEAT = "TCP segments go back in their stream, but do not repeat what was read"


def test_a_missing_first_segment_is_said():
    link = kit.Connection()
    start, segments = opened(link), [link.up(each) for each in TELEGRAMS]
    assert read(start + segments[1:]) == (TELEGRAMS[1:], [MISSING])


@pytest.mark.parametrize("way, flags", [("up", "FA"), ("up", "A"), ("down", "A")])
def test_a_missing_last_segment_is_said(way, flags):
    link = kit.Connection()
    frames = opened(link) + [link.up(each) for each in TELEGRAMS]
    last = getattr(link, way)(flags=flags)
    assert read([*frames[:-1], last]) == (TELEGRAMS[:-1], [MISSING])
    assert read([*frames, last]) == (TELEGRAMS, [])


def test_a_keep_alive_and_an_acknowledged_fin_are_no_fault():
    link = kit.Connection()
    frames = [*opened(link), link.up(STREAM)]
    link.sequence[link.client] -= 1
    frames += [link.up(bytes([STREAM[-1] ^ 1])), link.up(flags="FA")]
    link.sequence[link.client] += 1
    assert read([*frames, link.down(flags="FA"), link.up()]) == (TELEGRAMS, [])


def test_a_new_connection_with_lower_numbers_is_read_without_its_opening():
    old, new = kit.Connection(start=90_000), kit.Connection()
    assert read([*opened(old), old.up(STREAM[:81]), new.up(STREAM[81:])]) == (TELEGRAMS, [])
    old = kit.Connection(start=90_000)
    assert read([old.up(STREAM[:81]), new.up(STREAM[81:])]) == (TELEGRAMS[:3], [NO_REPEAT])


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_retransmission_is_compared(is_changed):
    link, again = kit.Connection(), kit.Connection(start=1001 + 40)
    part = flipped(STREAM[40:], 3) if is_changed else STREAM[40:]
    frames = [*opened(link), link.up(STREAM[:81]), again.up(part)]
    assert read(frames) == (TELEGRAMS, [NO_REPEAT] * is_changed)


def test_an_incomplete_telegram_is_damaged_only_if_its_sender_closed():
    link = kit.Connection()
    frames = [*opened(link), link.up(STREAM[:-3])]
    assert read(frames) == (TELEGRAMS[:-1], ["24 bytes skipped in a stream, but in no telegram"])
    assert read([*frames, link.up(flags="FA")]) == ([*TELEGRAMS[:-1], TELEGRAMS[-1][:-3]], [])


@pytest.mark.parametrize("codec", [None, "genisys"])
def test_a_wholly_damaged_connection_beside_a_healthy_one(codec):
    polls, damaged = [bytes.fromhex("fb018340f6")] * 4, [bytes.fromhex("fb018341f6")] * 4
    one, other = kit.Connection(), kit.Connection(port=50001)
    good = opened(one) + [one.up(each) for each in polls]
    bad = opened(other) + [other.up(each) for each in damaged]
    assert read(good + bad, codec=codec) == (polls + damaged, [])
    found, (cause,) = read(bad + good, codec=codec)
    assert found == polls and "have no valid telegram, though others there do" in cause


def test_other_bytes_to_a_known_server_are_said_but_are_no_telegrams():
    one, other = kit.Connection(), kit.Connection(port=50001)
    frames = [*opened(one), one.up(STREAM), *opened(other), other.up(b"GET / HTTP/1.1\r\n\r\n")]
    found, unread = read(frames)
    assert found == TELEGRAMS and len(unread) == 1


def test_a_codec_that_cannot_be_cut_from_a_stream_is_said(cli, tmp_path):
    definition, capture, link = tmp_path / "open.yaml", tmp_path / "a.pcap", kit.Connection()
    definition.write_text("{format: 1, name: open, fields: [{name: rest, type: bytes}]}")
    capture.write_bytes(kit.pcap([*opened(link), link.up(STREAM)]))
    outcome = cli("check", capture, "--codec-file", definition, "--codec", "open")
    assert outcome.status == 1 and "needs a length field" in outcome.err


def test_telegrams_keep_the_order_of_their_frames_while_one_is_undecided():
    link, codecs = kit.Connection(), stream_kit.codecs_with("polled")
    poll, answer = stream_kit.polled(1), b"\xf1\x01\xf6"
    sent = [answer, poll, answer, flipped(poll, 2), answer, poll]
    frames = opened(link) + [(link.down if each is answer else link.up)(each) for each in sent]
    assert read(frames, codecs) == (sent, [])


def test_telegrams_are_found_after_a_long_run_of_other_bytes():
    link = kit.Connection()
    frames = [link.up(b"x" * 1400) for _ in range(5)] + [link.up(each) for each in TELEGRAMS]
    assert read(frames) == (TELEGRAMS, ["7,000 bytes skipped in a stream, but in no telegram"])


@pytest.mark.parametrize("codec", [None, "polled", "sab-word"])
def test_other_tcp_is_only_counted(codec):
    link, rng = kit.Connection(), Random(3)
    frames = [
        *opened(link),
        link.up(b"GET / HTTP/1.1\r\n\r\n"),
        *(link.down(rng.randbytes(999)) for _ in range(9)),
    ]
    assert read(frames, stream_kit.codecs_with("polled"), codec) == ([], [])


def test_mqtt_that_is_joined_inside_a_message_stays_mqtt():
    link = kit.Connection()
    frames = [link.up(kit.publish(each)[5 * (each == sab(0)) :]) for each in TELEGRAMS]
    datagrams, _ = kit.read(kit.pcap(frames), framer=framers(CODECS))
    assert [(each.topic, each.payload) for each in datagrams] == [
        ("rail/a", each) for each in TELEGRAMS[1:]
    ]


def test_a_snap_length_is_said():
    link = kit.Connection()
    found, unread = read([link.up(sab(0)), link.up(STREAM[27:]), link.up(sab(12))], snap=54 + 60)
    assert found == [*TELEGRAMS[:3], sab(12)] and "TCP streams cut by the snap length" in unread


def hex_log(parts, label=""):
    return "".join(f"{n / 100:.2f} {label}{part.hex(' ')}\n" for n, part in enumerate(parts))


@pytest.mark.slow
@pytest.mark.parametrize("longest", [1, 16, 70, 100_000])
def test_a_hex_log_cut_anywhere(cli, tmp_path, longest):
    (tmp_path / "log").write_text(hex_log(cut(STREAM, Random(4), longest)))
    assert payloads(cli, "log") == payloads(cli, "log", "--codec", "sab") == TELEGRAMS


def test_a_log_with_one_split_line_and_both_directions(cli, tmp_path):
    back = sab(0, source=2)
    lines = [("TX", sab(0)), ("TX", sab(1)[:9]), ("RX", back), ("TX", sab(1)[9:]), ("TX", sab(2))]
    (tmp_path / "log").write_text("".join(f"{way}: {data.hex(' ')}\n" for way, data in lines))
    assert payloads(cli, "log") == [sab(0), back, sab(1), sab(2)]


def test_lines_that_are_too_short_or_too_long_stay_telegrams(cli, tmp_path):
    lines = [sab(0), sab(1)[:20], sab(2) + b"\0\0", sab(3)]
    (tmp_path / "log").write_text(hex_log(lines))
    assert payloads(cli, "log") == lines


@pytest.mark.parametrize("form", [bytes, lambda data: hex_log(cut(data, Random(5), 16)).encode()])
def test_noise_is_not_judged_and_damage_is_a_finding(cli, tmp_path, form):
    log = tmp_path / "log"
    log.write_bytes(form(STREAM[5:81] + b"\0\xff" * 9 + STREAM[81:]))
    assert payloads(cli, "log") == TELEGRAMS[1:]
    status, rules = verdict(cli, "log")
    assert status == 1 and rules["not-judged"] == 1 and "bad-head" not in rules
    assert "40 bytes skipped" in cli("inspect", "log").err
    log.write_bytes(form(flipped(flipped(STREAM, 100), 12)))
    assert verdict(cli, "log")[1]["bad-code"] == 2


def test_a_raw_log_of_something_else_is_refused(cli, tmp_path):
    (tmp_path / "log").write_bytes(Random(6).randbytes(3000))
    for options in ((), ("--codec", "sab")):
        outcome = cli("check", "log", *options)
        assert outcome.status == 2 and "not pcap, pcapng or a hex log" in outcome.err


def test_several_telegrams_in_a_datagram(cli, tmp_path):
    one, two = stream_kit.counted(1), stream_kit.counted(2)
    (tmp_path / "c.yaml").write_text(stream_kit.definition("counted"))
    (tmp_path / "c.pcap").write_bytes(kit.pcap([kit.udp(one + two + one), kit.udp(two + b"?")]))
    found = rows(cli, "c.pcap", "--codec-file", "c.yaml")
    assert [(row["frame"], row["payload"], bool(row["findings"])) for row in found] == [
        *((1, each.hex(), False) for each in (one, two, one)),
        (2, two.hex(), False),
        (2, "3f", True),
    ]


def test_wireshark_follows_a_written_stream(cli, program, tmp_path):
    flow = TcpFlow(("10.0.0.1", 4001), ("10.0.0.2", 4002))
    with CaptureWriter(tmp_path / "s.pcapng") as writer:
        for number, telegram in enumerate(TELEGRAMS):
            writer.write(20_000_000 * number, flow, telegram)
    command = [program("tshark"), "-r", "s.pcapng", "-Y", "!tcp.analysis.flags", "-Tfields"]
    shown = subprocess.run([*command, "-etcp.payload"], capture_output=True, text=True, check=True)
    assert bytes.fromhex(shown.stdout) == STREAM and payloads(cli, "s.pcapng") == TELEGRAMS


def test_the_genisys_trace_and_its_bytes_as_a_raw_log(cli, foreign_captures, tmp_path):
    found = rows(cli, foreign_captures / "genisys" / "genisys.pcap")
    assert len(found) == 688 and not any(row["findings"] for row in found)
    telegrams = [bytes.fromhex(row["payload"]) for row in found]
    (tmp_path / "raw").write_bytes(b"".join(telegrams))
    assert payloads(cli, "raw") == telegrams


def test_rasta_over_tcp_from_other_software(cli, foreign_captures):
    found = rows(cli, foreign_captures / "rasta" / "over-tcp.pcap")
    assert len(found) == 14 and not any(row["findings"] for row in found)
    assert len({frozenset((row["src"], row["dst"])) for row in found}) == 2
