"""Cases reach the application: inside a RaSTA connection, or after a login."""

from functools import partial
from pathlib import Path
from random import Random

import pytest
from bench.stacks import LayeredEndpoint
from fuzz_lab import MS, Barrier, Crash, VirtualLine, fuzzing

from railnet import Codecs, read_telegrams
from railnet.capture import CaptureWriter, Flow
from railnet.errors import RailnetError
from railnet.links.rasta import Connected, Delivered, Endpoint, State
from railnet.wire import DAMAGE

CODECS = Codecs()


class Stack:
    """A RaSTA server that takes one message in a PDU, with the least of an SCI application."""

    now = 0

    def __init__(self, bug="", answers=True, codec=CODECS["rasta"], ids=(0x62, 0x61)):
        self.endpoint, self.bug, self.answers = Endpoint(codec, *ids, Random(3)), bug, answers
        self.started, self.heard = False, []

    def __call__(self, payload):
        endpoint, telegram = self.endpoint, self.endpoint.codec.decode(payload)
        rules = [each.rule for each in telegram.findings]
        if self.bug == "code" and rules == ["bad-code"] and telegram.message == "heartbeat":
            payload = endpoint.codec.encode("heartbeat", telegram.fields)
        elif rules and telegram.findings[0].field == "reserved":  # No stack checks it.
            payload = payload[:2] + bytes(2) + payload[4:]
        self._open()
        if len(telegram.fields.get("messages", ())) < 2 or DAMAGE & set(rules):
            endpoint.receive(payload, self.now)
        return self.tick()

    def _open(self):
        if self.endpoint.state == State.CLOSED:
            self.endpoint.open(self.now)

    def tick(self):
        endpoint = self.endpoint
        self._open()
        endpoint.advance(self.now)
        while endpoint.notices:
            notice = endpoint.notices.pop(0)
            self.started &= not isinstance(notice, Connected)
            if isinstance(notice, Delivered):
                self._obey(notice.message)
        sent, endpoint.outbox = endpoint.outbox, []
        return sent

    def _obey(self, message):
        kind = message.get("type")
        self.heard.append((self.started, kind))
        if self.bug == "mode" and self.started and isinstance(message.get("mode"), int):
            raise Crash
        self.started = kind == "initialisation-request" or (self.started and kind != "close")
        answer = {
            "version-check": "version-answer",
            "initialisation-request": "initialisation-complete",
        }
        if self.answers and self.endpoint.up and kind in answer and message["receiver"] == "TDS01":
            self.endpoint.send({"type": answer[kind], "sender": "TDS01"}, self.now)


def stack(*arguments, **options):
    return VirtualLine(partial(Stack, *arguments, **options), cycle=10 * MS, delay=lambda _: MS)


@pytest.mark.slow
@pytest.mark.parametrize("answers", [True, False])
def test_sci_cases_arrive_before_and_after_start_up_and_are_counted(answers, tmp_path):
    line = stack(answers=answers)
    result = fuzzing(line, tmp_path, "sci").run(150)
    heard = line.device.heard
    assert result.verdict == "passed" and line.now() < 4000 * MS
    assert {(False, "force-clear"), (True, "force-clear")} <= set(heard)
    assert result.layers["rasta"]["confirmed"] == len(heard) > 300
    assert bool(result.layers["sci"].get("start-ups completed")) == answers
    assert any("only its connection" in note for note in result.notes) != answers


@pytest.mark.slow
def test_a_crash_after_start_up_is_saved_as_a_rasta_capture(tmp_path):
    run = fuzzing(stack("mode"), tmp_path, "sci", give_up=1)
    (failure,) = run.run(400).failures
    assert failure.confirmed and failure.cause.startswith("mode is 0x")
    assert {each.telegram.codec for each in read_telegrams(failure.capture)} == {"rasta"}
    assert run.rerun(Path(failure.capture).with_suffix(".json"))[0] == failure.fault


@pytest.mark.slow
def test_link_cases_need_no_heartbeat_and_a_reserved_field_is_a_note(tmp_path):
    line = stack()
    result = fuzzing(line, tmp_path, "rasta").run(300)
    assert (result.verdict, result.failures) == ("passed", [])
    assert line.now() < 300 * 100 * MS and "reserved" in "".join(result.notes)
    assert 0 < result.layers["messages"]["in accepted telegrams"] <= len(line.device.heard)
    sizes = [len(CODECS["rasta"].decode(each).fields.get("messages", ())) for each in line.sent]
    assert sizes.count(1) > 3 * sum(size > 1 for size in sizes)


WRONG_MODE = b"\x20\x01\x00" + b"OTHER".ljust(20, b"_") * 2 + b"\x63"


class Echo(Stack):
    def _obey(self, message):
        pass

    def tick(self):
        self.endpoint.advance(self.now)
        for each in self.endpoint.notices:
            if isinstance(each, Delivered) and self.endpoint.up:
                data = WRONG_MODE if self.bug else each.pdu.payload[38:-8]
                self.endpoint.send({"data": data}, self.now)
        return super().tick()


@pytest.mark.slow
@pytest.mark.parametrize("bug", ["", "sends a wrong mode"])
def test_an_invalid_message_in_a_reply_is_a_fault_unless_it_is_our_own(bug, tmp_path):
    line = VirtualLine(partial(Echo, bug), cycle=10 * MS, delay=lambda _: MS)
    result = fuzzing(line, tmp_path, "rasta").run(80)
    assert {each.fault.oracle for each in result.failures} == ({"invalid-reply"} if bug else set())
    assert result.layers["messages"]["in accepted telegrams"]


