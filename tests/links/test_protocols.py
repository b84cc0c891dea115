"""The engines reach a link protocol by a definition's `link` key, and by nothing else."""

import json
import re
from pathlib import Path

import pytest
from live.bench import Device

from railnet import Codecs, registry
from railnet.fuzz.peer import fuzz_peer
from railnet.links import CyclicEndpoint
from railnet.links.protocol import link_protocol
from railnet.links.rasta.fuzz_peer import RastaFuzzPeer
from railnet.links.safety import SafetyLink

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/compatibility/85e85d0/definitions"
CAPTURE = ROOT / "captures/rasta.pcapng"
DOOR = """
format: 1
name: door
link: login
fields:
  - {name: head, type: u16, const: 0x444F}
  - {name: type, type: u8, enum: {open: 1, hello: 2}, role: message}
"""
OTHER_PARTS = """
class LoginPeer(plugin.FuzzPeer):
    def probes(self, generator, message, now):
        return [generator.usual("hello")]


class LoginStandIn(plugin.ConnectionStandIn):
    deadline = 1 << 200
    has_connected = True

    @classmethod
    def for_sender(cls, codec, first):
        self = cls()
        self.outbox = [codec.encode("hello")]
        return self

    def play(self, telegram, frame, now):
        self.outbox.append(telegram.payload)
        return "sent after a login"

    def receive(self, payload, now, channel): ...
    def advance(self, now): ...
    def close(self, now): ...


Login.parts += (LoginPeer, LoginStandIn)
"""


def released_copy(folder, name, new_name, *changes):
    text = (RELEASED / f"{name}.yaml").read_text().replace(f"name: {name}\n", f"name: {new_name}\n")
    assert "link:" not in text
    for old, new in changes:
        text = text.replace(old, new)
    (path := folder / f"copy-of-{name}.yaml").write_text(text)
    return path


@pytest.fixture
def far():
    device = Device()
    with device.socket:
        yield device


@pytest.mark.parametrize(("name", "forced"), [("rasta", False), ("mine", False), ("mine", True)])
def test_a_released_rasta_definition_is_checked_as_rasta(cli, tmp_path, name, forced):
    options = ["--codec-file", released_copy(tmp_path, "rasta", name), *["--codec", name] * forced]
    report = json.loads(cli("check", CAPTURE, *options, "--format", "json").out)
    assert report["rules"] == json.loads(cli("check", CAPTURE, "--format", "json").out)["rules"]
    assert sum(report["rules"].values()) == 2
    assert {each["codec"] for each in report["links"]} == {name}
    assert report["notes"][0].startswith(f"{name} 97<>98")


def test_a_renamed_rasta_definition_is_rasta_in_the_other_tools(cli, tmp_path, far):
    path = released_copy(tmp_path, "rasta", "mine")
    codec = Codecs([path])["mine"]
    assert isinstance(fuzz_peer(codec), RastaFuzzPeer)
    assert codec.counters == ("number", "confirmed")

    cli("report", CAPTURE, "--codec-file", path, "--out", "page.html")
    assert "2 warnings" in Path("page.html").read_text()

    options = ["--refresh", "--speed", "max", "--filter", "sender == 97 and frame < 4"]
    outcome = cli("replay", CAPTURE, "--codec-file", path, "--to", far.url, *options)
    assert "left to the live connection" in outcome.out
    assert "mine 97>98: no connection came about" in outcome.err


def test_link_none_leaves_a_copy_to_the_stream_rules(cli, tmp_path):
    path = released_copy(tmp_path, "rasta", "mine", ("format: 1", "format: 1\nlink: none"))
    assert "11 warnings" in cli("check", CAPTURE, "--codec-file", path, "--codec", "mine").out


@pytest.mark.parametrize("name", ["sab", "axle", "cbtc", "autoblock"])
def test_released_definitions_on_a_renamed_safety_layer_keep_it(tmp_path, name):
    envelope = released_copy(tmp_path, "safety", "envelope")
    path = released_copy(tmp_path, name, "mine", ("inside: safety", "inside: envelope"))
    assert link_protocol(Codecs([envelope, path])["mine"]).part(CyclicEndpoint) is SafetyLink


@pytest.fixture
def door(tmp_path):
    """The options for the manual's plug-in, with two more parts."""
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/link-protocols.md").read_text(), re.S)
    (tmp_path / "login.py").write_text(example[1] + OTHER_PARTS)
    (tmp_path / "door.yaml").write_text(DOOR)
    (tmp_path / "door.log").write_text("444f01\n")
    yield ["--plugin", "login.py", "--codec-file", "door.yaml"]
    registry.plugin_files.clear()


def test_a_users_protocol_checks_replays_and_fuzzes(cli, door, far):
    assert cli("check", "-", *door, stdin=b"444f02\n444f01\n").status == 0
    outcome = cli("check", "door.log", *door)
    assert outcome.status == 1 and "no-login" in outcome.out

    outcome = cli("replay", "door.log", "--refresh", "--to", far.url, *door)
    assert "1 sent after a login" in outcome.out
    assert far.take(2) == [b"DO\x02", b"DO\x01"]

    cli("fuzz", "--codec", "door", "--to", far.url, "--cases", 1, *door)
    assert far.take() == [b"DO\x02"]


def test_a_protocol_that_is_missing_or_does_not_fit_is_refused(cli, door):
    outcome = cli("check", "door.log", *door[2:])
    assert outcome.status == 2 and "'login', which is unknown" in outcome.err
    Path("door.yaml").write_text(DOOR.replace("hello", "hi"))
    outcome = cli("check", "door.log", *door)
    assert outcome.status == 2 and "but lacks hello" in outcome.err


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("heartbeat:", "alive:"), "lacks heartbeat"),
        (("name: detail", "name: extra"), "lacks detail"),
        (("  mwa:", "  batch:"), "mine.mwa"),
        (("default: 300ms", "default: 9s"), "mine.cycle must be"),
    ],
)
def test_an_inferred_protocol_that_does_not_fit_leaves_the_stream_rules(cli, tmp_path, change, why):
    path = released_copy(tmp_path, "rasta", "mine", change)
    outcome = cli("check", CAPTURE, "--codec-file", path, "--codec", "mine", "--format", "json")
    assert (outcome.status, json.loads(outcome.out)["rules"]["gap"]) == (0, 11)
    assert re.search(f"'rasta' were not applied: mine has its header but .*{why}", outcome.out)
    assert not isinstance(fuzz_peer(Codecs([path])["mine"]), RastaFuzzPeer)

    path.write_text(path.read_text() + "link: rasta\n")
    outcome = cli("check", CAPTURE, "--codec-file", path, "--codec", "mine")
    assert (outcome.status, why in outcome.err) == (2, True)
