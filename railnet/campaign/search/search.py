"""Runs a scenario with random faults, judges the run, and shrinks a failure."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil

import msgspec

from railnet.campaign.search.faults import FaultChooser, RandomFault, timeout_of
from railnet.campaign.search.reference import ReferenceRun, RunWatch
from railnet.campaign.search.variant import FaultPlan, VariantWriter, subject_of
from railnet.emulator import Emulation, Scenario
from railnet.emulator.driver import rooms_ahead
from railnet.emulator.equipment import Equipment
from railnet.emulator.train import Train
from railnet.shrink import shrink
from railnet.units import SECOND, format_duration
from railnet.wire import Codecs

STUCK = "trains-get-through"
CRASH = "no-exception"
_PATIENCE = 60 * SECOND
"""How much longer than in the reference run all trains may stand, once the links have healed."""
_SPARE_TIME = 600 * SECOND


class SearchOutcome(msgspec.Struct):
    """What a run with random faults adds to its outcome."""

    injected: dict[str, int] = {}
    """The number of faults of each kind."""
    put_to_test: dict[str, bool | None] = {}
    """From the first fault on."""
    without_faults: str = ""
    """Why the scenario fails as it is written."""
    not_judged: str = ""
    """Why it is not known whether the trains get through."""
    broken: str = ""
    """An invariant's name, STUCK or CRASH."""
    problem: str = ""
    faults: list[str] = []
    """The fewest that cause the failure."""
    own_faults: list[str] = []
    """The scenario's faults of equipment, if the failure needs them too."""
    scenario: str = ""
    """The text of a file that fails."""


@dataclass
class _Verdict:
    emulation: Emulation
    broken: str = ""
    problem: str = ""
    not_judged: str = ""
    stuck: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


def first_problem(emulation: Emulation) -> str:
    problems = [f"{each.data['invariant']}: {each.text}" for each in emulation.violations]
    problems += [f"not met: {each.text}" for each in emulation.expectations if not each.met]
    return problems[0] if problems else ""


