"""Every public class says what it is for, and a class name has one meaning."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "railnet"
CLASSES = [
    (path.relative_to(PACKAGE).as_posix(), node)
    for path in sorted(PACKAGE.rglob("*.py"))
    for node in ast.parse(path.read_text(encoding="utf-8")).body
    if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
]
# The same thing in the terms of each signalling system.
IN_SEVERAL_SYSTEMS = {"Aspect", "Block", "Input", "TrackCircuit", "Word"}


def test_every_public_class_has_a_docstring():
    bare = [f"{path}: {node.name}" for path, node in CLASSES if not ast.get_docstring(node)]
    assert not bare, "\n".join(bare)


def test_no_class_name_has_two_meanings():
    homes = defaultdict(list)
    for path, node in CLASSES:
        if not (node.name in IN_SEVERAL_SYSTEMS and path.startswith("systems/")):
            homes[node.name].append(path)
    twins = [f"{name}: {', '.join(paths)}" for name, paths in homes.items() if len(paths) > 1]
    assert not twins, "\n".join(twins)
