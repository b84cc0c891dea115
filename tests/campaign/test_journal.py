"""Stored outcomes are reused only by the code that made them."""

import csv
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import railnet
from railnet.campaign import Campaign
from railnet.errors import RailnetError

LINK = """
format: 1
duration: 1s
tracks: {line: {length: 600m}}
devices: {A: {type: sab-station, at: 100m}, B: {type: sab-station, at: 500m}}
links: {f: {between: [A, B], impair: delay 20ms}}
"""
PRINT_KEY = "from railnet.campaign import *; print(Campaign('s.yaml', 1).baseline.key)"


def python(folder, *words):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, *words]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.long
def test_an_edit_of_a_built_in_definition_or_of_the_code_is_run_again(tmp_path):
    for name in ("railnet", "codecs"):
        shutil.copytree(Path(railnet.__file__).parents[1] / name, tmp_path / name)
    (tmp_path / "s.yaml").write_text(LINK)

    def campaign():
        options = "--runs=1", "--jobs=1", "--out=o"
        done = python(tmp_path, "-m", "railnet", "campaign", "s.yaml", *options)
        (row,) = csv.DictReader((tmp_path / "o/results.csv").read_text().splitlines())
        return float(row["availability"]), done.stderr

    assert campaign()[0] > 0.9
    definition = tmp_path / "codecs/sab.yaml"
    definition.write_text(definition.read_text().replace("timeout: 100ms", "timeout: 30ms"))
    availability, notes = campaign()
    assert (availability, "keeps 2 runs made with other code" in notes) == (0, True)
    key = python(tmp_path, "-c", PRINT_KEY).stdout
    with (tmp_path / "railnet/systems/sab/disim.py").open("a") as code:
        code.write("WATCHDOG = 1\n")
    assert python(tmp_path, "-c", PRINT_KEY).stdout not in (key, "")


@pytest.mark.slow
def test_an_edit_of_a_module_that_a_plug_in_imports_changes_the_keys(tmp_path):
    (tmp_path / "s.yaml").write_text(LINK)
    (tmp_path / "own.py").write_text("import limits\n")
    load = f"from railnet.registry import load_plugin; load_plugin('own.py'); {PRINT_KEY}"
    keys = set()
    for limit in (1, 20):
        (tmp_path / "limits.py").write_text(f"LIMIT = {limit}\n")
        keys.add(python(tmp_path, "-c", load).stdout)
    assert len(keys - {""}) == 2


def test_a_worker_with_other_code_refuses_the_job():
    job = replace(Campaign("demo", 1).baseline, code_digest="other")
    with pytest.raises(RailnetError, match="worker's railnet differs"):
        job.emulation()
