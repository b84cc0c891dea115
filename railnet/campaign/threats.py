"""Injects each EN 50159 threat into a running link, and measures what the receiver does."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Literal

from railnet.emulator import Emulation, Observer, Scenario, bundled_scenarios
from railnet.emulator.link import LinkDirection
from railnet.errors import RailnetError
from railnet.links import ACCEPTED, START_UP, CodecForger
from railnet.registry import MergedTable
from railnet.signalling import Event
from railnet.units import NEVER, SECOND, Duration
from railnet.wire import Codecs
from railnet.wire.fields.codes import Mac
from railnet.wire.layout import Check

Switchable = Literal["code", "addresses", "sequence", "freshness", "timeout"]

FAMILIES: MergedTable[str] = MergedTable("THREAT_SCENARIOS", "systems.*.equipment")
"""For each codec, the name or path of the scenario in which its threats are measured."""

_DEFENCES = {
    "bad-head": "head",
    "bad-length": "length",
    "bad-code": "safety code",
    "wrong-address": "addresses",
    "repeated": "sequence number",
    "out-of-order": "sequence number",
    "sequence-jump": "sequence number",
    "stale": "time stamp echo",
    "late-start-up": "time stamp echo",
}
_MARK = "threat"
_LONGEST_TRAFFIC = 60 * SECOND


class _Trial(Observer):
    """Attacks one direction of a link, and marks the telegrams that carry the threat."""

    def __init__(
        self, emulation: Emulation, way: LinkDirection, attack: "Attack", random: Random
    ) -> None:
        self.random = random
        self.forger = CodecForger(way.link.codec)
        self.timeout = way.link.codec.duration("timeout") or 0
        self.first = b""
        self.began = self.noticed = 0
        self.outcome: str | None = None
        """The receiver's verdict on the first marked telegram."""
        self.went_down: int | None = None
        self._network = emulation.network
        self._way = way
        self._attack = attack
        self._count = 0

    def carry(self, way: LinkDirection, payload: bytes, note: str) -> None:
        if way is not self._way:
            self._network.deliver(way, payload, note)
            return
        if not self._count:
            self.first, self.began = payload, self._network.now
        self._count += 1
        self._attack(self, payload, self._count)

    def pass_on(self, payload: bytes) -> None:
        self._network.deliver(self._way, payload, "")

    def inject(self, payload: bytes, after: int = 0) -> None:
        network = self._network
        network.schedule(network.now + after, lambda _: network.deliver(self._way, payload, _MARK))

    def received(
        self, way: LinkDirection, payload: bytes, note: str, outcome: str, now: int
    ) -> None:
        if note == _MARK and self.outcome is None:
            self.outcome, self.noticed = outcome, now

    def event(self, event: Event) -> None:
        if event.kind == "link" and self.went_down is None and not self._way.up:
            self.went_down = event.time


Attack = Callable[[_Trial, bytes, int], None]
"""Gets each telegram in turn, numbered from 1."""


def _beside_the_first(make: Callable[[_Trial], bytes]) -> Attack:
    def attack(trial: _Trial, payload: bytes, number: int) -> None:
        trial.pass_on(payload)
        if number == 1:
            trial.inject(make(trial))

    return attack


def _resequence(trial: _Trial, payload: bytes, number: int) -> None:
    if number > 1:
        trial.pass_on(payload)
    if number == 2:
        trial.inject(trial.first)


def _corrupt(trial: _Trial, payload: bytes, number: int) -> None:
    if number > 1:
        trial.pass_on(payload)
        return
    flipped = int.from_bytes(payload) ^ 1 << trial.random.randrange(8 * len(payload))
    trial.inject(flipped.to_bytes(len(payload)))


