"""What the report reads of a run's event log and summary."""

from typing import Annotated

from msgspec import Meta, Struct, field

from railnet.units import NEVER

Time = Annotated[int, Meta(ge=0, le=NEVER)]


class Logged(Struct, kw_only=True):
    time_ns: Time
    source: str
    kind: str
    text: str
    detail: bool = False


class Decision(Logged):
    decision: str
    telegram: int


class Rejection(Logged):
    reason: str
    frame: int = 0


class Position(Logged):
    track: str
    front: float
    rear: float
    speed: float


class Authority(Logged):
    train: str = ""
    limit: float | None = None


class Working(Logged):
    """A change in how a train is driven, which may explain why it passes a signal at red."""

    train: str = ""
    mode: str = ""
    brake: str = ""


class Breach(Logged):
    invariant: str


class Cut(Logged):
    ways: list[str]


class LinkChange(Logged):
    up: bool
    link: str | None = None
    """None for a connection, which runs over all of a device's links."""


class Indication(Logged):
    """A new state of a symbol. `key` is the value of the field that is named after the kind."""

    key: str = ""
    look: str = ""
    aspect: str = ""
    state: str = ""
    up: bool = False

    @property
    def shown(self) -> str:
        return self.aspect or self.state or ("clear" if self.up else "occupied")


class Place(Struct, omit_defaults=True):
    """A signal or a crossing is `at` a spot; a section reaches from `low` to `high`."""

    name: str
    source: str
    kind: str
    key: str
    state: str
    track: str
    direction: int
    at: float | None = None
    low: float | None = None
    high: float | None = None


class TrackLayout(Struct):
    name: str
    length: Annotated[float, Meta(gt=0)]
    turnout: float
    shared: dict[str, float]
    """Up to where other tracks are the same rails."""


class WayLayout(Struct):
    name: str
    link: str
    codec: str
    sender: str = field(name="from")
    receiver: str = field(name="to")
    src: str
    dst: str
    topic: str | None = None


class Layout(Logged):
    """The first line of the log."""

    seed: int
    title: str
    clock: str
    epoch_ns: int
    captures: str
    settings: dict[str, str]
    tracks: list[TrackLayout]
    places: list[Place]
    ways: list[WayLayout]


class Violation(Struct):
    time_ns: Time
    invariant: str
    text: str


class Expectation(Struct):
    text: str
    met: bool | None
    why: str | None = None


class WaySummary(Struct):
    link: str
    sender: str = field(name="from")
    rejections: dict[str, int]


class Summary(Struct):
    scenario: str
    title: str
    seed: int
    clock: str
    duration_ns: Time
    passed: bool
    interrupted: bool
    invariants: list[str]
    violation_count: int
    violations: list[Violation]
    expectations: list[Expectation]
    links: list[WaySummary]
