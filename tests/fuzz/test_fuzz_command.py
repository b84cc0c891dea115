import itertools
import json
import socket
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest
import receivers
import warm
from matrix import sampled, scaled
from mosquitto import Mosquitto
from ports import free_port

import railnet
from railnet.fuzz import Fuzzing
from railnet.fuzz.samples import distinct
from railnet.links import SafetyLink
from railnet.systems.sab import SabStation

pytestmark = pytest.mark.slow

VENDOR = Path(__file__).parents[1] / "wire/vendor.yaml"

# Each restart of an emulated target runs its scenario up to some moment, so this one is short.
STATIONS = """
format: 1
duration: 2s
tracks: {line: {length: 1km}}
devices: {west: {type: sab-station, at: 100m}, east: {type: sab-station, at: 800m}}
links: {fibre: {between: [west, east], disable: [%s]}}
"""


def stations(disabled=""):
    Path("stations.yaml").write_text(STATIONS % disabled)
    return "--codec", "sab", "--scenario", "stations.yaml"


def fuzz(cli, *arguments):
    outcome = cli("fuzz", *arguments, "--format", "json")
    return outcome.status, json.loads(outcome.out)


@contextmanager
def listener(answer):
    """Gives its URL, and the list of what it has heard."""
    heard, stop = [], threading.Event()

    def serve():
        while not stop.is_set():
            try:
                payload, peer = port.recvfrom(65535)
            except TimeoutError:
                continue
            heard.append(payload)
            if (reply := answer(payload)) is not None:
                port.sendto(reply, peer)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(0.02)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"udp://127.0.0.1:{port.getsockname()[1]}", heard
        finally:
            stop.set()
            thread.join()


FEW_CASES = [("sab", 100), ("axle", 200), ("cbtc", 100), ("rasta", 100), ("autoblock", 100)]
MANY_CASES = [("sab", 300), ("axle", 1200), ("cbtc", 300), ("rasta", 200)]


@pytest.mark.parametrize("codec, cases", sampled(FEW_CASES + MANY_CASES, *FEW_CASES[:2]))
def test_the_emulated_devices_pass(cli, codec, cases):
    status, result = fuzz(cli, "--codec", codec, "--cases", cases)
    assert (status, result["verdict"], result["failures"]) == (0, "passed", [])
    assert result["outcomes"]["accepted"] > cases and result["states"]


def test_a_weakened_station_in_a_scenario_is_caught(cli):
    status, result = fuzz(cli, *stations("freshness"), "--cases", 100)
    assert status == 1
    assert [each["fault"]["group"] for each in result["failures"]] == ["stale"]
    assert cli(*result["failures"][0]["command"].split()[1:]).status == 1


def test_a_rejected_telegram_must_change_nothing(cli, monkeypatch):
    def on_rejected(self, peer, reason, telegram, now):
        self.seals_broken += 1

    monkeypatch.setattr(SabStation, "on_rejected", on_rejected)
    _, result = fuzz(cli, *stations(), "--cases", 10)
    assert "yet its seals_broken changed" in result["failures"][0]["fault"]["text"]


def test_silence_must_take_the_link_down(cli, monkeypatch):
    def expire(self, now):
        self.deadline = max(self.deadline, now + 1_000_000)
        return False

    monkeypatch.setattr(SafetyLink, "expire", expire)
    _, result = fuzz(cli, *stations(), "--cases", 100)
    assert "silence" in [each["fault"]["group"] for each in result["failures"]]


def test_a_users_definition_needs_no_code(cli):
    options = "--codec-file", VENDOR, "--set", "vendor.key=hush"
    status, result = fuzz(cli, "--codec", "vendor", *options, "--cases", scaled(400, 1500))
    assert (status, result["failures"]) == (0, [])
    assert all(result["messages"].values()) and result["fields"]["entries.label"]


def test_a_silent_target_is_not_passed(cli, tmp_path):
    with listener(lambda _: None) as (url, heard):
        outcome = cli("fuzz", "--codec", "axle", "--to", url, "--cases", 60, "--out", "o")
    assert outcome.status == 0 and len(heard) > 60
    assert "No liveness check" in outcome.out and "INCONCLUSIVE" in outcome.out
    assert "PASSED" not in outcome.out
    suite = ElementTree.parse(tmp_path / "o/junit.xml").getroot()
    assert suite.find("testcase[@name='hang']/skipped") is not None


