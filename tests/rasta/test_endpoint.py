"""The endpoint against hand-made PDUs, against itself, and against recordings of another stack."""

import struct
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasta_kit import (
    ANSWER,
    ASK,
    CLIENT,
    CODECS,
    DATA,
    DISCONNECT,
    HEARTBEAT,
    HELLO,
    MS,
    OLD_DATA,
    REQUEST,
    RESPONSE,
    SERVER,
    Fixed,
    Network,
    carried,
    datagram,
)

from railnet.errors import RailnetError
from railnet.links.rasta import Closed, Connected, Delivered, Endpoint, Retransmission, State
from railnet.validate import read_telegrams
from railnet.wire import Codecs

rasta = CODECS["rasta"]


def delivered(end):
    return [each.message["data"] for each in end.notices if isinstance(each, Delivered)]


def closings(end):
    return [each.reason for each in end.notices if isinstance(each, Closed)]


class Server:
    """A server whose clock reads the time and whose first number is 500; the test is its client."""

    def __init__(self, up=True, hello=HELLO):
        self.end = Endpoint(rasta, SERVER, CLIENT, Fixed(0, 500))
        self.end.open(0)
        self.number, self.sn, self.now = 0, 100, 0
        self.first = self.hear(REQUEST, hello, cs=0)
        if up:
            self.hear(HEARTBEAT)
            self.said()

    def hear(self, kind, body=b"", skip=0, **given):
        self.sn += skip
        header = {"number": self.number, "sn": self.sn, "cs": 500, "ts": self.now} | given
        self.number, self.sn = self.number + 1, self.sn + 1
        return self.end.receive(datagram(kind, body=body, **header), self.now * MS)

    def said(self, field=None):
        telegrams = [rasta.decode(each) for each in self.end.outbox]
        self.end.outbox.clear()
        return [each.fields.get(field) if field else each.message for each in telegrams]

    def at(self, milliseconds):
        self.now = milliseconds
        self.end.advance(milliseconds * MS)


def test_a_server_answers_with_these_bytes():
    server = Server(up=False)
    assert server.end.outbox == [datagram(RESPONSE, SERVER, 0, 500, 100, 0, 0, HELLO)]
    assert server.hear(HEARTBEAT) == "accepted"
    assert (server.end.state, server.end.notices) == (State.UP, [Connected()])


@pytest.mark.parametrize(("version", "reasons"), [(b"0301", ["version"]), (b"0400", [])])
def test_only_an_older_version_is_refused(version, reasons):
    assert closings(Server(up=False, hello=version + HELLO[4:]).end) == reasons


@pytest.mark.parametrize(
    ("kind", "given", "outcome"),
    [
        (HEARTBEAT, {"words": (1, 2, 3, 4)}, "bad-code"),
        (HEARTBEAT, {"code": 0}, "bad-length"),
        (6222, {}, "invalid-value"),
        (DATA, {}, "out-of-range"),
        (HEARTBEAT, {"receiver": 7}, "wrong-address"),
        (HEARTBEAT, {"sn": 101, "ts": 1}, "sequence-jump"),
        (HEARTBEAT, {"skip": 201}, "sequence-jump"),
        (HEARTBEAT, {"number": 43}, "sequence-jump"),
        (HEARTBEAT, {"number": 1}, "out-of-order"),
        (HEARTBEAT, {"cs": 499}, "bad-confirmation"),
        (HEARTBEAT, {"cs": 501}, "bad-confirmation"),
        (HEARTBEAT, {"ts": 1800}, "bad-timestamp"),
        (HEARTBEAT, {"ts": -1}, "bad-timestamp"),
    ],
)
def test_discarded_without_a_word(kind, given, outcome):
    server = Server()
    assert server.hear(kind, **given) == outcome
    assert (server.end.state, server.said()) == (State.UP, [])