@pytest.mark.slow
def test_an_echo_completes_no_start_up(tmp_path):
    line = VirtualLine(Echo, cycle=10 * MS, delay=lambda _: MS)
    result = fuzzing(line, tmp_path, "sci").run(60)
    assert result.verdict == "passed" and result.messages["initialisation-complete"]
    assert (
        result.layers["sci"]["from the target"]
        and "start-ups completed" not in result.layers["sci"]
    )


class Reporting(Stack):
    """Answers the initialisation request with three messages, as a field element does."""

    def _obey(self, message):
        if message.get("type") == "initialisation-request" and self.endpoint.up:
            for kind in ("initialisation-start", "occupancy"):
                self.endpoint.send({"type": kind, "sender": "TDS01"}, self.now)
        super()._obey(message)


@pytest.mark.slow
def test_several_replies_to_one_request_are_not_taken_for_late_ones(tmp_path):
    line = VirtualLine(Reporting, cycle=10 * MS, delay=lambda _: MS)
    result = fuzzing(line, tmp_path, "sci").run(300)
    assert result.verdict == "passed" and result.kinds["learned"] > 12
    assert line.now() < 300 * 10 * MS


class EagerClient(Stack):
    """Calls again at once, and gives each PDU its redundancy number before it looks at it."""

    def __init__(self):
        super().__init__(ids=(0x61, 0x62))
        self.endpoint = LayeredEndpoint(CODECS["rasta"], 0x61, 0x62, Random(3))

    def __call__(self, payload):
        if len(payload) >= 44:
            self.endpoint.receive(payload, self.now)
        return self.tick()


@pytest.mark.slow
def test_a_client_that_holds_pdus_of_the_last_connection_does_not_stall_the_run(tmp_path):
    line = VirtualLine(EagerClient, cycle=10 * MS, delay=lambda _: MS)
    result = fuzzing(line, tmp_path, "rasta", fields={"sender": 0x62, "receiver": 0x61}).run(150)
    assert result.verdict == "passed" and line.now() < 150 * 100 * MS


@pytest.mark.slow
def test_a_stack_that_takes_a_wrong_safety_code_fails(tmp_path):
    (failure,) = fuzzing(stack("code"), tmp_path, "rasta").run(200).failures
    assert (failure.fault.allow, failure.confirmed, failure.length) == ("bad-code", True, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, reason",
    [
        ({"codec": Codecs(settings={"rasta.crc": "C"})["rasta"]}, "fit --set rasta.crc=C"),
        ({"ids": (0x70, 0x61)}, "--field rasta.sender=97 --field rasta.receiver=98"),
        ({"ids": (0x10, 0x20)}, "try --field rasta.sender=32 --field rasta.receiver=16"),
    ],
)
def test_a_target_that_never_connects_gets_the_likely_reason(options, reason, tmp_path):
    with pytest.raises(RailnetError, match=reason):
        fuzzing(stack(**options), tmp_path, "sci").run(1)


def test_the_ids_can_be_given(tmp_path):
    run = fuzzing(stack(ids=(0x70, 0x61)), tmp_path, "sci", fields={"rasta.receiver": "0x70"})
    assert run.run(5).verdict == "passed"


class Secretive(Barrier):
    """Ignores all but a login until it has had the right user, and then its own ticket back."""

    def __call__(self, data):
        if data[5:-2] == b"\x02\x05admin":
            self.ticket = self.asked = self.ticket + 0x1234567
        elif data[5:-2] == b"\x07" + getattr(self, "asked", 1).to_bytes(4):
            self.is_open = True
        elif not hasattr(self, "is_open"):
            return None
        return super().__call__(data)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["script", "utf-16", "capture"])
def test_an_opening_logs_in(source, tmp_path):
    run, path = fuzzing(VirtualLine(partial(Secretive, "overflow")), tmp_path), tmp_path / "opening"
    text = "# The login\r\nLOGIN user='admin'\r\nwait 5ms\r\nfree ticket=$ticket\r\n"
    path.write_text(text, "utf-16" if source == "utf-16" else "utf-8")
    if source == "capture":
        out, encode = Flow(("10.0.0.1", 1), ("10.0.0.2", 2)), run.codecs["barrier"].encode
        with CaptureWriter(path := tmp_path / "opening.pcap") as writer:
            writer.write(1, out, encode("login", {"user": "admin"}))
            writer.write(2, Flow(out[1], out[0]), encode("reply", {"ticket": 777_777}))
            writer.write(3, out, encode("free", {"ticket": 777_777}))
    assert run.run(100).verdict == "inconclusive"
    run.opening = path
    failure = run.run(100).failures[0]
    run.opening = None  # The saved case has its own.
    assert run.rerun(Path(failure.capture).with_suffix(".json"))[0] == failure.fault


@pytest.mark.parametrize(
    "text, message",
    [
        ("login\nunlok", "opening:2: .*did you mean 'unlock'"),
        ("logn user=a", "opening:1: .*did you mean 'login'"),
        ("free ticket=$tiket", "opening:1: .*did you mean 'ticket'"),
        ("login\nwait 2h", "opening:2: the limit"),
        ("ping\n" * 101, "1 to 100"),
        ("", "has none"),
    ],
    ids=range(6),
)
def test_a_mistake_in_an_opening_names_its_line(text, message, tmp_path):
    (tmp_path / "opening").write_text(text)
    with pytest.raises(RailnetError, match=message):
        fuzzing(VirtualLine(Barrier), tmp_path, opening=tmp_path / "opening").run(1)
