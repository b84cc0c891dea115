"""The genisys codec against frames laid out by hand, and against the public trace."""

import json
from collections import Counter
from random import Random

import pytest
from shapes import crc16

from railnet import Codecs
from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import TcpFlow

CODECS = Codecs()
GENISYS, RAW = CODECS["genisys"], Codecs(settings={"genisys.raw_crc": "true"})["genisys"]
OFFICE, STATION = ("10.0.0.1", 50000), ("10.0.0.2", 10001)


def escaped(data):
    return b"".join(bytes([0xF0, each & 15] if each >= 0xF0 else [each]) for each in data)


def frame(header, *body, raw_crc=False):
    crc = crc16(bytes([header, *body]))
    return bytes([header]) + escaped(body) + (crc if raw_crc else escaped(crc)) + b"\xf6"


PAIRS = {"pairs": [{"address": 0, "value": 0xF6}, {"address": 0xE0, "value": 0xEF}]}


@pytest.mark.parametrize(
    ("message", "fields", "payload"),
    [
        ("poll", {}, bytes.fromhex("fb018340f6")),
        ("poll", {"has_crc": False}, bytes.fromhex("fb01f6")),
        ("acknowledge", {"station": 0xF3}, bytes.fromhex("f1f003f6")),
        ("acknowledge-and-poll", {}, frame(0xFA, 1)),
        ("recall", {}, bytes.fromhex("fd0180e0f6")),
        ("execute", {}, frame(0xFE, 1)),
        ("indication", PAIRS, frame(0xF2, 1, 0, 0xF6, 0xE0, 0xEF)),
        ("control-check-back", PAIRS, frame(0xF3, 1, 0, 0xF6, 0xE0, 0xEF)),
        ("common-control", PAIRS, frame(0xF9, 1, 0, 0xF6, 0xE0, 0xEF)),
        ("control", PAIRS, frame(0xFC, 1, 0, 0xF6, 0xE0, 0xEF)),
    ],
)
def test_every_message(message, fields, payload):
    assert GENISYS.encode(message, fields) == payload
    telegram = CODECS.recognise(payload)
    assert (telegram.codec, telegram.message, telegram.findings) == ("genisys", message, ())
    assert fields.items() <= telegram.fields.items()


def test_both_crc_habits_are_read_and_the_parameter_says_which_is_sent():
    differing = 0
    for value in range(256):
        fields = {"pairs": [{"address": 3, "value": value}]}
        both = [frame(0xF2, 1, 3, value, raw_crc=each) for each in (False, True)]
        assert [each.encode("indication", fields) for each in (GENISYS, RAW)] == both
        for telegram in (codec.decode(payload) for codec in (GENISYS, RAW) for payload in both):
            assert (telegram.findings, telegram.fields["pairs"]) == ((), fields["pairs"])
        differing += both[0] != both[1]
    assert differing >= 16


@pytest.mark.parametrize(
    ("payload", "rule"),
    [
        (bytes.fromhex("fb018341f6"), "bad-code"),
        (bytes.fromhex("fd01f6"), "bad-length"),
        (frame(0xF2, 1, 3), "bad-length"),
        (frame(0xF2, 1, 0xF3, 0).replace(b"\xf0\x03", b"\xf3"), "bad-stuffing"),
    ],
)
def test_faults(payload, rule):
    assert rule in [each.rule for each in GENISYS.decode(payload).findings]


def checked(cli, path):
    return json.loads(cli("check", path, "--format", "json").out)


def test_the_public_trace_needs_no_options(cli, foreign_captures):
    path = foreign_captures / "genisys" / "genisys.pcap"
    report = checked(cli, path)
    assert (report["telegrams"], report["rules"]) == (688, {})
    rows = [json.loads(each) for each in cli("inspect", path, "--format", "jsonl").out.splitlines()]
    counts = {"poll": 313, "recall": 31, "acknowledge": 217, "indication": 127}
    assert Counter(row["message"] for row in rows) == counts
    assert all(RAW.encode(row["message"], row["fields"]).hex() == row["payload"] for row in rows)


def test_check_reports_the_polls_that_go_unanswered(cli, tmp_path):
    with CaptureWriter(tmp_path / "line.pcapng") as writer:
        for turn in range(12):
            station, time = 1 + turn % 2, turn * 10**9
            writer.write(time, TcpFlow(OFFICE, STATION), frame(0xFB, station))
            if turn != 5:
                writer.write(time + 10**7, TcpFlow(STATION, OFFICE), bytes([0xF1, station, 0xF6]))
    assert checked(cli, "line.pcapng")["rules"] == {"unanswered": 1}


@pytest.mark.slow
def test_other_traffic_is_not_claimed(cli, tmp_path):
    random = Random(1)
    dns = bytes.fromhex("f1f6 0100 0001 0000 0000 0000") + b"\3www\7example\3org\0\0\1\0\1"
    modbus = [bytes([0xF1, n, 0, 0, 0, 6, 1, 3, 0, 0xF1, 0, 0xF6]) for n in range(256)]
    tls = [b"\x17\x03\x03\x05\x00" + random.randbytes(0x500) for _ in range(60)]
    http = [b"HTTP/1.1 200 OK\r\n\r\n", *(random.randbytes(1400) for _ in range(60))]
    noise = [random.randbytes(random.randrange(1, 80)) for _ in range(3000)]
    with CaptureWriter(tmp_path / "other.pcapng") as writer:
        for payload in [dns, *modbus, *noise]:
            writer.write(0, Flow(OFFICE, STATION), payload)
        for port, segments in ((502, modbus), (443, tls), (80, http), (10001, noise)):
            for payload in segments:
                writer.write(0, TcpFlow(OFFICE, (STATION[0], port)), payload)
    assert checked(cli, "other.pcapng")["telegrams"] == 0
