"""The oracles take their limits from the real settings: healthy devices pass, flawed ones fail."""

import re
import shlex
from pathlib import Path

import pytest
import receivers
from matrix import sampled

import railnet
from railnet import registry
from railnet.fuzz import Fuzzing
from railnet.systems.sab.coincidence import Coincidence

pytestmark = pytest.mark.slow

SAB = Path(__file__).parents[2] / "codecs/sab.yaml"
STATIONS = """
format: 1
duration: 2s
tracks: {{line: {{length: 1km}}}}
devices:
  west: {{type: sab-station, at: 200m, {west}}}
  east: {{type: sab-station, at: 800m, {east}}}
links: {{fibre: {{between: [west, east], {link}}}}}
timeline: [{timeline}]
"""


def stations(tmp_path, cases=200, allow=(), **keys):
    """Fuzz two SAB stations. With 200 cases and seed 2, each is the target for one round."""
    path = tmp_path / "stations.yaml"
    keys = dict.fromkeys(["west", "east", "link", "timeline"], "") | keys
    path.write_text(STATIONS.format(**keys))
    return Fuzzing(codec="sab", scenario=str(path), seed=2, allow=allow, out=tmp_path).run(cases)


def keys_of(result):
    return [failure.fault.key for failure in result.failures]


OPTIONS = [
    {"west": "coincidence: 2", "east": "coincidence: 2"},
    {"west": "coincidence: 1", "east": "coincidence: 5"},
    {"west": "coincidence: 5", "east": "coincidence: 1"},
    {"west": "address: 700", "link": "set: {cycle: 10s, timeout: 30s}"},
    {"timeline": "{at: 0s, do: west supply 0V}"},
    {"timeline": "{at: 0s, do: east supply 0V}"},
    {"timeline": "{at: 0s, do: [east weld-contact consent, east weld-contact arrival]}"},
]


@pytest.mark.parametrize("keys", sampled(OPTIONS, *OPTIONS[1::2]), ids=str)
def test_documented_options_cause_no_alarm(tmp_path, keys):
    result = stations(tmp_path, **keys)
    assert (result.verdict, keys_of(result)) == ("passed", [])
    assert result.outcomes["accepted"] > 400


@pytest.mark.parametrize("needed", [2, 4])
def test_a_station_that_needs_one_word_less_than_it_is_set_to_fails(tmp_path, monkeypatch, needed):
    monkeypatch.setattr("railnet.systems.sab.disim.Coincidence", lambda n: Coincidence(n - 1))
    setting = f"coincidence: {needed}"
    (failure,) = stations(tmp_path, 50, west=setting, east=setting).failures
    assert f"did not come {needed} times" in failure.fault.text
    assert len(failure.telegrams) == needed - 1


def test_a_disabled_defence_is_reported_until_it_is_allowed(tmp_path):
    weak = {"link": "disable: [addresses]"}
    assert keys_of(stations(tmp_path, 60, **weak)) == ["accepted: wrong-address"]
    assert stations(tmp_path, 60, allow=["wrong-address"], **weak).verdict == "passed"


def test_the_patience_follows_the_time_out_of_the_link(tmp_path, monkeypatch):
    receive = railnet.links.SafetyLink.receive

    def stop_at_a_bad_telegram(self, payload, now):
        outcome, telegram = receive(self, payload, now)
        self.peer_address *= telegram.valid
        return outcome, telegram

    monkeypatch.setattr(railnet.links.SafetyLink, "receive", stop_at_a_bad_telegram)
    result = stations(tmp_path, 20, link="set: {cycle: 1s, timeout: 4s}")
    assert "tried for 12s" in result.failures[0].fault.text


def test_a_failure_reruns_with_the_check_code_of_its_scenario(cli, tmp_path):
    (tmp_path / "plain.yaml").write_text(SAB.read_text().replace("{head:", "{code: none, head:"))
    link = "set: {code: mac}, disable: [addresses]"
    (tmp_path / "s.yaml").write_text(STATIONS.format(west="", east="", link=link, timeline=""))
    options = "--codec", "sab", "--codec-file", "plain.yaml", "--scenario", "s.yaml"
    found = cli("fuzz", *options, "--cases", 60)
    again = cli(*shlex.split(re.search("railnet (fuzz .*)", found.out)[1]))
    assert (found.status, again.status) == (1, 1)


def test_the_sab_oracle_goes_by_the_layout_and_not_by_the_name(tmp_path):
    def run(name, definition, receiver, **options):
        (tmp_path / "own.yaml").write_text(definition)
        codecs = railnet.Codecs([tmp_path / "own.yaml"])
        fuzzing = Fuzzing(codec=name, codecs=codecs, receiver=receiver, out=tmp_path, **options)
        return keys_of(fuzzing.run(100))

    copy = SAB.read_text().replace("name: sab", "name: mine")
    assert run("mine", copy, receivers.Sound) == []
    assert run("mine", copy, receivers.TwofoldCoincidence) == ["invariant: coincidence"]
    assert run("mine", copy, receivers.TwofoldCoincidence, allow=["coincidence"]) == []

    def lamp(payload):
        return railnet.fuzz.Reaction(len(payload) == 1, output=payload.hex())

    assert run("sab", "{format: 1, name: sab, fields: [{name: level, type: u8}]}", lamp) == []


def test_a_plug_in_brings_its_own_oracle(cli, tmp_path):
    (tmp_path / "rule.py").write_text("""
from railnet.plugin import OutputOracle

class AlwaysIdle(OutputOracle):
    name = "always-idle"
    suits = classmethod(lambda cls, codec: codec.name == "sab")

    def on_accepted(self, telegram):
        pass

    def check(self, output):
        return None if output == "idle" else "is not idle"

ORACLES = [AlwaysIdle]
""")
    options = "--codec", "sab", "--call", f"{receivers.__file__}:Sound", "--cases", 60
    try:
        found = cli("fuzz", *options, "--plugin", "rule.py")
    finally:
        registry.plugin_files.clear()
    assert found.status == 1 and "invariant: is not idle" in found.out
    assert "--plugin rule.py --rerun" in found.out