@pytest.mark.parametrize(
    ("up", "kind", "given", "reason"),
    [
        (False, HEARTBEAT, {"skip": 1}, "sequence-error"),
        (False, DATA, {"body": carried(b"x")}, "unexpected-type"),
        (True, REQUEST, {"body": HELLO, "cs": 0}, "unexpected-type"),
        (True, ANSWER, {}, "unexpected-type"),
        (True, OLD_DATA, {"body": carried(b"x")}, "unexpected-type"),
        (True, HEARTBEAT, {"cts": 1800}, "protocol-sequence-error"),
        (True, HEARTBEAT, {"cts": -1}, "protocol-sequence-error"),
        (True, ASK, {}, "retransmission-failed"),
    ],
)
def test_closed_with_the_reason(up, kind, given, reason):
    server = Server(up)
    server.hear(kind, **given)
    assert server.said("reason")[-1:] == closings(server.end) == [reason]
    assert not delivered(server.end)


def test_heartbeats_after_t_h_and_a_close_after_t_max():
    server = Server()
    times = []
    while server.end.state != State.CLOSED:
        server.at(server.end.deadline // MS)
        times.append(server.now)
    assert times == [300, 600, 900, 1200, 1500, 1800, 1801]
    assert server.said("reason") == [None] * 6 + ["timeout"]


def test_a_peer_that_talks_but_does_not_echo_is_timed_out():
    server = Server()
    for time in range(300, 2101, 300):
        server.at(time)
        server.hear(HEARTBEAT, cts=0)
    assert closings(server.end) == ["timeout"]


def test_an_early_datagram_waits_t_seq_for_its_turn():
    server = Server()
    server.hear(DATA, carried(b"b"), number=3, sn=103)
    server.at(49)
    server.hear(DATA, carried(b"a"), number=2, sn=102, ts=0)
    server.hear(DATA, carried(b"d"), number=5, sn=105)
    assert (delivered(server.end), server.said(), server.end.deadline) == (
        [b"a", b"b"],
        [],
        99 * MS,
    )
    server.at(99)
    assert server.said() == ["retransmission-request"]


def test_a_gap_is_asked_for_and_nothing_is_taken_until_the_answer():
    server = Server()
    server.hear(DATA, carried(b"b"), skip=1)
    assert server.said("confirmed") == [101]
    server.hear(DATA, carried(b"c"))
    server.hear(ANSWER, skip=1000)
    server.hear(OLD_DATA, carried(b"a", b"b"))
    server.hear(OLD_DATA, carried(b"d"), skip=1)
    assert (server.said(), server.end.state) == (["retransmission-request"], State.ASKED)
    for kind, body in ((ANSWER, b""), (OLD_DATA, carried(b"c", b"d")), (HEARTBEAT, b"")):
        server.hear(kind, body)
    assert (delivered(server.end), server.end.state) == ([b"a", b"b", b"c", b"d"], State.UP)


@pytest.mark.parametrize(("skip", "more"), [(0, []), (1, ["retransmission-request"])])
def test_a_request_is_served_with_what_is_unconfirmed(skip, more):
    server = Server()
    for data in (b"a", b"b", b"c"):
        server.end.send({"data": data}, 0)
    server.said()
    server.hear(ASK, cs=501, skip=skip)
    again = [each.fields for each in map(rasta.decode, server.end.outbox)]
    assert [each["sequence"] for each in again[:4]] == [504, 505, 506, 507]
    assert [each["messages"][0]["data"] for each in again[1:3]] == [b"b", b"c"]
    kinds = ["retransmission-response", *["retransmitted-data"] * 2, "heartbeat", *more]
    assert server.said() == kinds


def test_no_more_is_in_flight_than_the_peer_can_hold():
    server = Server(hello=b"0303" + struct.pack("<H", 5) + bytes(8))
    for number in range(8):
        server.end.send({"data": bytes([number])}, 0)
    server.at(300)
    server.at(600)
    assert server.said() == ["data"] * 4 + ["heartbeat"]
    server.hear(HEARTBEAT, cs=505)
    assert server.said() == ["data"] * 4


def test_ten_pdus_are_confirmed_at_once():
    server = Server()
    for _ in range(19):
        server.hear(DATA, carried(b"x"))
    assert server.said("confirmed") == [110, 120]


def test_a_copy_is_no_repetition_and_a_damaged_one_hides_nothing():
    server = Server()
    sound = datagram(DATA, CLIENT, 2, 102, 500, body=carried(b"x"))
    heard = [(sound[:-1] + b"\0", "one"), (sound, "two"), (sound, "one"), (sound, "one")]
    outcomes = [server.end.receive(payload, 0, channel) for payload, channel in heard]
    assert outcomes == ["bad-code", "accepted", "accepted", "repeated"]
    assert delivered(server.end) == [b"x"]


def test_a_client_takes_only_the_answer_to_its_own_request():
    client = Endpoint(rasta, CLIENT, SERVER, Fixed(0, 100, 200))
    client.open(0)
    assert client.outbox == [datagram(REQUEST, CLIENT, 0, 100, body=HELLO)]
    refusal = struct.pack("<HH", 0, 6)
    assert (
        client.receive(datagram(DISCONNECT, SERVER, 0, 7, 99, body=refusal), 0)
        == "bad-confirmation"
    )
    client.receive(datagram(DISCONNECT, SERVER, 0, 7, 100, body=refusal), 0)
    assert client.notices == [Closed("version", by_peer=True)]
    client.open(0)
    # Some stacks put their own time stamp where the echo belongs.
    client.receive(datagram(RESPONSE, SERVER, 0, 7, 200, 90_000, 90_000, HELLO), 0)
    assert client.outbox[-1] == datagram(HEARTBEAT, CLIENT, 1, 201, 7, 0, 90_000)


def test_a_straggler_from_an_earlier_connection_uses_up_no_number():
    network = Network().run(10)
    old = datagram(DISCONNECT, SERVER, 9, sn=1, cs=2, body=bytes(4))
    assert network.client.receive(old, network.now) == "bad-confirmation"
    network.run(100).server.send({"data": b"x"}, network.now)
    assert delivered(network.run(10).client) == [b"x"]


def test_a_peer_may_call_again_with_the_same_bytes():
    end, request = Endpoint(rasta, SERVER, CLIENT, Random(1)), datagram(REQUEST, body=HELLO)
    for now in (0, 2000 * MS):
        end.advance(now)
        end.open(now)
        assert (end.receive(request, now), end.state) == ("accepted", State.RESPONDED)


def test_numbers_and_clocks_wrap():
    network = Network()
    network.client = Endpoint(rasta, CLIENT, SERVER, Fixed(2**32 - 500, 2**32 - 3))
    network.client.open(0)
    for number in range(8):
        network.run(150).client.send({"data": bytes([number])}, network.now)
    assert delivered(network.run(3000).server) == [bytes([number]) for number in range(8)]
    assert network.client.up and network.server.up


def test_two_busy_ends_do_not_wait_for_each_other():
    network = Network().run(10)
    many = [bytes([number]) for number in range(70)]
    for data in many:
        network.client.send({"data": data}, network.now)
        network.server.send({"data": data}, network.now)
    network.run(250)
    assert delivered(network.client) == delivered(network.server) == many


@pytest.mark.parametrize(
    ("setting", "error"),
    [
        ({"rasta.cycle": "2s"}, "less than"),
        ({"rasta.mwa": "20"}, "mwa"),
        ({"rasta.mwa": "x"}, "whole"),
    ],
)
def test_settings_that_cannot_work(setting, error):
    with pytest.raises(RailnetError, match=error):
        Endpoint(Codecs(settings=setting)["rasta"], CLIENT, SERVER, Random(0))


def test_nothing_is_sent_without_a_connection():
    with pytest.raises(RailnetError, match="not up"):
        Server(up=False).end.send({"data": b"x"}, 0)


def exchange(seed, loss, delay):
    random = Random(seed)

    def fate(*_):
        copies = 0 if random.random() < loss else 1 + (random.random() < 0.1)
        return [random.randint(1, delay) * MS for _ in range(copies)]

    network = Network(seed=seed).run(10)
    network.fate = fate
    sent = {network.client: [], network.server: []}
    for _ in range(12):
        for end, messages in sent.items():
            for _ in range(random.choice((0, 1, 1, 6)) * end.up):
                messages.append(bytes([len(messages)]))
                end.send({"data": messages[-1]}, network.now)
        network.run(random.randint(0, 200))
    network.fate = lambda *_: [MS]
    return network.run(4000), sent


@pytest.mark.slow
@settings(max_examples=50)
@given(
    st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.2, 0.4, 0.8]), st.sampled_from([2, 60, 400])
)
def test_messages_arrive_once_and_in_order_or_the_connection_closes(seed, loss, delay):
    network, sent = exchange(seed, loss, delay)
    assert network.client.up == network.server.up
    for end, peer in ((network.client, network.server), (network.server, network.client)):
        arrived = delivered(peer)
        assert arrived == (sent[end] if peer.up else sent[end][: len(arrived)])
        assert peer.up or len(closings(peer)) == 1