class FaultSearch:
    """Tries random faults on one scenario, which it first runs as it is written."""

    def __init__(self, emulation: Emulation, settings: Mapping[str, str], codecs: Codecs) -> None:
        reference = self._reference = ReferenceRun(emulation)
        self.slow_links = emulation.slow_links
        """Those of the reference run. A link that a random delay makes slow is no news."""
        self._codecs = codecs
        self._writer = VariantWriter(reference, settings, codecs)
        timeout = max(map(timeout_of, emulation.links.values()), default=0)
        self._recovery = 2 * timeout + 4 * SECOND
        self._patience = _PATIENCE + 10 * timeout + reference.longest_standstill
        self._orders = Counter(
            subject_of(emulation, command)
            for _, step in reference.performed
            if step.whenever is None
            for command in self._writer.commands(step, "train")
        )
        self._worked_by_script = [
            name
            for step in emulation.scenario.spec.timeline
            for command in self._writer.commands(step, "button", "checked")
            if (name := subject_of(emulation, command)) in emulation.equipment
            and type(emulation.equipment[name]).restoration is Equipment.restoration
        ]
        """Devices for which nobody repeats a press that a fault has spoiled."""

    def attempt(self, seed: int) -> tuple[Emulation, SearchOutcome]:
        """The run with this seed's faults, and what was found."""
        reference = self._reference.emulation
        outcome = SearchOutcome(without_faults=first_problem(reference))
        if reference.violation_count:
            return reference, outcome
        faults = FaultChooser(self._reference, seed).choose()
        # In every third run the operators do not wait, so that faults also hit the restoration.
        plan = FaultPlan.around(faults, restores_early=seed % 3 == 0)
        verdict = self._run(plan)
        outcome.injected = dict(Counter(str(fault.kind) for fault in plan.faults))
        outcome.put_to_test = verdict.emulation.put_to_test
        outcome.not_judged = verdict.not_judged
        if verdict.broken:
            self._explain(plan, verdict, outcome)
        return verdict.emulation, outcome

    def _explain(self, plan: FaultPlan, verdict: _Verdict, outcome: SearchOutcome) -> None:
        def fails(trial: FaultPlan) -> bool:
            nonlocal plan, verdict
            result = self._run(trial)
            if result.broken != verdict.broken:
                return False
            plan, verdict = trial, result
            return True

        def fails_with(faults: list[RandomFault]) -> bool:
            return fails(replace(plan, faults=faults))

        needs_damage = verdict.damage and not fails(replace(plan, with_damage=False))
        if needs_damage and verdict.broken == STUCK:
            outcome.not_judged = "the scenario's own faults of equipment may hold the trains"
            return
        if len(shrink(list(plan.faults), fails_with, lambda: True)) == 1:
            fails_with([])
        outcome.broken, outcome.problem = verdict.broken, verdict.problem
        outcome.faults, outcome.own_faults = [str(each) for each in plan.faults], verdict.damage
        duration = ceil(verdict.emulation.now / SECOND) * SECOND
        outcome.scenario = self._writer.text(plan, duration or SECOND, verdict.stuck)

    def _run(self, plan: FaultPlan) -> _Verdict:
        reference = self._reference
        limit = plan.heals + 3 * reference.emulation.now + self._patience + _SPARE_TIME
        scenario = Scenario.parse(self._writer.text(plan, limit), "the scenario with faults")
        watch = RunWatch(emulation := Emulation(scenario, codecs=self._codecs))
        verdict = _Verdict(emulation)
        try:
            emulation.advance(plan.begins - 1)
            emulation.forget_tests()
            self._run_to_end(watch, plan)
        except Exception as error:  # A device that crashes has failed, and the user needs the file.
            verdict.broken, verdict.problem = CRASH, f"{type(error).__name__}: {error}"
        else:
            if emulation.violations:
                first = emulation.violations[0]
                verdict.broken, verdict.problem = first.data["invariant"], first.text
            else:
                self._judge_trains(watch, plan, verdict)
        done = (command for _, step in watch.performed for command in step.commands)
        verdict.damage = [each for each in dict.fromkeys(done) if self._writer.is_damage(each)]
        return verdict

    def _run_to_end(self, watch: RunWatch, plan: FaultPlan) -> None:
        emulation = watch.emulation
        earliest = max(plan.heals + self._recovery, self._reference.last_movement)
        while not (emulation.finished or emulation.violations):
            emulation.advance((emulation.now // SECOND + 1) * SECOND)
            if emulation.now >= earliest:
                standing = emulation.now - max(watch.last_movement, earliest)
                if standing > self._patience or not self._not_through(watch):
                    return

    def _not_through(self, watch: RunWatch) -> list[Train]:
        """The trains that have not arrived, or still wait for an order from the timeline."""
        emulation = watch.emulation
        given = Counter(
            subject_of(emulation, command)
            for _, step in watch.performed
            for command in step.commands
        )
        trains = (emulation.world.trains[name] for name in self._reference.arriving)
        return [
            train
            for train in trains
            if not train.arrived_at
            or (train.present and given[train.name] < self._orders[train.name])
        ]

    def _judge_trains(self, watch: RunWatch, plan: FaultPlan, verdict: _Verdict) -> None:
        emulation = watch.emulation
        excuses = {train: _excuse(emulation, train) for train in self._not_through(watch)}
        stuck = [train for train, excuse in excuses.items() if not excuse]
        if stuck and self._worked_by_script:
            device = self._worked_by_script[0]
            verdict.not_judged = f"only the timeline works {device}, which has no restoration"
        elif stuck:
            waited = format_duration(emulation.now - plan.heals)
            verdict.broken, verdict.stuck = STUCK, [train.name for train in stuck]
            verdict.problem = (
                f"{stuck[0].name} still stands at {stuck[0].front:.0f} m, "
                f"{waited} after the links healed, despite restoration"
            )
        elif excuses:
            verdict.not_judged = min(f"{train.name} {why}" for train, why in excuses.items())
        elif not self._reference.arriving:
            verdict.not_judged = "no train arrives even without faults"


def _excuse(emulation: Emulation, train: Train) -> str:
    """Why a train has not got through, if the signalling may not be the cause."""
    if train.held or train.arrived_at:
        return "waits for a step of the timeline that did not happen"
    if not train.present:
        return "had no room to enter"
    if train.speed:
        return "was still running at the time limit"
    goal = train.destination
    rooms = rooms_ahead(train, emulation.world.on_line(train.track))
    if any(goal is None or room < train.distance_to(goal) + train.horizon for room in rooms):
        return "has another train in its way"
    return ""
