"""Writes the scenario that a run with random faults carries out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import yaml

from railnet.campaign.search.faults import RandomFault, whole_milliseconds
from railnet.campaign.search.reference import ReferenceRun
from railnet.channel import parse_impairment
from railnet.emulator import Emulation
from railnet.emulator.link import Link
from railnet.emulator.schema import StepSpec
from railnet.signalling import action_kind
from railnet.text import find, fold
from railnet.units import SECOND, format_duration
from railnet.wire import Codecs

Role = Literal["button", "train", "damage", "passing", "checked"]
"""`damage` is a fault of equipment or its repair; `passing` is a link fault or a restart;
`checked` is safe only in the situation that the author had in mind."""
_REWRITTEN = ("title", "seed", "duration", "until", "restore_from", "set", "links", "timeline")
_LINE_WIDTH = 100


@dataclass(frozen=True)
class FaultPlan:
    """The faults of one run, and the times between which the scenario is disturbed."""

    faults: Sequence[RandomFault]
    begins: int
    heals: int
    restores: int
    """When the operators begin to restore."""
    with_damage: bool = True
    """Keep the faults of equipment that the scenario's own timeline injects."""

    @classmethod
    def around(cls, faults: Sequence[RandomFault], *, restores_early: bool) -> "FaultPlan":
        begins = min((each.start for each in faults), default=0)
        heals = max((each.end + each.lag for each in faults), default=0) + SECOND
        return cls(faults, begins, heals, begins + SECOND if restores_early else heals)


def subject_of(emulation: Emulation, command: str) -> str:
    return find(command.split()[0], emulation.subjects.by_name) or ""


