"""Devices, trains and links by name: conditions on their state, and commands to them."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, Protocol

from railnet.channel import parse_impairment
from railnet.emulator.equipment import AnyEquipment, Equipment
from railnet.emulator.train import Train
from railnet.errors import RailnetError, suggest
from railnet.expressions import Operand, compile_expression
from railnet.signalling import actions_of, bind_action
from railnet.text import find
from railnet.units import Distance, Quantity

Condition = Callable[[], bool]


class Subject(Protocol):
    """A device, train or link whose state conditions can read."""

    def state(self) -> dict[str, Any]: ...


class Subjects:
    """Compiles the conditions and commands that name devices, trains and links."""

    def __init__(self, subjects: Mapping[str, Subject]) -> None:
        self.by_name = subjects
        self._states: dict[str, dict[str, Any]] = {}

    def changed(self) -> None:
        """Forget the states that were read, which are kept so that conditions can share them."""
        self._states.clear()

    def _state(self, name: str) -> dict[str, Any]:
        if name not in self._states:
            self._states[name] = self.by_name[name].state()
        return self._states[name]

    def actions(self, name: str) -> dict[str, Callable[..., Any]]:
        subject = self.by_name[name]
        return subject.actions() if isinstance(subject, Equipment) else actions_of(subject)

    def command(self, text: str) -> Callable[[int], Any]:
        """From `east give-consent` to a function of `now`. Raises RailnetError."""
        first, *words = text.split() or [""]
        if (name := find(first, self.by_name)) is None:
            hint = suggest(first, self.by_name)
            raise RailnetError(f"no device, train or link is named {first!r}; {hint}")
        if isinstance(subject := self.by_name[name], Equipment):
            words = _with_name_joined(words, subject)
        try:
            command = bind_action(self.actions(name), words)
            if isinstance(subject, Train):
                _check_move(subject, words)
        except ValueError as error:
            raise RailnetError(f"{name}: {error}") from None
        if words[0].lower() == "impair":
            parse_impairment(" ".join(words[1:]))
        return command

    def condition(self, text: str) -> Condition:
        """Raises RailnetError for a name or a value that the state cannot have."""
        predicate = compile_expression(text, self._operand, compare_names=True)
        return lambda: predicate(None)

    def values(self, text: str) -> dict[str, Any]:
        """What each name in a condition stands for just now."""
        values = {}

        def note(name: str) -> Operand:
            operand = self._operand(name)
            values[name] = operand.get(None)
            return operand

        compile_expression(text, note, compare_names=True)
        return values

    def _operand(self, dotted: str) -> Operand:
        words = dotted.split(".")
        taken = 2 if find(".".join(words[:2]), self.by_name) else 1
        if (name := find(".".join(words[:taken]), self.by_name)) is None:
            hint = suggest(words[0], self.by_name)
            raise LookupError(f"no device, train or link is named {words[0]!r}; {hint}")
        value: Any = self.by_name[name].state()
        path: list[str] = []
        for word in words[taken:]:
            known = value if isinstance(value, dict) else {}
            if (key := find(word, known)) is None:
                raise LookupError(
                    f"{'.'.join([name, *path])} has no {word!r}; {suggest(word, known)}"
                )
            path.append(key)
            value = value[key]
        if isinstance(value, dict):
            raise LookupError(f"say which part of {dotted}; {suggest('', value)}")

        def get(_: object) -> object:
            found: Any = self._state(name)
            for key in path:
                found = found.get(key) if isinstance(found, dict) else None
            return found

        return _typed(get, value)


def _with_name_joined(words: list[str], equipment: AnyEquipment) -> list[str]:
    """The last value may be a name with spaces in it, as in `restore track 1`."""
    names = [name for each in equipment.choices().values() for name in each]
    for start in range(1, len(words) - 1):
        if name := find(" ".join(words[start:]), names):
            return [*words[:start], name]
    return words


def _check_move(train: Train, words: list[str]) -> None:
    """A train may run off the end of the line, but a siding leads nowhere."""
    to = "".join(words[1:])
    if to and words[0].lower() in ("go", "reverse") and train.track.is_siding:
        try:
            train.track.check_position(Distance.parse(to))
        except ValueError as error:
            raise ValueError(f"{to} {error}") from None


def _typed(get: Callable[[object], object], sample: object) -> Operand:
    if isinstance(sample, Enum):
        return Operand(get, choices=[str(member.value) for member in type(sample)])
    if isinstance(sample, Quantity):
        return Operand(get, quantity=type(sample))
    if isinstance(sample, bool):
        return Operand(get, choices=["true", "false"])
    return Operand(get, numeric=isinstance(sample, int | float))
