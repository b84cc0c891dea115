"""The dissector in real tshark, held against railnet's own decoder."""

import json
import re
from dataclasses import dataclass
from xml.etree import ElementTree

import pytest
from shapes import DATA_BY_RAW_CRC, TWO_READINGS, VALID_BOTH_WAYS, codec_of

from railnet import Codecs
from railnet.capture import Flow
from railnet.export.wireshark import lua_dissector
from railnet.text import fold
from railnet.wire.fields.codes import CODES, Sum

UDP = Flow(("10.0.0.1", 40000), ("10.0.0.2", 40001))
MQTT = Flow(("10.0.0.1", 40000), ("10.0.0.2", 1883), "line/up")


def columns(*names):
    return ["-T", "fields", *(word for name in names for word in ("-e", name))]


def rows(output):
    return [line.split("\t") for line in output.splitlines()]


def info_columns(output):
    return [packet[-1].text for packet in ElementTree.fromstring(output).iter("packet")]


def dissected(output):
    """For each packet, its railnet protocol or None."""
    return [
        next((each for each in packet if each.get("name").startswith("railnet_")), None)
        for packet in ElementTree.fromstring(output)
    ]


def assert_same(proto, codec, payload):
    telegram, spans = (codec if codec.decode_sound(payload) else codec.fit(payload)).explain(
        payload
    )
    name = f"railnet_{fold(codec.name)}"
    assert proto.get("name") == name
    message, *fields = (each for each in proto.iter("field") if each.get("name").startswith(name))
    assert message.get("show") == telegram.message
    rules = [
        each.get("name").rpartition(".")[2] for each in fields if ".finding." in each.get("name")
    ]
    assert sorted(rules) == sorted(fold(each.rule) for each in telegram.findings), payload.hex()
    details = {id(each) for field in fields for each in field.iter("field") if each is not field}
    shown = [f for f in fields if id(f) not in details and ".finding." not in f.get("name")]
    read = [span for span in spans if span.value is not None]
    for field, span in zip(shown, read, strict=True):
        path = re.sub(r"\[\d+\]", "", span.path).replace("-", "_")
        assert re.fullmatch(rf"{name}\.{path}(\.special)?(_\d+)?", field.get("name"))
        assert int(field.get("size")) == span.size
        assert not span.size or int(field.get("pos")) - int(proto.get("pos")) == span.offset
        assert_same_value(field, span, telegram.valid)


def assert_same_value(field, span, is_valid):
    show, label, value = field.get("show"), field.get("showname"), span.value
    assert label.endswith(span.unit) or isinstance(value, str)
    if isinstance(value, float):
        assert float(show) == pytest.approx(value, rel=1e-5, nan_ok=True)
    elif isinstance(value, bytes) or (span.is_code and span.raw is None):
        assert show.replace(":", "") == (value if span.is_code else value.hex())
    elif span.raw is None:
        assert show == value or not (is_valid and value.isprintable())
    elif ": True" in label or ": False" in label:
        assert (": True" in label) == bool(value)
    elif isinstance(value, list):
        assert int(show, 0) == span.raw
        flags = [each.get("showname") for each in field if each.get("show") in ("1", "True")]
        assert flags == [f"{flag}: True" for flag in value if not re.fullmatch(r"bit\d+", flag)]
    elif isinstance(value, str) and value.startswith("0x") and not span.is_code:
        assert f"({value})" in label  # Digits that are not BCD.
    elif isinstance(value, str):
        assert int(show, 0) == span.raw
        assert span.is_code or f": {value} (" in label or f"({value})" in label
    else:
        assert int(show, 0) == value


@pytest.mark.slow
@pytest.mark.parametrize("flow", [UDP, MQTT], ids=["udp", "mqtt"])
def test_sound_telegrams_are_recognised_and_agree_field_by_field(tshark, codecs, sound, flow):
    samples = [(codec, payload) for codec, _, _, payload in sound if codec.recognisable]
    telegrams = [(flow, payload) for _, payload in samples]
    output = tshark(lua_dissector(codecs), telegrams, "-Tpdml", "-Y", "udp || mqtt.msgtype == 3")
    for proto, (codec, payload) in zip(dissected(output), samples, strict=True):
        assert_same(proto, codec, payload)


def assert_same_under_decode_as(tshark, codecs, samples):
    ports = {codec: 41000 + index for index, codec in enumerate(codecs)}
    forced = [f"-dudp.port=={port},railnet_{fold(codec.name)}" for codec, port in ports.items()]
    telegrams = [(UDP._replace(dst=("10.0.0.2", ports[codec])), data) for codec, data in samples]
    output = tshark(lua_dissector(codecs), telegrams, "-Tpdml", *forced)
    for proto, (codec, payload) in zip(dissected(output), samples, strict=True):
        assert_same(proto, codec, payload)
    return output


