"""Build a fuzzer from the user's options."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from railnet.errors import RailnetError, suggest
from railnet.fuzz.carriage import Carriage
from railnet.fuzz.cases import FuzzMessage, checks_of
from railnet.fuzz.cases.generator import field_names, selectors_of
from railnet.fuzz.cases.message import PROBE
from railnet.fuzz.faults import Fault
from railnet.fuzz.fuzzer import Fuzzer
from railnet.fuzz.inquiry import replay_case
from railnet.fuzz.opening import read_opening
from railnet.fuzz.options import FuzzOptions
from railnet.fuzz.oracles import ORACLES, OTHER_RULES, RULES
from railnet.fuzz.peer import fuzz_peer
from railnet.fuzz.results import FuzzResult, SavedCase, SavedCorpus, load
from railnet.fuzz.session import FuzzSession
from railnet.fuzz.summary import would_show
from railnet.fuzz.targets.base import FuzzTarget, default_patience
from railnet.fuzz.targets.carried import CarriedTarget
from railnet.fuzz.targets.function import FunctionTarget, decoder_target
from railnet.text import find
from railnet.units import SECOND
from railnet.validate import compile_filter
from railnet.wire import Codec, Telegram
from railnet.wire.layout import fields_of

DEFAULT_CASES = 2000
MAX_CASES = 10**12


class Fuzzing(FuzzOptions):
    """Runs the fuzzer from Python, with the options of `railnet fuzz`."""

    _stopped: Callable[[], bool] = staticmethod(bool)

    def run(
        self,
        cases: int | range | None = None,
        *,
        progress: Callable[[int], None] = lambda _: None,
        stopped: Callable[[], bool] = bool,
        rerun_command: Callable[[Path], str] = str,
    ) -> FuzzResult:
        """Run 2,000 cases, or as many as `duration` allows. A range of one is that numbered case.

        An interrupted run with the same options and `out` is resumed.
        """
        if cases is None:
            cases = MAX_CASES if self.duration else DEFAULT_CASES
        numbers = range(cases) if isinstance(cases, int) else cases
        self._stopped = stopped
        with self._session() as session:
            result, is_resumed = self._new_result(session, numbers.start), False
            if (path := self.out / "result.json").exists():
                earlier = load(path, FuzzResult)
                is_open = not (earlier.finished or earlier.ended) and earlier.cases < len(numbers)
                is_resumed = is_open and earlier.options == result.options
                result = earlier if is_resumed else result
            corpus = self._corpus(session, is_resumed) if len(numbers) > 1 else None
            fuzzer = Fuzzer(session, result, stopped, rerun_command, corpus)
            fuzzer.run(numbers[result.cases :], progress)
        return result

    def rerun(self, path: Path) -> tuple[Fault | None, list[str], bool]:
        """Replay a saved case. Returns its fault, its telegrams, and whether it would show."""
        saved = load(path, SavedCase)
        with self._session() as session:
            target, codec = session.target, session.peer.codec
            if saved.codec != codec.name:
                raise RailnetError(f"{path} is a case for {saved.codec}, not {self.codec}")
            if (own := target.conditions(self.seed, 1)).scenario:
                # Emulated devices need a scenario, and a case from another target names none.
                saved.start = saved.start if saved.start.scenario else own
                target.start(saved.start)  # The link's settings may differ from the default ones.
            every = chain(saved.messages, saved.opening, *saved.attempts)
            if not (
                all(_fits(each, target.codec or codec) for each in every) and all(saved.attempts)
            ):
                raise RailnetError(f"{path} does not fit {saved.codec} with these settings")
            session.opening = session.opening or saved.opening
            fault = replay_case(session, saved)
            for _ in range(session.enough_tries - 1 if session.is_lossy else 0):
                if not (fault or session.fault):  # A telegram of the case may have been lost.
                    fault = replay_case(session, saved)
            if session.fault and not (fault or saved.attempts or session.history):
                raise RailnetError(f"cannot start on {target.name}: {session.fault.text}")
            shown = saved.messages or (saved.attempts or [[]])[0]
            session.check_hearing()
            return fault, [each.what for each in shown], would_show(session, saved.fault.oracle)

    def _new_result(self, session: FuzzSession, first: int) -> FuzzResult:
        codec, name, pinned = session.peer.codec, session.target.name, session.options.fields
        depends_on = (
            *(name, first, self.seed, self.scenario, self.command, self.wait, self.probe),
            *(self.accepted, sorted(self.allow), pinned, list(field_names(codec.layout))),
            [each.payload for each in session.samples],
            codec.parameters.public,
            *(each.data for each in session.opening),
        )
        forms = selectors_of(codec, pinned)
        possible = {
            f.name
            for each in forms.values()
            for form in each
            for f in fields_of(codec.layout, form)
        }
        return FuzzResult(
            options=_digest(depends_on),
            codec=codec.name,
            target=name,
            seed=self.seed,
            messages=dict.fromkeys(forms, 0),
            fields={n: 0 for n in field_names(codec.layout) if n.partition(".")[0] in possible},
        )

    def _corpus(self, session: FuzzSession, is_resumed: bool) -> SavedCorpus:
        """What an earlier run in `out` has learnt of the same kind of target, or else nothing."""
        codec, target = session.peer.codec, session.target
        fields = [(each.name, each.fixed_size) for each in codec.fields()]
        name = "" if target.remote else target.name  # A program may get another port each time.
        options = _digest(
            (name, codec.name, fields, codec.parameters.public, session.options.fields)
        )
        path = self.out / "corpus.json"
        if not path.exists() or (corpus := load(path, SavedCorpus)).options != options:
            return SavedCorpus(options=options)
        steps = (each for learning in corpus.receivers.values() for each in learning.steps)
        every = chain(*corpus.failures, *((each.message, each.valid or PROBE) for each in steps))
        if not target.virtual and not all(_fits(each, codec) for each in every):
            raise RailnetError(f"{path} does not fit {codec.name}; remove it to start anew")
        for learning in () if is_resumed else corpus.receivers.values():
            # The target may have changed, so each sweep goes round once more from where it was.
            learning.sweeps = {name: (sum(at), 0) for name, at in learning.sweeps.items()}
        return corpus

    @contextmanager
    def _session(self) -> Iterator[FuzzSession]:
        codec = self.codecs[self.codec]
        carriage = Carriage.of(self, codec)
        pinned = carriage.pinned
        samples: list[Telegram] = []
        if self.capture is not None:
            samples, codec = carriage.read_samples(self.capture, self.filter)
        elif self.filter:
            raise RailnetError("--filter needs --from, the capture to choose telegrams from")
        probe = self.probe and codec.message_named(self.probe)
        opening, closing_count = carriage.opening()
        if self.opening is not None:
            opening[closing_count:] = read_opening(Path(self.opening), self.codecs, codec, pinned)
        allow = list(map(_rule, self.allow))
        with closing(self._target(codec, carriage)) as target:
            allow += ["bad-length"] * target.is_stream
            checked = replace(self, fields=pinned, probe=probe or carriage.probe, allow=allow)
            session = FuzzSession(target, fuzz_peer(codec), checked)
            session.samples, session.opening, session.closing = samples, opening, closing_count
            session.capture_faults = carriage.capture_faults
            if isinstance(target, CarriedTarget):
                target.on_link_telegram = session.log_carrier
                target.answers_probes = bool(checked.probe) or carriage.end is None
            if self.accepted:
                forced = None if codec.recognisable else codec.name
                condition = compile_filter(self.accepted, self.codecs, forced)
                session.is_acceptance = condition.accepts_payload
            self.out.mkdir(parents=True, exist_ok=True)
            yield session

    def _line(self, codec: Codec) -> FuzzTarget:
        """The target at `to` or `listen`."""
        from railnet.fuzz.targets.equipment import EquipmentTarget

        return EquipmentTarget(
            self.url or "",
            allow_remote=self.allow_remote,
            run=self.command,
            log=self.out / "target.log",
            codec=codec,
            listen=self.listen is not None,
            patience=self.patience,
            stopped=self._stopped,
            tell=self.tell,
        )

    def _target(self, codec: Codec, carriage: Carriage) -> FuzzTarget:
        targets = self.to, self.listen, self.receiver, self.scenario
        if sum(each is not None for each in targets) > 1:
            raise RailnetError("give one target: --to, --listen, --call or --scenario")
        if self.command and not self.url:
            raise RailnetError(
                "--run needs --to, the address at which that program listens, or --listen"
            )
        if carrier := carriage.carrier:
            started = carriage.end.started if carriage.end else ""
            line = self._line(carrier)
            return CarriedTarget(line, carrier, carriage.addresses, self.patience, codec, started)
        if self.url is not None:
            return self._line(codec)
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


def _digest(values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _rule(name: str) -> str:
    known = [*RULES, *OTHER_RULES, *ORACLES]
    if (rule := find(name, known)) is None:
        raise RailnetError(f"--allow: unknown rule {name!r}; {suggest(name, known)}")
    return rule


def _fits(message: FuzzMessage, codec: Codec) -> bool:
    """Whether a saved telegram, which may have been edited, can be sent with this codec."""
    size, checks = len(message.data), list(checks_of(codec.layout))
    return (
        {*message.header, *message.shifts} <= set(codec.header)
        and all(
            0 <= seal.check < len(checks) and len(seal.inputs) == len(checks[seal.check].inputs)
            for seal in message.seals
        )
        and all(
            0 <= slot.offset < slot.offset + slot.size <= size
            and 0 <= slot.shift < slot.shift + slot.bits <= 8 * slot.size
            for slot in (*message.header.values(), *(each.slot for each in message.takes))
        )
        and all(each.back >= 0 for each in message.takes)
        and 0 <= message.pause <= 3600 * SECOND
    )
