"""RaSTA through the commands that work for any codec."""

import os
import signal
import subprocess
from contextlib import ExitStack

import pytest
from live.bench import Device, Process
from rasta_kit import CODECS, DATA, SERVER, carried, datagram, sci, write_pcap

from railnet.validate import check_capture
from railnet.views.wireshark import lua_dissector

# A busy machine must not take the connection down.
OPTIONS = ["--set", "rasta.timeout=20s", "--set", "rasta.crc=C", "--set", "rasta.md4_iv=1,2,3,4"]


def report(status):
    body = carried(sci(0x07, bytes([status, 1, 4, 0, 1, 255, 1])))
    return datagram(DATA, SERVER, 1, 2, 3, 4, 5, body, option="D", code=16)


@pytest.fixture
def start():
    with ExitStack() as processes:

        def make(*arguments):
            made = Process(arguments)
            processes.callback(made.stop, signal.SIGKILL)
            return made

        yield make


@pytest.fixture
def far():
    device = Device()
    with device.socket:
        yield device


def test_two_nodes_over_two_udp_channels(start, tmp_path):
    listen = ["--listen", "channel1=udp://:0", "--listen", "channel2=udp://:0"]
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
    codecs = CODECS.with_settings({"rasta.md4_iv": "1,2,3,4", "rasta.timeout": "20s"})
    seen = check_capture(capture, codecs=codecs)
    assert seen.passed() and "md4-words" not in seen.rules and len(seen.links) == 4


def test_proxy_rewrites_an_sci_field_and_seals_both_layers(start, far):
    rewrite = ["--rewrite", "messages[0].status=vacant"]
    proxy = start("proxy", "--listen", "udp://:0", "--to", far.url, *rewrite).listening()
    far.send(proxy.address, report(2))
    assert far.take() == [report(1)]


def test_replay_filters_on_sci_fields_and_refuses_to_refresh(cli, far, tmp_path):
    path = write_pcap(tmp_path / "c.pcap", [(0, SERVER, 0, report(status)) for status in (1, 2)])
    assert cli("replay", path, "--to", far.url, "--filter", "status == occupied").status == 0
    assert far.take() == [report(2)]
    refused = cli("replay", path, "--to", far.url, "--refresh")
    assert (refused.status, far.rest()) == (2, [])
    assert "cannot renew RaSTA" in refused.err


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
