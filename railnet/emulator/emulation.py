"""One run of a scenario. It reads no clock: the caller gives it the time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from railnet.channel import parse_impairment
from railnet.emulator.assembly import check_names, install_equipment, lay_links
from railnet.emulator.equipment import Breach, Site
from railnet.emulator.link import LinkControl
from railnet.emulator.network import Network
from railnet.emulator.scenario import Scenario
from railnet.emulator.script import Expectation, Step, placed
from railnet.emulator.signals import NOT_PASSED_AT_STOP, SignalWatch
from railnet.emulator.subjects import Subject, Subjects
from railnet.emulator.train import STEP
from railnet.emulator.world import World
from railnet.errors import RailnetError
from railnet.signalling import Event
from railnet.units import SECOND
from railnet.wire import Codecs

KEPT_VIOLATIONS = 100
COLLISION = "no-collision"
_RESTORATION_PAUSE = 2 * SECOND


class Emulation:
    """One run of a scenario, which the caller moves on with `advance`."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int | None = None,
        impair: str = "",
        codecs: Codecs | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        """`impair` applies to every link; `settings` override the scenario's own `set`."""
        spec, top = scenario.spec, scenario.top
        self.scenario = scenario
        self.seed = spec.seed if seed is None else seed
        self.network = Network(self._watch)
        self.violations: list[Event] = []
        self.violation_count = 0
        self.interrupted = False
        self.steps = 0
        self._breached: set[tuple[str, str]] = set()
        self._tested: set[str] = set()
        self._signals = SignalWatch()
        self._scripted = True

        check_names(scenario)
        self.world = World(spec.tracks, spec.trains, top, self.network.tell)
        site = Site(self.world, self.seed)
        self.equipment = site.equipment
        install_equipment(scenario, site)
        overlay = parse_impairment(impair)
        self.links = lay_links(scenario, site, codecs or Codecs(), settings or {}, overlay)
        self.ways = [way for link in self.links.values() for way in link.ways]
        for each in self.equipment.values():
            each.commission()
        self.network.attach(self.equipment.values(), self.links.values())

        self.subjects = Subjects({**self.equipment, **self.world.trains, **self._link_controls()})
        self.timeline = [
            Step.build(step, self.subjects, top / "timeline" / index)
            for index, step in enumerate(spec.timeline)
        ]
        self.expectations = [
            Expectation(each, self.subjects, top / "expect" / index)
            for index, each in enumerate(spec.expect)
        ]
        with placed(top / "until"):
            self._until = None if spec.until is None else self.subjects.condition(spec.until)
        self._plan()

    def _link_controls(self) -> dict[str, Subject]:
        groups = {name: link.ways for name, link in self.links.items()}
        groups |= {way.name: [way] for way in self.ways}
        network = self.network
        return {n: LinkControl(n, w, network.schedule, network.tell) for n, w in groups.items()}

    def _plan(self) -> None:
        schedule = self.network.schedule
        schedule(0, self._start)
        for step in self.timeline:
            if step.condition is None:
                schedule((step.spec.at or 0) + step.spec.after, partial(self._perform, step))
        self._waiting = [step for step in self.timeline if step.condition is not None]
        for each in self.expectations:
            if each.spec.at is not None:
                schedule(each.spec.at, lambda _: self._watch())
        if self.scenario.spec.restore_from is not None:
            schedule(self.scenario.spec.restore_from, self._restore)
        # Scheduled twice, so that all other work due at the last instant runs first.
        schedule(self.scenario.spec.duration, lambda now: schedule(now, lambda _: self.finish()))

    @property
    def now(self) -> int:
        return self.network.now

    @property
    def finished(self) -> bool:
        return self.network.stopped

    @property
    def invariants(self) -> list[str]:
        names = [name for each in self.equipment.values() for name in each.invariants]
        if self._signals.tested:
            names.append(NOT_PASSED_AT_STOP)
        if self.world.trains:
            names.append(COLLISION)
        return list(dict.fromkeys(names))

    @property
    def put_to_test(self) -> dict[str, bool | None]:
        """For each invariant, whether anything has happened that could have broken it.

        None when its equipment does not say.
        """
        equipment = self.equipment.values()
        tested = self._tested.union(*(each.tested for each in equipment))
        if self._signals.tested:
            tested.add(NOT_PASSED_AT_STOP)
        unknown = {name for each in equipment if not each.reports_tests for name in each.invariants}
        unknown -= tested
        return {name: None if name in unknown else name in tested for name in self.invariants}

    @property
    def slow_links(self) -> dict[str, str]:
        """For each link that fails because its round trip is too long, a sentence that says so."""
        problems = ((name, link.round_trip.problem) for name, link in self.links.items())
        return {name: problem for name, problem in problems if problem}

    @property
    def passed(self) -> bool:
        met = all(each.met for each in self.expectations)
        return self.finished and met and not self.violation_count and not self.interrupted

    def advance(self, until: int) -> None:
        """Do all that is due up to this time, in nanoseconds from the start."""
        self.network.run_until(until)

    def command(self, text: str) -> None:
        """Press a button or inject a fault now, as a timeline's `do` would."""
        self._carry_out([self.subjects.command(text)], self.now)

    def forget_tests(self) -> None:
        """From now on `put_to_test` tells only of what is still to happen."""
        self._signals.tested = False
        for tested in (self._tested, *(each.tested for each in self.equipment.values())):
            tested.clear()

    def restoration(self) -> list[str]:
        """The commands that careful operators would give now; see `Equipment.restoration`."""
        return [command for each in self.equipment.values() for command in each.restoration()]

    def drop_timeline(self) -> None:
        """Leave out the steps that are still to come."""
        self._scripted = False

    def state(self) -> dict[str, dict[str, Any]]:
        subjects: dict[str, Subject] = {**self.subjects.by_name, **self.world.trains}
        return {name: subject.state() for name, subject in subjects.items()}

    def finish(self, *, interrupted: bool = False) -> None:
        """Decide the expectations that are open; an interrupted run leaves them undecided."""
        if self.finished:
            return
        self.network.stopped, self.interrupted = True, interrupted
        self.subjects.changed()
        if not interrupted:
            for each in self.expectations:
                each.finish(self.now)
        for train in self.world.present:
            train.tell(self.now, f"is at {train.front:.0f} m", kind="position")

    def _start(self, now: int) -> None:
        self.world.admit(now)
        self._survey(now)

    def _step(self, now: int) -> None:
        for each in self.equipment.values():
            each.command_trains(now)
        self.world.move(now)
        self.world.admit(now)
        self._survey(now)

    def _survey(self, now: int) -> None:
        equipment = self.equipment.values()
        for each in equipment:
            each.sense(now)
        self.world.dismiss()
        for each in equipment:
            self.network.collect(each)
        for observer in self.network.observers:
            observer.step(now)
        self.steps += 1
        self._judge(now)
        self._watch()
        if self._until is not None and self._until():
            self.finish()
        self.network.schedule(now + STEP, self._step)

    def _breaches(self, now: int) -> Iterator[Breach]:
        for each in self.equipment.values():
            found = each.check(now)
            if not hasattr(found, "__iter__"):
                raise RailnetError(f"{type(each).__name__}.check must yield each Breach")
            yield from found
        present = self.world.present
        yield from self._signals.check(present, now)
        if len(present) > 1 and COLLISION not in self._tested:
            lines = {train.track.line for train in present}
            if len(lines) < len(present):
                self._tested.add(COLLISION)
        for one, other in self.world.collisions():
            text = f"{one.name} and {other.name} collide near {one.front:.0f} m"
            yield Breach(COLLISION, f"{one.name} {other.name}", text)

    def _judge(self, now: int) -> None:
        """A breach that lasts is one violation."""
        breaches = {(each.invariant, each.subject): each for each in self._breaches(now)}
        for key, breach in breaches.items():
            if key not in self._breached:
                event = Event(now, "invariant", "violation", breach.text, {"invariant": key[0]})
                self.violation_count += 1
                self._tested.add(breach.invariant)
                if len(self.violations) < KEPT_VIOLATIONS:
                    self.violations.append(event)
                self.network.tell(event)
        self._breached = set(breaches)

    def _watch(self) -> None:
        """After each step and each device event, so that a state shorter than a step is seen."""
        now = self.now
        self.subjects.changed()
        for each in self.expectations:
            if each.met is None:
                each.watch(now)
        for step in [step for step in self._waiting if step.is_triggered(now)]:
            if step.spec.whenever is None:
                self._waiting.remove(step)
            self.network.schedule(now + step.spec.after, partial(self._perform, step))

    def _perform(self, step: Step, now: int) -> None:
        if not self._scripted:
            return
        step.has_happened = True
        for observer in self.network.observers:
            observer.scripted(step.spec, now)
        if step.spec.say:
            self.network.tell(Event(now, "scenario", "say", step.spec.say))
        self._carry_out(step.commands, now)

    def _restore(self, now: int) -> None:
        for command in self.restoration():
            self.network.tell(Event(now, "scenario", "restoration", f"restoration: {command}"))
            self.command(command)
        self.network.schedule(now + _RESTORATION_PAUSE, self._restore)

    def _carry_out(self, commands: Iterable[Callable[[int], Any]], now: int) -> None:
        for command in commands:
            command(now)
            self.world.admit(now)
            for each in self.equipment.values():
                self.network.collect(each)
        self._watch()
