import random
import runpy
from pathlib import Path

import pytest
from scapy.layers.dns import DNS
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Raw, fuzz
from scapy.utils import rdpcap

from railnet import Codecs, RailnetError
from railnet.capture import CaptureWriter, Flow
from railnet.export.scapy_layers import bind_scapy, scapy_layers, unbind_scapy


@pytest.fixture
def layers(codecs):
    yield scapy_layers(codecs)
    unbind_scapy()


def attribute(packet, name):
    name = name.replace("-", "_")
    while name not in packet.fieldtype:
        name += "_"
    return name


def assert_holds(packet, fields):
    for name, expected in fields.items():
        name = attribute(packet, name)
        value, field = getattr(packet, name), packet.get_field(name)
        if isinstance(expected, dict):
            assert_holds(value, expected)
        elif field.holds_packets:
            for item, inner in zip(value, expected, strict=True):
                assert_holds(item, inner)
        elif isinstance(expected, list):
            assert list(value) == expected
        elif isinstance(expected, str) and isinstance(value, int):
            assert field.i2repr(packet, value) == expected
        else:
            assert value == expected


@pytest.mark.slow
def test_every_message_builds_to_railnets_bytes(layers, sound):
    for codec, _, fields, payload in sound:
        assert bytes(layers[codec.name](**fields)) == payload


def test_defaults_are_railnets(layers, codecs):
    for codec in codecs:
        for message, (selectors, *_) in codec.messages.items():
            assert bytes(layers[codec.name](**selectors)) == codec.encode(message)


@pytest.mark.slow
def test_every_message_dissects_to_railnets_fields(layers, sound):
    for codec, _, _, payload in sound:
        packet = layers[codec.name](payload)
        assert_holds(packet, codec.decode(payload).fields)
        packet.clear_cache()
        assert bytes(packet) == payload
        assert bytes(packet.reseal()) == payload


@pytest.mark.slow
def test_damaged_telegrams_keep_their_bytes_and_can_be_shown(layers, damaged):
    for codec, payload in damaged[::4]:
        packet = layers[codec.name](payload)
        assert bytes(packet.copy()) == payload
        assert packet.show(dump=True).startswith(f"###[ railnet {codec.name} ]###")


def test_bytes_worked_out_by_hand(layers):
    packet = layers["vendor"](kind="names", entries=[{"id": 2, "label": "é"}], crc=0x1234)
    assert bytes(packet).hex(" ") == "56 58 00 06 07 02 01 02 01 e9 34 12 03"


def test_show_has_only_the_fields_of_the_case(layers):
    packet = layers["vendor"](kind="status", temperature=21.5, lamps="red+green", mode="on")
    shown = " ".join(packet.show(dump=True).split())
    for text in ("size = None", "temperature= 21.5 C", "lamps = red+green", "mode = on"):
        assert text in shown
    assert "entries" not in shown
    assert packet.entries is None
    assert "size = 19" in " ".join(packet.show2(dump=True).split())


@pytest.mark.parametrize(
    ("wrong", "rules"),
    [
        ({"length": 99}, ["bad-length"]),
        ({"code": 0}, ["bad-code"]),
        ({"word": 0x4B}, ["invalid-value"]),
        ({"version": 2}, ["bad-head"]),
    ],
)
def test_wrong_values_are_written_as_given(layers, codecs, wrong, rules):
    packet = layers["sab"](**wrong)
    assert bytes(packet) == codecs["sab"].encode("idle", {}, wrong)
    assert [each.rule for each in packet.telegram().findings] == rules


def test_a_dissected_telegram_keeps_its_code_until_resealed(layers, codecs):
    packet = layers["sab"](codecs["sab"].encode("idle"))
    packet.sequence += 5
    assert packet.summary() == "sab idle [bad-code]"
    del packet.code
    assert bytes(packet) == codecs["sab"].encode("idle", {"sequence": 5})


