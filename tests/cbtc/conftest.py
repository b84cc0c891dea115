import json

import pytest
from runs import Run

from railnet.units import SECOND

# Lively trains on short circuits keep each run to a few seconds.
TRAIN = {
    "length": "30m",
    "acceleration": "2m/s2",
    "braking": "2m/s2",
    "emergency_braking": "3m/s2",
}


class Line(Run):
    """C1 to C7, 60 m each. A train named T1 has the controller cab1; other names have none."""

    def __init__(
        self, trains, *, circuits=True, zones=1, ats=False, cab=None, zone=None, **options
    ):
        names = [f"C{number}" for number in range(1, 8)]
        parts = {"zone": names} if zones == 1 else {"west": names[:4], "east": names[4:]}
        devices, links = {}, {}
        for name, part in parts.items():
            low = names.index(part[0]) * 60
            devices[name] = {"type": "zone-controller", "options": options, **(zone or {})}
            devices[name] = {"from": f"{low}m", "to": f"{low + 60 * len(part)}m"} | devices[name]
            if circuits:
                devices[name]["circuits"] = dict.fromkeys(part, "60m")
        if zones == 2:
            links["border"] = {"between": list(parts)}
        others = {"ats": ("office", {"type": "ats"})} if ats else {}
        for name in trains:
            if name.startswith("T"):
                device = {"type": "carborne-controller", "train": name, **(cab or {})}
                others[f"cab{name[1:]}"] = (f"radio{name[1:]}", device)
        for name, (link, device) in others.items():
            devices[name] = device
            for each in parts:
                links[link if zones == 1 else f"{link}-{each}"] = {"between": [name, each]}
        scenario = {
            "format": 1,
            "duration": "5min",
            "tracks": {"line": {"length": "420m", "speed": "60km/h"}},
            "devices": devices,
            "links": links,
            "trains": {name: TRAIN | keys for name, keys in trains.items()},
        }
        super().__init__(json.dumps(scenario, indent=1))

    def until(self, condition, within=60):
        holds = self.emulation.subjects.condition(condition)
        for _ in range(within * 20):
            self.emulation.advance(self.emulation.now + SECOND // 20)
            if holds():
                return self
        raise AssertionError(f"never {condition}: {self.emulation.subjects.values(condition)}")

    def circuit(self, name):
        zones = (each for each in ("zone", "west", "east") if each in self.emulation.equipment)
        return next(self[z]["circuits"][name] for z in zones if name in self[z]["circuits"])

    @property
    def failed(self):
        """Every circuit that has ever been taken for failed, with its first such status."""
        events = reversed(self.of_kind("circuit"))
        return {e.data["circuit"]: e.data["status"] for e in events if e.data["status"] != "normal"}

    def said(self, text):
        return [event for event in self.events if text in event.text]

    @property
    def brakes(self):
        return [e.data["brake"] for e in self.of_kind("brake") if e.data["brake"] != "released"]


@pytest.fixture
def line():
    return Line
