"""`railnet test rasta`: correct stacks pass, and a weakened one fails the test for its defect."""

from xml.etree import ElementTree

import pytest
from bench.simulation import CODECS, BareStack, EmulatedDevice, SimulatedChannels, run_tests
from bench.stacks import WEAKENED, LayeredEndpoint
from live.bench import Device

from railnet import read_telegrams
from railnet.links.rasta import Endpoint
from railnet.systems.tds import AxleCounter
from railnet.systems.tds.startup import SciPhase
from railnet.units import MILLISECOND, SECOND

WITH_CRC = {"rasta.crc": "C"}
CODEC = CODECS.with_settings(WITH_CRC)["rasta"]
SERVER_ONLY = {"set-up-gap", "set-up-data", "set-up-wrong-echo"}
SCI = {"sci-version", "sci-initialisation", "sci-other-version", "sci-order"}


def not_passed(results):
    return {name: each.status for name, each in results.items() if each.status != "passed"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counter", "interlocking"])
def test_our_devices_pass_in_under_two_minutes(name, tmp_path):
    is_server = name == "interlocking"
    results = run_tests(EmulatedDevice("eulynx-tds", name), tmp_path, is_server=is_server)
    skipped = {"discard-check-code", *(SERVER_ONLY if is_server else ())}
    assert not_passed(results) == dict.fromkeys(skipped, "skipped")
    assert len(results) > 60 and sum(each.elapsed for each in results.values()) < 90 * SECOND


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_server", "application", "skipped"),
    [
        (False, {"echoes": False, "reopen": SECOND}, {"retransmit-data"}),
        (True, {"every": 100 * MILLISECOND}, {"heartbeat-interval", *SERVER_ONLY}),
    ],
)
def test_a_stack_that_is_correct_in_other_ways_passes(is_server, application, skipped, tmp_path):
    device = BareStack(CODEC, is_server, LayeredEndpoint, **application)
    results = run_tests(device, tmp_path, is_server=is_server, settings=WITH_CRC)
    assert not_passed(results) == dict.fromkeys(skipped | SCI, "skipped")


@pytest.mark.parametrize("is_server", [False, True])
def test_a_stack_with_a_short_t_max_is_kept_up_though_its_heartbeats_are_late(is_server, tmp_path):
    settings = {"rasta.timeout": "750ms"}
    codec = CODECS.with_settings(settings | {"rasta.cycle": "310ms"})["rasta"]
    device = BareStack(codec, is_server, LayeredEndpoint)
    names = "stay-up", "channel-1-dead", "sci-version"
    results = run_tests(device, tmp_path, *names, is_server=is_server, settings=settings)
    assert not_passed(results) == {"sci-version": "skipped"}
    assert "earlier attempt" not in results["sci-version"].seen


def test_a_stack_that_takes_each_copy_for_a_new_pdu_is_told_so(tmp_path):
    class TakesCopies(Endpoint):
        def receive(self, payload, now, channel=""):
            fields = self.codec.decode(payload).fields
            number = {"number": self._resequencer._expected, "crc": None}
            given = {k: v for k, v in (fields | number).items() if v is not None}
            super().receive(self.codec.encode(fields["type"], given), now, channel)

    device = BareStack(CODEC, False, TakesCopies)
    (result,) = run_tests(device, tmp_path, "connect", settings=WITH_CRC).values()
    assert result.status == "failed" and "the copy on the other channel" in result.seen


@pytest.mark.slow
@pytest.mark.parametrize(("index", "defect"), list(enumerate(WEAKENED)))
def test_a_weakened_stack_fails_the_test_for_its_defect(index, defect, tmp_path):
    name, kind = WEAKENED[defect]
    is_server = bool(index % 2) and name not in SERVER_ONLY
    device = BareStack(CODEC, is_server, kind)
    result = run_tests(device, tmp_path, name, is_server=is_server, settings=WITH_CRC)[name]
    assert result.status == "failed" and "connection does not work" not in result.seen
    assert "no connection" not in result.seen and result.traffic and result.capture


@pytest.mark.parametrize(
    ("defect", "name"),
    [
        ({"sends_on": (0,)}, "every-channel"),
        ({"listens_on": (0,)}, "channel-1-dead"),
        ({"listens_on": (1,)}, "channel-2-dead"),
    ],
)
def test_a_stack_that_leaves_out_a_channel_fails(defect, name, tmp_path):
    device = BareStack(CODEC, False)
    vars(device).update(defect)
    results = run_tests(device, tmp_path, name, "echo-backwards", settings=WITH_CRC)
    assert results[name].status == "failed" and results["echo-backwards"].status != "failed"


def test_a_counter_that_starts_without_a_version_check_fails(monkeypatch, tmp_path):
    def trusting(self, up, now):
        self.phase = SciPhase.CHECKED

    monkeypatch.setattr(AxleCounter, "_on_connection", trusting)
    monkeypatch.setattr(AxleCounter, "_initialise", lambda s, t: s._send("initialisation-start", t))
    results = run_tests(EmulatedDevice("eulynx-tds", "counter"), tmp_path, *SCI)
    assert not_passed(results) == {"sci-order": "failed", "sci-initialisation": "failed"}


