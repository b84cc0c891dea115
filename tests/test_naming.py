"""Every public class says what it is for, and a class name has one meaning."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PACKAGE = Path(__file__).parents[1] / "railnet"
# The same thing in the terms of each signalling system.
IN_SEVERAL_SYSTEMS = {"Aspect", "Block", "Input", "TrackCircuit", "Word"}


@pytest.fixture(scope="module")
def classes():
    """The file, name and docstring of each public class."""
    return [
        (path.relative_to(PACKAGE).as_posix(), node.name, ast.get_docstring(node))
        for path in sorted(PACKAGE.rglob("*.py"))
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]


def test_every_public_class_has_a_docstring(classes):
    bare = [f"{path}: {name}" for path, name, docstring in classes if not docstring]
    assert not bare, "\n".join(bare)


def test_no_class_name_has_two_meanings(classes):
    homes = defaultdict(list)
    for path, name, _ in classes:
        if not (name in IN_SEVERAL_SYSTEMS and path.startswith("systems/")):
            homes[name].append(path)
    twins = [f"{name}: {', '.join(paths)}" for name, paths in homes.items() if len(paths) > 1]
    assert not twins, "\n".join(twins)
