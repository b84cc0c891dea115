"""What must be true of the equipped trains in a zone, whatever its controller believes."""

from collections.abc import Iterator

from railnet.emulator.equipment import Breach, ReactionTimer
from railnet.emulator.train import Train
from railnet.systems.cbtc import Brake, Mode, TrackSpan, ZoneController
from railnet.systems.cbtc.equipment.carborne import SPEED_KEPT, SPEED_TOLERANCE, CarborneEquipment
from railnet.systems.cbtc.equipment.rails import TrackCircuit
from railnet.units import SECOND, format_duration

NO_CBTC_OVER_FAILURE = "no-cbtc-over-failed-circuit"


class ZoneInvariants:
    """Checks that equipped trains keep to speed limits and off failed circuits."""

    def __init__(self, zone: ZoneController, rails: list[TrackCircuit], border_time: int) -> None:
        """`border_time` is how long a change takes to reach the next zone; 0 if there is none."""
        self.tested: set[str] = set()
        self._zone = zone
        self._rails = rails
        self._border_time = border_time
        self._lasting = ReactionTimer()
        self._restricted_since: dict[TrackSpan, int] = {}
        self._speeds: dict[str, float] = {}

    def check(self, cabs: list[CarborneEquipment], now: int) -> Iterator[Breach]:
        since = self._restricted_since
        if since or self._zone.restrictions:
            self._restricted_since = {
                r.span: since.get(r.span, now) for r in self._zone.restrictions
            }
        faulty = [each for each in self._rails if each.fault]
        for cab in cabs:
            train = cab.train
            protected = train.present and cab.device.mode is not Mode.RESTRICTED
            slowing = train.speed < self._speeds.get(cab.name, 0)
            self._speeds[cab.name] = train.speed
            braked = slowing and cab.device.supervisor.brake is not Brake.RELEASED
            for circuit in faulty:
                running = protected and train.speed > 0 and not braked
                yield from self._over_failure(cab, circuit, running, now)
            if protected and self._restricted_since:
                yield from self._too_fast(cab, now)

    def _over_failure(
        self, cab: CarborneEquipment, circuit: TrackCircuit, running: bool, now: int
    ) -> Iterator[Breach]:
        train, allowed, inset = cab.train, cab.reaction_time + self._border_time, 0.0
        if circuit.fault == "nrb":
            # Allow for the train's report, the circuit's delay and the zone's answer. Also,
            # no report can show a train that is within its error of the joint.
            allowed += cab.reaction_time + self._zone.tracker.settling
            inset = train.spec.overhang + 2 * cab.spec.location_error + 1
        span = TrackSpan(circuit.stretch.low + inset, circuit.stretch.high - inset)
        front_only = self._zone.options.enforcement == "front"
        barred = circuit.fault == "nrb" or circuit.unswept
        if running and barred and train.distance_to(span.exit(train.direction)) > 0:
            self.tested.add(NO_CBTC_OVER_FAILURE)
        subject = f"{cab.name} {circuit.name}"
        over = running and barred and _is_on(train, span, front_only)
        if self._lasting.exceeded(subject, over, now, allowed):
            what = "NRB" if circuit.fault == "nrb" else "unswept ARB"
            text = (
                f"{train.name} has run in {cab.device.mode} mode over the {what} {circuit.name} "
                f"for more than {format_duration(allowed)}"
            )
            yield Breach(NO_CBTC_OVER_FAILURE, subject, text)

    def _too_fast(self, cab: CarborneEquipment, now: int) -> Iterator[Breach]:
        train = cab.train
        for each in self._zone.restrictions:
            if each.mode is Mode.RESTRICTED or not _is_on(train, each.span, each.front_only):
                continue
            if train.speed and each.speed < min(train.track.speed, train.max_speed):
                self.tested.add(SPEED_KEPT)
            if train.speed <= each.speed + SPEED_TOLERANCE:
                continue
            to_brake = int((train.track.speed - each.speed) / train.spec.braking * SECOND)
            allowed = cab.reaction_time + self._border_time + to_brake
            if now - self._restricted_since[each.span] > allowed:
                text = (
                    f"{train.name} runs at {train.speed * 3.6:.0f} km/h at {train.front:.0f} m, "
                    f"where the limit is {each.speed * 3.6:.0f} km/h"
                )
                yield Breach(SPEED_KEPT, cab.name, text)


def _is_on(train: Train, span: TrackSpan, front_only: bool) -> bool:
    if front_only:
        return span.low < train.front < span.high
    return span.overlaps(TrackSpan(train.low, train.low + train.length))
