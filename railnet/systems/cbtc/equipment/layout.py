"""The keys of a zone controller, and the territory that they describe."""

from typing import Literal

from msgspec import field

from railnet.documents import Place, Spec
from railnet.emulator.schema import DeviceSpec, Direction
from railnet.emulator.track import Track
from railnet.emulator.world import check_name
from railnet.systems.cbtc import InterlockingSignal, Options, Restriction, Territory, TrackSpan
from railnet.systems.cbtc.terms import MAX_SPEED
from railnet.units import Distance, Speed

MAX_CIRCUITS = 100
MAX_SPEED_LIMITS = 25
_LONGEST_TRACK = 10_000_000
_SIGNALLED = {"up": (1,), "down": (-1,), "both": (1, -1), "none": ()}


class SpeedLimitSpec(Spec):
    """The keys of a permanent speed limit."""

    low: Distance = field(name="from")
    high: Distance = field(name="to")
    speed: Speed

    def __post_init__(self) -> None:
        if self.low >= self.high or not 0 < self.speed <= MAX_SPEED:
            raise ValueError("from must be below to, and speed more than 0 and at most 540km/h")


class InterlockingSignalSpec(Spec):
    """The keys of an interlocking signal."""

    at: Distance
    direction: Direction = "up"


class ZoneSpec(DeviceSpec, tag="zone-controller"):
    """The keys of a zone controller."""

    track: str | None = None
    low: Distance = field(default=Distance(0), name="from")
    high: Distance | None = field(default=None, name="to")
    circuits: dict[str, Distance] = {}
    """The length of each track circuit, from the low end."""
    signals: Literal["up", "down", "both", "none"] = "both"
    speed_limits: list[SpeedLimitSpec] = []
    options: Options = field(default_factory=Options)
    interlocking_signals: dict[str, InterlockingSignalSpec] = {}

    def __post_init__(self) -> None:
        if len(self.circuits) > MAX_CIRCUITS or len(self.speed_limits) > MAX_SPEED_LIMITS:
            raise ValueError(
                f"a zone has at most {MAX_CIRCUITS} circuits and {MAX_SPEED_LIMITS} speed limits"
            )


def territory_of(spec: ZoneSpec, track: Track, place: Place) -> Territory:
    if track.length > _LONGEST_TRACK:
        raise place.error(f"a position holds {_LONGEST_TRACK // 1000}km at most")
    circuits, end = {}, float(spec.low)
    for name, length in spec.circuits.items():
        check_name(name, place / "circuits" / name)
        if length <= spec.options.shortest_train:
            problem = f"must be longer than the shortest train, {spec.options.shortest_train:g}m"
            raise (place / "circuits" / name).error(problem)
        circuits[name] = TrackSpan(end, round(end + length, 6))
        end = circuits[name].high
    usual_high = end if circuits else track.length
    high = usual_high if spec.high is None else spec.high
    if circuits and high != end:
        raise (place / "to").error(f"is not where the circuits end, at {end:g}m")
    if not spec.low < high <= track.length:
        raise place.error(
            f"runs from {spec.low:g}m to {high:g}m, which is no part of "
            f"{track.name} (0m to {track.length:g}m)"
        )
    for index, each in enumerate(spec.speed_limits):
        if each.low < spec.low or each.high > high:
            raise (place / "speed_limits" / index).error("must lie inside the zone")
    interlocking = {}
    for name, signal in spec.interlocking_signals.items():
        key = place / "interlocking_signals" / name
        check_name(name, key)
        if name.endswith(("-up", "-down")) and name.rpartition("-")[0] in circuits:
            raise key.error("is the name of a circuit's own signal")
        if not spec.low < signal.at < high:
            raise (key / "at").error("must lie inside the zone")
        interlocking[name] = InterlockingSignal(
            float(signal.at), 1 if signal.direction == "up" else -1
        )
    is_exit = {-1: not spec.low, 1: high == track.length}
    return Territory(
        track=track.name,
        span=TrackSpan(float(spec.low), float(high)),
        line_speed=min(track.speed, MAX_SPEED),
        exits=tuple(way for way in is_exit if is_exit[way]),
        circuits=circuits,
        speed_limits=tuple(
            Restriction(TrackSpan(s.low, s.high), s.speed) for s in spec.speed_limits
        ),
        signalled=_SIGNALLED[spec.signals],
        interlocking=interlocking,
    )
