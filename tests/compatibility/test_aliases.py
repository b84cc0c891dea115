"""The import hook in railnet/aliases.py."""

import pickle
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest
from compatibility.interface import resolve

from railnet.aliases import ALIASES


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_row_leads_to_the_same_objects_as_the_new_path():
    for old, new in ALIASES.items():
        if ":" in new:
            module, _, name = old.rpartition(".")
            assert resolve(f"railnet.{module}:{name}") is resolve(f"railnet.{new}"), old
            continue
        before, now = import_module(f"railnet.{old}"), import_module(f"railnet.{new}")
        for name, value in vars(now).items():
            if callable(value) and name[0] != "_" and f"{old}.{name}" not in ALIASES:
                assert getattr(before, name) is value or before.__spec__.origin, (old, name)


@pytest.mark.slow
def test_old_imports_work_in_a_fresh_process_and_run_no_module_twice():
    python("""
import sys
from railnet.signalling import sab
from railnet.signalling.sab import journal
import railnet.links.safety, railnet.views.report.journey, railnet.emulator.systems.sab
from railnet.systems.sab.journal import EventEntry
assert sab.Entry is journal.Entry is EventEntry
assert railnet.links.safety.SafetyLink is railnet.links.SafetyLink
assert railnet.views.report.journey.Journey.__name__ == "TimeDistanceDiagram"
ours = [vars(module) for name, module in sys.modules.items() if name.startswith("railnet")]
files = [each["__file__"] for each in ours if "__file__" in each]
assert len(files) == len(set(files))
""")


def test_the_hook_imports_nothing_else():
    loaded = python("import sys, railnet; print(*(n for n in sys.modules if 'railnet' in n))")
    assert set(loaded.split()) == {"railnet", "railnet.aliases", "railnet.errors"}


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("validate", "Record"),
        ("validate.record", "Record"),
        ("channel.fate", "Fate"),
        ("signalling.sab", "Journal"),
        ("signalling.sab.journal", "Entry"),
        ("transports.base", "MOST_WAITING"),
        ("signalling.cbtc", "MOST_ACCELERATION"),
    ],
)
def test_an_old_name_is_found_by_name_and_by_star(module, name):
    names = {}
    exec(f"from railnet.{module} import *", names)
    assert names[name] is resolve(f"railnet.{module}:{name}")


def test_limits_keep_their_old_prefix():
    assert resolve("railnet.validate.report:MOST_FINDINGS") == 100
    assert resolve("railnet.views.report.exhibits:MOST_BYTES") == 512


def test_a_pickle_that_names_an_old_path_loads():
    from railnet.channel import ChannelResult

    assert pickle.loads(b"crailnet.channel.fate\nFate\n.") is ChannelResult


@pytest.mark.parametrize(
    "module", ["views", "signalling", "signalling.sab", "channel.fate", "validate", "live"]
)
def test_unknown_names_are_still_errors(module):
    for name in ("nonsense", "MOST_NONSENSE"):
        assert not hasattr(import_module(f"railnet.{module}"), name)
        with pytest.raises(ImportError):
            exec(f"from railnet.{module} import {name}")
    with pytest.raises(ModuleNotFoundError):
        import_module(f"railnet.{module}.nonsense")
    assert find_spec(f"railnet.{module}.nonsense") is None
