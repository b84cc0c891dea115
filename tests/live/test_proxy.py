import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mosquitto import Mosquitto

from railnet import decode, encode
from railnet.capture import open_capture
from railnet.errors import RailnetError
from railnet.live import delay_line
from railnet.live.proxying.proxy import MAX_CLIENTS
from railnet.wire import Codec, Codecs

NUMBERS = [number.to_bytes(2) for number in range(200)]
VENDOR = Path(__file__).parents[1] / "wire" / "vendor.yaml"


def test_any_payload_passes_both_ways_without_being_decoded(impaired_link, device, monkeypatch):
    monkeypatch.setattr(Codec, "decode_sound", None)
    near, far = device(), device()
    link = impaired_link(far.address)
    payloads = [b"", encode("sab", "idle"), bytes(60_000), *NUMBERS]
    near.send(link.address, *payloads)
    assert far.take(len(payloads)) == payloads
    far.send(far.sender, b"reply")
    assert (near.take(), near.sender) == ([b"reply"], link.address)
    assert (link.forward["delivered"], link.back["delivered"]) == (len(payloads), 1)


def test_a_change_applies_to_exactly_what_is_sent_after_it(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url)
    near.send(link.address, b"before")
    link.impair("outage")
    near.send(link.address, *NUMBERS)
    link.impair("none")
    near.send(link.address, b"after")
    assert far.take(2) == [b"before", b"after"]
    assert link.forward == {"received": 202, "delivered": 2, "dropped": 200, "outage": 200}


def test_each_direction_has_its_own_impairment(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url, "duplicate 100%", back="loss 100%")
    near.send(link.address, b"twice")
    assert far.take(2) == [b"twice", b"twice"]
    far.send(far.sender, b"lost")
    link.impair("none", "back")
    far.send(far.sender, b"once")
    assert near.take() == [b"once"]
    assert (link.back["lost"], link.back["delivered"]) == (1, 1)


def test_one_seed_loses_the_same_telegrams(impaired_link, device):
    def survivors(seed):
        near, far = device(), device()
        link = impaired_link(far.url, "loss 50%", seed=seed)
        near.send(link.address, *NUMBERS)
        return far.take(link.forward["delivered"])

    assert survivors(1) == survivors(1) != survivors(2)


def test_delayed_telegrams_wait_and_keep_their_order(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url, "delay 100ms 50ms")  # Most share the time of the one before.
    began = time.monotonic()
    near.send(link.address, *NUMBERS)
    assert far.take(len(NUMBERS)) == NUMBERS
    assert time.monotonic() - began > 0.1


def test_what_is_held_back_is_bounded(impaired_link, device, monkeypatch):
    monkeypatch.setattr(delay_line, "MAX_HELD", 50)
    link = impaired_link(device().url, "delay 1h")
    device().send(link.address, *NUMBERS)
    assert link.forward["overflow"] == 150


def test_a_schedule_changes_one_direction(impaired_link, device):
    near, far, news = device(), device(), []
    schedule = ["50ms Forward: duplicate 100%", "0s: outage", "1h: none"]
    link = impaired_link(far.url, schedule=schedule, tell=news.append)
    while len(news) < 2:
        time.sleep(0.01)
    near.send(link.address, b"a")
    assert far.take(2) == [b"a", b"a"]
    far.send(far.sender, b"b")
    assert link.back["outage"] == 1
    assert news == ["at 0s: outage", "at 50ms forward: duplicate 100%"]


def test_a_filter_spares_the_rest(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url, "loss 100%", filter="message == consent")
    idle = encode("sab", "idle")
    near.send(link.address, encode("sab", "consent"), idle, b"unknown")
    assert far.take(2) == [idle, b"unknown"]
    assert (link.forward["matched"], link.forward["lost"]) == (1, 1)


def test_a_rewritten_telegram_is_resealed_and_others_pass(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url, rewrite=["word=consent", "source=9"])
    damaged = encode("sab", "idle")[:-1] + b"?"
    near.send(link.address, encode("sab", "idle", {"sequence": 5}), damaged, b"unknown")
    assert far.take(3) == [
        encode("sab", "consent", {"sequence": 5, "source": 9}),
        damaged,
        b"unknown",
    ]


def test_a_rewrite_can_seal_a_wrong_value(impaired_link, device):
    near, far = device(), device()
    near.send(impaired_link(far.url, rewrite=["word=0x16"]).address, encode("sab", "idle"))
    assert [each.rule for each in decode("sab", *far.take()).findings] == ["invalid-value"]


def test_a_rewrite_reaches_list_items_and_can_change_the_message(impaired_link, device):
    near, far, codecs = device(), device(), Codecs([VENDOR], {"vendor.key": "k"})
    vendor = codecs["vendor"]
    names = vendor.encode("names", {"entries": [{"id": 1, "label": "a"}]})
    link = impaired_link(far.url, rewrite=["entries[0].label=longer"], codecs=codecs)
    near.send(link.address, names)
    assert far.take() == [vendor.encode("names", {"entries": [{"id": 1, "label": "longer"}]})]
    link = impaired_link(far.url, rewrite=["kind=status", "position=3"], codecs=codecs)
    near.send(link.address, names)
    assert far.take() == [vendor.encode("status", {"position": 3})]


def test_resealing_without_the_key_is_said_once(impaired_link, device):
    near, far, news = device(), device(), []
    signed = Codecs(settings={"sab.code": "mac", "sab.key": "secret"})["sab"].encode("idle")
    codecs = Codecs(settings={"sab.code": "mac"})
    link = impaired_link(far.url, rewrite=["source=3"], codecs=codecs, tell=news.append)
    near.send(link.address, signed, signed)
    far.take(2)
    assert len(news) == 1 and "without their key" in news[0]


