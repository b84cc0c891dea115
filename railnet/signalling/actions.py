"""Buttons and faults: methods that a scenario or a user calls by name, with typed words."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any, Literal, TypeVar, get_args, get_origin

from railnet.documents import parse_scalar
from railnet.errors import suggest
from railnet.text import find
from railnet.units import Quantity

Method = TypeVar("Method", bound=Callable[..., Any])


def action(method: Method) -> Method:
    """Mark `method(self, now, ...)` as an action; the rest of its annotations read the words."""
    method.is_action = True  # type: ignore[attr-defined]
    return method


def fault_action(method: Method) -> Method:
    """Mark an action that injects or repairs a fault, and so is no operator's button."""
    method.is_fault = True  # type: ignore[attr-defined]
    return action(method)


def sealed_action(method: Method) -> Method:
    """Mark an action that is safe only when a person has made sure of the state of the track."""
    method.is_sealed = True  # type: ignore[attr-defined]
    return action(method)


def action_kind(method: Callable[..., Any]) -> Literal["ordinary", "sealed", "fault"]:
    """An ordinary action is one that the device must make safe at any moment."""
    if getattr(method, "is_fault", False):
        return "fault"
    return "sealed" if getattr(method, "is_sealed", False) else "ordinary"


def argument_lists(
    method: Callable[..., Any], choices: Mapping[str, Iterable[str]]
) -> Iterator[tuple[str, ...]]:
    """Each way to give an action's required arguments; none if one has no list of values."""
    parameters = list(inspect.signature(method, eval_str=True).parameters.values())[1:]
    values = [
        map(str, get_args(each.annotation))
        if get_origin(each.annotation) is Literal
        else filter(None, choices.get(each.name, ()))
        for each in parameters
        if each.default is each.empty
    ]
    return product(*values)


def actions_of(*owners: object) -> dict[str, Callable[..., Any]]:
    return {
        name.replace("_", "-"): getattr(owner, name)
        for owner in owners
        for name, member in inspect.getmembers(type(owner))
        if getattr(member, "is_action", False)
    }


def bind_action(actions: dict[str, Callable[..., Any]], words: list[str]) -> Callable[[int], Any]:
    """From `["supply", "20V"]` to a function of `now`. Raises ValueError."""
    if not words or (name := find(words[0], actions)) is None:
        problem = f"unknown action {words[0]!r}" if words else "no action is given"
        raise ValueError(f"{problem}; {suggest(words[0] if words else '', actions)}")
    method = actions[name]
    parameters = list(inspect.signature(method, eval_str=True).parameters.values())[1:]
    usage = " ".join([name, *map(_usage, parameters)])
    given = words[1:]
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_POSITIONAL:
        parameters = parameters[:-1] + parameters[-1:] * (len(given) - len(parameters) + 1)
    else:
        given = _with_units_joined(given, parameters)
    required = sum(parameter.default is parameter.empty for parameter in parameters)
    if not required <= len(given) <= len(parameters):
        raise ValueError(f"write it as: {usage}")
    values = [
        parse_scalar(word, parameter.annotation)
        for word, parameter in zip(given, parameters, strict=False)
    ]
    return lambda now: method(now, *values)


def _with_units_joined(words: list[str], parameters: list[inspect.Parameter]) -> list[str]:
    """`80 km/h` is two words and one value."""
    words = list(words)
    for index, parameter in enumerate(parameters):
        if (
            index + 1 < len(words)
            and words[index][-1:].isdigit()
            and words[index + 1][:1].isalpha()
        ):
            joined = words[index] + words[index + 1]
            with suppress(ValueError):
                if isinstance(parse_scalar(joined, parameter.annotation), Quantity):
                    words[index : index + 2] = [joined]
    return words


def _usage(parameter: inspect.Parameter) -> str:
    word = parameter.name.upper()
    if parameter.kind is parameter.VAR_POSITIONAL:
        return f"{word}..."
    return word if parameter.default is parameter.empty else f"[{word}]"
