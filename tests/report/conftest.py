import json
import re
import shutil

import pytest
from browser import visit  # noqa: F401

from railnet.emulator import Scenario, run
from railnet.report import write_report

LINE = """
format: 1
title: A train on a rough fibre
duration: 30s
tracks: {line: {length: 600m}}
trains: {T1: {at: 90m}}
devices:
  west: {type: sab-station, at: 100m, operator: 1s}
  east: {type: sab-station, at: 300m, operator: 1s}
links:
  fibre: {between: [west, east], impair: delay 7ms loss 2% corrupt 1%}
timeline:
  - {at: 10s, do: fibre.west cut 2s}
"""


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    run(Scenario.parse(LINE), out=folder)
    return folder


@pytest.fixture
def folder(recorded, tmp_path):
    """A run that the test may damage."""
    return shutil.copytree(recorded, tmp_path / "run")


@pytest.fixture
def run_line(tmp_path):
    """Runs the line with pieces of its text replaced, and gives the folder."""

    def run_with(changes=(), **options):
        text = LINE
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        run(Scenario.parse(text), out=tmp_path / "line", **options)
        return tmp_path / "line"

    return run_with


@pytest.fixture
def drawn(tmp_path):
    """What the page's script is given, with the `verdict`, the `notes` and the file's `size`."""

    def draw(source, **options):
        path, notes = write_report(source, tmp_path / "drawn.html", **options)
        page = path.read_text(encoding="utf-8")
        data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
        verdict = re.search("<title>(.*?):", page)[1]
        return data | {"verdict": verdict, "notes": notes, "size": path.stat().st_size}

    return draw
