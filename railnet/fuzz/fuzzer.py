"""Runs cases against a target, and confirms, shrinks and saves what fails."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msgspec import structs

from railnet.errors import RailnetError
from railnet.fuzz.bench import Bench, Sight
from railnet.fuzz.cases import FuzzMessage, Generator
from railnet.fuzz.faults import Fault
from railnet.fuzz.record import Failure, FuzzResult, SavedCase, save, write_capture
from railnet.fuzz.shrink import shrink
from railnet.fuzz.targets.base import Life
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Telegram

_BATCH = 32
"""Cases between two looks at a target that is not waited for."""
_MAX_REPLAYED = 20_000
_SHRINK_SECONDS = 60
_STEPWISE = 12
"""Up to this many telegrams are replayed one by one, with a look at the target after each."""


@dataclass
class Plan:
    out: Path
    samples: Sequence[Telegram] = ()
    pinned: Mapping[str, Any] = field(default_factory=dict)
    wait: bool = True
    rate: float | None = None
    give_up: int = 20
    rerun_command: Callable[[Path], str] = str
    progress: Callable[[int], None] = lambda _: None
    stopped: Callable[[], bool] = bool


class Fuzzer:
    def __init__(self, bench: Bench, plan: Plan, result: FuzzResult) -> None:
        self._bench, self._plan, self.result = bench, plan, result
        self._target = bench.target
        self._life = Life()
        self._generators: dict[Life, Generator] = {}
        self._born = self._healthy = 0
        """The first case of this life, and the first whose outcome is not yet known."""
        self._last_sign = (0, 0)
        self._outages = 0
        self._kinds, self._outcomes = Counter(result.kinds), Counter(result.outcomes)
        self._messages, self._fields = Counter(result.messages), Counter(result.fields)
        self._telegrams, self._seconds = result.telegrams, result.seconds

    def _begin(self, life: Life) -> None:
        """Leaves `bench.fault` set if the target fails before any case."""
        first, self._life = self._bench.sight is None, life
        self._bench.begin(life, self._generator)
        fault = self._bench.fault
        if first and fault and self._target.remote and self._bench.sight == Sight.NOTHING:
            raise RailnetError(f"cannot start on {self._target.name}: {fault.text}")
        self._last_sign = self._bench.signs, self._target.now()

    def _generator(self) -> Generator:
        key = structs.replace(self._life, wrap=False)
        if key not in self._generators:
            peer, plan = self._bench.peer, self._plan
            samples = plan.samples or self._target.samples
            made = Generator(peer.codec, peer.header, self.result.seed, samples, plan.pinned)
            self._generators = {key: made}
        return self._generators[key]

    @property
    def _floods(self) -> bool:
        return self._target.remote and (not self._plan.wait or self._bench.sight == Sight.NOTHING)

    # Fuzzing

    def run(self, numbers: range) -> None:
        result, target, plan = self.result, self._target, self._plan
        self._started, saved = time.monotonic(), time.monotonic()
        round_ = None
        try:
            for count, number in enumerate(numbers):
                if round_ != number // target.round and (round_ is None or target.restartable):
                    round_ = number // target.round
                    self._new_life(target.life(result.seed, round_), number)
                if result.ended or plan.stopped():
                    return
                self._case(
                    number, is_last=number == numbers[-1] or (number + 1) % target.round == 0
                )
                result.cases += 1
                if plan.rate:
                    due = self._started + (count + 1) / plan.rate - time.monotonic()
                    target.wait(max(int(due * SECOND), 0) * target.remote)
                if not count % _BATCH or not self._floods:
                    plan.progress(result.cases)
                    if time.monotonic() - saved > 5:
                        saved = time.monotonic()
                        self.save()
            result.finished = not result.ended
        finally:
            self.save()

    def _new_life(self, life: Life, number: int) -> None:
        self._begin(life)
        self._born = self._healthy = number
        if self._bench.fault:
            self._failed(self._bench.fault, number - 1)

    def _case(self, number: int, *, is_last: bool) -> None:
        bench = self._bench
        case = bench.generator.case(number)
        self._kinds[case.kind] += 1
        self._messages[case.message] += 1
        for name in case.fields:
            self._fields[name] += 1
        bench.judging = not self._floods
        if bench.judging:
            bench.play(case.shots)
        else:
            bench.flood(case.shots)
            if not number % _BATCH:
                self._glance(number)
        if is_last:
            self._target.wait(20 * MILLISECOND * self._floods)
            bench.ensure_alive()
        if bench.fault:
            self._failed(bench.fault, number)
        elif bench.judging:
            self._healthy = max(number - 1, self._born)

    def _glance(self, number: int) -> None:
        bench, target = self._bench, self._target
        target.wait(0)
        target.check()
        bench.look_again()
        if bench.signs > self._last_sign[0] or bench.sight == Sight.NOTHING:
            self._last_sign = bench.signs, target.now()
            # What is still in the target's queue may yet bring it down.
            self._healthy = max(number - _MAX_REPLAYED // 10, self._born)
        elif target.now() - self._last_sign[1] > bench.manner.patience or bench.peer.starting:
            bench.ensure_alive()

    # Failures

    def _failed(self, fault: Fault, number: int) -> None:
        result, bench, life = self.result, self._bench, self._life
        known = next((each for each in result.failures if each.fault.key == fault.key), None)
        if known:
            known.hits += 1
        else:
            self._investigate(fault, number)
        is_outage = fault.oracle in ("hang", "liveness", "crash")
        self._outages += is_outage and (self._target.remote or fault.oracle == "hang")
        if known and not is_outage:
            bench.fault = None
            bench.ensure_alive()
            if not bench.fault:
                return
        if self._outages >= self._plan.give_up:
            result.ended = f"the target went down {self._outages} times; see --give-up"
            return
        self._begin(structs.replace(life, wrap=False))
        self._born = self._healthy = number + 1
        if bench.fault:
            result.ended = "the target did not come back"
            if self._target.remote and not self._target.restartable:
                result.ended += "; with --run it would be restarted"

    def _sent(self, first: int, last: int) -> list[FuzzMessage]:
        """The telegrams of these cases."""
        generator = self._bench.generator
        usual = generator.usual(self._bench.manner.probe)
        shots: list[FuzzMessage] = []
        for number in range(max(first, last - _MAX_REPLAYED), last + 1):
            shots += [usual] * bool(shots) + generator.case(number).shots
        return shots

    def _investigate(self, fault: Fault, number: int) -> None:
        bench, life = self._bench, self._life
        counts, sent = bench.counts.copy(), bench.sent
        starts = {max(each, self._born) for each in (number, self._healthy, self._born)}
        firsts = sorted(starts, reverse=True)
        # Ever more of what was sent before the fault, each made only if the last was not enough.
        tries = (self._sent(first, number) for first in ([] if self._is_gone(life) else firsts))
        shots = next((each for each in tries if self._fails(life, each, fault)), None)
        confirmed = shots is not None
        if shots is None:
            shots = self._sent(firsts[:2][-1], number)
        else:
            end = time.monotonic() + _SHRINK_SECONDS
            shots = shrink(
                shots,
                lambda fewer: self._fails(life, fewer, fault),
                lambda: time.monotonic() < end and not self._plan.stopped(),
            )
            bench.record()
            again = self.trial(life, shots)
            fault = again if again and again.key == fault.key else fault
        self._keep(Failure(fault, max(number, 0), confirmed=confirmed), life, shots)
        bench.counts, self._telegrams = counts, self._telegrams - (bench.sent - sent)

    def _is_gone(self, life: Life) -> bool:
        if self._target.restartable:
            return False
        self._begin(life)
        return self._bench.fault is not None

    def _fails(self, life: Life, shots: list[FuzzMessage], fault: Fault) -> bool:
        found = self.trial(life, shots)
        return found is not None and found.key == fault.key

    def trial(self, life: Life, shots: list[FuzzMessage]) -> Fault | None:
        """What these telegrams alone do to a fresh target."""
        bench = self._bench
        bench.judging = True
        self._begin(life)
        if bench.fault:
            # A target that stays down proves nothing about these telegrams.
            return bench.fault if self._target.restartable and not shots else None
        if len(shots) <= _STEPWISE:
            bench.play(shots, stepwise=True)
        else:
            for start in range(0, len(shots), _STEPWISE):
                if not bench.fault:
                    self._play_on(shots[start : start + _STEPWISE])
        self._target.wait(50 * MILLISECOND * (bench.sight == Sight.NOTHING and self._target.remote))
        bench.ensure_alive()
        return bench.fault

    def _play_on(self, shots: list[FuzzMessage]) -> None:
        """Part of a long trial, in haste but without overrunning the target."""
        for shot in shots:
            if shot.pause and not self._floods and self._target.virtual | self._target.remote:
                self._target.wait(shot.pause)
            self._bench.send(shot)
        self._target.wait(MILLISECOND * self._target.remote)

    def _keep(self, failure: Failure, life: Life, shots: list[FuzzMessage]) -> None:
        bench, folder = self._bench, self._plan.out / "failures"
        stem = f"seed{self.result.seed}-case{failure.case}-{failure.fault.oracle}"
        capture, saved = folder / f"{stem}.pcapng", folder / f"{stem}.json"
        folder.mkdir(parents=True, exist_ok=True)
        codec = bench.peer.codec.name
        save(saved, SavedCase(codec=codec, fault=failure.fault, life=life, shots=shots))
        log, bench.log = bench.log or bench.rehearse(shots), None
        write_capture(capture, log, self._target.flows)
        failure.telegrams = [shot.what for shot in shots[:1000]]
        failure.capture, failure.command = str(capture), self._plan.rerun_command(saved)
        self.result.failures.append(failure)

    def save(self) -> None:
        result, bench = self.result, self._bench
        result.kinds, result.messages = dict(self._kinds.most_common()), dict(self._messages)
        result.fields, result.outcomes = dict(self._fields), dict(self._outcomes + bench.counts)
        result.states = sorted({*result.states, *self._target.states})
        result.telegrams = self._telegrams + bench.sent
        result.seconds = round(self._seconds + time.monotonic() - self._started, 3)
        if bench.sight is not None:
            result.oracles, result.notes = bench.abilities(floods=self._floods)
        save(self._plan.out / "result.json", result)
