"""`railnet test rasta`: tests of a device's RaSTA stack and of its SCI start-up."""

from railnet.emulator.scenario import Scenario
from railnet.errors import RailnetError, suggest
from railnet.links.rasta import Settings
from railnet.live.scripting.suite import DeviceSuite, SuiteOptions, SuiteTest
from railnet.live.scripting.transcript import Transcript
from railnet.systems.tds.equipment import CounterSpec, InterlockingSpec
from railnet.systems.tds.suite import (
    closing,
    discarding,
    redundancy,
    retransmission,
    sci,
    set_up,
    timing,
)
from railnet.systems.tds.suite.manual_end import Identity
from railnet.systems.tds.suite.tester import Tester
from railnet.text import find
from railnet.units import format_duration

_SCENARIO = "eulynx-tds"
_OTHER = {"interlocking": "counter", "counter": "interlocking"}
_GROUPS = set_up, timing, discarding, retransmission, redundancy, closing, sci


class RastaSuite(DeviceSuite):
    """Takes the part of a device of the scenario eulynx-tds, with that scenario's defaults."""

    name = "rasta"
    tests = [test for group in _GROUPS for test in group.TESTS]

    def __init__(self, options: SuiteOptions) -> None:
        scenario = Scenario.load(_SCENARIO)
        self._identity = own = _choose_part(scenario, options)
        if own.id == own.peer_id:
            raise RailnetError("the two RaSTA ids must differ")
        self._wait = options.wait
        self.codec = options.codecs.with_settings(scenario.spec.set | options.settings)["rasta"]
        settings = Settings.of(self.codec)
        self.tolerated_lateness = settings.t_h // 3
        role = "client" if own.id < own.peer_id else "server"
        self.description = ", ".join(
            [
                f"as {role} {own.id:#x}, to the device {own.peer_id:#x}",
                *(f"{name} {value}" for name, value in self.codec.options.items()),
                f"T_h {format_duration(settings.t_h)}, T_max {format_duration(settings.t_max)}",
                f"MWA {settings.mwa}",
            ]
        )

    def start(self, transcript: Transcript) -> None:
        self._tester = Tester(transcript, self._identity, self._wait)

    def attempt(self, test: SuiteTest, *, is_retry: bool) -> str:
        tester = self._tester
        tester.begin(is_retry=is_retry)
        try:
            return test.run(tester)
        finally:
            self.began = tester.began
            tester.hang_up()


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
    return Identity(own.id, peer.id, own.sci_name, peer.sci_name, own.version)


SUITES = [RastaSuite]
