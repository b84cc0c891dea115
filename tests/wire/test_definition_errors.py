import pytest

from railnet.errors import RailnetError
from railnet.wire import Codecs

A = "{name: a, type: u8}"
KIND = "{name: k, type: u8, enum: {x: 1}}"


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        (["{name: a, type: uint8}"], r":4: fields\[0\].type: unknown type 'uint8'"),
        ([A, "{name: b, type: u8, scael: 2}"], ":5: .*did you mean 'scale'"),
        ([A, "{name: A, type: u8}"], "already a field named"),
        (["{type: u8}"], "needs the key 'name'"),
        (["{name: a, type: u12}"], "goes inside `bits`"),
        (["{name: a, type: u8, encoding: ascii}"], "does not apply"),
        (["{name: a, type: u8, const: 256}"], "does not fit"),
        (["{name: a, type: u8, const: 010}"], "leading zero"),
        (["{name: a, type: u8, const: $nope}"], "unknown parameter"),
        (["{name: a, type: u8, enum: {x: 1, y: 1}}"], "1 is also x"),
        (["{name: a, type: u8, flags: {x: 8}}"], "must be 0 to 7"),
        (["{name: a, type: u8, min: 2, max: 1}"], "min is above max"),
        (["{name: a, type: text, encoding: hex}"], "unknown text encoding"),
        (["{type: bits, fields: [{name: a, type: u3}]}"], "3 bits"),
        (["{name: a, type: bytes}", "{name: b, type: bytes}"], "runs to the end"),
        (["{name: a, type: bytes, size: later}"], "unknown earlier field"),
        (["{name: a, type: bytes, size: 70000}"], "must be 0 to 65535"),
        (["{name: a, type: list, of: bytes}"], "an item runs to the end"),
        ([A, "{type: switch, on: a, cases: {}}"], "not an enum or a bool, so"),
        ([KIND, "{type: switch, on: k, cases: {y: []}}"], "unknown value of k"),
        ([A, "{name: c, type: check, code: crc16-modbsu}"], "did you mean 'CRC16-MODBUS'"),
        ([A, "{name: c, type: check, code: crc8, over: {to: c}}"], "cannot cover itself"),
        (["{name: a, type: layer, codec: mine}"], "limit of 12"),
        (["{name: a, type: layer, codec: sba}"], "did you mean 'sab'"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, fields, error):
    path = tmp_path / "mine.yaml"
    path.write_text("format: 1\nname: mine\nfields:\n" + "".join(f"  - {f}\n" for f in fields))
    with pytest.raises(RailnetError, match=error) as caught:
        Codecs([path])
    assert str(caught.value).startswith(f"{path}:")


@pytest.mark.long
def test_layouts_that_multiply_are_refused(tmp_path):
    lists = "".join(f"{{name: f{i}, type: list, count: 0, fields: NEXT}}, " for i in range(8))
    levels = "".join(f"  l{n}: [{lists}{A}]\n".replace("NEXT", f"l{n + 1}") for n in range(9))
    path = tmp_path / "mine.yaml"
    path.write_text(
        f"format: 1\nname: mine\nlayouts:\n{levels}  l9: [{A}]\n"
        "fields: [{name: top, type: layer, fields: l0}]"
    )
    with pytest.raises(RailnetError, match="limit of 10000 fields"):
        Codecs([path])


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"sab": "1"}, "codec.parameter"),
        ({"sab.kye": "1"}, "did you mean 'key'"),
        ({"sab.code": "md5"}, "choose from crc32, mac, none"),
        ({"sab.head": "big"}, "sab.head|not a whole number"),
        ({"sab.code": "mac", "sab.key": "hex:s3cret"}, "not whole bytes of hex"),
    ],
)
def test_bad_settings(settings, error):
    with pytest.raises(RailnetError, match=error) as caught:
        Codecs(settings=settings)
    assert "s3cret" not in str(caught.value)


def test_an_envelope_is_not_a_codec():
    assert "safety" not in [codec.name for codec in Codecs()]
    with pytest.raises(RailnetError, match="envelope"):
        Codecs()["safety"]
