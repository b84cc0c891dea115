import subprocess
import sys

import pytest
from capture.kit import (
    ETHER,
    HOSTS,
    PORTS,
    Connection,
    interface,
    packet,
    pcap,
    publish,
    read,
    section,
    udp,
)
from hypothesis import example, given
from hypothesis import strategies as st
from scapy.layers.inet import IP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapReader

from railnet.capture import CaptureWriter, Flow
from railnet.capture.writing import output
from railnet.capture.writing.headers import Framer
from railnet.errors import RailnetError

FLOW = Flow(("10.0.0.1", 5001), ("10.0.0.2", 5002))
FLOW_6 = Flow(("fd00::a00:1", 5001), ("fd00::a00:2", 5002))
MQTT = Flow(("10.0.0.1", 50000), ("10.0.0.9", 1883), "rail/a")


@given(st.binary(max_size=70))
@example(b"\xc4\xc4")  # sums to zero over IPv4
def test_udp_frames_are_those_scapy_builds(payload):
    version_4 = IP(src="10.0.0.1", dst="10.0.0.2", id=0, flags="DF")
    version_6 = IPv6(src=FLOW_6.src[0], dst=FLOW_6.dst[0])
    assert Framer().udp(FLOW, payload) == bytes(ETHER / version_4 / PORTS / payload)
    assert Framer().udp(FLOW_6, payload) == bytes(ETHER / version_6 / PORTS / payload)


def test_tcp_checksums_are_those_scapy_works_out():
    for frame in Framer().mqtt(MQTT.src, MQTT.dst, "rail/a", b"odd"):
        rebuilt = Ether(frame)
        del rebuilt["IP"].chksum, rebuilt["TCP"].chksum
        assert bytes(rebuilt) == frame
    assert frame.endswith(publish(b"odd"))


def write_mixture(path):
    # Wireshark has dissectors for many low ports, and would try them on these payloads.
    flows = [Flow((host, 40001), (host, 40002)) for host in ("10.0.0.1", "fd00::1")]
    flows += [MQTT, Flow(("::1", 1883), ("::1", 50001), "rail/\u00fc")]
    sent = [(flow, b"\x17" * (1 + step % 150)) for step in range(900) for flow in flows]
    sent.append((MQTT, b"\x17" * 100_000))
    with CaptureWriter(path) as writer:
        for step, (flow, payload) in enumerate(sent):
            writer.write(1_700_000_000_000_000_001 + step, flow, payload, None if step else "late")
    return sent, writer.frames


@pytest.mark.parametrize("name", ["a.pcapng", "a.pcap"])
def test_tshark_reads_every_message_and_finds_no_fault(program, tmp_path, name):
    sent, frames = write_mixture(tmp_path / name)
    command = [program("tshark"), "-n", "-r", tmp_path / name, "-Tfields"]
    command += [f"-o{layer}.check_checksum:TRUE" for layer in ("ip", "udp", "tcp")]
    fields = "frame.time_epoch frame.comment udp.payload mqtt.msg"
    fields += " udp.checksum.status tcp.checksum.status _ws.expert.message"
    command += [f"-e{field}" for field in fields.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split("\t") for line in lines]
    assert len(rows) == frames
    assert rows[0][:2] == ["1700000000.000000001", "late" if name == "a.pcapng" else ""]
    assert [row[2] + row[3] for row in rows if row[2] + row[3]] == [p.hex() for _, p in sent]
    assert {row[4] + row[5] for row in rows} == {"1"}
    assert [row[6] for row in rows if row[6][:20] not in ("", "late", "Connection establish")] == []


@pytest.mark.parametrize("suffix", [".pcapng", ".PCAP"])
def test_files_repeat_exactly_and_read_back(tmp_path, suffix):
    sent, _ = write_mixture(tmp_path / f"a{suffix}")
    write_mixture(tmp_path / f"b{suffix}")
    data = (tmp_path / f"a{suffix}").read_bytes()
    assert data == (tmp_path / f"b{suffix}").read_bytes()
    assert data[:4] == (b"\n\r\r\n" if suffix == ".pcapng" else b"\x4d\x3c\xb2\xa1")
    datagrams, reader = read(data)
    assert [(d.topic, d.payload) for d in datagrams] == [(f.topic, p) for f, p in sent]
    assert [d.relayed for d in datagrams[:4]] == [False, False, False, True]
    assert not any(d.copy for d in datagrams) and not reader.warnings


@pytest.mark.parametrize("name", ["a.pcapng", "a.pcap"])
def test_a_capture_of_nothing_is_a_valid_file(tmp_path, name):
    CaptureWriter(tmp_path / name).close()
    with RawPcapReader(str(tmp_path / name)) as reader:
        assert list(reader) == []


