"""The rasta and sci codecs against published vectors and bytes laid out by hand."""

import json
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasta_kit import (
    CODECS,
    DATA,
    DISCONNECT,
    HEARTBEAT,
    HELLO,
    REQUEST,
    RFC_WORDS,
    carried,
    crc,
    datagram,
    plain_md4,
    sci,
)

from railnet.capture import open_capture
from railnet.errors import RailnetError
from railnet.wire import Codecs
from railnet.wire.fields.md4 import md4, md4_of_many

RFC_1320 = {
    b"": "31d6cfe0d16ae931b73c59d7e0c089c0",
    b"a": "bde52cb31de33e46245e05fbdbd6fb24",
    b"abc": "a448017aaf21d8525fc10ae87aa6729d",
    b"message digest": "d9130a8164549fe818874806e1c7014b",
    b"abcdefghijklmnopqrstuvwxyz": "d79e1c308aa5bbcdeea8ed63df412da9",
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789": (
        "043f8582f241db351ce627e153e7f0e4"
    ),
    b"1234567890" * 8: "e33b4ddc9c38f2199c3e7b164fcc0536",
}
OCCUPANCY = sci(0x07, bytes([2, 1, 0x34, 0x12, 1, 255, 1]))
rasta, SCI = CODECS["rasta"], CODECS["sci"]


def test_md4_gives_the_digests_of_rfc_1320():
    together = md4_of_many(RFC_1320, RFC_WORDS)
    for message, digest in RFC_1320.items():
        assert md4(message, RFC_WORDS).hex() == together[message].hex() == digest
        assert plain_md4(message).hex() == digest


@given(st.tuples(*[st.integers(0, 2**32 - 1)] * 4), st.integers(0, 130), st.randoms())
def test_md4_with_other_words_alone_and_side_by_side(words, size, random):
    messages = [b"\xff" * size, random.randbytes(size), bytes(size), random.randbytes(size + 1)]
    expected = {each: plain_md4(each, words) for each in messages}
    assert md4_of_many(messages, words) == expected == {m: md4(m, words) for m in messages}


@pytest.mark.parametrize(
    ("option", "check"), [("B", 0x0E7C650A), ("C", 0xE3069283), ("D", 0x2189), ("E", 0xBB3D)]
)
def test_crc_check_values(option, check):
    code = Codecs(settings={"rasta.crc": option})["rasta"].fields("heartbeat")[-1].code
    assert (
        code.compute(b"123456789") == int.from_bytes(crc(option, b"123456789"), "little") == check
    )


@pytest.mark.slow
@pytest.mark.parametrize("option", "ABCDE")
@pytest.mark.parametrize(("code", "size"), [("none", 0), ("half", 8), ("full", 16)])
def test_every_option_is_worked_out_and_encoded(option, code, size):
    payload = datagram(
        DATA, 0x62, 1, 2, 3, 4, 5, carried(OCCUPANCY, b"hi"), option=option, code=size
    )
    codec = rasta.fit(payload)
    telegram = codec.decode(payload)
    assert (codec.options, telegram.findings) == ({"crc": option, "code": code}, ())
    first, second = telegram.fields["messages"]
    assert (first["type"], first["filling_level"], second["data"]) == ("occupancy", 0x1234, b"hi")
    assert codec.encode(telegram.message, telegram.fields) == payload


@pytest.mark.parametrize(
    ("message", "kind", "body", "fields"),
    [
        ("connection-request", 6200, HELLO, {}),
        (
            "connection-response",
            6201,
            b"0301\x07\0" + bytes(8),
            {"version": "0301", "n_sendmax": 7},
        ),
        ("retransmission-request", 6212, b"", {}),
        ("retransmission-response", 6213, b"", {}),
        ("disconnection-request", 6216, b"\x09\0\x04\0", {"detail": 9, "reason": "timeout"}),
        ("heartbeat", 6220, b"", {}),
        ("data", 6240, b"\x01\0x", {"messages": [{"data": b"x"}]}),
        ("retransmitted-data", 6241, b"\x01\0x", {"messages": [{"data": b"x"}]}),
    ],
)
def test_every_type_of_pdu(message, kind, body, fields):
    header = {"number": 1, "sequence": 2, "confirmed": 3, "timestamp": 4, "echo": 5}
    payload = datagram(kind, 0x61, 1, 2, 3, 4, 5, body)
    assert rasta.encode(message, header | fields) == payload
    assert rasta.decode(payload).message == message