def test_forgeries_are_well_formed(impaired_link, device):
    near, far = device(), device()
    link = impaired_link(far.url, "masquerade 100%")
    near.send(link.address, encode("sab", "idle", {"sequence": 5}))
    forged = decode("sab", far.take(2)[1])
    assert forged.valid and forged.fields["sequence"] == 6 and forged.message != "idle"


def test_each_client_gets_its_own_replies_and_the_idlest_is_displaced(impaired_link, device):
    far, news = device(), []
    link = impaired_link(far.url, tell=news.append)
    clients, seen_as = [device() for _ in range(MAX_CLIENTS + 1)], []
    for client, number in zip(clients, NUMBERS, strict=False):
        client.send(link.address, number)
        assert far.take() == [number]
        seen_as.append(far.sender)
    for index in (1, 2, MAX_CLIENTS):
        far.send(seen_as[index], NUMBERS[index])
        assert clients[index].take() == [NUMBERS[index]]
    far.send(seen_as[0], b"too late")
    assert link.back["received"] == 3 and "displaces" in news[0]


def test_udp_is_bridged_to_mqtt_and_back(impaired_link, device, program, tmp_path):
    near, far = device(), device()
    with Mosquitto(program("mosquitto"), tmp_path) as broker:
        out = impaired_link(far.url, listen=broker.url("line/1"))
        into = impaired_link(broker.url("line/1"), capture=tmp_path / "bridge.pcapng")
        near.send(into.address, *NUMBERS)
        assert far.take(len(NUMBERS)) == NUMBERS
        far.send(far.sender, b"reply")
        assert near.take() == [b"reply"]
        with pytest.raises(RailnetError, match="would come back in"):
            impaired_link(broker.url("loop"), listen=broker.url("loop"))
        into.close(), out.close()
    with open_capture(tmp_path / "bridge.pcapng") as capture:
        seen = [(each.topic, each.payload) for each in capture]
    assert seen == [*(("line/1", number) for number in NUMBERS), (None, b"reply")]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_counters_and_a_whole_capture(start, device, tmp_path, number):
    near, far, path = device(), device(), tmp_path / "p.pcapng"
    options = ["--impair-forward", "corrupt 100%", "--capture", path, "--format", "json"]
    proxy = start("proxy", "--listen", "udp://:0", "--to", far.url, *options).listening()
    near.send(proxy.address, *NUMBERS)
    arrived = far.take(len(NUMBERS))
    assert proxy.stop(number) == 0
    assert json.loads(proxy.text.splitlines()[-1])["forward"]["corrupted"] == len(NUMBERS)
    with open_capture(path) as capture:
        seen = list(capture)
    assert [each.payload for each in seen] == arrived and not capture.warnings
    assert seen[0].comment.startswith("corrupted") and seen[0].dst == far.url[6:]


def test_a_clean_link_delivers_a_burst_whole(start, device):
    near, far = device(), device()
    proxy = start("proxy", "--listen", "udp://:0", "--to", far.url).listening()
    near.send(proxy.address, *NUMBERS)
    assert far.take(len(NUMBERS)) == NUMBERS
    far.send(far.sender, b"reply")
    assert near.take() == [b"reply"]


def test_a_duration_ends_it(cli, device):
    result = cli("proxy", "--listen", "udp://:0", "--to", device().url, "--duration", "20ms")
    assert result.status == 0 and "listening on udp://127.0.0.1:" in result.err
    assert result.out.splitlines()[1].split() == ["forward", "0", "0", "0"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--at", "10: outage"], "has no unit"),
        (["--at", "10s outage"], "write it like"),
        (["--rewrite", "wrod=idle"], "did you mean 'word'"),
        (["--rewrite", "word=consnt"], "did you mean 'consent'"),
        (["--rewrite", "sequence=1e30"], "--rewrite sequence"),
        (["--filter", "sequense > 1"], "did you mean 'sequence'"),
        (["--duration", "5"], "has no unit"),
    ],
)
def test_mistakes_are_named(cli, device, options, complaint):
    result = cli("proxy", "--listen", "udp://:0", "--to", device().url, *options)
    assert result.status == 2 and complaint in result.err


def test_a_taken_port_spares_the_old_capture_and_a_circle_is_refused(cli, device):
    taken = device()
    Path("old.pcapng").write_text("old")
    result = cli("proxy", "--listen", taken.url, "--to", device().url, "--capture", "old.pcapng")
    assert result.status == 2 and "cannot listen" in result.err
    assert Path("old.pcapng").read_text() == "old"
    taken.socket.close()
    assert "would come back in" in cli("proxy", "--listen", taken.url, "--to", taken.url).err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_a_full_disk_stops_it_with_a_message(start, device):
    far = device()
    proxy = start("proxy", "--listen", "udp://:0", "--to", far.url, "--capture", "/dev/full")
    device().send(proxy.listening().address, b"a")
    assert proxy.stop(None) == 2 and "No space left" in proxy.text


def test_the_pytest_plugin_imports_next_to_nothing():
    code = "import sys, railnet.live.pytest_plugin; print(*sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = [name for name in loaded if name.startswith("railnet")]
    assert ours == [
        "railnet",
        "railnet.aliases",
        "railnet.errors",
        "railnet.live",
        "railnet.live.pytest_plugin",
    ]


def test_the_example_in_the_manual(impaired_link):
    page = (Path(__file__).parents[2] / "docs" / "proxy.md").read_text()
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    names["test_nothing_crosses_a_cut_link"](impaired_link)