@pytest.mark.slow
def test_every_shape_agrees_field_by_field(tshark, codecs, sound, shapes, shaped):
    etcs = [(codec, payload) for codec, _, _, payload in sound if codec.name == "etcs"]
    output = assert_same_under_decode_as(tshark, [*shapes, codecs["etcs"]], shaped + etcs)
    for rule in ("bad-stuffing", "bad-length", "bad-code", "bad-constant", "invalid-value"):
        assert f"): {rule}" in output


def test_a_telegram_that_is_valid_both_ways_is_read_as_railnet_reads_it(tshark):
    codecs = [codec_of(f"raw-{raw}", TWO_READINGS, raw_crc=raw) for raw in DATA_BY_RAW_CRC]
    assert_same_under_decode_as(tshark, codecs, [(codec, VALID_BOTH_WAYS) for codec in codecs])


@pytest.mark.slow
def test_damaged_telegrams_agree_under_decode_as(tshark, codecs, damaged):
    output = assert_same_under_decode_as(tshark, codecs, damaged)
    for rule in ("bad-head", "bad-length", "bad-code", "bad-constant", "invalid-value", "out-of"):
        assert f"): {rule}" in output


@pytest.mark.slow
def test_damaged_telegrams_agree_inside_mqtt(tshark, codecs, damaged):
    samples = [(c, data) for c, data in damaged[::4] if c.recognisable and codecs.recognise(data)]
    samples = [(c, data) for c, data in samples if codecs.recognise(data).codec == c.name]
    telegrams = [(MQTT, payload) for _, payload in samples]
    output = tshark(lua_dissector(codecs), telegrams, "-Tpdml", "-Y", "mqtt.msgtype == 3")
    for proto, (codec, payload) in zip(dissected(output), samples, strict=True):
        assert_same(proto, codec, payload)


def test_an_mqtt_topic_can_be_given_to_a_codec(tshark, codecs):
    table = 'uat:mqtt_message_decoding:"Equal to","line/up","none","railnet_sab_word"'
    output = tshark(
        lua_dissector([codecs["sab-word"]]),
        [(MQTT, b"\x17")],
        "-o",
        table,
        "-Y",
        "railnet_sab_word",
    )
    assert output.strip().endswith("[line/up] consent")


def test_info_column_and_what_is_left_alone(tshark, codecs):
    sab = codecs["sab"]
    good = sab.encode("consent", {"sequence": 7, "service": ["call"]})
    other = Flow(("10.0.0.3", 40000), ("10.0.0.4", 40001))
    telegrams = [
        (other, b"just some traffic"),
        (other, b"\x17"),
        (other, codecs["axle"].signature[0][1] + good[2:]),
        (UDP, good),
        (UDP, good[:-1] + b"\0"),
        (UDP, sab.encode("idle", {}, {"word": 0x4D})),
        (UDP, b"\0\0\0"),
    ]
    assert info_columns(tshark(lua_dissector(codecs), telegrams, "-2", "-Tpsml")) == [
        "40000 → 40001 Len=17",
        "40000 → 40001 Len=1",
        "consent 1 > 2 seq=7 [bad-head] [bad-code] service=[call]",
        "consent 1 > 2 seq=7 service=[call]",
        "consent 1 > 2 seq=7 [bad-code] service=[call]",
        "reserved 1 > 2 seq=0 [reserved-value] service=[]",
        "invalid [bad-head] [bad-length]",
    ]


def test_filters_take_names_flags_and_scaled_values(tshark, codecs):
    sab, vendor, odd = codecs["sab"], codecs["vendor"], codecs["odd-ities"]
    payloads = [
        sab.encode("consent", {"sequence": 101, "service": "call"}),
        sab.encode("consent", {"sequence": 101}),
        sab.encode("idle", {"sequence": 101, "service": "call"}),
        vendor.encode("status", {"temperature": -12.5}),
        vendor.encode("status", {"temperature": -11.5}),
        vendor.encode("names", {"entries": [{"id": 1}, {"id": 2, "label": "Süd"}]}),
        sab.encode("idle", {}, {"code": 1}),
        odd.encode("texts", {"state": "final"}),
        odd.encode("codes", {"state": "open"}),
        odd.encode("codes", {"state": "shut"}),
    ]
    wanted = (
        '(railnet_sab.word == "consent" && railnet_sab.sequence > 100'
        " && railnet_sab.service.call == 1) || railnet_vendor.temperature < -12"
        ' || railnet_vendor.entries.label == "Süd" || railnet_sab.finding.bad_code'
        ' || railnet_odd_ities.state_2 == "final" || railnet_odd_ities.state_3 == "open"'
    )
    telegrams = [(UDP, each) for each in payloads]
    output = tshark(lua_dissector(codecs), telegrams, "-Y", wanted)
    assert [line.split()[0] for line in output.splitlines()] == ["1", "4", "6", "7", "8", "9"]


