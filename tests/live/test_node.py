import pytest

from railnet import decode, encode
from railnet.capture import open_capture
from railnet.emulator import Observer, Scenario, bundled_scenarios
from railnet.emulator.solo import Solo
from railnet.errors import RailnetError
from railnet.units import SECOND

SLOW = ["--set", "sab.timeout=10s"]  # A busy machine must not take the link down.
PAIR = """
format: 1
duration: 1s
tracks: {line: {length: 1km}}
trains: {T1: {at: 100m, waits: true}}
devices:
  west: {type: sab-station, at: 200m}
  east: {type: sab-station, at: 800m}
links:
  fibre: {between: [west, east], impair: outage}
"""
TIMELINE = """
timeline:
  - {at: 2s, do: [East give-consent, west call, T1 go]}
  - {when: west.block == free, do: east emergency-reset}
  - {at: 1s, do: fibre cut}
"""


class Senders(Observer):
    def __init__(self, solo):
        self.names = set()
        solo.network.observers.append(self)

    def sent(self, way, payload, now):
        self.names.add(way.sender.name)


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.yaml").write_text(PAIR)
    return tmp_path / "pair.yaml"


def test_only_the_devices_own_steps_and_the_trains_are_kept():
    solo = Solo(Scenario.parse(PAIR + TIMELINE), "EAST")
    solo.network.carrier = lambda *_: None
    solo.advance(5 * SECOND)
    state = solo.state()
    assert (state["east"]["block"], state["east"]["seals_broken"]) == ("consent-given", 0)
    assert state["T1"]["speed"] > 0 and state["fibre"]["lost"] == 0
    assert "west" not in state and solo.steps_left_out == 2 and not solo.finished
    with pytest.raises(RailnetError, match="west is outside"):
        solo.command("west call")


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenarios())
def test_any_bundled_device_runs_alone(name):
    scenario = Scenario.load(name)
    one_of_each_type = {type(spec): device for device, spec in scenario.spec.devices.items()}
    for device in one_of_each_type.values():
        solo = Solo(scenario, device, duration=10 * SECOND)
        solo.network.carrier = lambda *_: None
        senders = Senders(solo)
        solo.advance(11 * SECOND)
        assert solo.finished and senders.names <= {device} and not solo.violations


def test_a_restarted_process_starts_its_clock_elsewhere(cli, device, pair):
    far, stamps = device(), set()
    for _ in range(3):
        assert cli("node", pair, "west", "--to", far.url, "--duration", "30ms").status == 0
        stamps.add(decode("sab", far.rest()[0]).fields["timestamp"] // 1000)
    assert len(stamps) == 3


@pytest.mark.parametrize(
    ("scenario", "name", "codec", "messages"),
    [
        ("sab-fibre", "west", "sab", {"idle"}),
        ("eulynx-tds", "interlocking", "rasta", {"connection-request", "disconnection-request"}),
    ],
)
def test_what_is_queued_at_the_end_is_still_sent(cli, device, scenario, name, codec, messages):
    far, options = device(), ["--impair", "delay 5s", "--duration", "300ms"]
    assert cli("node", scenario, name, "--to", far.url, *options).status == 0
    sent = [decode(codec, each) for each in far.rest()]
    numbers = [each.fields["sequence"] for each in sent]
    assert {each.message for each in sent} == messages
    assert numbers == list(range(numbers[0], numbers[0] + len(sent)))


@pytest.mark.slow
def test_a_link_that_never_comes_up_is_called_dead(cli, device, pair):
    options = ["--set", "sab.timeout=500ms", "--duration", "1500ms"]
    outcome = cli("node", pair, "west", "--to", device().url, *options)
    assert outcome.out.count("fibre is dead: no valid telegram for over 500ms") == 1


def test_two_nodes_work_the_block_through_a_proxy(start, pair, tmp_path, device):
    capture = tmp_path / "east.pcapng"
    east = start("node", pair, "east", "--listen", "udp://:0", "--capture", capture, *SLOW)
    impair = ["--impair", "delay 5ms 2ms loss 10% duplicate 10%"]
    proxy = start("proxy", "--listen", "udp://:0", "--to", east.listening().url, *impair)
    west = start("node", pair, "west", "--to", f"fibre={proxy.listening().url}", *SLOW)
    east.expect("link from west is up")
    stranger = device()
    stranger.send(east.address, encode("sab", "idle", {"source": 9}))
    east.type("give-consnt")
    east.expect("did you mean 'give-consent'")
    east.type("give-consent")
    west.expect("block: consent received")
    west.type("west open-signal")
    east.expect("block: departure received")
    west.type("quit")
    assert (west.stop(None), proxy.stop(), east.stop()) == (0, 0, 0)
    assert '"block": "departure-received"' in east.text and "wrong-address 1" in east.text
    assert not stranger.rest()
    with open_capture(capture) as reader:
        assert {"consent", "departure"} < {decode("sab", each.payload).message for each in reader}


def test_each_link_of_a_device_has_its_own_address(cli, device):
    scenario = Scenario.load("axle-section")
    solos = [Solo(scenario, name) for name in scenario.spec.devices]
    solo = max(solos, key=lambda each: len(each.links))
    first, second, *others = solo.links
    ends = {first: device(), second: device()}
    addresses = [word for link, end in ends.items() for word in ("--to", f"{link}={end.url}")]
    node = ["node", "axle-section", solo.own.name, "--duration", "300ms"]
    assert cli(*node, *addresses).err.count("has no address") == len(others)
    for link, end in ends.items():
        peer = next(way.receiver for way in solo.links[link].ways if way.sender is solo.own)
        assert {decode("axle", each).fields["destination"] for each in end.rest()} == {peer.address}
    assert "LINK=URL" in cli(*node, "--listen", "udp://:0").err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["wets", "--listen", "udp://:0"], "did you mean 'west'"),
        (["west"], "give --listen URL or --to URL"),
        (["west", "--listen", "fiber=udp://:0"], "did you mean 'fibre'"),
        (["west", "--listen", "udp://:0", "--listen", "udp://:0"], "two addresses"),
    ],
)
def test_mistakes_are_named(cli, pair, arguments, complaint):
    result = cli("node", pair, *arguments)
    assert result.status == 2 and complaint in result.err