@pytest.mark.parametrize(
    ("message", "kind", "body", "fields"),
    [
        ("version-check", 0x24, [3], {"version": 3}),
        (
            "version-answer",
            0x25,
            [2, 3, 1, 9],
            {"result": "match", "version": 3, "checksum": b"\t"},
        ),
        ("initialisation-request", 0x21, [], {}),
        ("initialisation-start", 0x22, [], {}),
        ("status-report-complete", 0x26, [], {}),
        ("initialisation-complete", 0x23, [], {}),
        ("close", 0x27, [5], {"reason": "other-version"}),
        ("release-for-maintenance", 0x28, [], {}),
        ("available", 0x29, [], {}),
        ("not-available", 0x2A, [], {}),
        ("reset", 0x2B, [3], {"reason": "content-error"}),
        ("force-clear", 0x01, [2], {"mode": "fc-c"}),
        ("update-filling-level", 0x02, [], {}),
        ("lift-restriction", 0x03, [], {}),
        ("cancel", 0x08, [], {}),
        ("command-rejected", 0x06, [2], {"reason": "technical"}),
        (
            "occupancy",
            0x07,
            [3, 2, 0, 0, 1, 255, 1],
            {"status": "disturbed", "can_force_clear": "yes"},
        ),
        ("point-status", 0x0B, [2, 3], {"passing": "passed", "direction": "none"}),
        ("fc-p-failed", 0x10, [5], {"reason": "axle-out-early"}),
        ("fc-p-a-failed", 0x11, [6], {"reason": "cancelled"}),
    ],
)
def test_every_sci_message(message, kind, body, fields):
    payload = sci(kind, bytes(body), "Zürich")
    assert SCI.encode(message, {"sender": "Zürich", "receiver": "IXL01", **fields}) == payload
    telegram = SCI.decode(payload)
    assert (telegram.message, telegram.findings) == (message, ())
    assert fields.items() <= telegram.fields.items()


@pytest.mark.parametrize(
    ("payload", "message", "body"),
    [
        (sci(0x01, b"\x02", protocol=0x60), "unknown", b"\x02"),  # Not TDS's force clear.
        (sci(0x13, b"\x01\x02"), "unknown", b"\x01\x02"),
        (sci(0x07, b"\x01\x00\x00\x00"), "occupancy", b"\x01\x00\x00\x00"),
        (sci(0x21, b"\x07", protocol=0x30), "initialisation-request", b"\x07"),
    ],
)
def test_an_unknown_or_differing_body_is_bytes(payload, message, body):
    telegram = SCI.decode(payload)
    assert (telegram.message, telegram.findings, telegram.fields["body"]) == (message, (), body)
    assert telegram.fields["sender"] == "TDS01"
    assert SCI.encode(telegram.message, telegram.fields) == payload


def test_a_body_that_fits_but_has_an_undefined_value_is_an_error():
    findings = rasta.decode(datagram(DATA, body=carried(sci(0x01, b"\x09")))).findings
    assert [(each.rule, each.field) for each in findings] == [("invalid-value", "messages[0].mode")]


def test_a_big_endian_type_by_parameter():
    codec = Codecs(settings={"sci.type_order": "big"})["rasta"]
    (message,) = codec.decode(datagram(DATA, body=carried(sci(0x0100, b"\x01")))).fields["messages"]
    assert (message["type"], message["mode"]) == ("force-clear", "fc-u")


