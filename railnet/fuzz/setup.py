"""From what a user asks for to a fuzzer that is ready to run."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from railnet.errors import RailnetError, suggest
from railnet.fuzz.bench import Bench
from railnet.fuzz.cases import FuzzMessage, checks_of
from railnet.fuzz.cases.generator import field_names
from railnet.fuzz.conversation import Manner
from railnet.fuzz.faults import Fault
from railnet.fuzz.fuzzer import Fuzzer, Plan
from railnet.fuzz.judge import RULES
from railnet.fuzz.peer import Peer
from railnet.fuzz.record import FuzzResult, SavedCase, load
from railnet.fuzz.samples import distinct
from railnet.fuzz.targets.base import FuzzTarget
from railnet.fuzz.targets.function import FunctionTarget, decoder_target
from railnet.links.rasta.analysis.reader import is_rasta
from railnet.links.rasta.fuzz_peer import RastaPeer
from railnet.text import find
from railnet.units import SECOND
from railnet.validate import compile_filter, read_telegrams
from railnet.wire import Codec, Codecs, Telegram
from railnet.wire.layout import Check, Layer, Repeat, fields_of

_MAX_SAMPLES = 300
_MAX_READ = 100_000


@dataclass(kw_only=True)
class Fuzzing:
    """The options of `railnet fuzz`; docs/fuzz.md describes them."""

    codec: str
    to: str | None = None
    receiver: Callable[..., Any] | None = None
    scenario: str | None = None
    command: str | None = None
    """Starts the program behind `to`."""
    allow_remote: bool = False
    seed: int = 1
    out: Path = Path("railnet-out/fuzz")
    codecs: Codecs = field(default_factory=Codecs)
    capture: str | Path | None = None
    filter: str | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)
    probe: str | None = None
    accepted: str | None = None
    allow: Collection[str] = ()
    wait: bool = True
    rate: float | None = None
    patience: int | None = None
    give_up: int = 20

    def run(
        self,
        cases: int | range = 2000,
        *,
        progress: Callable[[int], None] = lambda _: None,
        stopped: Callable[[], bool] = bool,
        rerun_command: Callable[[Path], str] = str,
    ) -> FuzzResult:
        """Goes on where an interrupted run with the same options and `out` left off."""
        numbers = range(cases) if isinstance(cases, int) else cases
        with self._bench() as (bench, plan):
            plan.progress, plan.stopped, plan.rerun_command = progress, stopped, rerun_command
            result = self._result(bench, plan, numbers.start)
            if (path := self.out / "result.json").exists():
                earlier = load(path, FuzzResult)
                is_open = not (earlier.finished or earlier.ended) and earlier.cases < len(numbers)
                result = earlier if is_open and earlier.options == result.options else result
            Fuzzer(bench, plan, result).run(numbers[result.cases :])
        return result

    def rerun(self, path: Path) -> tuple[Fault | None, list[str], bool]:
        """What a saved case does now, its telegrams in words, and whether a hang would show."""
        saved = load(path, SavedCase)
        with self._bench() as (bench, plan):
            if saved.codec != bench.peer.codec.name:
                raise RailnetError(f"{path} is a case for {saved.codec}, not {self.codec}")
            if not all(_fits(shot, bench.peer) for shot in saved.shots):
                raise RailnetError(f"{path} does not fit {saved.codec} with these settings")
            # A case from another kind of target names no scenario, which our devices need.
            own = bench.target.life(self.seed, 1)
            life = own if own.scenario and not saved.life.scenario else saved.life
            fault = Fuzzer(bench, plan, self._result(bench, plan, 0)).trial(life, saved.shots)
            if bench.fault and not fault:
                raise RailnetError(f"cannot start on {bench.target.name}: {bench.fault.text}")
            is_watched = "hang" in bench.abilities(floods=False)[0]
            return fault, [shot.what for shot in saved.shots], is_watched

    def _result(self, bench: Bench, plan: Plan, first: int) -> FuzzResult:
        codec, name = bench.peer.codec, bench.target.name
        depends_on = (
            *(name, first, self.seed, self.scenario, self.command, self.wait, self.probe),
            *(self.accepted, sorted(self.allow), plan.pinned, list(field_names(codec.layout))),
            [each.payload for each in plan.samples],
            codec.parameters.public,
        )
        return FuzzResult(
            options=hashlib.sha256(repr(depends_on).encode()).hexdigest()[:16],
            codec=codec.name,
            target=name,
            seed=self.seed,
            messages=dict.fromkeys(codec.messages, 0),
            fields=dict.fromkeys(field_names(codec.layout), 0),
        )

    @contextmanager
    def _bench(self) -> Iterator[tuple[Bench, Plan]]:
        codec = self.codecs[self.codec]
        pinned = dict(_pin(codec, name, value) for name, value in self.fields.items())
        samples, codec = self._samples(codec, pinned)
        peer = (RastaPeer if is_rasta(codec) else Peer)(codec)
        header = peer.header
        manner = Manner(
            patience=self.patience or max(2 * SECOND, 3 * header.timeout),
            probe=self.probe and codec.message_named(self.probe),
            addresses=header.read({**(samples[0].fields if samples else {}), **pinned}),
            allowed=[_rule(name) for name in self.allow],
        )
        if self.accepted:
            forced = None if codec.recognisable else codec.name
            condition = compile_filter(self.accepted, self.codecs, forced)
            manner.is_acceptance = condition.accepts_payload
        plan = Plan(self.out, samples, pinned, self.wait, self.rate, self.give_up)
        with closing(self._target(codec, manner.patience)) as target:
            self.out.mkdir(parents=True, exist_ok=True)
            yield Bench(target, peer, manner), plan

    def _target(self, codec: Codec, patience: int) -> FuzzTarget:
        if sum(each is not None for each in (self.to, self.receiver, self.scenario)) > 1:
            raise RailnetError("give one target: --to, --call or --scenario")
        if self.command and not self.to:
            raise RailnetError("--run needs --to, the address at which that program listens")
        if self.to is not None:
            from railnet.fuzz.targets.equipment import EquipmentTarget

            log = self.out / "target.log"
            return EquipmentTarget(
                self.to, allow_remote=self.allow_remote, run=self.command, log=log
            )
        if self.receiver is not None:
            return FunctionTarget(self.receiver, patience)
        from railnet.fuzz.targets.devices import DeviceTarget

        devices = DeviceTarget(self.codecs, codec, self.scenario, patience)
        if devices.places:
            return devices
        if self.scenario:
            raise RailnetError(f"no link of {self.scenario} carries {codec.name}")
        return decoder_target(codec, patience)

    def _samples(self, codec: Codec, pinned: Mapping[str, Any]) -> tuple[list[Telegram], Codec]:
        """One sender's sound telegrams, and the codec as it fits them."""
        if self.capture is None:
            if self.filter:
                raise RailnetError("--filter chooses among the telegrams of --from")
            return [], codec
        forced = None if codec.recognisable else codec.name
        records = read_telegrams(self.capture, codecs=self.codecs, codec=forced, filter=self.filter)
        ends = [codec.roles[role] for role in ("source", "destination") if role in codec.roles]
        link = {each.name: pinned[each.name] for each in ends if each.name in pinned}
        found = []
        for record in islice(records, _MAX_READ):
            telegram, fields = record.telegram, record.telegram.fields
            if telegram.codec == codec.name and telegram.valid and link.items() <= fields.items():
                link, codec = {end.name: fields.get(end.name) for end in ends}, record.codec
                found.append(telegram)
        if not found:
            raise RailnetError(f"{self.capture} has no sound {codec.name} telegram to start from")
        samples = distinct(codec, found)
        return samples[:: len(samples) // _MAX_SAMPLES + 1], codec


def _rule(name: str) -> str:
    if (rule := find(name, RULES)) is None:
        raise RailnetError(f"--allow: unknown rule {name!r}; {suggest(name, RULES)}")
    return rule


def _pin(codec: Codec, typed: str, value: Any) -> tuple[str, Any]:
    names = list(field_names(codec.layout))
    if (name := find(typed, names)) is None:
        raise RailnetError(f"{codec.name} has no field {typed!r}; {suggest(typed, names)}")
    problem = ""
    for leaf in _leaves(codec.layout, name.split(".")):
        try:
            return name, leaf.value(leaf.raw(value))
        except ValueError as error:
            problem = str(error)
    raise RailnetError(f"--field {name}: {problem}")


def _leaves(layout: Layer, path: list[str]) -> Iterator[Any]:
    for each in fields_of(layout):
        if each.name == path[0] and isinstance(each, Repeat):
            yield from _leaves(each.item, path[1:] or path)
        elif each.name == path[0] and not isinstance(each, Check):
            yield each


def _fits(shot: FuzzMessage, peer: Peer) -> bool:
    size, checks = len(shot.data), len(list(checks_of(peer.codec.layout)))
    return (
        {*shot.header, *shot.shifts} <= set(peer.header.fields)
        and all(0 <= seal.check < checks for seal in shot.seals)
        and all(
            0 <= slot.offset < slot.offset + slot.size <= size
            and 0 <= slot.shift < slot.shift + slot.bits <= 8 * slot.size
            for slot in shot.header.values()
        )
        and 0 <= shot.pause <= 3600 * SECOND
    )