def test_changes_in_place_are_noticed(layers, codecs):
    packet = layers["sab"](codecs["sab"].encode("idle"))
    packet.service.call = True
    assert packet.telegram().fields["service"] == ["call"]
    packet = layers["vendor"](codecs["vendor"].encode("names", {"entries": [{"id": 1}]}))
    packet.entries[0].label = "longer"
    expected = codecs["vendor"].encode("names", {"entries": [{"id": 1, "label": "longer"}]})
    assert bytes(packet.reseal()) == expected


def test_a_value_that_cannot_be_written_is_refused(layers):
    with pytest.raises(RailnetError, match=r"word: unknown value 'consnet'.*consent"):
        layers["sab"](word="consnet")
    with pytest.raises(RailnetError, match="sequence: 65536 does not fit"):
        layers["sab"](sequence=65536)


def test_ranges_and_fuzz(layers, codecs):
    packets = layers["sab"](sequence=(1, 3), word=["idle", "consent"])
    found = {(each.telegram().message, each.sequence) for each in packets}
    assert found == {(word, number) for word in ("idle", "consent") for number in (1, 2, 3)}
    random.seed(1)
    for codec in codecs:
        template = fuzz(layers[codec.name]())
        payloads = {bytes(template) for _ in range(12)}
        assert len(payloads) > 1
        rules = {each.rule for data in payloads for each in codec.decode(data).findings}
        assert not rules & {"bad-head", "bad-code"}


def test_open_parameters_are_worked_out_and_fallbacks_taken(layers, codecs):
    messages = [{"type": "force-clear"}, {"type": 0x99, "body": b"new"}, {"data": b"other"}]
    fields = {"messages": messages}
    assert bytes(layers["rasta"](type="data", **fields)) == codecs["rasta"].encode("data", fields)
    other = Codecs(settings={"rasta.crc": "C", "rasta.code": "full"})["rasta"]
    bind_scapy(codecs)
    packet = UDP(bytes(UDP(sport=1, dport=2, chksum=0) / other.encode("data", fields)))
    packet = packet[layers["rasta"]]
    assert_holds(packet, other.decode(bytes(packet)).fields)
    packet.sequence = 5
    assert bytes(packet.reseal()) == other.encode("data", fields | {"sequence": 5})


def test_rdpcap_dissects_by_content_on_any_port(layers, codecs, tmp_path):
    sab, vendor = codecs["sab"].encode("consent"), codecs["vendor"].encode("status")
    with CaptureWriter(tmp_path / "in.pcapng") as writer:
        for port, payload in ((53, sab), (9, vendor), (9, b"other"), (53, bytes(DNS()))):
            writer.write(0, Flow(("10.0.0.1", 40000), ("10.0.0.2", port)), payload)

    def kinds():
        return [type(each[UDP].payload) for each in rdpcap(str(tmp_path / "in.pcapng"))]

    assert bind_scapy(codecs) == layers
    assert kinds() == [layers["sab"], layers["vendor"], Raw, DNS]
    frame = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP(src="10.0.0.1") / UDP()
    assert Ether(bytes(frame / layers["sab"](sequence=9))).sequence == 9
    unbind_scapy()
    assert kinds()[1] is Raw


@pytest.mark.slow
def test_the_example_in_the_manual_runs(layers, capsys):
    page = (Path(__file__).parents[2] / "docs/exports.md").read_text(encoding="utf-8")
    exec(page.partition("```python")[2].partition("```")[0], {})
    assert "consent" in capsys.readouterr().out


@pytest.mark.slow
def test_the_printed_lines_load_the_layers_and_hold_no_key(
    layers, cli, codec_files, tmp_path, monkeypatch
):
    settings = ["--set", "sab.code=mac", "--set", "sab.key=hunter2"]
    source = cli("export", "scapy", "--codec-file", codec_files[0], *settings).out
    assert "hunter2" not in source
    (tmp_path / "load.py").write_text(source)
    monkeypatch.setenv("RAILNET_SAB_KEY", "hunter2")
    loaded = runpy.run_path(str(tmp_path / "load.py"))
    keyed = Codecs(settings={"sab.code": "mac", "sab.key": "hunter2"})["sab"]
    assert bytes(loaded["RailnetSab"]()) == keyed.encode("idle")
    assert loaded["RailnetVendor"]().station == 7
