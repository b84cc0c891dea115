"""The general codec, and how the quick paths leave to it what they do not know."""

import subprocess
import sys
import zlib
from dataclasses import dataclass

import pytest

from railnet.errors import RailnetError
from railnet.fuzz.cases.template import template_of
from railnet.wire import Codecs
from railnet.wire.fields.codes import Sum
from railnet.wire.fields.values import Integer
from railnet.wire.layout import Layer
from railnet.wire.quick.shapes import is_known


def codec_of(tmp_path, *fields, top=""):
    path = tmp_path / "own.yaml"
    path.write_text(f"format: 1\nname: own\n{top}\nfields: [{', '.join(fields)}]")
    return Codecs([path])["own"]


def test_a_cut_telegram_gives_the_fields_before_the_cut_with_their_offsets(tmp_path):
    codec = codec_of(
        tmp_path,
        "{name: id, type: u16}",
        "{name: items, type: list, count_prefix: u8, fields: "
        "[{name: kind, type: u8}, {name: note, type: text, prefix: u8}]}",
        "{name: crc, type: check, code: CRC-32/ISO-HDLC}",
    )
    covered = bytes.fromhex("0102 02 07 02 6f6b 08 05 6e")
    telegram, spans = codec.explain(covered + zlib.crc32(covered).to_bytes(4))
    first = {"kind": 7, "note_length": 2, "note": "ok"}
    assert telegram.fields["items"] == [first, {"kind": 8, "note_length": 5}]
    [finding] = telegram.findings
    assert (finding.text, finding.offset) == ("items[1].note needs 5 bytes, with 1 left", 9)
    places = {span.path: (span.offset, span.size) for span in spans}
    assert [places[path] for path in ("items[0].note", "items[1]", "crc")] == [
        (5, 2),
        (7, 2),
        (10, 4),
    ]


def test_a_code_is_written_after_a_size_that_only_a_later_layer_settles(tmp_path):
    codec = codec_of(
        tmp_path,
        "{name: head, type: layer, fields: "
        "[{name: size, type: u8}, {name: lrc, type: check, code: lrc}]}",
        "{name: body, type: bytes, size: size}",
        top="codes: {lrc: {sum: negate}}",
    )
    assert codec.encode("telegram", {"body": b"abc"}) == b"\x03\xfdabc"


@dataclass(eq=False, kw_only=True)
class Bcd(Integer):
    """A kind of field that the quick paths have never heard of."""

    def value(self, raw):
        return int(f"{raw:x}")

    def raw(self, value):
        return int(str(value), 16)


class PlusOne(Sum):
    def compute(self, data):
        return super().compute(data) + 1


def with_bcd(layer):
    for index, node in enumerate(layer.nodes):
        if node.name == "speed":
            layer.nodes[index] = Bcd(name="speed", bits=8, default=0)
        for inner in [node] if isinstance(node, Layer) else getattr(node, "layers", ()):
            with_bcd(inner)


SPEED = "{name: speed, type: u8}"


@pytest.mark.parametrize(
    "field",
    [
        SPEED,
        f"{{name: inner, type: layer, fields: [{SPEED}]}}",
        f"{{type: switch, on: kind, cases: {{go: [{SPEED}]}}}}",
        f"{{name: inner, type: layer, fallback: rest, fields: [{SPEED}]}}",
    ],
)
def test_the_quick_paths_hand_over_a_new_kind_of_field(tmp_path, field):
    codec = codec_of(tmp_path, "{name: kind, type: u8, role: message, enum: {go: 1}}", field)
    with_bcd(codec.layout)
    assert codec.decode_sound(b"\x01\x42").fields == {"kind": "go", "speed": 42}
    assert codec.decode_sound(b"\x02\x42") is None
    # The quick encoder is planned after the first use.
    assert [codec.encode("go", {"speed": 42}) for _ in range(2)] == [b"\x01\x42"] * 2


def test_the_quick_paths_decline_a_new_attribute_or_kind_of_code(tmp_path, monkeypatch):
    from railnet.wire.quick import shapes as quick_shapes

    fields = "{name: speed, type: i8}", "{name: lrc, type: check, code: lrc}"
    speed, check = codec_of(tmp_path, *fields, top="codes: {lrc: {sum: add}}").fields()
    assert is_known(speed)
    assert is_known(check)
    check.code = PlusOne("add", 1)
    assert not is_known(check)
    # As if `signed` had just been added to the language.
    monkeypatch.setattr(quick_shapes, "_other_attributes", {Integer: [("signed", False)]}.get)
    assert not is_known(speed)
    assert is_known(Integer(name="plain", bits=8))


def test_a_code_in_a_list_item_with_no_key_is_not_verified_by_either_decoder(tmp_path):
    codec = codec_of(
        tmp_path,
        f"{{name: items, type: list, fields: [{SPEED}, {{name: mac, type: check, code: mac}}]}}",
        top="parameters: {key: {secret: true}}\ncodes: {mac: {hmac: sha1, size: 2, key: $key}}",
    )
    telegram = codec.decode_sound(b"\x01\x00\x00")
    assert [(each.rule, each.field) for each in telegram.findings] == [
        ("not-verified", "items[0].mac")
    ]


def test_the_fuzzer_keeps_a_length_among_bit_fields_right(tmp_path):
    bits = "{type: bits, fields: [{name: kind, type: u3}, {name: size, type: u5, length_of: all}]}"
    template = template_of(codec_of(tmp_path, bits, "{name: body, type: bytes}"), "", b"\xe2a")
    assert template.spliced("", 2, 0, b"bc", fix_lengths=True).data == b"\xe4abc"


def test_the_first_wrong_value_on_the_wire_is_the_one_named(tmp_path):
    codec = codec_of(tmp_path, SPEED, "{name: body, type: bytes, size: 2}")
    with pytest.raises(RailnetError, match="speed: 300 does not fit"):
        codec.encode("telegram", {"speed": 300, "body": b"x"})


def test_a_valid_telegram_is_decoded_without_loading_construct():
    payload = Codecs()["cbtc"].encode("movement-authority")
    code = f"import sys, railnet; assert railnet.Codecs().recognise({payload!r}).valid; "
    code += "assert not {'construct', 'bitstring'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
