import time

import pytest
from bench.simulation import EmulatedDevice, SimulatedChannels
from live.bench import Device

from railnet import RailnetError, encode, read_telegrams
from railnet.live import ScriptedPeer
from railnet.units import MILLISECOND


def peer_of(device, codec, count=2, **options):
    return ScriptedPeer(codec, SimulatedChannels(device, count), **options)


@pytest.fixture
def counter():
    return EmulatedDevice("eulynx-tds", "counter")


@pytest.fixture
def started(counter):
    peer = peer_of(counter, "sci")
    peer.send("version-check")
    peer.send("initialisation-request")
    assert peer.expect("version-answer").fields["receiver"] == "IXL01"
    peer.expect("initialisation-complete")
    return peer


def test_connect_opens_the_link_even_if_its_time_is_over_at_once(counter):
    class Stalling(SimulatedChannels):
        def watch(self):
            self.time += 2 * MILLISECOND

    peer = ScriptedPeer("rasta", Stalling(counter), connect=False)
    with pytest.raises(AssertionError, match="did not come up within 1ms"):
        peer.connect("1ms")
    peer.expect("connection-response")


def test_a_failure_shows_what_came_instead(started):
    started.send("force-clear", mode="fc-p")
    with pytest.raises(AssertionError) as failure:
        started.expect("status == vacant", within="400ms")
    first, reply, heartbeat, capture = str(failure.value).split("\n")
    assert first == "expected status == vacant within 400ms; instead:"
    assert "[command-rejected TDS01>IXL01 protocol=tds reason=technical]" in reply
    assert " heartbeat " in heartbeat and capture.endswith("scripted-peer.pcapng")


def test_a_damaged_or_repeated_command_is_never_delivered(started):
    started.send_damaged("update-filling-level")
    started.expect_silence("2s")
    started.send("update-filling-level")
    started.expect("occupancy")
    started.repeat()
    started.expect_silence("2s")
    started.send_forced("force-clear", {"mode": 99})
    with pytest.raises(AssertionError, match=r"(?s)expected silence for 1s.*command-rejected"):
        started.expect_silence("1s")


def test_a_stale_command_is_not_carried_out(started):
    started.send_stale("update-filling-level")
    started.expect_silence("1s")


def test_silence_on_a_closed_connection_is_no_pass(started):
    with started.muted():
        started.expect_silence("2s")
    with pytest.raises(AssertionError, match="but the connection is closed"):
        started.expect_silence("1s")
    with pytest.raises(AssertionError, match="cannot send version-check"):
        started.send("version-check")
    started.connect()
    started.send("version-check")
    started.expect("result == match")


def test_the_servers_part():
    device = EmulatedDevice("eulynx-tds", "interlocking")
    peer = peer_of(device, "sci", source=0x62, destination=0x61)
    peer.expect("version-check")
    peer.send("version-answer", result="match")
    peer.expect("message == initialisation-request and receiver == TDS01")


def test_a_cyclic_link_with_each_kind_of_wrong_telegram():
    device = EmulatedDevice("sab-fibre", "east")
    peer = peer_of(device, "sab", 1, source=1, destination=2)
    peer.expect_silence("500ms", "message == consent")
    peer.send_damaged("consent")
    peer.send_stale("consent")
    peer.send("idle")
    peer.repeat()
    peer.keep_sending("consent")
    peer.expect_silence("500ms", "source == 9")
    (way,) = (each for each in device.solo.ways if each.receiver is device.solo.own)
    assert way.rejections == {"bad-code": 1, "stale": 1, "repeated": 1}
    assert peer.up and device.solo.state()["east"]["block"] == "consent-received"


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda peer: peer.expect("stauts == vacant"), "did you mean 'status'"),
        (lambda peer: peer.expect_silence("1s", "echo == 1"), "unknown field 'echo'"),
        (lambda peer: peer.expect("occupancy", within=2), "20ms or 1.5s"),
        (lambda peer: peer.send("force-claer"), "did you mean 'force-clear'"),
        (lambda peer: peer.keep_sending("cancel"), "in cycles"),
    ],
)
def test_mistakes_are_named(started, mistake, complaint):
    with pytest.raises(RailnetError, match=complaint):
        mistake(started)


def test_old_and_damaged_telegrams_do_not_pass_for_the_answer(scripted_peer, tmp_path):
    far, path = Device(), tmp_path / "failure.pcapng"
    with far.socket:
        peer = scripted_peer("sab-word", far.url, failure_capture=path)
        peer.send("arrival")
        assert far.take() == [encode("sab-word", "arrival")]
        far.send(far.sender, encode("sab-word", "idle"), encode("sab-word", "consent"))
        peer.expect("idle", within="30s")
        while len(peer._transcript.entries) < 3:
            time.sleep(0.01)
        peer.send("arrival")
        far.send(far.sender, b"\x16")
        with pytest.raises(AssertionError, match="expected a message within 300ms"):
            peer.expect(within="300ms")
    kept = [each.telegram.message for each in read_telegrams(path, codec="sab-word")]
    assert kept[:4] == ["arrival", "idle", "consent", "arrival"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_heartbeats_go_on_while_the_script_sleeps(scripted_peer, scheme):
    timers = {"settings": {"rasta.cycle": "20ms", "rasta.timeout": "20s", "rasta.t_seq": "10ms"}}
    ids = {"source": 0x62, "destination": 0x61}
    server = scripted_peer("rasta", listen=f"{scheme}://:0", connect=False, **ids, **timers)
    client = scripted_peer("rasta", server.urls, connect=False, **timers)
    with pytest.raises(AssertionError, match="did not come up"):
        server.connect("1ms")  # It listens from now on, and answers with no help from the script.
    client.connect("30s")
    first = client.expect("heartbeat", within="30s").fields["sequence"]
    client.expect(f"sequence == {(first + 10) % 2**32}", within="30s")
