"""What the report reads of a run's event log and summary."""

from typing import Annotated

from msgspec import Meta, Struct, field

from railnet.units import NEVER

Time = Annotated[int, Meta(ge=0, le=NEVER)]


class LoggedEvent(Struct, kw_only=True):
    """One line of the event log."""

    time_ns: Time
    source: str
    kind: str
    text: str
    detail: bool = False


class ChannelEvent(LoggedEvent):
    """The channel did something to the telegram with this number."""

    decision: str
    telegram: int


class RejectionEvent(LoggedEvent):
    """A receiver rejected the telegram in this frame of the capture."""

    reason: str
    frame: int = 0


class PositionEvent(LoggedEvent):
    """The true position and speed of a train."""

    track: str
    front: float
    rear: float
    speed: float


class AuthorityEvent(LoggedEvent):
    """A train got a new limit of authority, or lost its authority."""

    train: str = ""
    limit: float | None = None


class DrivingEvent(LoggedEvent):
    """A change in how a train is driven, which may explain why it passes a signal at red."""

    train: str = ""
    mode: str = ""
    brake: str = ""


class ViolationEvent(LoggedEvent):
    """An invariant was broken."""

    invariant: str


class CutEvent(LoggedEvent):
    """These directions of a link were cut or mended."""

    ways: list[str]


class LinkEvent(LoggedEvent):
    """A receiver saw a link come up or go down."""

    up: bool
    link: str | None = None
    """None for a connection, which runs over all of a device's links."""


class SymbolEvent(LoggedEvent):
    """A new state of a symbol. `key` is the value of the field that is named after the kind."""

    key: str = ""
    look: str = ""
    aspect: str = ""
    state: str = ""
    up: bool = False

    @property
    def shown(self) -> str:
        return self.aspect or self.state or ("clear" if self.up else "occupied")


EVENT_TYPES: dict[str, type[LoggedEvent]] = {
    "channel": ChannelEvent,
    "rejected": RejectionEvent,
    "authority": AuthorityEvent,
    "violation": ViolationEvent,
    **dict.fromkeys(("position", "train"), PositionEvent),
    **dict.fromkeys(("cut", "mended"), CutEvent),
    **dict.fromkeys(("link", "connection"), LinkEvent),
    **dict.fromkeys(("mode", "brake", "permit"), DrivingEvent),
}
"""By `kind`. The kinds of `SymbolEvent` are given in the first line of the log."""


class SymbolLayout(Struct, omit_defaults=True):
    """The position of a symbol: `at` a spot, or from `low` to `high`."""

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
    """A track, as the first line of the log gives it."""

    name: str
    length: Annotated[float, Meta(gt=0)]
    turnout: float
    shared: dict[str, float]
    """For each other track, the position up to which both share their rails."""
    apart: dict[str, list[tuple[float, float]]] = {}
    """For each other track, the loops before that position in which they do not."""
    rejoins: float | None = None


class DirectionLayout(Struct):
    """One direction of a link, with its addresses in the captures."""

    name: str
    link: str
    codec: str
    sender: str = field(name="from")
    receiver: str = field(name="to")
    src: str
    dst: str
    topic: str | None = None


class Layout(LoggedEvent):
    """The first line of the log, which describes the scenario."""

    seed: int
    title: str
    clock: str
    epoch_ns: int
    captures: str
    settings: dict[str, str]
    tracks: list[TrackLayout]
    places: list[SymbolLayout]
    ways: list[DirectionLayout]


class Violation(Struct):
    """A broken invariant, as the verdict lists it."""

    time_ns: Time
    invariant: str
    text: str


class ExpectationResult(Struct):
    """Whether an expectation was met; None if it is undecided."""

    text: str
    met: bool | None
    why: str | None = None


class DirectionSummary(Struct):
    """The rejections on one direction of a link."""

    link: str
    sender: str = field(name="from")
    rejections: dict[str, int]


class Summary(Struct):
    """The contents of `summary.json`."""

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
    expectations: list[ExpectationResult]
    links: list[DirectionSummary]
    slow_links: dict[str, str] = {}
    put_to_test: dict[str, bool | None] = {}