@pytest.mark.slow
def test_retransmission_usually_saves_the_connection():
    networks = [exchange(seed, 0.2, 10)[0] for seed in range(10)]
    repaired = [each for each in networks if Retransmission(by_peer=True) in each.client.notices]
    assert sum(each.client.up for each in repaired) >= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "own"),
    [("clean", CLIENT), ("clean", SERVER), ("retransmit", CLIENT), ("timeout", SERVER)],
)
def test_it_sends_the_bytes_that_the_reference_stack_sent(foreign_captures, name, own):
    """It hears one side of a recording, and is woken when the other side's stamps say."""
    records = list(read_telegrams(foreign_captures / "rasta" / f"{name}.pcap"))
    ours = [each for each in records[::2] if each.telegram.fields["sender"] == own]
    first = ours[0].telegram.fields
    end = Endpoint(ours[0].codec, own, CLIENT + SERVER - own, Fixed(0, first["sequence"]))
    now, heard = first["timestamp"] * MS, []
    end.open(now)
    for record in records:
        fields, message = record.telegram.fields, record.telegram.message
        if fields["sender"] != own:
            # What it answers at once bears the stamp of the next PDU of its own.
            later = [r.telegram for r in ours if r.datagram.frame > record.datagram.frame]
            if later and message in ("connection-request", "connection-response"):
                now = later[0].fields["timestamp"] * MS
            end.receive(record.datagram.payload, now, record.datagram.src)
            heard += fields.get("messages", [])[: record.datagram.frame % 2]
        elif record in ours:
            now = fields["timestamp"] * MS
            if message == "data":
                end.send(fields["messages"][0], now)
            elif message == "disconnection-request":
                end.close(now)
            else:
                end.advance(now)
    assert end.outbox == [each.datagram.payload for each in ours]
    assert [each.message for each in end.notices if isinstance(each, Delivered)] == heard
    assert len(heard) == 8 * (own == CLIENT)
    assert closings(end) == ["timeout" if name == "timeout" else "user"]


@pytest.mark.parametrize(
    ("echo", "messages", "reasons"), [(100, [b"go"], []), (101, [], ["timeout"])]
)
def test_data_that_echoes_a_time_stamp_from_the_future_is_not_delivered(echo, messages, reasons):
    server = Server()
    server.at(100)
    server.hear(DATA, carried(b"go"), cts=echo)
    assert (delivered(server.end), closings(server.end)) == (messages, reasons)
