"""A scenario's timeline and expectations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from railnet.documents import Place
from railnet.emulator.schema import ExpectationSpec, StepSpec
from railnet.emulator.subjects import Condition, Subjects
from railnet.emulator.train import STEP
from railnet.errors import RailnetError
from railnet.units import NEVER, Distance, Duration, Speed, Voltage, format_duration


@contextmanager
def placed(place: Place) -> Iterator[None]:
    """Add the file and line to an error in an impairment, a condition or a command."""
    try:
        yield
    except (RailnetError, ValueError) as error:
        raise place.error(str(error)) from None


@dataclass(eq=False)
class Step:
    """A step of the timeline, with its condition and commands compiled."""

    spec: StepSpec
    condition: Condition | None
    commands: list[Callable[[int], Any]]
    has_happened: bool = False
    _armed: bool = True
    _next_time: int = 0

    @classmethod
    def build(cls, spec: StepSpec, subjects: Subjects, place: Place) -> "Step":
        with placed(place / ("when" if spec.whenever is None else "whenever")):
            condition = None if spec.condition is None else subjects.condition(spec.condition)
        commands = []
        for index, text in enumerate(spec.commands):
            with placed(place / "do" / index if isinstance(spec.do, list) else place / "do"):
                commands.append(subjects.command(text))
        return cls(spec, condition, commands)

    def __str__(self) -> str:
        spec = self.spec
        trigger = f"{'when' if spec.whenever is None else 'whenever'} {spec.condition}"
        if spec.condition is None:
            trigger = f"at {format_duration((spec.at or 0) + spec.after)}"
        return f"{trigger}: {', '.join(spec.commands)}"

    def is_triggered(self, now: int) -> bool:
        """Whether the condition has become true since the step was last triggered."""
        if self.condition is None or now < (self.spec.at or 0):
            return False
        if not self.condition():
            self._armed = True
            return False
        # At most once in a step of the trains, or two rules could trigger each other for ever.
        if not self._armed or now < self._next_time:
            return False
        self._armed, self._next_time = False, now + STEP
        return True


_ITEMS_SHOWN = 12


class Expectation:
    """Watches one expectation through a run. `met` is None until it is decided."""

    def __init__(self, spec: ExpectationSpec, subjects: Subjects, place: Place) -> None:
        self.spec = spec
        self.met: bool | None = None
        self.why = ""
        self._subjects = subjects
        kinds = {
            "always": spec.always,
            "never": spec.never,
            "eventually": spec.eventually,
            "finally": spec.at_end,
            "that": spec.that,
        }
        self._kind, given = next((kind, given) for kind, given in kinds.items() if given)
        texts = [given] if isinstance(given, str) else given
        with placed(place / self._kind):
            self._pending = [(text, subjects.condition(text)) for text in texts]
        when = f"at {format_duration(spec.at)}" if spec.at is not None else self._kind
        self.text = spec.say or f"{when} {', then '.join(texts)}"

    def watch(self, now: int) -> None:
        holds = self._pending[0][1]
        if self._kind == "eventually":
            if now > (NEVER if self.spec.by is None else self.spec.by):
                self._decide(False, now)
            while self.met is None and self._pending[0][1]():
                if len(self._pending) == 1:
                    self._decide(True, now)
                else:
                    del self._pending[0]
        elif self._kind in ("always", "never"):
            if holds() == (self._kind == "never"):
                self._decide(False, now)
        elif self._kind == "that" and now >= (self.spec.at or 0):
            self._decide(holds(), now)

    def finish(self, now: int) -> None:
        if self.met is None:
            holds = self._kind == "finally" and self._pending[0][1]()
            self._decide(holds or self._kind in ("always", "never"), now)
            if self._kind == "that":
                self.why = f"the run ended before then, at {format_duration(now)}"

    def _decide(self, met: bool, now: int) -> None:
        self.met = met
        if not met:
            text = self._pending[0][0]
            values = self._subjects.values(text).items()
            seen = ", ".join(f"{name} is {_shown(value)}" for name, value in values)
            waiting = f"still waiting for {text}; " if self._kind == "eventually" else ""
            self.why = f"at {format_duration(now)} {waiting}{seen}"


def _shown(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case Speed():
            return f"{value * 3.6:.1f}km/h"
        case Distance() | Voltage():
            return f"{value:g}{'m' if isinstance(value, Distance) else 'V'}"
        case Duration():
            return format_duration(value)
        case list():
            items = ", ".join(map(str, value[-_ITEMS_SHOWN:]))
            return f"[..., {items}]" if len(value) > _ITEMS_SHOWN else f"[{items}]"
    return "absent" if value is None else str(value)
