"""Small axle-counting scenarios for tests, as YAML text."""

import json
from itertools import pairwise

from runs import Run

SLOW_CYCLE = {"axle.cycle": "250ms", "axle.timeout": "3s"}
"""Fewer telegrams, for long runs."""


def build(devices, pairs, trains, length, link=None, settings=None, tracks=None, **options):
    scenario = {
        "format": 1,
        "duration": "1h",
        "set": settings or {},
        "tracks": tracks or {"line": {"length": f"{length}m", "speed": "72km/h"}},
        "devices": devices,
        "links": {f"{a}_{b}": {"between": [a, b], **(link or {})} for a, b in pairs},
        "trains": trains or {},
    }
    return Run(json.dumps(scenario, indent=1), **options)


def points(*positions):
    return {
        f"P{n}": {"type": "counting-point", "at": f"{at}m"} for n, at in enumerate(positions, 1)
    }


def two_sections(trains=None, evaluator=None, **options):
    """S1 from 100 m to 200 m and S2 on to 300 m, judged by E."""
    sections = {"S1": ["P1", "P2"], "S2": ["P2", "P3"]}
    sensors = points(100, 200, 300)
    devices = {**sensors, "E": {"type": "section-evaluator", "sections": sections}}
    devices["E"] |= evaluator or {}
    return build(devices, [(name, "E") for name in sensors], trains, 400, **options)


def block_line(posts=0, trains=None, operator=None, **options):
    """A at 300 m, then posts Q1... and B, 150 m apart, and 300 m more."""
    names = ["A", *(f"Q{n + 1}" for n in range(posts)), "B"]
    devices = {
        name: {"type": "block-post", "at": f"{300 + 150 * n}m"} for n, name in enumerate(names)
    }
    for name in "AB":
        devices[name] |= {"type": "mbsab-station", "operator": operator}
    return build(devices, pairwise(names), trains, 750 + 150 * posts, **options)


def crossing(trains=None, keys=None, **options):
    """X at 300 m with a warning of 8 s and points at 60, 285, 315 and 540 m; M is its station."""
    sensors = points(60, 285, 315, 540)
    own = {"type": "level-crossing", "at": "300m", "points": list(sensors), "warning_time": "8s"}
    devices = {**sensors, "X": own | (keys or {}), "M": {"type": "crossing-monitor"}}
    return build(devices, [(name, "X") for name in [*sensors, "M"]], trains, 600, **options)


def until(run, holds, limit=120):
    """Run on until `holds()`, which must come within `limit` seconds."""
    for _ in range(limit * 4):
        if holds():
            return run
        run.wait("250ms")
    raise AssertionError(f"still waiting after {limit} s: {run.emulation.state()}")


def states(run, kind, source, **match):
    """The states that a device has announced, in order."""
    events = run.of_kind(kind, source)
    key = "aspect" if kind == "signal" else "state"
    return [str(e.data[key]) for e in events if match.items() <= e.data.items()]