@pytest.mark.slow
def test_a_frame_cut_by_the_snap_length_is_not_called_damaged(tshark, codecs):
    payloads = [codecs["sab"].encode("consent", {"sequence": 7})] * 26
    payloads += [codecs["vendor"].encode("names", {"entries": [{"label": "abc"}] * 2})] * 19
    kept = [*range(1, 27), *range(1, 20)]
    fields = columns("railnet_sab.sequence", "railnet_sab.message", "_ws.expert.message")
    telegrams = [(UDP, each) for each in payloads]
    found = rows(tshark(lua_dissector(codecs), telegrams, *fields, snap=kept))
    assert found[9] == ["", "unknown", "snapped: the capture kept only the first 10 bytes"]
    assert found[23] == ["7", "consent", "snapped: the capture kept only the first 24 bytes"]
    assert all(re.fullmatch(r"(snapped: [^,]*)?", row[2]) for row in found)


KEY = "a key that is longer than one block of the hash, so that it is hashed first: ключ"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preference", "statuses", "rule"),
    [
        ("", ["2", "1"], "not-verified"),
        (KEY, ["1", "0"], "bad-code"),
        (f"hex:{KEY.encode().hex()}", ["1", "0"], "bad-code"),
    ],
    ids=["none", "text", "hex"],
)
def test_the_key_is_a_preference(tshark, cli, preference, statuses, rule):
    settings = ["--set", "sab.code=mac", "--set", f"sab.key={KEY}"]
    exported = cli("export", "wireshark", "--codec", "sab", *settings)
    assert "one block" not in exported.out
    assert KEY.encode().hex()[:20] not in exported.out
    assert "preference railnet_sab.key" in exported.err
    keyed = Codecs(settings={"sab.code": "mac", "sab.key": KEY})["sab"].encode("idle")
    by_example = Codecs(settings={"sab.code": "mac"})["sab"].encode("idle")
    options = ["-o", f"railnet_sab.key:{preference}"] * bool(preference)
    fields = columns("railnet_sab.code.status", "_ws.expert.message")
    found = rows(tshark(exported.out, [(UDP, keyed), (UDP, by_example)], *options, *fields))
    assert [row[0] for row in found] == statuses
    assert [row[1].partition(":")[0] for row in found if row[1]] == [rule]


def test_codes_that_the_script_lacks_are_not_verified(tshark, tmp_path):
    @dataclass(frozen=True)
    class Novel(Sum):
        pass

    (tmp_path / "new.yaml").write_text(
        "format: 1\nname: new\n"
        "codes: {mac: {hmac: sha512, size: 4, key: written-in-the-file}, sum: {sum: add}}\n"
        "fields: [{name: head, type: u16, const: 0x4E57},\n"
        "  {name: mac, type: check, code: mac}, {name: sum, type: check, code: sum}]"
    )
    codec = Codecs([tmp_path / "new.yaml"])["new"]
    codec.layout.nodes[-1].code = Novel("add", 1)
    script = lua_dissector([codec])
    assert "written-in-the-file" not in script
    output = tshark(script, [(UDP, codec.encode("telegram"))], *columns("_ws.expert.message"))
    assert output.strip().split(",") == [
        "not-verified: mac not verified: this dissector has no sha512",
        "not-verified: sum not verified: this dissector has no novel",
    ]


def test_a_plug_ins_code_is_not_verified(tshark, monkeypatch):
    monkeypatch.setattr(CODES, "_own", {"mixed": lambda data, fields, parameters: 7})
    codec = codec_of(
        "own",
        "parameters: {id: {default: hidden-value, secret: true}}\n"
        "codes: {code: {function: mixed, size: 2}}\n"
        "fields: [{name: head, type: u16, const: 0x4E57}, {name: code, type: check, code: code}]",
    )
    script = lua_dissector([codec])
    assert "hidden-value" not in script
    fields = columns("railnet_own.code.status", "_ws.expert.message")
    assert rows(tshark(script, [(UDP, codec.encode("telegram"))], *fields)) == [
        ["2", "not-verified: code not verified: only railnet can run the plug-in's code mixed"]
    ]


