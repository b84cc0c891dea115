"""Fuzz the emulated devices of a scenario."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from random import Random
from typing import Any

from msgspec import structs

from railnet.emulator import Emulation, Observer, Scenario, bundled_scenarios
from railnet.emulator.link import LinkDirection
from railnet.errors import RailnetError
from railnet.fuzz.faults import Fault
from railnet.fuzz.samples import distinct
from railnet.fuzz.targets.base import FuzzTarget, Reaction, StartConditions
from railnet.fuzz.targets.watchdog import Watchdog
from railnet.links import ACCEPTED, START_UP
from railnet.links.protocol import link_protocol
from railnet.units import MILLISECOND, NEVER, SECOND, Duration
from railnet.wire import Codec, Codecs

_LATEST_TAKEOVER = 60 * SECOND
_MAX_SAMPLES = 30


class DeviceTarget(FuzzTarget, Observer):
    """Runs a scenario up to some moment; then the fuzzer replaces the sender on one link."""

    cases_per_round = 100
    virtual = True

    def __init__(self, codecs: Codecs, codec: Codec, scenario: str | None, patience: int) -> None:
        """Without a `scenario`, it uses those of all systems and plug-ins that carry the codec."""
        super().__init__()
        self._codecs = codecs
        self._outcome_is_acceptance = link_protocol(codec).outcome_is_acceptance
        self._parameters = {f"{codec.name}.{key}": v for key, v in codec.parameters.given.items()}
        self._scenarios: dict[str, Scenario] = {}
        self.directions: dict[tuple[str, str], list[tuple[str, str]]] = {}
        """For each type of sender and receiver: the scenarios and link directions between them."""
        for source in [scenario] if scenario else bundled_scenarios():
            for way in self._emulate(source, 0).ways:
                if way.link.codec.name == codec.name:
                    types = way.sender.type_name(), way.receiver.type_name()
                    self.directions.setdefault(types, []).append((source, way.name))
        self.name = ", ".join(dict.fromkeys(receiver for _, receiver in self.directions))
        self._watchdog = Watchdog(patience)

    def _emulate(self, source: str, seed: int) -> Emulation:
        if source not in self._scenarios:
            self._scenarios[source] = Scenario.load(source).with_links(impair="")
        endless = self._scenarios[source].with_keys(duration=Duration(NEVER), until=None, expect=[])
        return Emulation(endless, seed=seed, codecs=self._codecs, settings=self._parameters)

    def conditions(self, seed: int, round_: int) -> StartConditions:
        rng, groups = Random(f"{seed}/{round_}"), list(self.directions.values())
        scenario, direction = rng.choice(groups[round_ % len(groups)])
        latest = min(self._scenarios[scenario].spec.duration, _LATEST_TAKEOVER)
        moment = SECOND + int(rng.random() ** 2 * latest)
        return StartConditions(rng.random() < 0.25, scenario, direction, moment, seed)

    def fallback(self, start: StartConditions) -> StartConditions | None:
        """The timeline may have switched the device off. Then take over before its first step."""
        return None if self._was_up else structs.replace(start, moment=0)

    def start(self, start: StartConditions) -> None:
        emulation = self._emulation = self._emulate(start.scenario, start.seed)
        way = next((each for each in emulation.ways if each.name == start.direction), None)
        if way is None:
            raise RailnetError(f"{start.scenario} has no link direction {start.direction!r}")
        self._way, self._taken_over = way, False
        self._payloads: list[bytes] = []
        self.codec = codec = way.link.codec
        self.settings = structs.asdict(way.receiver.spec)
        self._timeout, self._cycle = codec.duration("timeout") or 0, codec.duration("cycle") or 0
        emulation.network.observers.append(self)
        if start.moment:
            emulation.advance(start.moment)
        emulation.drop_timeline()
        # The addresses come from the sender's telegrams, and a slow link may have none yet.
        while not self._payloads and emulation.now < start.moment + 3 * self._timeout:
            emulation.advance(emulation.network.next_time)
        found = [each for each in distinct(codec, map(codec.decode, self._payloads)) if each.valid]
        self.samples = found[:5] + found[5 :: len(found) // _MAX_SAMPLES + 1]
        self.samples += map(codec.decode, self._payloads[-1:])
        self._taken_over, emulation.network.carrier = True, self._carry
        self._was_up = way.up
        if start.wrap:
            self.wait(3 * self._timeout)  # As if the sender had restarted.

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        if way is self._way and not self._taken_over:
            self._payloads.append(payload)
        elif self._taken_over and way.link is self._way.link and way is not self._way:
            self.on_reply(payload)

    def _carry(self, way: LinkDirection, payload: bytes, note: str) -> None:
        """Deliver all traffic but that between the receiver and the replaced sender."""
        if {way.sender, way.receiver} != {self._way.sender, self._way.receiver}:
            self._emulation.network.deliver(way, payload, note)

    def now(self) -> int:
        return self._emulation.now

    def send(self, payload: bytes) -> Reaction | None:
        return self._watchdog.call(lambda: self._deliver(payload), self.on_fault)

    def _deliver(self, payload: bytes) -> Reaction | None:
        equipment, emulation = self._way.receiver, self._emulation
        device, kind = equipment.device, equipment.type_name()
        emulation.advance(emulation.now + MILLISECOND)
        before = device.state()
        outcome = device.receive(self._way.link.name, payload, emulation.now)
        after = device.state()
        emulation.network.collect(equipment)
        self._was_up = self._was_up or (outcome == ACCEPTED and self._way.up)
        states = list(dict.fromkeys(_named_states(after)))
        self.states.update(f"{kind} {each}" for each in states)
        if not self._outcome_is_acceptance:
            return None  # Its replies show acceptance instead.
        changed = [k for k in after if k not in device.log_keys and after[k] != before.get(k)]
        if changed and outcome != ACCEPTED:
            text = f"{equipment.name} rejected a telegram ({outcome}), yet its {changed[0]} changed"
            self.on_fault(Fault("invariant", f"{kind} {changed[0]}", text))
        output = None if outcome == START_UP else after.get("output")
        return Reaction(outcome == ACCEPTED, output=output, state=" ".join((kind, *states)))

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        emulation, way = self._emulation, self._way
        end = emulation.now + duration

        def step() -> bool:
            emulation.advance(min(emulation.network.next_time, end))
            return True

        while emulation.now < end and not until() and self._watchdog.call(step, self.on_fault):
            pass
        if 0 < self._timeout < duration - self._cycle and emulation.now == end and way.up:
            text = f"{way.receiver.name} keeps its link up after a silence longer than the time-out"
            self.on_fault(Fault("invariant", "silence", text))

    def close(self) -> None:
        self._watchdog.close()


def _named_states(state: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in state.items():
        if isinstance(value, Enum):
            yield f"{prefix or key}={value.value}"
        elif isinstance(value, Mapping):
            yield from _named_states(value, prefix or key)
