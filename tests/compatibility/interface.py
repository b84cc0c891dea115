"""Describes railnet's interface as plain data, for the snapshot and for the test against it."""

import dis
import enum
import inspect
from functools import cache
from importlib import import_module
from itertools import pairwise

import typer.main


def resolve(path):
    """`package:Name`, imported the way `from package import Name` does it."""
    module, _, name = path.partition(":")
    return getattr(__import__(module, fromlist=[name]), name)


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("railnet")


def parameters(value):
    """Such as `(a, b=..., *, c)`. Empty for what is not a function or class of railnet."""
    value = getattr(value, "__wrapped__", value)
    if not is_ours(value) or not (inspect.isroutine(value) or inspect.isclass(value)):
        return ""
    if isinstance(value, enum.EnumType) or not callable(value):  # Such as a `cached_property`.
        return ""
    try:
        signature = inspect.signature(value)
    except ValueError:  # The constructor is that of a built-in type.
        return ""
    bare = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else ...
        )
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def _assigned_to_self(function):
    for before, step in pairwise(dis.get_instructions(function)):
        # From Python 3.13 on, one instruction may load two names.
        loaded = before.argval[-1] if isinstance(before.argval, tuple) and before.argval else None
        if step.opname == "STORE_ATTR" and "self" in (loaded, before.argval):
            yield step.argval


@cache
def members(cls):
    """Public methods, attributes and enum members, and protocol methods such as `__iter__`."""
    names = set(getattr(cls, "__members__", ()))
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        for function in filter(inspect.isfunction, vars(base).values()):
            names |= set(_assigned_to_self(function))
    protocols = {"iter", "len", "getitem", "contains", "call", "enter", "aenter", "bool"}
    return {
        name: parameters(getattr(cls, name, None))
        for name in sorted(names)
        if not name.startswith("_") or name in {f"__{each}__" for each in protocols}
    }


def commands():
    """For each command, its options by each spelling, and its arguments by position."""
    app = import_module("railnet.cli.app")
    return dict(_commands(typer.main.get_command(app.build_app(app.command_names())), "railnet"))


def _commands(command, path):
    described = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = {
            "required": each.required,
            "flag": getattr(each, "is_flag", False),
            "many": each.multiple or each.nargs == -1,
        }
        choices = getattr(each.type, "choices", ())
        words = [name for name, has in traits.items() if has] + [f"={c}" for c in choices]
        spellings = [*each.opts, *each.secondary_opts]
        for name in [f"#{arguments.index(each) + 1}"] if each in arguments else spellings:
            described[name] = " ".join(words)
    yield path, described
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def routes():
    router = resolve("railnet.views.panel.server:Panel")(None, paused=True).application().router
    return sorted(f"{route.method} {route.resource.canonical}" for route in router.routes())