def test_a_silent_target_gets_the_same_bytes_for_the_same_seed(cli):
    def stream(seed):
        with listener(lambda _: None) as (url, heard):
            cli("fuzz", "--codec", "sab", "--to", url, "--cases", 40, "--seed", seed)
        return heard[:80]

    assert stream(5) == stream(5) != stream(6)


def test_a_target_that_is_slow_to_answer_is_watched_from_then_on(cli):
    count = itertools.count()
    with listener(lambda _: b"OK" if next(count) > 60 else None) as (url, _):
        _, result = fuzz(
            cli, "--codec", "sab", "--to", url, "--cases", scaled(100, 300), "--rate", 500
        )
    assert result["verdict"] == "passed"


@pytest.mark.parametrize("answer", [lambda payload: payload or b"?", lambda _: b"OK"])
def test_any_reply_shows_life(cli, answer):
    with listener(answer) as (url, _):
        status, result = fuzz(
            cli, "--codec", "sab", "--to", url, "--cases", scaled(30, 100), "--patience", "1s"
        )
    assert (status, result["verdict"]) == (0, "passed")
    assert "accepted" not in result["oracles"]


def test_a_target_that_stays_down_ends_the_run_with_what_was_last_sent(cli):
    hung = []

    def answer(payload):
        hung.extend([True] * (len(payload) > 100))
        return None if hung else b"OK"

    with listener(answer) as (url, _):
        status, result = fuzz(cli, "--codec", "sab-word", "--to", url, "--patience", "300ms")
    (failure,) = result["failures"]
    assert (status, failure["fault"]["oracle"], failure["confirmed"]) == (1, "hang", False)
    assert "--run" in result["ended"]
    saved = railnet.read_telegrams(failure["capture"], codec="sab-word")
    assert any(len(each.telegram.payload) > 100 for each in saved)


def test_named_replies_show_acceptance_and_a_rule_can_be_waived(cli):
    def answer(payload):
        return b"\x17" if len(payload) == 1 and payload[0] in b"\x00\x17\x2b\x3c\x4d" else b"\0"

    with listener(answer) as (url, _):
        options = (
            "--codec",
            "sab-word",
            "--to",
            url,
            "--accepted",
            "word == consent",
            "--cases",
            250,
        )
        _, result = fuzz(cli, *options)
        assert [each["fault"]["group"] for each in result["failures"]] == ["reserved-value word"]
        assert fuzz(cli, *options, "--allow", "reserved-value")[0] == 0


def test_cases_start_from_a_capture(cli, tmp_path):
    sender = {"source": 77, "destination": 88}
    lines = [railnet.encode("axle", "counts", sender | {"up": 4242}).hex()]
    (tmp_path / "log.txt").write_text("\n".join(lines))
    seen = []
    Fuzzing(codec="axle", capture=tmp_path / "log.txt", receiver=seen.append, out=tmp_path).run(200)
    valid = [each.fields for each in (railnet.decode("axle", p) for p in seen) if each.valid]
    assert sum(sender.items() <= each.items() for each in valid) > 0.9 * len(valid)
    assert sum(each.get("up") == 4242 for each in valid) > 0.4 * len(valid)


def test_our_devices_keep_their_addresses_under_a_foreign_capture(cli, tmp_path):
    foreign = railnet.encode("axle", "counts", {"source": 77, "destination": 88})
    (tmp_path / "log.txt").write_text(foreign.hex())
    status, result = fuzz(cli, "--codec", "axle", "--from", "log.txt", "--cases", 200)
    assert (status, result["verdict"]) == (0, "passed")
    assert result["outcomes"]["accepted"] > 200


