"""The invariants of automatic block, from what is really on the line. No formula is used here."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from railnet.emulator.equipment import Breach
from railnet.emulator.train import STEP
from railnet.systems.autoblock import RELEASE, Aspect, BlockSignal
from railnet.units import format_duration

RESTRICTIVE = "no-less-restrictive-aspect"
WARNED = "stop-is-warned"


class SignalPoint(Protocol):
    """What the invariants read of a block signal's equipment."""

    name: str
    device: BlockSignal

    @property
    def ahead(self) -> "SignalPoint | None": ...

    def obstacle(self) -> str | None: ...


class AspectLimit(NamedTuple):
    """The least restrictive aspect that is safe, and the time allowed to reach it."""

    most: Aspect
    reaction: int
    reason: str
    invariant: str = RESTRICTIVE


def limits(signal: SignalPoint) -> Iterator[AspectLimit]:
    if obstacle := signal.obstacle():
        yield AspectLimit(Aspect.RED, RELEASE, f"its section has {obstacle}")
    if not signal.device.joint_sound:
        yield AspectLimit(Aspect.RED, 0, "its joints are shorted")
    if (ahead := signal.ahead) is None:
        return
    line = signal.device.links[ahead.name].reaction_time
    if not ahead.device.joint_sound:
        yield AspectLimit(Aspect.RED, line, f"the joints at {ahead.name} are shorted")
    if obstacle := ahead.obstacle():
        reason = f"the section of {ahead.name} has {obstacle}"
        yield AspectLimit(Aspect.YELLOW, RELEASE + line, reason)
        if Aspect.RED in ahead.device.failed_lamps:
            yield AspectLimit(Aspect.RED, RELEASE + line, f"{reason} and no red lamp to guard it")
    if not ahead.device.aspect.freedom:
        yield AspectLimit(Aspect.YELLOW, line, f"{ahead.name} is at stop", WARNED)


class Watch:
    """Reports a signal that exceeds an `AspectLimit` for longer than its reaction time."""

    def __init__(self) -> None:
        self._since: dict[AspectLimit, int] = {}

    def breaches(self, signal: SignalPoint, now: int) -> Iterator[Breach]:
        shown, before = signal.device.aspect, self._since
        self._since = {}
        if not shown.freedom:
            return
        for limit in limits(signal):
            if shown.freedom > limit.most.freedom:
                since = self._since[limit] = before.get(limit, now)
                if now - since > (allowed := limit.reaction + STEP):
                    text = f"{signal.name} still shows {shown} after {format_duration(allowed)}"
                    yield Breach(limit.invariant, signal.name, f"{text}, though {limit.reason}")
