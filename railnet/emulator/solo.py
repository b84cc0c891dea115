"""One device of a scenario, with its track and trains; the other devices are outside."""

import secrets
from collections.abc import Iterator, Mapping

from msgspec import structs

from railnet.emulator.emulation import Emulation
from railnet.emulator.equipment import Breach
from railnet.emulator.scenario import Scenario
from railnet.emulator.schema import StepSpec
from railnet.errors import RailnetError, suggest
from railnet.text import find, fold
from railnet.units import NEVER, Duration
from railnet.wire import Codecs


class Solo(Emulation):
    """Runs one device of a scenario. The others are built as its peers, but never run."""

    def __init__(
        self,
        scenario: Scenario,
        device: str,
        *,
        duration: int | None = None,
        impair: str = "",
        codecs: Codecs | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        spec = scenario.spec
        whole = Emulation(scenario, codecs=codecs, settings=settings)
        if (name := find(device, spec.devices)) is None:
            hint = suggest(device, spec.devices)
            raise RailnetError(f"{scenario.name} has no device {device!r}; {hint}")
        steps = [_own_part(step, whole, name) for step in spec.timeline]
        self.steps_left_out = steps.count(None)
        scenario = scenario.with_links(impair="").with_keys(
            duration=Duration(NEVER if duration is None else duration),
            until=None,
            expect=[],
            timeline=[step for step in steps if step],
        )
        # A restarted process must not repeat the time stamps of the one before.
        seed = secrets.randbits(64)
        super().__init__(scenario, seed=seed, impair=impair, codecs=codecs, settings=settings)
        self.own = self.equipment[name]
        self.equipment = {name: self.own}
        self.links = {
            key: link
            for key, link in self.links.items()
            if any(way.sender is self.own for way in link.ways)
        }
        self.ways = [way for link in self.links.values() for way in link.ways]
        inside = [name, *spec.trains, *self.links, *(way.name for way in self.ways)]
        self.subjects.by_name = {key: self.subjects.by_name[key] for key in inside}

    def command(self, text: str) -> None:
        """The device's own name may be left out."""
        first = (text.split() or [""])[0]
        if not find(first, self.subjects.by_name):
            if other := find(first, [*self.scenario.spec.devices, *self.scenario.spec.links]):
                raise RailnetError(f"{other} is outside; only {self.own.name} is emulated here")
            text = f"{self.own.name} {text}"
        super().command(text)

    def _breaches(self, now: int) -> Iterator[Breach]:
        """Invariants are not checked: they need the true state of the outside devices too."""
        return iter(())


def _own_part(step: StepSpec, whole: Emulation, device: str) -> StepSpec | None:
    """The part of a step that concerns only the device and the trains."""
    inside = {fold(name) for name in (device, *whole.scenario.spec.trains)}
    named = whole.subjects.values(step.condition) if step.condition else {}
    if any(fold(name.partition(".")[0]) not in inside for name in named):
        return None
    commands = [step.do] if isinstance(step.do, str) and step.do else list(step.do)
    own = [text for text in commands if fold(text.split()[0]) in inside]
    if own == commands:
        return step
    return structs.replace(step, do=own, say="") if own else None
