"""Programs and scripts written against a release keep working.

A failure here means that a row is missing in railnet/aliases.py, or that something released has
changed. The snapshot itself is never edited.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
from compatibility import interface

RELEASES = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def signature_of(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def why_calls_break(old, new):
    """Why some call that binds to the parameters `old` does not bind alike to `new`, or None."""
    if not old or old == new:
        return None
    if not new:
        return "is no longer a function or class"
    before, now = list(signature_of(old).parameters.values()), signature_of(new)
    kinds = {each.kind for each in now.parameters.values()}
    named = [each for each in before if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if any(each.kind not in kinds for each in before if each not in named):
        return f"{new} takes fewer arguments than {old}"
    for given in (named, [each for each in named if each.default is each.empty]):
        for last_positional in (
            inspect.Parameter.POSITIONAL_ONLY,
            inspect.Parameter.POSITIONAL_OR_KEYWORD,
        ):
            positional = [each.name for each in given if each.kind <= last_positional]
            keywords = {each.name: each.name for each in given if each.kind > last_positional}
            try:
                bound = now.bind(*positional, **keywords).arguments
            except TypeError as error:
                return f"{old} became {new}: {error}"
            if any(isinstance(value, str) and value != name for name, value in bound.items()):
                return f"{old} became {new}: the order differs"
    return None


@pytest.mark.parametrize(
    ("old", "new", "breaks"),
    [
        ("(a, b=...)", "(a, b=..., c=..., *, d=...)", False),
        ("(a, *, b)", "(a, b=...)", False),
        ("(a, b)", "(b, a)", True),
        ("(a, b)", "(a, c)", True),
        ("(a, b=...)", "(a, b)", True),
        ("(a, b=...)", "(a, *, b=...)", True),
        ("(a)", "(a, /)", True),
        ("(a)", "(a, *, b)", True),
        ("(a, **more)", "(a)", True),
        ("(a)", "", True),
    ],
)
def test_a_breaking_change_of_parameters_is_noticed(old, new, breaks):
    assert bool(why_calls_break(old, new)) == breaks


def test_a_star_import_gives_every_released_name(release):
    for package, released in release["exports"].items():
        names = {}
        exec(f"from {package} import *", names)
        assert set(released.split()) - set(names) == set(), package


def test_every_released_module_can_be_imported():
    for name in RELEASES["e9d7ce0"]["modules"]:
        assert import_module(name).__name__ == name


def test_released_functions_and_classes_keep_their_members_and_parameters(release):
    broken = {}
    for path, released in release["names"].items():
        try:
            value = interface.resolve(path)
        except (ImportError, AttributeError) as error:
            broken[path] = str(error)
            continue
        today = {"": interface.parameters(value)}
        if inspect.isclass(value):
            today |= interface.members(value)
        for member, old in released.items():
            why = why_calls_break(old, today[member]) if member in today else "is missing"
            if why:
                broken[f"{path} {member}"] = why
    assert not broken, "\n".join(f"{name}: {why}" for name, why in broken.items())


def test_released_commands_keep_their_options_and_arguments(release):
    commands = interface.commands()
    for command, released in release["commands"].items():
        assert set(released) - set(commands[command]) == set(), command
        for name, traits in commands[command].items():
            old, new = set(released.get(name, "").split()), set(traits.split())
            assert "required" in old or "required" not in new, (command, name)
            if name in released:
                assert ("flag" in old) == ("flag" in new), (command, name)
                assert "many" in new or "many" not in old, (command, name)
                choices = [{word for word in each if word[0] == "="} for each in (old, new)]
                assert not choices[1] or choices[0] <= choices[1], (command, name)


def test_the_panel_keeps_its_routes(release):
    assert set(release["routes"]) - set(interface.routes()) == set()
