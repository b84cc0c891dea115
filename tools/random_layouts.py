"""Short random railways with traffic, for every system. Each passes when it has no faults."""

from collections.abc import Callable
from itertools import pairwise
from random import Random
from typing import Any

import yaml

Keys = dict[str, Any]
TIMINGS = {
    "sab": [("100ms", "500ms"), ("200ms", "900ms"), ("400ms", "2s")],
    "axle": [("200ms", "1s"), ("400ms", "1.3s"), ("500ms", "2s")],
    "cbtc": [("500ms", "3s"), ("1s", "3s"), ("1s", "4s")],
}


class Layout:
    """A scenario that is being built. Lines that are added to it do not touch each other."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.keys: dict[str, Keys] = {k: {} for k in ("tracks", "trains", "devices", "links")}
        self.timeline: list[Keys] = []

    def _add(self, section: str, prefix: str, keys: Keys) -> str:
        name = f"{prefix}{len(self.keys[section]) + 1}"
        self.keys[section][name] = {
            key: f"{value}m" if key in ("at", "to", "from", "length", "rejoins") else value
            for key, value in keys.items()
        }
        return name

    def track(self, length: int, speed: int = 72) -> str:
        return self._add("tracks", "line", {"length": length, "speed": f"{speed}km/h"})

    def loop(self, parent: str, low: int, high: int) -> str:
        return self._add("tracks", "loop", {"branches_from": parent, "at": low, "rejoins": high})

    def device(self, kind: str, **keys: Any) -> str:
        return self._add("devices", kind.rpartition("-")[2], {"type": kind, **keys})

    def link(self, one: str, other: str) -> None:
        impair = self.random.choice(["none", "none", "delay 5ms 2ms", "delay 30ms 10ms"])
        self._add("links", "link", {"between": [one, other], "impair": impair})

    def train(self, track: str, at: int, way: str = "up", enters: int = 0, **more: Any) -> str:
        random = self.random
        braking = random.choice([1.5, 2, 2.5])
        keys = {
            "track": track,
            "at": at,
            "direction": way,
            "enters": f"{enters}s",
            "length": random.choice([12, 20, 30]),
            "axles": random.choice([2, 4, 8]),
            "max_speed": f"{random.randint(45, 80)}km/h",
            "acceleration": f"{random.choice([1.5, 2.5])}m/s2",
            "braking": f"{braking}m/s2",
            "emergency_braking": f"{braking + 0.5}m/s2",
        }
        return self._add("trains", "T", keys | more)

    def traffic(self, track: str, at: int, way: str = "up", most: int = 2) -> list[str]:
        """Trains that enter one after another at the same place."""
        gaps = [self.random.choice([0, 0, 3])]
        gaps += [self.random.randint(6, 16) for _ in range(self.random.randint(2, most) - 1)]
        return [self.train(track, at, way, sum(gaps[: n + 1])) for n in range(len(gaps))]

    def places(self, first: int, count: int, low: int, high: int) -> list[int]:
        gaps = [self.random.randint(low, high) for _ in range(count - 1)]
        return [first + sum(gaps[:n]) for n in range(count)]

    def text(self) -> str:
        arrived = " and ".join(f"{name}.arrived" for name in self.keys["trains"])
        settings = {}
        for codec, timings in TIMINGS.items():
            cycle, timeout = self.random.choice(timings)
            settings |= {f"{codec}.cycle": cycle, f"{codec}.timeout": timeout}
        top = {"format": 1, "duration": "3min", "until": arrived, "set": settings, **self.keys}
        top |= {"timeline": self.timeline, "expect": [{"finally": arrived}]}
        return yaml.safe_dump(top, sort_keys=False, default_flow_style=None, width=200)


def _block_line(layout: Layout, system: str, track: str, places: list[int]) -> None:
    """Stations at the first and last place, and block posts at those between."""
    operator = f"{layout.random.choice([200, 500, 1500])}ms"
    names = [
        layout.device(f"{system}-station", track=track, at=at, operator=operator)
        if at in (places[0], places[-1])
        else layout.device("block-post", track=track, at=at)
        for at in places
    ]
    for pair in pairwise(names):
        layout.link(*pair)


def _block(layout: Layout, system: str, posts: int = 0) -> None:
    places = layout.places(layout.random.choice([90, 130]), posts + 2, 50, 110)
    length = places[-1] + 70
    line = layout.track(length)
    _block_line(layout, system, line, places)
    layout.traffic(line, 40)
    if layout.random.random() < 0.4:
        loop = layout.loop(line, places[-1] + 10, length)
        layout.train(loop, length - 35, "down")
        # The other terminus needs a second track too.
        layout.keys["trains"][f"T{len(layout.keys['trains'])}"]["track"] = layout.loop(loop, 0, 80)


def single_line(layout: Layout) -> None:
    system = layout.random.choice(["sab", "mbsab"])
    places = layout.places(80, 4, 70, 100)
    length = places[-1] + 80
    line = loop = layout.track(length)
    for low, high in ((0, 70), (places[1] + 10, places[2] - 10), (length - 70, length)):
        loop = layout.loop(loop, low, high)
    _block_line(layout, system, line, places[:2])
    _block_line(layout, system, line, places[2:])
    layout.train(line, 50, enters=layout.random.choice([0, 5]))
    layout.train(loop, length - 50, "down", layout.random.choice([0, 5]))


def sections(layout: Layout) -> None:
    random, places = layout.random, layout.places(60, layout.random.randint(2, 4), 30, 80)
    line = layout.track(places[-1] + 40)
    points = [layout.device("counting-point", track=line, at=at) for at in places]
    evaluator = layout.device(
        "section-evaluator",
        sections={f"S{n}": list(pair) for n, pair in enumerate(pairwise(points))},
        polled=random.random() < 0.4,
        self_check=random.random() < 0.6,
    )
    for point in points:
        layout.link(evaluator, point)
    layout.traffic(line, *random.choice([(35, "up"), (places[-1] + 8, "down")]))
    if random.random() < 0.4:  # The last train stays in a section.
        last = layout.keys["trains"][f"T{len(layout.keys['trains'])}"]
        last["to"] = f"{random.randint(places[0] + 5, places[-1] - 5)}m"


def turnout(layout: Layout) -> None:
    line = layout.track(200)
    loop = layout.loop(line, 110, 200)
    places = ((line, 50), (line, 90), (line, 140), (loop, 140))
    points = [layout.device("counting-point", track=track, at=at) for track, at in places]
    parts = {"approach": points[:2], "turnout": points[1:]}
    evaluator = layout.device("section-evaluator", sections=parts, self_check=True)
    for point in points:
        layout.link(evaluator, point)
    layout.train(loop, 35)
    layout.train(line, *layout.random.choice([(35, "up", 8), (165, "down", 14)]))


def _crossing(layout: Layout, tracks: int) -> None:
    lines = [layout.track(340, 54) for _ in range(tracks)]
    places = (50, 160, 180, 290)
    points = [layout.device("counting-point", track=t, at=at) for t in lines for at in places]
    keys = {"warning_time": "4s", "reclosing": layout.random.choice(["5s", "90s"])}
    crossing = layout.device("level-crossing", track=lines[0], at=170, points=points, **keys)
    for each in points + [layout.device("crossing-monitor") for _ in range(2 - tracks)]:
        layout.link(each, crossing)
    for line in lines:
        start = layout.random.choice([(35, "up"), (305, "down")])
        if tracks == 1:
            layout.traffic(line, *start)
        else:
            layout.train(line, *start, layout.random.randint(0, 12))


def tds(layout: Layout) -> None:
    places = layout.places(60, layout.random.randint(2, 3), 40, 80)
    line = layout.track(places[-1] + 40)
    points = {f"P{n}": {"track": line, "at": f"{at}m"} for n, at in enumerate(places)}
    parts = {f"S{n}": list(pair) for n, pair in enumerate(pairwise(points))}
    counter = layout.device("tds-counter", points=points, sections=parts)
    interlocking = layout.device("tds-interlocking")
    for _ in range(layout.random.randint(1, 2)):
        layout.link(interlocking, counter)
    layout.traffic(line, 35)


def automatic_block(layout: Layout) -> None:
    places = layout.places(60, layout.random.randint(2, 4), 100, 120)
    line = layout.track(places[-1] + 60, 54)
    signals = [layout.device("block-signal", track=line, at=at, caution="40km/h") for at in places]
    for pair in pairwise(signals):
        layout.link(*pair)
    layout.traffic(line, 35)


def _cbtc(layout: Layout, zones: int, circuits: bool) -> None:
    random = layout.random
    size = 240 if zones == 1 else 160
    line = layout.track(size * zones, 54)
    options = {
        "arb_operation": random.choice(["manual", "automatic", "full-speed", "forbidden"]),
        "restricted_authority": random.random() < 0.5,
        "enforcement": random.choice(["whole-train", "front"]),
        "brake": random.choice(["service", "emergency"]),
        "trust_integrity": random.random() < 0.5,
        "lost_train": random.choice(["tag-and-follow", "tag"]),
        "arb_memory": random.random() < 0.5,
        "nrb_memory": random.random() < 0.5,
    }
    names = []
    for low in range(0, size * zones, size):
        keys: Keys = {"track": line, "from": low, "to": low + size, "options": dict(options)}
        if circuits:
            keys["circuits"] = {f"C{at // 80}": "80m" for at in range(low, low + size, 80)}
        elif random.random() < 0.3:
            keys["interlocking_signals"] = {"S": {"at": f"{low + 120}m"}}
        names.append(layout.device("zone-controller", **keys))
        if "interlocking_signals" in keys:
            layout.timeline.append({"at": "8s", "do": f"{names[-1]} clear-signal S"})
    for pair in pairwise(names):
        layout.link(*pair)
    talkers = [layout.device("ats")] if circuits else []
    at, way = random.choice([(35, "up"), (size * zones - 35, "down")])
    ahead = 90 if way == "up" else -90
    trains = [layout.train(line, at + ahead, way), layout.train(line, at, way)]
    if random.random() < 0.5:
        layout.keys["trains"][trains[1]]["enters"] = f"{random.randint(4, 15)}s"
    if circuits and random.random() < 0.3:
        trains.remove(random.choice(trains))  # It runs on the lineside signals.
    elif circuits and random.random() < 0.5:  # The options matter only at a failed circuit.
        number = random.randint(1, size * zones // 80 - 2)
        failure = f"{names[number * 80 // size]} fail C{number} arb"
        layout.timeline.append({"at": f"{random.randint(3, 12)}s", "do": failure})
    for train in trains:
        talkers.append(layout.device("carborne-controller", train=train, driver="1s"))
    for each in talkers:
        for zone in names:
            layout.link(each, zone)


def mixed(layout: Layout) -> None:
    """Block stations with counted sections on the same line, and another system beside it."""
    places = layout.places(90, 2, 60, 100)
    line = layout.track(places[-1] + 60)
    _block_line(layout, layout.random.choice(["sab", "mbsab"]), line, places)
    points = [layout.device("counting-point", track=line, at=at + 2) for at in places]
    evaluator = layout.device("section-evaluator", sections={"S": points})
    for point in points:
        layout.link(point, evaluator)
    layout.traffic(line, 40)
    LAYOUTS[layout.random.choice(["tds", "cbtc"])](layout)


LAYOUTS: dict[str, Callable[[Layout], None]] = {
    "sab": lambda layout: _block(layout, "sab"),
    "mbsab-line": lambda layout: _block(layout, "mbsab"),
    "block-posts": lambda layout: _block(layout, "mbsab", layout.random.randint(1, 2)),
    "three-stations": single_line,
    "sections": sections,
    "turnout": turnout,
    "crossing": lambda layout: _crossing(layout, 1),
    "double-crossing": lambda layout: _crossing(layout, 2),
    "tds": tds,
    "automatic-block": automatic_block,
    "cbtc": lambda layout: _cbtc(layout, layout.random.randint(1, 2), circuits=False),
    "cbtc-circuits": lambda layout: _cbtc(layout, 1, circuits=True),
    "cbtc-zones": lambda layout: _cbtc(layout, 2, circuits=True),
    "mixed": mixed,
}


def random_layout(kind: str, seed: int) -> str:
    """The text of a scenario file."""
    layout = Layout(Random(f"{kind}/{seed}"))
    LAYOUTS[kind](layout)
    return layout.text()
