"""Seeded random lines, traffic, faults and impairments. RAILNET_CBTC_SEEDS asks for more."""

import json
import os
from random import Random

import pytest
from matrix import scaled
from runs import Run

SEEDS = range(int(os.environ.get("RAILNET_CBTC_SEEDS", scaled(1, 2))))
OPTIONS = {
    "arb_operation": ["forbidden", "manual", "automatic", "full-speed"],
    "restricted_authority": [True, False],
    "enforcement": ["whole-train", "front"],
    "brake": ["service", "emergency"],
    "trust_integrity": [True, False],
    "lost_train": ["tag-and-follow", "tag"],
    "arb_memory": [True, False],
    "nrb_memory": [True, False],
    "nrb_proof": ["any-train", "cbtc-train"],
    "nrb_reset": ["any-time", "while-occupied"],
}
ORDERS = ["grant-authority"] * 3 + ["cancel-authority", "reset-memory", "declare-failed"]


class Line:
    def __init__(self, seed, *, most_loss, most_unequipped=2):
        self.random = random = Random(seed)
        self.lengths = [random.randrange(60, 110) for _ in range(random.randint(6, 8))]
        self.down = random.random() < 0.4
        self.devices, self.links, self.trains, self.timeline = {}, {}, {}, []
        self.impair = (
            f"delay {random.randint(20, 200)}ms 20ms loss {random.randint(0, most_loss)}% "
            "duplicate 2% corrupt 1% reorder 2%"
        )
        self.zone_of = {}
        self._lay_zones()
        self._place_trains(most_unequipped)

    def _lay_zones(self):
        random, count = self.random, len(self.lengths)
        options = {key: random.choice(values) for key, values in OPTIONS.items()}
        cut = random.choice([count, random.randint(2, count - 2)])
        for zone, numbers in (("west", range(cut)), ("east", range(cut, count))):
            if numbers:
                self.zone_of |= dict.fromkeys(numbers, zone)
                self.devices[zone] = {
                    "type": "zone-controller",
                    "from": f"{sum(self.lengths[: numbers[0]])}m",
                    "circuits": {f"C{n}": f"{self.lengths[n]}m" for n in numbers},
                    "signals": "down" if self.down else "up",
                    "options": options,
                }
        self.zones = list(self.devices)
        if len(self.zones) == 2:
            self.links["border"] = {"between": self.zones}

    def _place_trains(self, most_unequipped):
        random = self.random
        for number in range(random.randint(2, 3)):
            circuit = len(self.lengths) - 1 - number if self.down else number
            length = random.randrange(20, 45)
            low = sum(self.lengths[:circuit]) + random.randint(
                1, self.lengths[circuit] - length - 1
            )
            name = f"T{number}"
            self.trains[name] = {
                "at": f"{low if self.down else low + length}m",
                "length": f"{length}m",
                "direction": "down" if self.down else "up",
                "max_speed": f"{random.randint(35, 70)}km/h",
            }
            if number and most_unequipped and random.random() < 0.5:
                most_unequipped -= 1
                continue
            cab = {"type": "carborne-controller", "train": name, "driver": "1s"}
            self.devices[f"cab{number}"] = cab | {"location_error": f"{random.randint(1, 4)}m"}
            for zone in self.zones:
                self.links[f"radio{number}-{zone}"] = {"between": [f"cab{number}", zone]}

    def at_random(self, command, earliest=3, latest=40):
        self.timeline.append({"at": f"{self.random.uniform(earliest, latest):.2f}s", "do": command})

    def cut_radios(self):
        for link in self.links:
            if link.startswith("radio") and self.random.random() < 0.4:
                self.at_random(f"{link} cut {self.random.randint(1, 8)}s")

    def misbehave(self):
        """Drivers who heed nothing, trains that part, and a border link that fails."""
        random = self.random
        for device in self.devices.values():
            if "train" in device and random.random() < 0.25:
                del device["driver"]  # Nothing protects a heedless driver in restricted mode.
                self.at_random(f"{device['train']} ignore-signals", 0, 10)
            elif "train" in device and random.random() < 0.2:
                # Or the wagon, on its weaker brake, could run into the train that it has left.
                self.trains[device["train"]]["emergency_braking"] = "1m/s2"
                self.at_random(f"{device['train']} uncouple 6", 5, 30)
        if "border" in self.links and random.random() < 0.5:
            self.at_random(f"border cut {random.randint(1, 8)}s")

    def break_a_circuit(self, fault):
        """Not at the territory's ends, nor an NRB under a train that cannot report it."""
        random = self.random
        ahead = range(1, len(self.lengths) - 3) if self.down else range(3, len(self.lengths) - 1)
        number = random.choice(ahead)
        zone, circuit = self.zone_of[number], f"C{number}"
        vacant = {"when": f"not {zone}.circuits.{circuit}.occupied"} if fault == "nrb" else {}
        self.at_random(f"{zone} fail {circuit} {fault}", 2, 15)
        self.timeline[-1] |= vacant
        if random.random() < 0.5:
            self.at_random(f"{zone} repair {circuit}", 20, 60)
        self.devices["ats"] = {"type": "ats"}
        self.links["office"] = {"between": ["ats", zone]}
        for _ in range(4):
            self.at_random(f"ats {random.choice(ORDERS)} {circuit}", 5, 60)

    def text(self, duration):
        return json.dumps(
            {
                "format": 1,
                "duration": duration,
                "until": " and ".join(f"{name}.arrived" for name in self.trains),
                "tracks": {"line": {"length": f"{sum(self.lengths)}m"}},
                "devices": self.devices,
                "links": self.links,
                "trains": self.trains,
                "timeline": self.timeline,
            },
            indent=1,
        )


def healthy(seed):
    line = Line(seed, most_loss=15)
    line.cut_radios()
    return line, Run(line.text("4min"), seed=seed, impair=line.impair)


def faulty(seed, fault):
    # Two unequipped trains can meet on an NRB that nobody has found: that is what makes it unsafe.
    line = Line(seed, most_loss=30, most_unequipped=1 if fault == "nrb" else 2)
    line.break_a_circuit(fault)
    line.cut_radios()
    if fault == "arb":
        line.misbehave()
    return line, Run(line.text("90s"), seed=seed, impair=line.impair)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_on_healthy_circuits_trains_get_through_with_no_false_failure(seed):
    line, run = healthy(seed)
    run.finish()
    assert not run.broken
    assert {event.data["status"] for event in run.of_kind("circuit")} == {"normal"}
    assert all(run[name]["arrived"] for name in line.trains)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["arb", "nrb"])
@pytest.mark.parametrize("seed", SEEDS)
def test_invariants_hold_over_a_failed_circuit(seed, fault):
    _, run = faulty(seed, fault)
    run.finish()
    assert run.of_kind("fault")
    assert [event.text for event in run.emulation.violations] == []
