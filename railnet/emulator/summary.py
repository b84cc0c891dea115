"""The result of a run, as it is stored in `summary.json`."""

from typing import Any

from railnet.emulator.emulation import Emulation
from railnet.emulator.link import LinkDirection

FORMAT = 1


def summarise(emulation: Emulation, *, realtime: bool = False) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "scenario": emulation.scenario.name,
        "title": emulation.scenario.spec.title,
        "seed": emulation.seed,
        "clock": "real" if realtime else "virtual",
        "settings": codec_settings(emulation),
        "duration_ns": emulation.now,
        "passed": emulation.passed,
        "interrupted": emulation.interrupted,
        "invariants": emulation.invariants,
        "put_to_test": emulation.put_to_test,
        "violation_count": emulation.violation_count,
        "violations": [
            {"time_ns": each.time, "invariant": each.data["invariant"], "text": each.text}
            for each in emulation.violations
        ],
        "expectations": [
            {"text": each.text, "met": each.met, "why": each.why} for each in emulation.expectations
        ],
        "steps_not_done": [
            str(step) for step in emulation.timeline if step.commands and not step.has_happened
        ],
        "links": [_way(way, emulation.now) for way in emulation.ways],
        "slow_links": emulation.slow_links,
        "trains": {
            name: {"arrived_ns": train.arrived_at} for name, train in emulation.world.trains.items()
        },
        "state": emulation.state(),
    }


def codec_settings(emulation: Emulation) -> dict[str, str]:
    """What a reader of the captures needs as `--set`: those that all links of a codec share.

    Keys are left out.
    """
    shared: dict[str, dict[str, str]] = {}
    for link in emulation.links.values():
        own = link.codec.parameters.public
        so_far = shared.get(link.codec.name, own)
        shared[link.codec.name] = {n: v for n, v in own.items() if so_far.get(n) == v}
    return {f"{codec}.{n}": v for codec, given in shared.items() for n, v in given.items()}


def _way(way: LinkDirection, now: int) -> dict[str, Any]:
    return {
        "link": way.link.name,
        "from": way.sender.name,
        "to": way.receiver.name,
        "codec": way.link.codec.name,
        "transport": way.link.scheme,
        **way.state(),
        "rejections": way.rejections,
        "channel": dict(sorted(way.channel.counts.items())),
        "availability": round(way.available_share(now), 6),
        "drops": way.availability.drops,
    }