def saved(tmp_path, datagrams, name="saved.pcapng"):
    with CaptureWriter(tmp_path / name) as writer:
        for datagram in datagrams:
            writer.write_datagram(datagram)
    return read((tmp_path / name).read_bytes())[0]


def test_saved_frames_keep_their_link_types_which_classic_pcap_cannot(tmp_path):
    raw = bytes(HOSTS / PORTS / b"b")
    data = section() + interface(101) + interface(1) + packet(udp(b"a"), 5, 1) + packet(raw, 6)
    datagrams, _ = read(data)
    assert saved(tmp_path, datagrams) == datagrams
    with pytest.raises(RailnetError, match="one link type"):
        saved(tmp_path, datagrams, "saved.pcap")


def test_saved_hex_lines_and_fragments_read_back(tmp_path):
    pieces = fragment(ETHER / HOSTS / PORTS / bytes(100), 40)
    for data in (b"17 2b\n1.5 18 2c # note\n", pcap(pieces)):
        datagrams, _ = read(data)
        assert datagrams and saved(tmp_path, datagrams) == datagrams


@pytest.mark.parametrize("version", [3, 5])
def test_a_selection_of_mqtt_messages_reads_back_in_order(tmp_path, version):
    link = Connection()
    frames = link.opening(version)
    for step in range(6):
        message = publish(bytes([0, step]), properties=b"" if version == 5 else None)
        frames += [link.down(message[:5]), link.down(message[5:]), udp(bytes([9, step]))]
    chosen = [d for d in read(pcap(frames))[0] if d.payload[1] % 2]
    again = saved(tmp_path, chosen)
    assert len(again) == 6
    assert [(d.payload, d.time_ns, d.relayed) for d in again] == [
        (d.payload, d.time_ns, d.relayed) for d in chosen
    ]


def test_a_segment_with_two_messages_is_saved_once(tmp_path):
    datagrams, _ = read(pcap([Connection().up(publish(b"a") + publish(b"b"))]))
    with CaptureWriter(tmp_path / "a.pcapng") as writer:
        for datagram in datagrams:
            writer.write_datagram(datagram)
    assert (len(datagrams), writer.frames) == (2, 1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_leaves_whole_frames(tmp_path):
    script = """
import resource, sys
from railnet.capture import CaptureWriter, Flow
from railnet.errors import RailnetError
resource.setrlimit(resource.RLIMIT_FSIZE, (100_001, 100_001))
try:
    with CaptureWriter(sys.argv[1]) as writer:
        for step in range(5000):
            writer.write(step, Flow(("::1", 1), ("::1", 2)), b"telegram")
except RailnetError as error:
    print(writer.frames, error)
"""
    path = tmp_path / "a.pcapng"
    said = subprocess.check_output([sys.executable, "-B", "-c", script, path], text=True)
    datagrams, reader = read(path.read_bytes())
    assert said.startswith(f"{len(datagrams)} cannot write {path}: File too large")
    assert not reader.warnings and path.stat().st_size > 99_800


def test_an_interrupt_in_the_middle_of_a_write_loses_and_repeats_nothing(tmp_path, monkeypatch):
    class Interrupted(output.FileIO):
        def write(self, data):
            if not self.tell() and not path.stat().st_size:
                super().write(data[:1001])
                raise KeyboardInterrupt
            return super().write(data)

    monkeypatch.setattr(output, "FileIO", Interrupted)
    path = tmp_path / "a.pcapng"
    with pytest.raises(KeyboardInterrupt), CaptureWriter(path) as writer:
        for step in range(5000):
            writer.write(step, FLOW, b"telegram")
    datagrams, reader = read(path.read_bytes())
    assert [d.time_ns for d in datagrams] == list(range(step + 1)) and not reader.warnings


@pytest.mark.parametrize(
    ("name", "time_ns", "flow", "size", "message"),
    [
        ("no/a.pcap", 0, FLOW, 1, "No such file"),
        ("a.pcap.gz", 0, FLOW, 1, "compress it after"),
        ("a.pcap", -1, FLOW, 1, "out of range"),
        ("a.pcapng", -1, FLOW, 1, "out of range"),
        ("a.pcap", 0, FLOW, 65508, "too long"),
        ("a.pcap", 0, FLOW._replace(src=("station", 1)), 1, "not an IP address"),
        ("a.pcap", 0, FLOW._replace(src=("::1", 65536)), 1, "port 65536"),
        ("a.pcap", 0, MQTT._replace(topic=""), 1, "topic of 0 bytes"),
    ],
)
def test_what_cannot_be_written_is_named(tmp_path, name, time_ns, flow, size, message):
    with pytest.raises(RailnetError, match=message), CaptureWriter(tmp_path / name) as writer:
        writer.write(time_ns, flow, bytes(size))