@st.composite
def messages(draw):
    data = bytearray(
        draw(st.sampled_from([OCCUPANCY, sci(0x25, b"\2\1\1x"), sci(0x27, b"\4", protocol=1)]))
    )
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.sampled_from([0, 1, 2, 10, 43, 44, 45, 46, 49]))
        data[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return bytes(data)


@pytest.mark.slow
@settings(max_examples=250)
@given(st.lists(messages(), max_size=3), st.binary(max_size=2))
def test_the_quick_and_the_thorough_decoder_agree(items, junk):
    payload = datagram(DATA, body=carried(*items) + junk)
    thorough = rasta.explain(payload)[0]
    assert repr(rasta.decode_sound(payload)) == repr(thorough if thorough.valid else None)
    assert not thorough.valid or rasta.encode("data", thorough.fields) == payload


def test_the_standards_examples_encode_to_the_same_bytes(foreign_captures):
    other = Codecs(settings={"rasta.md4_iv": "afb16782,304c59de,98badcfe,10325476"})
    with open_capture(foreign_captures / "rasta" / "rasta_from_standard.pcapng") as capture:
        payloads = [each.payload for each in capture]
    cases = zip(payloads, [CODECS] * 3 + [other] * 3, ["none", "half", "full"] * 2, strict=True)
    for payload, codecs, code in cases:
        codec = codecs["rasta"].fit(payload)
        telegram = codec.decode(payload)
        assert (telegram.message, telegram.findings, codec.options["code"]) == (
            "heartbeat",
            (),
            code,
        )
        assert codec.encode("heartbeat", telegram.fields) == payload


def test_encode_and_decode_need_no_set_up(cli):
    assert cli("encode", "rasta", "heartbeat").out.strip() == datagram(HEARTBEAT).hex()
    typed = ("protocol=POINT", "sender=TDS01", "receiver=IXL01")
    assert (
        cli("encode", "sci", "version-check", *typed).out.strip()
        == sci(0x24, b"\1", protocol=0x40).hex()
    )
    payload = datagram(DISCONNECT, body=struct.pack("<HH", 0, 4), option="D", code=16)
    shown = cli("decode", "rasta", payload.hex())
    assert shown.status == 0
    assert "rasta.crc=D  rasta.code=full" in shown.out and "reason: timeout" in shown.out


def test_decode_holds_the_code_against_the_words(cli):
    payload = datagram(REQUEST, body=HELLO, words=(1, 2, 3, 0xABC)).hex()
    refused = cli("decode", "rasta", payload, "--format", "jsonl")
    assert (refused.status, json.loads(refused.out)["findings"][0]["rule"]) == (1, "bad-code")
    assert cli("decode", "rasta", payload, "--set", "rasta.md4_iv=1, 2, 0x3, ABC").status == 0


@pytest.mark.parametrize("words", ["1,2,3", "1,2,3,secret", "1,2,3,123456789", ""])
def test_wrong_words_are_refused_and_not_shown(words):
    with pytest.raises(RailnetError, match=r"rasta\.md4_iv: .* four hex numbers") as refusal:
        Codecs(settings={"rasta.md4_iv": words})
    assert "1,2,3" not in str(refusal.value)


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("parameters: {a: {detect: true}}\nfields: [{name: x, type: u8}]", "needs choices"),
        ("enums: {a: {x: 1}}\nfields: [{name: x, type: u8, enum: [a, a]}]", "name in common"),
        (
            "codes: {a: {md4: 1 2 3 4, size: 17}}\nfields: [{name: x, type: check, code: a}]",
            "1 to 16",
        ),
        (
            "fields: [{name: a, type: layer, fallback: b, fields: [{name: n, type: u8}], size: 1},"
            " {name: c, type: bytes, size: n}]",
            "always present",
        ),
    ],
)
def test_mistakes_in_the_keys_that_these_definitions_use(tmp_path, lines, error):
    (tmp_path / "own.yaml").write_text(f"format: 1\nname: own\n{lines}")
    with pytest.raises(RailnetError, match=error):
        Codecs([tmp_path / "own.yaml"])