def test_filters_take_packet_names_and_special_values(tshark, codecs):
    etcs = codecs["etcs"]
    profiles = [
        {"nid_packet": "static-speed-profile", "v_static": v} for v in (160, "end-of-profile", 80)
    ]
    packets = [*profiles, {"nid_packet": "linking"}]
    telegrams = [(UDP, etcs.encode("general-message", {"packets": [each]})) for each in packets]
    wanted = 'railnet_etcs.packets.v_static > 100 || railnet_etcs.packets.message == "linking"'
    options = [
        "-dudp.port==40001,railnet_etcs",
        "-Y",
        wanted,
        *columns("frame.number", "_ws.col.Info"),
    ]
    assert rows(tshark(lua_dissector([etcs]), telegrams, *options)) == [
        ["1", "general-message t_train=0 m_ack=false nid_lrbg=0 packets=static-speed-profile"],
        ["4", "general-message t_train=0 m_ack=false nid_lrbg=0 packets=linking"],
    ]


def test_hostile_names_stay_text(tshark, tmp_path):
    attack = '"]] .. io.open("escaped", "w") --\\\' %s%n\n\x1b[31m\0é'
    fields = [
        {"name": "head", "type": "u16", "const": 0x4E57, "doc": attack},
        {"name": "end", "type": "u8", "enum": {attack: 1}, "role": "message"},
        {"name": "flags", "type": "u8", "flags": {attack: 0, "?": 1, "!": 2, "a b": 3}},
        {"name": "finding", "type": "u8", "flags": {"bad-code": 0}},
        {"name": "speed", "type": "u8", "unit": attack, "max": 3},
        {"name": "note", "type": "text", "prefix": "u8"},
        {"type": "switch", "on": "end", "cases": {attack: [{"name": "nil", "type": "u8"}]}},
        {"name": "mac", "type": "check", "code": "mac"},
    ]
    definition = {"format": 1, "name": "hostile", "title": attack, "fields": fields}
    definition["parameters"] = {attack: {"secret": True, "example": attack, "doc": attack}}
    definition["codes"] = {"mac": {"hmac": "sha1", "key": f"${attack}"}}
    (tmp_path / "hostile.yaml").write_text(json.dumps(definition))
    codec = Codecs([tmp_path / "hostile.yaml"])["hostile"]
    payload = codec.encode(attack, {"flags": 15, "note": attack}, {"speed": 4})
    output = tshark(lua_dissector([codec]), [(UDP, payload)], "-P", "-O", "railnet_hostile")
    assert not (tmp_path / "escaped").exists()
    assert "\x1b" not in output
    assert output.count('"]] .. io.open("escaped", "w") --') >= 8
    assert "[good]" in output


def rasta_variants():
    for crc in "ABCDE":
        for code in ("none", "half", "full"):
            chosen = {"crc": crc, "code": code}
            codec = Codecs(settings={f"rasta.{k}": v for k, v in chosen.items()})["rasta"]
            messages = [{"type": "force-clear"}, {"type": 0x99, "body": b"new"}, {"data": b"other"}]
            yield codec, codec.encode("data", {"messages": messages})


@pytest.mark.slow
def test_open_parameters_are_worked_out_and_fallbacks_taken(tshark, codecs):
    samples = list(rasta_variants())
    output = tshark(lua_dissector(codecs), [(UDP, payload) for _, payload in samples], "-Tpdml")
    for proto, (codec, payload) in zip(dissected(output), samples, strict=True):
        assert_same(proto, codec, payload)
        assert proto.get("showname").endswith("(crc={crc} code={code})".format(**codec.options))


@pytest.mark.slow
def test_md4_words_are_a_preference(tshark, cli):
    words = "a1b2c3d4,0x2,3,FFFFFFFF"
    script = cli("export", "wireshark", "--codec", "rasta", "--set", f"rasta.md4_iv={words}").out
    assert "a1b2c3d4" not in script
    payload = Codecs(settings={"rasta.md4_iv": words})["rasta"].encode("heartbeat")
    telegrams = [(UDP, payload), (UDP, Codecs()["rasta"].encode("heartbeat"))]
    status = columns("railnet_rasta.safety_code.status")
    assert tshark(script, telegrams, *status).split() == ["2", "2"]
    given = tshark(script, telegrams, *status, "-o", f"railnet_rasta.md4_iv:{words}")
    assert given.split() == ["1", "0"]


def test_one_codec_alone(cli):
    script = cli("export", "wireshark", "--codec", "SAB").out
    assert re.findall(r'^  name = "(\w+)"', script, re.MULTILINE) == ["railnet_sab"]
    wrong = cli("export", "wireshark", "--codec", "sav")
    assert (wrong.status, wrong.out) == (2, "")
    assert "'sab'" in wrong.err
