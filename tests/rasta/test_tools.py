"""RaSTA through the commands that work for any codec."""

import os
import subprocess

import pytest
from live.bench import Device
from rasta_kit import (
    CLIENT,
    CODECS,
    DATA,
    HEARTBEAT,
    HELLO,
    REQUEST,
    SERVER,
    carried,
    datagram,
    sci,
    write_pcap,
)

from railnet.export.scapy_layers import scapy_layers
from railnet.export.wireshark import lua_dissector
from railnet.validate import check_capture

# A busy machine must not take the connection down.
OPTIONS = ["--set", "rasta.timeout=20s", "--set", "rasta.crc=C", "--set", "rasta.md4_iv=1,2,3,4"]


def report(status):
    body = carried(sci(0x07, bytes([status, 1, 4, 0, 1, 255, 1])))
    return datagram(DATA, SERVER, 1, 2, 3, 4, 5, body, option="D", code=16)


@pytest.fixture
def far():
    device = Device()
    with device.socket:
        yield device


def test_two_nodes_over_two_udp_channels(start, tmp_path):
    listen = ["--listen", "udp://:0", "--listen", "udp://:0"]
    counter = start("node", "eulynx-tds", "counter", *listen, *OPTIONS)
    to = [f"--to=channel{number}={counter.listening().url}" for number in (1, 2)]
    capture = tmp_path / "seen.pcapng"
    box = start("node", "eulynx-tds", "interlocking", *to, "--capture", capture, *OPTIONS)
    box.expect("TDS01 is initialised")
    box.type("force-clear fc-p")
    box.expect("rejected: technical")
    counter.type("fail-sensor P1")
    box.expect("TDS01 reads disturbed")
    assert box.stop() == 0
    counter.expect("closed: user, says the peer")
    codecs = CODECS.with_settings({"rasta.md4_iv": "1,2,3,4", "rasta.timeout": "20s"})
    seen = check_capture(capture, codecs=codecs)
    assert seen.passed() and "md4-words" not in seen.rules and len(seen.links) == 4


def test_proxy_rewrites_an_sci_field_and_seals_both_layers(start, far):
    rewrite = ["--rewrite", "messages[0].status=vacant"]
    proxy = start("proxy", "--listen", "udp://:0", "--to", far.url, *rewrite).listening()
    far.send(proxy.address, report(2))
    assert far.take() == [report(1)]


def test_replay_filters_on_sci_fields(cli, far, tmp_path):
    path = write_pcap(tmp_path / "c.pcap", [(0, SERVER, 0, report(status)) for status in (1, 2)])
    assert cli("replay", path, "--to", far.url, "--filter", "status == occupied").status == 0
    assert far.take() == [report(2)]


def test_refresh_says_the_recorded_messages_on_a_live_connection(cli, start, tmp_path):
    def said(number, *message):
        body = carried(sci(*message, sender="IXL01", receiver="TDS01"))
        return datagram(DATA, CLIENT, number, number, body=body, option="C", words=(1, 2, 3, 4))

    pdus = [said(5, 0x24, b"\x01"), said(6, 0x21), said(7, 0x01, b"\x04")]
    frames = [(0, CLIENT, channel, pdu) for pdu in pdus for channel in (0, 1)]
    counter = start("node", "eulynx-tds", "counter", "--listen", "udp://:0", *OPTIONS)
    to = counter.listening().url
    outcome = cli(
        "replay", write_pcap(tmp_path / "c.pcap", frames), "--to", to, "--refresh", *OPTIONS
    )
    assert outcome.status == 0 and "3 renewed, 3 copies" in outcome.out
    for line in ("reports to 'IXL01'", "rejects fc-p", "closed: user, says the peer"):
        counter.expect(line)


def test_refresh_says_when_nobody_connects(cli, far, tmp_path):
    path = write_pcap(tmp_path / "c.pcap", [(0, SERVER, 0, report(1))])
    timers = ["--set", "rasta.timeout=60ms", "--set", "rasta.cycle=10ms"]
    outcome = cli("replay", path, "--to", far.url, "--refresh", *timers)
    assert "98>97: no connection came about" in outcome.err and far.rest() == []
    assert outcome.status == 2


def test_a_node_says_that_a_peer_with_the_higher_id_must_not_call(start, far):
    node = start(
        "node", "eulynx-tds", "interlocking", "--to", far.url, "--set", "rasta.timeout=20s"
    )
    far.take()
    far.send(far.sender, datagram(REQUEST, SERVER, body=HELLO))
    node.expect("request from id 0x62, which must wait to be called: the lower id, 0x61, is")


def test_a_node_names_a_dead_channel_and_says_when_it_is_back(start, far):
    timers = ["--set", "rasta.timeout=500ms", "--set", "rasta.cycle=100ms"]
    node = start("node", "eulynx-tds", "counter", "--listen", "udp://:0", *timers).listening()
    node.expect("channel1 is dead: no valid telegram for over 500ms")
    far.send(node.address, datagram(REQUEST, body=HELLO))
    node.expect("channel1 brings valid telegrams")


def test_a_node_takes_other_ids_and_says_why_a_peer_does_not_fit(start, far):
    ids = ["--with", "id=0x70", "--with", "interlocking.id=0x11"]
    node = start("node", "eulynx-tds", "counter", "--listen", "udp://:0", *ids).listening()
    far.send(node.address, datagram(REQUEST, body=HELLO))
    node.expect("from id 0x61 to 0x62, not from 0x11 to 0x70")
    far.send(node.address, datagram(REQUEST, 0x11, body=HELLO, receiver=0x70, option="C"))
    node.expect("does not fit rasta.crc=A, rasta.code=half")
    far.send(node.address, datagram(REQUEST, 0x11, body=HELLO, receiver=0x70))
    answer = CODECS["rasta"].decode(far.take()[0])
    assert (answer.message, answer.fields["sender"]) == ("connection-response", 0x70)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("id", "KEY=VALUE"),
        ("idd=1", "unknown key 'idd'"),
        ("box.id=1", "unknown device 'box'"),
        ("id=-1", ">= 0"),
        ("id=0x61", "ids must differ"),
        ("points=P1", "edit a copy"),
    ],
)
def test_mistakes_in_a_nodes_changes(cli, change, error):
    outcome = cli("node", "eulynx-tds", "counter", "--listen", "udp://:0", "--with", change)
    assert outcome.status == 2 and error in outcome.err


def test_scapy_reads_and_builds_both_layers():
    layer = scapy_layers(CODECS)["rasta"]
    packet = layer(report(2))
    assert packet.telegram().fields["messages"][0]["status"] == "occupied"
    assert bytes(packet) == report(2)
    assert bytes(layer(type="heartbeat", sequence=7)) == datagram(HEARTBEAT, sn=7)


def test_the_dissector_verifies_the_reference_stacks_codes(program, foreign_captures, tmp_path):
    (tmp_path / "railnet.lua").write_text(lua_dissector([CODECS["rasta"]]))
    names = ("safety_code.status", "crc.status", "messages.filling_level")
    command = [program("tshark"), "-n", "-X", "lua_script:railnet.lua", "-T", "fields"]
    command += [f"-erailnet_rasta.{name}" for name in names]
    command += ["-r", foreign_captures / "rasta" / "retransmit.pcap"]
    environment = os.environ | {"HOME": str(tmp_path), "WIRESHARK_CONFIG_DIR": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    rows = [line.split("\t") for line in done.stdout.splitlines()]
    assert [row[:2] for row in rows] == [["1", "1"]] * 78
    assert "".join(row[2] for row in rows[::2]) == "02468420"
