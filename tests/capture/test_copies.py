"""A recorder's copies against a link's repetitions."""

import io
from struct import pack

import pytest
from capture import wrappings as w
from capture.kit import Connection, pcap, publish, read
from scapy.layers.inet import IP

from railnet.capture import CaptureInput, CaptureWriter, Flow, Frame, open_capture

CYCLE = 20_000_000
SENDERS = {
    "counting": lambda n, data: w.ether(0x0800, w.ip4(17, w.udp_to(5000, data), n + 1)),
    "zero": lambda n, data: w.ether(0x0800, w.ip4(17, w.udp_to(5000, data), 0)),
    "ipv6": lambda n, data: w.ether(0x86DD, w.ip6(17, w.udp_to(5000, data))),
}
each_sender = pytest.mark.parametrize("sender", SENDERS)


def traffic(sender, repeated=(), delay=0, comment=None, count=60, word=None):
    """A telegram each cycle. Those `repeated` come again with the very same bytes."""
    frames = []
    for n in range(count):
        data = SENDERS[sender](n, word or pack("!H", n))
        frames.append(Frame(0, (n + 1) * CYCLE, 1, data, len(data)))
        if n in repeated:
            frames.append(Frame(0, (n + 1) * CYCLE + delay, 1, data, len(data), comment))
    return frames


def sent(frames, **options):
    """The numbers of the telegrams that are not copies, and the reader."""
    source = CaptureInput([io.BytesIO(w.pcapng_of(frames))], **options)
    reader = open_capture(source, is_telegram=bool)
    datagrams = list(reader)
    assert [d.frame for d in datagrams] == list(range(1, len(frames) + 1))
    return [int.from_bytes(d.payload) for d in datagrams if not d.copy], reader


@each_sender
@pytest.mark.parametrize("name", w.COPIES)
@pytest.mark.parametrize("repeated", [(), (0, 1, 7, 30, 31, 32, 59)])
def test_copies_go_and_repetitions_stay(sender, name, repeated):
    numbers, reader = sent(w.copied(name, traffic(sender, repeated)))
    assert (numbers, reader.unread) == (sorted([*range(60), *repeated]), {})


@each_sender
@pytest.mark.parametrize("delay", [0, 8000, 5_000_000])
@pytest.mark.parametrize("repeated", [(0,), (0, 1, 2), (20, 21, 22, 23), (59,), range(0, 60, 2)])
def test_some_frames_doubled_are_repetitions(sender, delay, repeated):
    assert sent(traffic(sender, repeated, delay))[0] == sorted([*range(60), *repeated])


@pytest.mark.parametrize(("delay", "comment"), [(0, "duplicate"), (40_000, "duplicate"), (0, None)])
def test_railnets_own_duplicate_of_every_telegram_is_a_repetition(delay, comment):
    assert len(sent(traffic("zero", range(60), delay, comment))[0]) == 120


@each_sender
def test_a_mirror_port_gives_one_note_and_can_be_turned_off(sender):
    frames = w.copied("mirror", traffic(sender))
    (note,) = sent(frames)[1].warnings
    assert "shown twice" in note and "--keep-copies" in note
    assert len(sent(frames, keep_copies=True)[0]) == 120


def test_a_capture_may_start_and_end_between_a_frame_and_its_copy():
    numbers, reader = sent(w.copied("mirror", traffic("counting"))[1:-1])
    assert (numbers, reader.unread) == (list(range(60)), {})


@each_sender
def test_doubling_that_starts_midway_cannot_be_told_and_is_not_passed(sender):
    (unread,) = sent(traffic(sender, range(20, 60), 8000))[1].unread.values()
    assert "either by the recorder or by the link" in unread.cause and unread.frame == 21


def written(path, sends):
    """Each cycle, the same telegram on each of the flows, after its delay and with its comment."""
    with CaptureWriter(path) as writer:
        for n in range(60):
            for source, target, delay, comment in sends:
                flow = Flow((source, 5000), (target, 5001))
                writer.write(n * CYCLE + delay, flow, pack("!H", n), comment)
    with open_capture(path, is_telegram=bool) as reader:
        return list(reader), reader