THREATS: dict[str, Attack] = {
    "repetition": _beside_the_first(lambda trial: trial.first),
    "deletion": lambda trial, payload, number: None,
    "insertion": _beside_the_first(lambda trial: trial.forger.insert(trial.first, trial.random)),
    "re-sequencing": _resequence,
    "corruption": _corrupt,
    "delay": lambda trial, payload, number: trial.inject(payload, trial.timeout * 3 // 2),
    "masquerade": _beside_the_first(lambda t: t.forger.masquerade(t.first, t.random)),
}


@dataclass
class ThreatResult:
    """How the trials of one threat on one codec ended."""

    family: str
    threat: str
    trials: int
    closed_network: bool
    """The link has a check code but no key, so it assumes that there is no attacker."""
    caught_by: Counter[str] = field(default_factory=Counter)
    slowest: int = 0
    """From the moment that the telegram should have arrived."""
    broken: set[str] = field(default_factory=set)
    put_to_test: dict[str, bool | None] = field(default_factory=dict)
    """As `Emulation.put_to_test`, for what happened in any trial after the threat began."""

    @property
    def missed(self) -> int:
        return self.trials - self.caught_by.total()

    @property
    def is_hole(self) -> bool:
        return bool(self.missed) and not (self.threat == "masquerade" and self.closed_network)


def measure_threats(
    families: Collection[str] | None = None,
    *,
    trials: int = 10,
    seed: int = 1,
    disabled: Collection[Switchable] = (),
    codecs: Codecs | None = None,
    settings: Mapping[str, str] | None = None,
) -> Iterator[ThreatResult]:
    """With no `families`, all are measured, from the shortest cycle to the longest."""
    known = codecs or Codecs()
    if families is None:
        families = sorted(FAMILIES, key=lambda name: known[name].duration("cycle") or 0)
    for family in families:
        given = {**(settings or {}), **({f"{family}.code": "none"} if "code" in disabled else {})}
        tuned = known.with_settings(given)
        codes = [each.code for each in tuned[family].fields() if isinstance(each, Check)]
        closed = bool(codes) and not any(isinstance(code, Mac) for code in codes)
        scenario = _undisturbed(FAMILIES[family], disabled)
        traffic = min(scenario.spec.duration, _LONGEST_TRAFFIC)
        scenario = scenario.with_keys(duration=Duration(NEVER))
        for threat, attack in THREATS.items():
            result = ThreatResult(family, threat, trials, closed)
            for number in range(trials):
                emulation = Emulation(scenario, seed=seed + number, codecs=tuned, settings=given)
                _try(emulation, attack, number, traffic, result)
            yield result


def _undisturbed(name: str, disabled: Collection[Switchable]) -> Scenario:
    """The scenario with clean links, and none of its own faults."""
    scenario = Scenario.load(bundled_scenarios().get(name, name))
    scenario = scenario.with_links(impair="", disable=[each for each in disabled if each != "code"])
    return scenario.with_keys(timeline=[], expect=[], until=None)


def _try(
    emulation: Emulation, attack: Attack, number: int, traffic: int, result: ThreatResult
) -> None:
    """The trains wait until the links are up.

    They run for the whole time `traffic` in the first trial, and in each that is not caught.
    """
    ways = [way for way in emulation.ways if way.link.codec.name == result.family]
    if not ways:
        raise RailnetError(f"{emulation.scenario.name} has no link that carries {result.family}")
    way = ways[number % len(ways)]
    trial = _Trial(emulation, way, attack, Random(f"{emulation.seed}/{result.threat}"))
    waiting = [each for each in emulation.world.trains.values() if not (each.held or each.speed)]
    for train in waiting:
        train.stop(0)
    emulation.advance(2 * trial.timeout + trial.random.randrange(trial.timeout))
    for train in waiting:
        train.go(emulation.now)
    end = emulation.now + traffic
    if result.caught_by.total() < number:  # It gets through, so try it later in the traffic too.
        emulation.advance(emulation.now + trial.random.randrange(traffic // 2 + 1))
    emulation.forget_tests()
    emulation.network.carrier = trial.carry
    emulation.network.observers.append(trial)
    emulation.advance(emulation.now + 3 * trial.timeout)
    if not _note_defence(result, trial) or number == 0:
        emulation.advance(end)
    result.broken |= {each.data["invariant"] for each in emulation.violations}
    for name, tested in emulation.put_to_test.items():
        result.put_to_test[name] = result.put_to_test.get(name) or tested


def _note_defence(result: ThreatResult, trial: _Trial) -> bool:
    """False if nothing caught the threat."""
    went_down = NEVER if trial.went_down is None else trial.went_down
    if trial.outcome is None and went_down != NEVER:
        defence, noticed = "time-out", went_down
    elif trial.outcome not in (None, ACCEPTED, START_UP):
        # A delayed telegram is rejected when it comes, but the link may be down long before.
        defence = _DEFENCES.get(trial.outcome, "field check")
        noticed = min(trial.noticed, went_down)
    else:
        return False
    result.caught_by[defence] += 1
    result.slowest = max(result.slowest, noticed - trial.began)
    return True
