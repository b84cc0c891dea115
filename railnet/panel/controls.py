"""The buttons of each device, train and link, read from the signatures of its actions."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, get_args, get_origin

from railnet.documents.scalars import alternatives
from railnet.emulator import Emulation
from railnet.panel.details import caption
from railnet.units import Quantity

_EXAMPLES = {"impairment": "loss 20% delay 50ms", "duration": "5s", "error": "20m", "to": "500m"}


def subjects(emulation: Emulation) -> Iterator[dict[str, Any]]:
    def described(name: str, group: str, about: str, **more: Any) -> dict[str, Any]:
        # An uncoupled wagon is on the track, but takes no commands.
        actions = emulation.subjects.actions(name) if name in emulation.subjects.by_name else {}
        choices = emulation.equipment[name].choices() if name in emulation.equipment else {}
        # Source order is the order in which an operator uses them.
        ordered = sorted(actions, key=lambda a: inspect.unwrap(actions[a]).__code__.co_firstlineno)
        buttons = [_button(action, actions[action], choices) for action in ordered]
        buttons.sort(key=lambda button: bool(button["fields"]))
        return {"name": name, "group": group, "about": about, "buttons": buttons, **more}

    for name, equipment in emulation.equipment.items():
        yield described(name, "Devices", equipment.type_name())
    for name, train in emulation.world.trains.items():
        yield described(name, "Trains", f"train, {train.length:.0f} m, {len(train.axles)} axles")
    for name, link in emulation.links.items():
        ways = [[way.name, caption(way)] for way in link.ways]
        yield described(name, "Links", f"{link.codec.name} link", ways=ways)


def _button(
    name: str, method: Callable[..., Any], choices: Mapping[str, Iterable[str]]
) -> dict[str, Any]:
    parameters = list(inspect.signature(method, eval_str=True).parameters.values())[1:]
    return {
        "action": name,
        "help": inspect.getdoc(method) or "",
        "fault": getattr(method, "is_fault", False),
        "fields": [_field(each, list(choices.get(each.name, ()))) for each in parameters],
    }


def _field(parameter: inspect.Parameter, names: list[str]) -> dict[str, Any]:
    """An empty value is left out of the command, so that the action's default holds."""
    wanted, default = alternatives(parameter.annotation)[0], parameter.default
    required = default is parameter.empty
    value = "" if required or default is None else str(default)
    choices, example = None, _EXAMPLES.get(parameter.name, "")
    if wanted is bool:
        choices, value = ["on", "off"], "on" if default else "off"
    elif get_origin(wanted) is Literal:
        choices = [str(each) for each in get_args(wanted)]
    elif names:
        choices = names
    elif isinstance(wanted, type) and issubclass(wanted, Quantity):
        example = example or wanted.EXAMPLE
    field = {"name": parameter.name, "required": required, "value": value}
    return field | {"choices": choices, "example": example}
