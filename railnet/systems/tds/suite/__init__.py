"""`railnet test rasta`: the tests of a device's RaSTA stack, then those of its SCI start-up."""

from railnet.emulator.scenario import Scenario
from railnet.errors import RailnetError, suggest
from railnet.links.rasta.suite.base import RastaLinkSuite
from railnet.links.rasta.suite.tester import Identity
from railnet.live.scripting.suite import SuiteOptions
from railnet.systems.tds.equipment import CounterSpec, InterlockingSpec
from railnet.systems.tds.suite import sci
from railnet.text import find

_SCENARIO = "eulynx-tds"
_OTHER = {"interlocking": "counter", "counter": "interlocking"}


class RastaSuite(RastaLinkSuite):
    """Takes the part of a device of the scenario eulynx-tds, with that scenario's defaults."""

    name = "rasta"
    tests = [*RastaLinkSuite.tests, *sci.TESTS]

    def __init__(self, options: SuiteOptions) -> None:
        scenario = Scenario.load(_SCENARIO)
        own = _choose_part(scenario, options)
        codecs = options.codecs.with_settings(scenario.spec.set | options.settings)
        super().__init__(codecs["rasta"], own, options.wait)


def _choose_part(scenario: Scenario, options: SuiteOptions) -> Identity:
    if options.part is not None:
        if (part := find(options.part, _OTHER)) is None:
            raise RailnetError(f"unknown part {options.part!r}; {suggest(options.part, _OTHER)}")
        return _identity(scenario, options, part)
    usual = _identity(scenario, options, "interlocking")
    # A listener cannot call, so it takes the part that has the higher id.
    if options.listens and usual.id <= usual.peer_id:
        return _identity(scenario, options, "counter")
    return usual


def _identity(scenario: Scenario, options: SuiteOptions, part: str) -> Identity:
    devices = scenario.with_device_keys(options.changes, part).spec.devices
    own, peer = devices[part], devices[_OTHER[part]]
    assert isinstance(own, CounterSpec | InterlockingSpec)
    assert isinstance(peer, CounterSpec | InterlockingSpec)
    names = {"sender": own.sci_name, "receiver": peer.sci_name}
    return Identity(own.id, peer.id, {"type": "version-check", **names, "version": own.version})


SUITES = [RastaSuite]
