"""A user's devices are drawn in the panel and in the report, from one description."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import railnet
from railnet import registry
from railnet.emulator import Scenario, run
from railnet.report import write_report

PLUGIN = """
from pathlib import Path

from railnet.emulator.details import Figure
from railnet.emulator.equipment import Equipment
from railnet.emulator.schema import LinesideSpec
from railnet.emulator.symbols import SectionSymbol, SignalSymbol
from railnet.emulator.track import Stretch
from railnet.signalling import LinkedDevice, fault_action


class Switch(LinkedDevice):
    on = False
    report = on_telegram = on_link = None

    def state(self):
        return {"count": 0, "on": self.on}

    @fault_action
    def jam(self, now):
        self.on = True  # It logs no event.


class BellSpec(LinesideSpec, tag="bell"):
    pass


class GateSpec(LinesideSpec, tag="gate"):
    pass


class Bell(Equipment):
    spec_type = BellSpec

    def build(self):
        return Switch(self.name)


class Gate(Bell):
    spec_type = GateSpec
    scripts = (Path(__file__).with_name("lever.js"),)

    def symbols(self):
        spot, on = self.world.spot(self.spec, self.place), self.device.on
        yield SignalSymbol("entry", "green" if on else "red", spot, direction=1)
        rails = [Stretch(spot.track, 500, 900)]
        yield SectionSymbol("yard", "locked" if on else "clear", rails, "set" if on else None)

    def details(self):
        yield Figure("Lever", "lever", {"angle": 30})

    def warning(self):
        return "jammed" * self.device.on


EQUIPMENT = [Bell, Gate]
"""
LEVER = 'import { h } from "/dom.js"; export default ({ angle }) => h("p", {}, `at ${angle} deg`);'
YARD = """
format: 1
duration: 4s
tracks: {line: {length: 1km}}
devices: {B: {type: bell, at: 200m}, G: {type: gate, at: 500m}}
timeline: [{at: 990ms, do: B jam}, {at: 1990ms, do: G jam}]
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "yard.py").write_text(PLUGIN)
    (tmp_path / "lever.js").write_text(LEVER)
    monkeypatch.setattr(registry, "plugin_files", {})
    registry.load_plugin(tmp_path / "yard.py")


def test_own_devices_are_drawn_in_the_panel_and_the_report(plugin, panel, visit, tmp_path):
    page = visit(panel(YARD, to="3s").url + "#G")
    expect(page.locator("#diagram .device[data-select=B]")).to_contain_text("on: yes")
    expect(page.locator("#diagram .signal .lamp.green")).to_be_visible()
    expect(page.locator("#diagram .section .set")).to_contain_text("yard: locked")
    expect(page.locator("#details")).to_contain_text("at 30 deg")
    expect(page.locator("#controls h3")).to_have_text("Faults and repairs")
    expect(page.locator("nav")).to_contain_text("jammed")

    run(Scenario.parse(YARD), out=tmp_path / "run")
    registry.plugin_files.clear()  # The report needs only the run's files.
    page = visit(write_report(tmp_path / "run").path)
    hints = page.locator("#diagram .plot :is(line, .reserved) > title").all_text_contents()
    assert sorted(hints) == [
        "B at 200 m: on: no from 0.000 s to 1.000 s",
        "B at 200 m: on: yes from 1.000 s to 4.000 s",
        "entry at 500 m: green from 2.000 s to 4.000 s",
        "entry at 500 m: red from 0.000 s to 2.000 s",
        "yard at G: locked from 2.000 s to 4.000 s",
    ]


def test_the_pages_name_no_system_or_link_protocol():
    root = Path(railnet.__file__).parent
    words = r"\b(sab|mbsab|cbtc|rasta|tds|sci|autoblock|[an]rb|consent|track-relay|md4)\b"
    files = [
        path
        for package in ("panel", "report", "display")
        for path in (root / package).rglob("*")
        if path.suffix in (".py", ".js", ".html", ".css")
    ]
    assert len(files) > 40
    found = {path.name: re.findall(words, path.read_text("utf-8"), re.I) for path in files}
    assert {name: hits for name, hits in found.items() if hits} == {}
