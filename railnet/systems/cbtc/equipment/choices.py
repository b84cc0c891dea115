"""Actions on a named circuit, signal or train, whose name is checked when the scenario is read."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, Literal


def on_circuits(
    actions: dict[str, Callable[..., Any]], names: Iterable[str]
) -> dict[str, Callable[..., Any]]:
    return with_names(actions, "circuit", names)


def with_names(
    actions: dict[str, Callable[..., Any]], parameter: str, names: Iterable[str]
) -> dict[str, Callable[..., Any]]:
    """Narrow each such parameter to these names; with no names, its actions are left out."""
    choices: Any = tuple(names)
    narrowed = {}
    for name, method in actions.items():
        if parameter not in inspect.signature(method).parameters:
            narrowed[name] = method
        elif choices:
            narrowed[name] = _annotated(method, parameter, Literal[choices])
    return narrowed


def _annotated(method: Callable[..., Any], parameter: str, annotation: Any) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any) -> Any:
        return method(*arguments)

    signature = inspect.signature(method)
    parameters = [
        each.replace(annotation=annotation) if each.name == parameter else each
        for each in signature.parameters.values()
    ]
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return call