class VariantWriter:
    """Makes scenario files from the reference run's scenario and a plan of faults.

    Every run is made from such a text, so a saved failure is exactly what was run.
    """

    def __init__(
        self, reference: ReferenceRun, settings: Mapping[str, str], codecs: Codecs
    ) -> None:
        self._reference = reference
        emulation = self._emulation = reference.emulation
        spec = emulation.scenario.spec
        self._roles = {
            (command, step.condition is None): self._role(command, step)
            for step in spec.timeline
            for command in step.commands
        }
        overridden = {fold(key) for key in settings}
        own = {key: value for key, value in spec.set.items() if fold(key) not in overridden}
        self._set = {k: v for k, v in {**own, **settings}.items() if not codecs.is_secret(k)}
        self._links = {n: self._link(k, overridden, codecs) for n, k in emulation.links.items()}
        root = emulation.scenario.top.document.root
        kept = [pair for pair in root.value if not find(pair[0].value, (*_REWRITTEN, "expect"))]
        self._layout: str = yaml.serialize(
            yaml.MappingNode(root.tag, kept, flow_style=False), width=_LINE_WIDTH
        )

    def _role(self, command: str, step: StepSpec) -> Role:
        emulation = self._emulation
        subject = subject_of(emulation, command)
        actions = emulation.subjects.actions(subject)
        name = find(command.split()[1], actions) or ""
        kind, is_train = action_kind(actions[name]), subject in emulation.world.trains
        if name == "restart" or not (is_train or subject in emulation.equipment):
            return "passing"
        if kind == "sealed" or (is_train and name == "reverse" and step.condition is None):
            return "checked"
        if kind == "fault":
            return "damage"
        return "train" if is_train else "button"

    def commands(self, step: StepSpec, *roles: Role) -> list[str]:
        return [c for c in step.commands if self._roles[c, step.condition is None] in roles]

    def is_damage(self, command: str) -> bool:
        return any(self._roles.get((command, timed)) == "damage" for timed in (False, True))

    def _link(self, link: Link, overridden: set[str], codecs: Codecs) -> dict[str, Any]:
        """With `--impair` and `--set` written in. Keys and addresses may be secret, and go."""
        spec = self._emulation.scenario.spec.links[link.name]
        given = spec.impair
        impair = {}
        for end in (way.sender.name for way in link.ways):
            own = given if isinstance(given, str) else given.get(find(end, given) or "", "")
            impair[end] = str(parse_impairment(own).overlaid(link.overlay))
        dotted = {key: f"{link.codec.name}.{key}" for key in spec.set}
        kept = [k for k, d in dotted.items() if not (fold(d) in overridden or codecs.is_secret(d))]
        return {
            "between": list(impair),
            "transport": "mqtt" if link.scheme.startswith("mqtt") else "udp",
            "impair": impair,
            "set": {key: spec.set[key] for key in kept},
            "disable": [str(each) for each in spec.disable],
        }

    def text(self, plan: FaultPlan, duration: int, must_arrive: Sequence[str] = ()) -> str:
        scenario = self._emulation.scenario
        timed = [*self._replayed_steps(plan), *self._fault_steps(plan)]
        timed.sort(key=lambda step: step[0])
        steps = [*self._kept_steps(plan), *({"at": format_duration(t)} | s for t, s in timed)]
        head = {
            "title": f"{scenario.spec.title or 'A scenario'}, with random faults",
            "seed": self._emulation.seed,
            "duration": format_duration(duration),
            **({} if scenario.spec.until is None else {"until": None}),
            "restore_from": format_duration(plan.restores),
        }
        arrived = [{"finally": f"{name}.arrived"} for name in must_arrive]
        links = {name: _short_link(keys) for name, keys in self._links.items()}
        tail = {"set": self._set, "links": links, "timeline": steps, "expect": arrived}
        return _dump(head, flow=False) + self._layout + _dump(tail, flow=None)

    def _kept_steps(self, plan: FaultPlan) -> Iterator[dict[str, Any]]:
        roles: list[Role] = ["button", "train"]
        roles += ["damage"] if plan.with_damage else []
        for step in self._emulation.scenario.spec.timeline:
            if commands := self.commands(step, *roles):
                keys = {
                    "at": None if step.at is None else format_duration(step.at),
                    "when": step.when,
                    "whenever": step.whenever,
                    "after": format_duration(step.after) if step.after else None,
                }
                yield {key: value for key, value in keys.items() if value} | _do(commands)

    def _replayed_steps(self, plan: FaultPlan) -> Iterator[tuple[int, dict[str, Any]]]:
        """Commands that must not come late happen at their times in the reference run."""
        for time, step in self._reference.performed:
            roles: list[Role] = ["passing"] if time < plan.heals else []
            roles += ["checked"] if time < plan.begins else []
            if commands := self.commands(step, *roles):
                yield whole_milliseconds(time), _do(commands)

    def _fault_steps(self, plan: FaultPlan) -> Iterator[tuple[int, dict[str, Any]]]:
        for fault in plan.faults:
            if fault.is_impairment:
                start = self._impair(fault.target, plan, fault.start)
                yield fault.end, _do(self._impair(fault.target, plan, fault.end))
            else:
                start = [f"{fault.target} {fault.words}"]
            yield fault.start, _do(start) | {"say": f"Random fault: {fault.kind}"}
        healing = [f"{name} {words}" for name in self._links for words in ("mend", "impair none")]
        yield plan.heals, _do(healing) | {"say": "The links heal"}

    def _impair(self, target: str, plan: FaultPlan, time: int) -> list[str]:
        """Give each direction its own impairment, and those of the faults that last at the time."""
        lasting = [f for f in plan.faults if f.is_impairment and f.start <= time < f.end]
        commands = []
        for way in self._emulation.ways:
            if target in (names := (way.name, way.link.name)):
                spec = parse_impairment(self._links[way.link.name]["impair"][way.sender.name])
                for each in lasting:
                    if each.target in names:
                        spec = spec.overlaid(parse_impairment(each.words))
                commands.append(f"{way.name} impair {spec}")
        return commands


def _do(commands: list[str]) -> dict[str, Any]:
    return {"do": commands[0] if len(commands) == 1 else commands}


def _short_link(keys: dict[str, Any]) -> dict[str, Any]:
    one, other = keys["impair"].values()
    keys = keys | ({"impair": one} if one == other else {})
    return {key: value for key, value in keys.items() if value and value not in ("udp", "none")}


def _dump(keys: Mapping[str, Any], *, flow: bool | None) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        keys, Dumper=dumper, default_flow_style=flow, sort_keys=False, width=_LINE_WIDTH
    )