def test_a_duplicate_of_every_telegram_is_a_repetition_in_classic_pcap(tmp_path):
    sends = [("10.0.0.1", "10.0.0.2", 0, None), ("10.0.0.1", "10.0.0.2", 40_000, "duplicate")]
    datagrams, _ = written(tmp_path / "proxy.pcap", sends)
    assert [d.copy for d in datagrams] == [False] * 120
    packet = datagrams[1].frames[0].data[14:]
    rebuilt = IP(packet)
    del rebuilt.chksum
    assert rebuilt.id and bytes(rebuilt) == packet


@pytest.mark.parametrize(
    "hops",
    [
        [("::1", "::1")] * 2,
        [("127.0.0.1", "127.0.0.2")] * 2,
        [("fd00::1", "fd00::2"), ("fd00::2", "fd00::3"), ("fd00::2", "fd00::3")],
    ],
)
def test_doubling_that_a_proxy_may_have_done_is_not_passed(tmp_path, hops):
    sends = [(*hop, n * 30_000, None) for n, hop in enumerate(hops)]
    (unread,) = written(tmp_path / "tcpdump.pcap", sends)[1].unread.values()
    assert "either by the recorder or by the link" in unread.cause


def test_doubling_at_the_very_same_time_names_the_remedy_for_a_mirror():
    (note,) = sent(traffic("ipv6", range(60)))[1].warnings
    assert "taken as a repetition" in note and "editcap -d" in note


def test_either_lan_may_lose_frames():
    frames = w.copied("prp-both-lans", traffic("zero"))
    assert sent([f for n, f in enumerate(frames) if n % 3])[0] == list(range(60))


def test_a_second_tap_may_lag():
    frames = traffic("zero", (5,))
    late = [Frame(0, f.time_ns + 300_000_000, 1, f.data, f.length, point=1) for f in frames]
    assert sent(sorted(frames + late, key=lambda f: f.time_ns))[0] == sorted([*range(60), 5])


@each_sender
def test_a_word_that_never_changes_is_sent_each_cycle(sender):
    frames = traffic(sender, word=b"\x17")
    for shown in (frames, w.copied("mirror", frames), w.copied("any-bond", frames)):
        assert len(sent(shown)[0]) == 60


@pytest.mark.parametrize(("lag", "tap"), [(8000, 0), (300_000_000, 1)])
def test_a_whole_mqtt_connection_shown_again_is_read_once(lag, tap):
    link = Connection()
    datas = [*link.opening(), link.up(publish(b"a")), link.up(publish(b"b"))]
    frames = [Frame(0, 1 + n * lag, 1, d, len(d), point=n * tap) for n in (0, 1) for d in datas]
    assert [d.payload for d in read(w.pcapng_of(frames))[0]] == [b"a", b"b"]


def test_only_the_first_retained_message_after_subscribing_is_a_stored_one():
    sender, receiver, subscribe = Connection(50000), Connection(50001), b"\x82\x06\0\x01\0\x01#\0"
    frames = [*sender.opening(), *receiver.opening(), receiver.up(subscribe)]
    steps = [(receiver.down, b"old"), (sender.up, b"new"), (receiver.down, b"new")]
    frames += [send(publish(text, flags=1)) for send, text in steps]
    frames += [receiver.up(subscribe), receiver.down(publish(b"new", flags=1))]
    assert [d.copy_kind for d in read(pcap(frames))[0]] == ["stored", None, "broker", "stored"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mirror", "any-bond"])
def test_a_long_capture_with_one_payload_on_two_channels(name):
    frames = []
    for each in traffic("zero", range(5, 1200, 97), count=1200):
        other = each.data[:37] + b"\x89" + each.data[38:]  # the next port
        frames += [each, Frame(0, each.time_ns + 20_000, 1, other, len(other))]
    assert len(sent(w.copied(name, frames))[0]) == len(frames)
