"""Chooses the faults of one run."""

from dataclasses import dataclass
from math import exp, log
from random import Random
from typing import Literal

from railnet.campaign.search.reference import Moment, ReferenceRun
from railnet.emulator.link import Link
from railnet.units import MILLISECOND, SECOND, format_duration

FaultKind = Literal["cut", "delay", "replay", "restart", "button"]
_WEIGHTS: dict[FaultKind, int] = {"cut": 6, "delay": 3, "replay": 2, "restart": 5, "button": 4}
_MOMENT_WEIGHTS = {"enters": 4, "front of train": 3, "rear of train": 2, "link": 0.3}
"""Other kinds count 1. Most link events are those of the start, when little can go wrong."""
_LONG = 30 * SECOND
"""A long fault outlasts the time-outs, and lets trains move a long way."""
_NEARBY = 0.75
"""The share of faults that hit the device of their moment, or one that is linked to it."""
_NOW_AND_THEN, _SELDOM = 0.3, 0.05
"""The chances of the less usual choices below."""


@dataclass(frozen=True)
class RandomFault:
    """One fault, or one press of a button."""

    kind: FaultKind
    start: int
    target: str
    """A device, a link or one direction of a link."""
    words: str
    """The action, or for delay and replay the impairment."""
    length: int = 0
    lag: int = 0
    """How long after its end a delayed telegram can still be on its way."""

    @property
    def end(self) -> int:
        return self.start + self.length

    @property
    def is_impairment(self) -> bool:
        return self.kind in ("delay", "replay")

    def __str__(self) -> str:
        lasts = f" for {format_duration(self.length)}" if self.is_impairment else ""
        return f"at {format_duration(self.start)} {self.target} {self.words}{lasts}"


def whole_milliseconds(time: float) -> int:
    """A scenario file spells these exactly."""
    return max(round(time / MILLISECOND), 0) * MILLISECOND


def timeout_of(link: Link) -> int:
    return link.timeout or SECOND


class FaultChooser:
    """Draws a few groups of faults, each group around one moment of the reference run."""

    def __init__(self, reference: ReferenceRun, seed: int) -> None:
        self._emulation = reference.emulation
        self._moments = list(reference.moments.values())
        self._weights = [_MOMENT_WEIGHTS.get(kind, 1) for _, kind in reference.moments]
        self._random = Random(f"{seed}/faults")

    def choose(self) -> list[RandomFault]:
        faults: list[RandomFault] = []
        if not self._emulation.equipment:
            return faults
        for _ in range(self._random.randint(1, 3)):
            moment = self._moment(faults)
            for _ in range(self._random.randint(1, 3)):
                faults += self._faults_at(moment)
        return sorted(faults, key=lambda fault: fault.start)

    def _moment(self, earlier: list[RandomFault]) -> Moment:
        random = self._random
        if earlier and random.random() < _NOW_AND_THEN:  # Recovery is a change of state too.
            fault = random.choice(earlier)
            return Moment(fault.end, fault.target.rpartition(".")[2])
        if not self._moments or random.random() < _SELDOM:
            return Moment(random.randint(0, self._emulation.now), "")
        return random.choice(random.choices(self._moments, self._weights)[0])

    def _device(self, source: str) -> str:
        random, equipment = self._random, self._emulation.equipment
        if source not in equipment or random.random() > _NEARBY:
            return random.choice(list(equipment))
        peers = list(equipment[source].peers)
        return random.choice(peers) if peers and random.random() < _NOW_AND_THEN else source

    def _faults_at(self, moment: Moment) -> list[RandomFault]:
        random, device = self._random, self._device(moment.source)
        links = [way.link for way in self._emulation.ways if way.sender.name == device]
        buttons = self._emulation.equipment[device].buttons()
        kinds: list[FaultKind] = ["restart"]
        kinds += ["button"] if buttons else []
        kinds += ["cut", "delay", "replay"] if links else []
        (kind,) = random.choices(kinds, [_WEIGHTS[each] for each in kinds])
        timeout = max(map(timeout_of, links), default=SECOND)
        time = moment.time + self._offset(timeout)
        if kind in ("restart", "button"):
            words = random.choice(buttons).partition(" ")[2] if kind == "button" else kind
            return [RandomFault(kind, whole_milliseconds(time), device, words)]
        length = self._length(timeout)
        # It begins at the moment, ends at it, or lies across it.
        start = whole_milliseconds(time - length * random.choice((0, 1, random.random() ** 2, 0.1)))
        words, lag = self._link_words(kind, timeout, length)
        # A device with several links loses one, or all of them at once.
        chosen = links if random.random() < _NOW_AND_THEN else [random.choice(links)]
        side = random.choice((None, None, "sender", "receiver"))
        return [
            RandomFault(kind, start, _target(link, device, side), words, length, lag)
            for link in chosen
        ]

    def _between(self, low: float, high: float) -> int:
        """Each order of magnitude is equally likely."""
        return whole_milliseconds(exp(self._random.uniform(log(low), log(high)))) or MILLISECOND

    def _offset(self, timeout: int) -> int:
        """From within the flight of one telegram to a few time-outs, before or after."""
        size = self._between(MILLISECOND, 2 * timeout + SECOND)
        return size * self._random.choice((-1, -1, 0, 1, 1))

    def _length(self, timeout: int) -> int:
        short, near = (timeout / 10, timeout), (timeout * 0.7, timeout * 1.5)
        ranges = short, near, (timeout, 5 * timeout), (_LONG / 4, _LONG + timeout)
        return self._between(*self._random.choices(ranges, (2, 2, 2, 4))[0])

    def _link_words(self, kind: FaultKind, timeout: int, length: int) -> tuple[str, int]:
        if kind == "cut":
            return f"cut {format_duration(length)}", 0
        if kind == "delay":
            delay = self._between(timeout / 5, 2 * timeout)
            jitter = self._random.choice(("", f" {format_duration(delay)} unordered"))
            return f"delay {format_duration(delay)}{jitter}", 2 * delay
        age = self._random.choice(("", f" age {format_duration(self._length(timeout))}"))
        return self._random.choice(("", "loss 100% ")) + f"replay 100%{age}", 0


def _target(link: Link, device: str, side: str | None) -> str:
    """The whole link, or the direction in which the device is the sender or the receiver."""
    if side is None:
        return link.name
    return next(way.name for way in link.ways if getattr(way, side).name == device)