def test_telegrams_that_differ_only_in_an_order_number_are_one_sample():
    """Otherwise the numbered cases of cbtc would not be those of the first release."""
    codec = railnet.Codecs()["cbtc"]
    orders = [{"number": 1}, {"number": 2}, {"number": 3, "circuit": 4}]
    telegrams = [codec.decode(codec.encode("ats-command", each)) for each in orders]
    assert [each.fields["number"] for each in distinct(codec, telegrams)] == [1, 3]


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    def run(folder, **more):
        return Fuzzing(codec="sab", receiver=receivers.TakesStale, out=tmp_path / folder).run(
            700, **more
        )

    whole, done = run("whole"), []
    part = run("parts", progress=done.append, stopped=lambda: len(done) >= 300)
    assert (part.cases, part.finished) == (300, False)
    done.clear()
    rest = run("parts", progress=done.append)
    assert (done[0], rest.cases, rest.kinds) == (301, 700, whole.kinds)
    assert [(f.case, f.hits) for f in rest.failures] == [(f.case, f.hits) for f in whole.failures]


@pytest.mark.parametrize(
    "scenario, device, codec, more",
    [
        ("sab-fibre", "west", "sab", []),
        (
            "eulynx-tds",
            "counter",
            "rasta",
            ["--set", "rasta.cycle=30ms", "--set", "rasta.timeout=600ms"],
        ),
    ],
)
def test_a_node_over_udp(cli, scenario, device, codec, more):
    url = f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    link = "channel1=" * (codec == "rasta")
    node = [*warm.railnet(), "node", scenario, device, "--listen", link + url, *more]
    run = subprocess.list2cmdline(node)
    status, result = fuzz(cli, "--codec", codec, "--to", url, "--run", run, "--cases", 40, *more)
    assert (status, result["verdict"]) == (0, "passed")
    assert "accepted" in result["oracles"]


def test_a_node_over_mqtt(cli, program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as broker:
        url = f"mqtt://127.0.0.1:{broker.port}/fibre"
        run = subprocess.list2cmdline(
            [*warm.railnet(), "node", "sab-fibre", "west", "--listen", url]
        )
        status, result = fuzz(cli, "--codec", "sab", "--to", url, "--run", run, "--cases", 40)
    assert (status, result["verdict"]) == (0, "passed")
    assert "accepted" in result["oracles"]


def test_secrets_stay_out_of_what_is_saved(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def receive(payload):\n    return True\n")
    settings = "--set", "cbtc.key=hush-hush"
    outcome = cli("fuzz", "--codec", "cbtc", "--call", "mine.py:receive", *settings, "--cases", 20)
    assert outcome.status == 1 and "YOUR-SECRET" in outcome.out
    files = [path for path in (tmp_path / "railnet-out").rglob("*") if path.is_file()]
    assert not any(b"hush" in path.read_bytes() for path in files)


def test_a_stored_case_of_format_1_still_runs(cli):
    stored = Path(__file__).with_name("case-format-1.json")
    for name, status in (("CorrectsErrors", 1), ("Sound", 0)):
        call = f"{receivers.__file__}:{name}"
        assert cli("fuzz", "--codec", "sab", "--call", call, "--rerun", stored).status == status


def test_another_machine_needs_allow_remote(cli, monkeypatch):
    monkeypatch.setattr("railnet.transports.Url.is_loopback", False)
    with listener(lambda _: None) as (url, heard):
        refused = cli("fuzz", "--codec", "sab", "--to", url, "--cases", 1)
        assert refused.status == 2 and "--allow-remote" in refused.err and not heard
        assert (
            cli("fuzz", "--codec", "sab", "--to", url, "--cases", 1, "--allow-remote").status == 0
        )


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("--codec sabb", "did you mean 'sab'"),
        ("--codec sab --run true", "--run needs --to"),
        ("--codec sab --call nothing.py:f", "cannot load nothing.py"),
        ("--codec sab --call json:laods", "did you mean 'loads'"),
        ("--codec sab --field sorce=2", "did you mean 'source'"),
        ("--codec sab --field source=70000", "does not fit"),
        ("--codec sab --allow stail", "did you mean 'stale'"),
        ("--codec sab --scenario cbtc-radio", "no link of cbtc-radio carries sab"),
        ("--codec sab --rerun missing.json", "cannot read missing.json"),
    ],
)
def test_mistakes(cli, arguments, message):
    outcome = cli("fuzz", *arguments.split())
    assert outcome.status == 2 and message in outcome.err
