"""What import-linter cannot hold: cycles through a package's `__init__`, and names in strings."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1] / "railnet"
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}
ENGINES = "campaign display emulator export fuzz live panel report signalling validate"


def imports_of(source):
    for module, names in re.findall(r"(?m)^ *from (railnet\S*) import (\([^)]*|.*)", source):
        for name in re.findall(r"(?:^|[(,])\s*(\w+)", names):
            yield f"{module}.{name}" if f"{module}.{name}" in SOURCES else module


def test_no_module_is_in_an_import_cycle():
    graph = {name: set(imports_of(source)) - {name} for name, source in SOURCES.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("railnet.errors") < order.index("railnet.cli.app")


def test_no_engine_names_a_system_or_rasta_in_a_string():
    names = {path.parent.name for path in ROOT.glob("systems/*/__init__.py")} | {"rasta"}
    pattern = re.compile(rf'(?<!")"(?:{"|".join(names)})(?:[-.][^"]*)?"', re.IGNORECASE)
    found = [
        (module, text)
        for module, source in SOURCES.items()
        if f"{module}.".split(".")[1] in ENGINES.split()
        for text in pattern.findall(source)
    ]
    assert not found
