"""A built-in system may keep its definitions in its own folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
HORN = """\
format: 1
name: horn
title: A warning horn
fields:
  - {name: head, type: u16, const: 0x484e}
  - {name: order, type: u8, role: message, enum: {sound: 1, stop: 2}}
"""


@pytest.fixture
def system(tmp_path):
    """A new system's `definitions` folder, in a copy of the source."""
    for name in ("railnet", "codecs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    folder = tmp_path / "railnet/systems/horn/definitions"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").write_text("raise SystemExit('the system was imported')")
    (folder / "horn.yaml").write_text(HORN)
    return folder


def python(system, *arguments):
    copy = system.parents[3]
    env = os.environ | {"PYTHONPATH": str(copy)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=copy, env=env, capture_output=True, text=True)


@pytest.mark.slow
def test_it_is_listed_and_recognised_with_no_import_of_the_system(system):
    listed = python(system, "-m", "railnet", "codecs").stdout
    names = [line.split()[0] for line in listed.splitlines()]
    assert names[names.index("horn") - 1] == "genisys"
    assert python(system, "-m", "railnet", "decode", "484e01").stdout.startswith("horn sound\n")
    damaged = python(system, "-m", "railnet", "decode", "484e09").stdout
    assert damaged.startswith("horn invalid (invalid)\n")


@pytest.mark.slow
def test_it_is_in_the_reference_pages(system):
    tool = str(ROOT / "tools/regenerate.py")
    program = f"import runpy; print(runpy.run_path({tool!r})['reference_pages']())"
    assert "## horn" in python(system, "-c", program).stdout


@pytest.mark.slow
def test_a_change_to_it_changes_the_fingerprint_of_campaigns(system):
    program = "from railnet.campaign.fingerprint import CODE_DIGEST; print(CODE_DIGEST)"
    (system.parent / "__init__.py").write_text("")
    before = python(system, "-c", program).stdout
    (system / "horn.yaml").write_text(HORN.replace("stop: 2", "stop: 3"))
    assert "" != python(system, "-c", program).stdout != before


@pytest.mark.slow
def test_a_name_in_both_places_is_refused(system):
    (system / "SAB.yaml").write_text(HORN.replace("name: horn", "name: SAB"))
    done = python(system, "-m", "railnet", "codecs")
    assert done.returncode == 2
    assert f"{Path('codecs/sab.yaml')} and {system / 'SAB.yaml'} both define" in done.stderr
