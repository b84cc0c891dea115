"""Our own devices: a scenario runs to some moment, and the fuzzer takes one sender's place."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from random import Random
from typing import Any

from railnet.emulator import Emulation, Observer, Scenario, bundled_scenarios
from railnet.emulator.link import LinkDirection
from railnet.errors import RailnetError
from railnet.fuzz.faults import Fault
from railnet.fuzz.samples import distinct
from railnet.fuzz.targets.base import FuzzTarget, Life, Reaction
from railnet.fuzz.targets.watchdog import Watchdog
from railnet.links import ACCEPTED, START_UP
from railnet.links.rasta.analysis.reader import is_rasta
from railnet.units import MILLISECOND, NEVER, SECOND, Duration
from railnet.wire import Codec, Codecs, Telegram

_LATEST_TAKEOVER = 60 * SECOND
_MAX_SAMPLES = 30
_RECORDS = ("journal",)
"""The parts of a device's state in which a rejected telegram may leave a trace."""


class DeviceTarget(FuzzTarget, Observer):
    round = 100
    virtual = True

    def __init__(self, codecs: Codecs, codec: Codec, scenario: str | None, patience: int) -> None:
        super().__init__()
        self._codecs, self._codec = codecs, codec
        self._is_rasta = is_rasta(codec)
        self._settings = {f"{codec.name}.{key}": v for key, v in codec.parameters.given.items()}
        self._scenarios: dict[str, Scenario] = {}
        self.places = self._find_places([scenario] if scenario else list(bundled_scenarios()))
        """For each pair of device types, the ways on which one sends the codec to the other."""
        self.name = ", ".join(dict.fromkeys(receiver for _, receiver in self.places))
        self._watchdog = Watchdog(patience) if self.places else None

    def _find_places(self, sources: list[str]) -> dict[tuple[str, str], list[tuple[str, str]]]:
        places: dict[tuple[str, str], list[tuple[str, str]]] = {}
        for source in sources:
            for way in self._emulate(source, 0).ways:
                if way.link.codec.name == self._codec.name:
                    kinds = way.sender.type_name(), way.receiver.type_name()
                    places.setdefault(kinds, []).append((source, way.name))
        return places

    def _emulate(self, source: str, seed: int) -> Emulation:
        if source not in self._scenarios:
            self._scenarios[source] = Scenario.load(source).with_links(impair="")
        endless = self._scenarios[source].with_keys(duration=Duration(NEVER), until=None, expect=[])
        return Emulation(endless, seed=seed, codecs=self._codecs, settings=self._settings)

    def life(self, seed: int, round_: int) -> Life:
        rng, places = Random(f"{seed}/{round_}"), list(self.places.values())
        scenario, way = rng.choice(places[round_ % len(places)])
        latest = min(self._scenarios[scenario].spec.duration, _LATEST_TAKEOVER)
        moment = SECOND + int(rng.random() ** 2 * latest)
        return Life(rng.random() < 0.25, scenario, way, moment, seed)

    def start(self, life: Life) -> None:
        emulation = self._emulation = self._emulate(life.scenario, life.seed)
        way = next((each for each in emulation.ways if each.name == life.way), None)
        if way is None:
            raise RailnetError(f"{life.scenario} has no link direction {life.way!r}")
        self._way, self._taken_over = way, False
        self.codec = self._codec = way.link.codec
        self._heard: list[bytes] = []
        emulation.network.observers.append(self)
        emulation.advance(life.moment)
        self.samples = self._distinct(self._heard)
        emulation.drop_timeline()
        self._taken_over, emulation.network.carrier = True, self._carry
        if life.wrap:
            self.wait(3 * (self._codec.duration("timeout") or 0))  # The sender has restarted.

    def _distinct(self, payloads: list[bytes]) -> list[Telegram]:
        """The first telegram of each content, thinned out, and then the very last."""
        telegrams = map(self._codec.decode, payloads)
        found = [each for each in distinct(self._codec, telegrams) if each.valid]
        thinned = found[:5] + found[5 :: len(found) // _MAX_SAMPLES + 1]
        return thinned + [self._codec.decode(last) for last in payloads[-1:]]

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        if way is self._way and not self._taken_over:
            self._heard.append(payload)
        elif self._taken_over and way.link is self._way.link and way is not self._way:
            self.on_reply(payload)

    def _carry(self, way: LinkDirection, payload: bytes, note: str) -> None:
        if {way.sender, way.receiver} != {self._way.sender, self._way.receiver}:
            self._emulation.network.deliver(way, payload, note)

    def now(self) -> int:
        return self._emulation.now

    def send(self, payload: bytes) -> Reaction | None:
        assert self._watchdog
        return self._watchdog.call(lambda: self._deliver(payload), self.on_fault)

    def _deliver(self, payload: bytes) -> Reaction | None:
        equipment, emulation = self._way.receiver, self._emulation
        device, kind = equipment.device, equipment.type_name()
        emulation.advance(emulation.now + MILLISECOND)
        before = device.state()
        outcome = device.receive(self._way.link.name, payload, emulation.now)
        after = device.state()
        emulation.network.collect(equipment)
        self.states.update(f"{kind} {each}" for each in _named_states(after))
        if self._is_rasta:
            return None  # RaSTA's outcome is of the datagram; its echo tells of the PDU.
        changed = [key for key in after if key not in _RECORDS and after[key] != before.get(key)]
        if changed and outcome != ACCEPTED:
            text = f"{equipment.name} rejected a telegram ({outcome}), yet its {changed[0]} changed"
            self.on_fault(Fault("invariant", f"{kind} {changed[0]}", text))
        if outcome == START_UP:
            return Reaction(False)
        return Reaction(outcome == ACCEPTED, output=after.get("output"))

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        assert self._watchdog
        emulation, way = self._emulation, self._way
        end = emulation.now + duration

        def step() -> bool:
            emulation.advance(min(emulation.network.next_time, end))
            return True

        while emulation.now < end and not until() and self._watchdog.call(step, self.on_fault):
            pass
        silence = (self._codec.duration("timeout") or NEVER) + (self._codec.duration("cycle") or 0)
        if duration > silence and emulation.now == end and way.up:
            text = f"{way.receiver.name} holds its link up through a silence"
            self.on_fault(Fault("invariant", "silence", text))

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.close()


def _named_states(state: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in state.items():
        if isinstance(value, Enum):
            yield f"{prefix or key}={value.value}"
        elif isinstance(value, Mapping):
            yield from _named_states(value, prefix or key)
