"""The keys of a scenario file, apart from those of each type of device."""

from typing import Annotated, Literal

from msgspec import Meta, field

from railnet.documents import Spec
from railnet.links import Defence
from railnet.units import Acceleration, Distance, Duration, Speed

FORMAT = 1

Direction = Literal["up", "down"]
"""Up is towards higher positions."""


class TrackSpec(Spec):
    """The keys of a track."""

    length: Distance | None = None
    """A loop that rejoins has the length of the track that it leaves."""
    speed: Speed = Speed(80 / 3.6)
    branches_from: str | None = None
    at: Distance | None = None
    """The turnout: below it, a branch is the same rails as the track that it leaves."""
    rejoins: Distance | None = None
    """A second turnout: above it, the branch is the same rails again."""

    def __post_init__(self) -> None:
        if (self.branches_from is None) != (self.at is None):
            raise ValueError("a branch needs both branches_from and at")
        if self.rejoins is None and self.length is None:
            raise ValueError("needs a length")
        if self.rejoins is not None and (self.at is None or self.rejoins <= self.at):
            raise ValueError("rejoins goes with branches_from, and must be higher than at")
        if self.length == Distance(0) or not self.speed:
            raise ValueError("length and speed must be more than 0")


class TrainSpec(Spec):
    """The keys of a train."""

    at: Distance
    """Where its front is."""
    track: str | None = None
    direction: Direction = "up"
    to: Distance | None = None
    """Where it stops; without this it runs off the end of the track."""
    length: Distance = Distance(60)
    axles: Annotated[int, Meta(ge=2, le=1000)] = 12
    overhang: Distance = Distance(2)
    speed: Speed = Speed(0)
    max_speed: Speed = Speed(120 / 3.6)
    acceleration: Acceleration = Acceleration(1.0)
    braking: Acceleration = Acceleration(1.0)
    emergency_braking: Acceleration = Acceleration(1.3)
    enters: Duration = Duration(0)
    waits: bool = False
    """Stands until it is told `go`."""

    def __post_init__(self) -> None:
        if self.length <= 2 * self.overhang:
            raise ValueError("length must be more than twice the overhang")
        if not 0 < self.braking <= self.emergency_braking:
            raise ValueError("braking must be more than 0 and at most emergency_braking")


class DeviceSpec(Spec, kw_only=True, tag_field="type"):
    """The keys of every device. The `tag` of a subclass is the device's `type`."""

    address: Annotated[int, Meta(ge=1, le=0xFFFF)] | None = None


class LinesideSpec(DeviceSpec, kw_only=True):
    """The keys of a device that stands beside the track."""

    at: Distance
    track: str | None = None


class LinkSpec(Spec):
    """The keys of a link."""

    between: list[str]
    transport: str = "udp"
    impair: str | dict[str, str] = ""
    """One impairment for both directions, or one for what each named device sends."""
    set: dict[str, str] = {}
    disable: list[Defence] = []

    def __post_init__(self) -> None:
        if len(self.between) != 2:
            raise ValueError("between takes two devices")


class StepSpec(Spec):
    """The keys of a step in the timeline."""

    at: Duration | None = None
    when: str | None = None
    after: Duration = Duration(0)
    do: str | list[str] = []
    say: str = ""
    whenever: str | None = None
    """Like `when`, but the step happens each time that the condition becomes true."""

    @property
    def condition(self) -> str | None:
        return self.whenever if self.when is None else self.when

    @property
    def commands(self) -> list[str]:
        return [self.do] if isinstance(self.do, str) else self.do

    def __post_init__(self) -> None:
        if self.at is None and self.condition is None:
            raise ValueError("needs at, when, or both; whenever can take the place of when")
        if self.when is not None and self.whenever is not None:
            raise ValueError("takes when or whenever, not both")
        if not (self.do or self.say):
            raise ValueError("needs do or say")


class ExpectationSpec(Spec):
    """The keys of an expectation."""

    always: str | None = None
    never: str | None = None
    eventually: str | list[str] | None = None
    at_end: str | None = field(default=None, name="finally")
    that: str | None = None
    at: Duration | None = None
    by: Duration | None = None
    say: str = ""

    def __post_init__(self) -> None:
        kinds = (self.always, self.never, self.eventually, self.at_end, self.that)
        if sum(map(bool, kinds)) != 1:
            raise ValueError("needs exactly one of always, never, eventually, finally and that")
        if (self.that is None) != (self.at is None):
            raise ValueError("at and that go together")
        if self.by is not None and not self.eventually:
            raise ValueError("by goes with eventually")
