"""Actions on a named circuit, whose name is checked when the scenario is read."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, Literal


def on_circuits(
    actions: dict[str, Callable[..., Any]], names: Iterable[str]
) -> dict[str, Callable[..., Any]]:
    """Narrow each parameter `circuit` to these names; with no names, such actions are left out."""
    choices: Any = tuple(names)
    narrowed = {}
    for name, method in actions.items():
        if "circuit" not in inspect.signature(method).parameters:
            narrowed[name] = method
        elif choices:
            narrowed[name] = _annotated(method, Literal[choices])
    return narrowed


def _annotated(method: Callable[..., Any], annotation: Any) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any) -> Any:
        return method(*arguments)

    signature = inspect.signature(method)
    parameters = [
        each.replace(annotation=annotation) if each.name == "circuit" else each
        for each in signature.parameters.values()
    ]
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return call
