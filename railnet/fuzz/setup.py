"""Build a fuzzer from the user's options."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from railnet.errors import RailnetError, suggest
from railnet.fuzz.cases import FuzzMessage, checks_of
from railnet.fuzz.cases.generator import field_names
from railnet.fuzz.faults import Fault
from railnet.fuzz.fuzzer import Fuzzer
from railnet.fuzz.options import FuzzOptions
from railnet.fuzz.oracles import ORACLES, RULES
from railnet.fuzz.peer import fuzz_peer
from railnet.fuzz.results import FuzzResult, SavedCase, load
from railnet.fuzz.samples import read_samples
from railnet.fuzz.session import FuzzSession
from railnet.fuzz.targets.base import FuzzTarget, default_patience
from railnet.fuzz.targets.function import FunctionTarget, decoder_target
from railnet.text import find
from railnet.units import SECOND
from railnet.validate import compile_filter
from railnet.wire import Codec, Telegram
from railnet.wire.layout import Check, Layer, Repeat, fields_of


class Fuzzing(FuzzOptions):
    """Runs the fuzzer from Python, with the options of `railnet fuzz`."""

    def run(
        self,
        cases: int | range = 2000,
        *,
        progress: Callable[[int], None] = lambda _: None,
        stopped: Callable[[], bool] = bool,
        rerun_command: Callable[[Path], str] = str,
    ) -> FuzzResult:
        """Run the cases. An interrupted run with the same options and `out` is resumed."""
        numbers = range(cases) if isinstance(cases, int) else cases
        with self._session() as session:
            result = self._new_result(session, numbers.start)
            if (path := self.out / "result.json").exists():
                earlier = load(path, FuzzResult)
                is_open = not (earlier.finished or earlier.ended) and earlier.cases < len(numbers)
                result = earlier if is_open and earlier.options == result.options else result
            Fuzzer(session, result, stopped, rerun_command).run(numbers[result.cases :], progress)
        return result

    def rerun(self, path: Path) -> tuple[Fault | None, list[str], bool]:
        """Replay a saved case. Returns its fault, its telegrams, and whether a hang would show."""
        saved = load(path, SavedCase)
        with self._session() as session:
            target, start, codec = session.target, saved.start, session.peer.codec
            if saved.codec != codec.name:
                raise RailnetError(f"{path} is a case for {saved.codec}, not {self.codec}")
            if (own := target.conditions(self.seed, 1)).scenario:
                # Emulated devices need a scenario, and a case from another target names none.
                start = start if start.scenario else own
                target.start(start)  # The link's settings may differ from the default ones.
            if not all(_fits(each, target.codec or codec) for each in saved.messages):
                raise RailnetError(f"{path} does not fit {saved.codec} with these settings")
            fault = session.replay(start, saved.messages)
            if session.fault and not fault:
                raise RailnetError(f"cannot start on {target.name}: {session.fault.text}")
            oracles, _ = session.active_oracles()
            return fault, [each.what for each in saved.messages], "hang" in oracles

    def _new_result(self, session: FuzzSession, first: int) -> FuzzResult:
        codec, name, pinned = session.peer.codec, session.target.name, session.options.fields
        depends_on = (
            *(name, first, self.seed, self.scenario, self.command, self.wait, self.probe),
            *(self.accepted, sorted(self.allow), pinned, list(field_names(codec.layout))),
            [each.payload for each in session.samples],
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
    def _session(self) -> Iterator[FuzzSession]:
        codec = self.codecs[self.codec]
        pinned = dict(_pin(codec, name, value) for name, value in self.fields.items())
        samples: list[Telegram] = []
        if self.capture is not None:
            samples, codec = read_samples(self.capture, self.codecs, codec, self.filter, pinned)
        elif self.filter:
            raise RailnetError("--filter needs --from, the capture to choose telegrams from")
        probe = self.probe and codec.message_named(self.probe)
        checked = replace(self, fields=pinned, probe=probe, allow=list(map(_rule, self.allow)))
        with closing(self._target(codec)) as target:
            session = FuzzSession(target, fuzz_peer(codec), checked)
            session.samples = samples
            if self.accepted:
                forced = None if codec.recognisable else codec.name
                condition = compile_filter(self.accepted, self.codecs, forced)
                session.is_acceptance = condition.accepts_payload
            self.out.mkdir(parents=True, exist_ok=True)
            yield session

    def _target(self, codec: Codec) -> FuzzTarget:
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
        patience = self.patience or default_patience(codec.duration("timeout"))
        if self.receiver is not None:
            return FunctionTarget(self.receiver, patience)
        from railnet.fuzz.targets.devices import DeviceTarget

        devices = DeviceTarget(self.codecs, codec, self.scenario, patience)
        if devices.directions:
            return devices
        devices.close()
        if self.scenario:
            raise RailnetError(f"no link of {self.scenario} carries {codec.name}")
        return decoder_target(codec, patience)


def _rule(name: str) -> str:
    known = [*RULES, *ORACLES]
    if (rule := find(name, known)) is None:
        raise RailnetError(f"--allow: unknown rule {name!r}; {suggest(name, known)}")
    return rule


def _pin(codec: Codec, typed: str, value: Any) -> tuple[str, Any]:
    """Check one `--field`, and return its name and value as the decoder would give them."""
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


def _fits(message: FuzzMessage, codec: Codec) -> bool:
    """Whether a saved telegram, which may have been edited, can be sent with this codec."""
    size, checks = len(message.data), len(list(checks_of(codec.layout)))
    return (
        {*message.header, *message.shifts} <= set(codec.header)
        and all(0 <= seal.check < checks for seal in message.seals)
        and all(
            0 <= slot.offset < slot.offset + slot.size <= size
            and 0 <= slot.shift < slot.shift + slot.bits <= 8 * slot.size
            for slot in message.header.values()
        )
        and 0 <= message.pause <= 3600 * SECOND
    )