def test_a_device_with_other_codes_is_never_passed_and_the_reason_is_given(tmp_path):
    results = run_tests(BareStack(CODEC, True), tmp_path, "connect", "data", is_server=True)
    assert not_passed(results) == {"connect": "undecided", "data": "undecided"}
    assert results["connect"].seen.endswith("rasta.code=half; it would fit --set rasta.crc=C")


def test_a_device_that_stops_connecting_fails(tmp_path):
    device = BareStack(CODEC, False, reopen=60 * SECOND)
    results = run_tests(device, tmp_path, "connect", "data", "disconnect", settings=WITH_CRC)
    assert not_passed(results) == {"data": "failed", "disconnect": "undecided"}
    assert "may have crashed" in results["data"].seen


def test_a_server_that_counted_a_wrong_request_is_still_reached(tmp_path):
    device = BareStack(CODEC, False, LayeredEndpoint)
    device.advance(0)
    device.receive(0, CODEC.encode("connection-request", {"sender": 5}), 0)
    assert not not_passed(run_tests(device, tmp_path, "connect", settings=WITH_CRC))


def test_a_failure_while_the_tester_is_held_up_decides_nothing(tmp_path):
    class BusyMachine(SimulatedChannels):
        def receive(self, until):
            self.lateness = 400 * MILLISECOND
            return super().receive(until)

    name, kind = WEAKENED["slow heartbeat"]
    channels = BusyMachine(BareStack(CODEC, False, kind))
    result = run_tests(None, tmp_path, name, settings=WITH_CRC, channels=channels)[name]
    assert result.status == "undecided" and "held the tester up for 400ms" in result.seen


def test_a_single_loss_is_a_note(tmp_path):
    class LosesOneRequest(Endpoint):
        has_lost = False

        def _transmit(self, pdu, now):
            super()._transmit(pdu, now)
            if pdu.kind == "retransmission-request" and not self.has_lost:
                self.has_lost = bool(self.outbox.pop())

    device = BareStack(CODEC, False, LosesOneRequest)
    (result,) = run_tests(device, tmp_path, "gap-before-data", settings=WITH_CRC).values()
    assert result.status == "note" and "in an earlier attempt" in result.seen


def test_the_command_against_a_node_on_sockets(cli, start):
    options = ["--set", "rasta.timeout=20s", "--set", "rasta.crc=C"]
    node = start("node", "eulynx-tds", "counter", *["--listen", "udp://:0"] * 2, *options)
    to = [f"--to={node.listening().url}" for _ in range(2)]
    only = ["--only", "connect", "--only", "discard-check-code", "--only", "sci-version"]
    outcome = cli("test", "rasta", *to, *only, *options, "--format", "junit")
    suite = ElementTree.fromstring(outcome.out)[0]
    assert (outcome.status, suite.get("tests"), suite.get("failures")) == (0, "3", "0")
    assert "seen:     version 0303" in suite[0].findtext("system-out")
    kept = read_telegrams("railnet-out/test-rasta/connect.pcapng")
    assert {"connection-request", "connection-response"} < {each.telegram.message for each in kept}

    # Held to a T_max that it does not have, the same device fails.
    outcome = cli("test", "rasta", *to, "--only", "*timestamp-far*", "--set", "rasta.crc=C")
    assert outcome.status == 1 and "FAILED: 1 failed" in outcome.out


def test_a_silent_device_is_not_passed(cli):
    far = Device()
    with far.socket:
        outcome = cli("test", "rasta", "--to", far.url, "--wait", "200ms", "--format", "junit")
    cases = ElementTree.fromstring(outcome.out)[0]
    assert outcome.status == 2 and all(each.find("error") is not None for each in cases)
    assert "check its address, ids, codes and MD4 words" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["rast", "--list"], "did you mean 'rasta'"),
        (["rasta"], "give --to URL"),
        (["rasta", "--only", "timout"], "did you mean 'timeout'"),
        (["rasta", "--listen", "udp://:0", "--as", "signal"], "unknown part 'signal'"),
        (["rasta", "--listen", "udp://:0", "--as", "counter", "--with", "id=0x61"], "must differ"),
    ],
)
def test_mistakes_are_named(cli, arguments, complaint):
    outcome = cli("test", *arguments)
    assert outcome.status == 2 and complaint in outcome.err


@pytest.mark.parametrize("option", ["--to", "--listen"])
def test_another_machine_needs_allow_remote(cli, monkeypatch, option):
    monkeypatch.setattr("railnet.live.scripting.sockets.SocketChannels", None)  # Nothing can open.
    monkeypatch.setattr("railnet.transports.Url.is_loopback", False)
    outcome = cli("test", "rasta", option, "udp://127.0.0.1:1")
    assert outcome.status == 2 and "add --allow-remote" in outcome.err
