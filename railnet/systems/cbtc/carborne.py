"""The carborne controller: location reports, movement authorities and the driver's display."""

from dataclasses import dataclass
from typing import Any, Literal

from railnet.signalling import LinkedDevice, Report, sealed_action
from railnet.systems.cbtc.supervision import Brake, BrakingTarget, Supervisor
from railnet.systems.cbtc.terms import (
    FOR_FAILURES,
    ROUND_UP,
    AuthorityLimit,
    LimitType,
    Location,
    Mode,
    Restriction,
)
from railnet.units import Distance, Speed
from railnet.wire import Fields, Telegram

_BEYOND = {
    LimitType.TRAIN: "behind the train ahead",
    LimitType.SILENT_TRAIN: "behind a silent train",
    LimitType.UNEQUIPPED_TRAIN: "short of a circuit with an unequipped train",
    LimitType.OPPOSING_AUTHORITY: "short of an opposing authority",
    LimitType.FAILED_CIRCUIT: "short of a failed circuit",
    LimitType.BUFFER_CIRCUIT: "one circuit short of a presumed car",
    LimitType.SHARED_CIRCUIT: "as something else may be in this circuit",
    LimitType.ZONE_BORDER: "at the zone border",
    LimitType.END_OF_TERRITORY: "at the end of the territory",
    LimitType.SIGNAL_AT_STOP: "short of a signal at stop",
}


@dataclass(frozen=True)
class TrainData:
    """The fixed data of a train and its line."""

    overhang: float
    service_braking: float
    emergency_braking: float
    line_speed: float
    restricted_speed: float
    enforces_restricted_speed: bool = True
    shows_failed_circuit: bool = False


@dataclass(frozen=True, slots=True)
class Authority:
    """The movement authority that a train holds."""

    zone: str
    limit: AuthorityLimit
    restrictions: tuple[Restriction, ...]
    located_at: float
    expires: int


class CarborneController(LinkedDevice):
    """Reports its train's location, and keeps the train within its authority."""

    def __init__(self, name: str, train: str, data: TrainData, mode: Mode) -> None:
        super().__init__(name)
        self.train = train
        self.data = data
        self.mode = mode
        self.location: Location | None = None
        """None while the train is not on the track."""
        self.authority: Authority | None = None
        self.targets: list[BrakingTarget] = []
        self.supervisor = Supervisor(data.service_braking, data.emergency_braking)
        self._registered: set[str] = set()
        self._complete = True
        self._zone = ""
        """The last that gave an authority."""

    def locate(self, location: Location | None, now: int) -> None:
        """A reading of the odometer; supervision is as frequent as this."""
        self.location = location
        if location is None:
            self.authority, self.targets = None, []
            self._registered.clear()
            return
        self._complete = location.integrity
        if self.authority and self.authority.limit.direction != location.direction:
            self._drop_authority("the train has changed ends", now)
        elif self.authority and now >= self.authority.expires:
            self._drop_authority(f"{self._zone} has not renewed it", now)
        self.targets = self.targets_in(self.mode, location)
        supervisor, before = self.supervisor, self.supervisor.brake
        enforced = self.mode is not Mode.RESTRICTED or self.data.enforces_restricted_speed
        supervisor.supervise(self.targets if enforced else [], location.speed, now)
        if (brake := supervisor.brake) is not before:
            applied = f"{brake} brake at {location.speed * 3.6:.0f} km/h: {supervisor.cause}"
            text = "brake released" if brake is Brake.RELEASED else applied
            self.tell(now, "brake", text, train=self.train, brake=brake)

    def targets_in(self, mode: Mode, location: Location) -> list[BrakingTarget]:
        if mode is Mode.RESTRICTED:
            return [
                BrakingTarget(self.data.restricted_speed, 0, "too fast for restricted mode", mode)
            ]
        if self.authority is None:
            # A train that enters at speed has had no authority yet, so it brakes gently.
            return [
                BrakingTarget(0, 0, "no movement authority", None, service_brake=not self._zone)
            ]
        limit = self.authority.limit
        distance = location.distance_to(limit.position)
        cause = "a failed circuit" if limit.type in FOR_FAILURES else "the limit of authority"
        targets = [BrakingTarget(0, distance, cause, limit, limit.service_brake)]
        for each in self.authority.restrictions:
            if not each.is_behind(location):
                speed = each.speed if each.mode.admits(mode) else 0
                cause = "a failed circuit" if each.failed_circuit else "a speed restriction"
                distance = location.distance_to(each.span.entry(location.direction))
                targets.append(BrakingTarget(speed, distance, cause, each, each.service_brake))
        return targets

    def report(self, peer: str, now: int) -> Report:
        if self.location is None:
            return "deregistration", {"integrity": self._complete}
        fields = self.location.fields() | {"mode": self.mode.value}
        if peer in self._registered:
            return "location-report", fields
        return "registration", fields | {"overhang": round(self.data.overhang + ROUND_UP, 1)}

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if not up:
            self._registered.discard(peer)
            if self.authority and self.authority.zone == peer:
                self._drop_authority("the radio is silent", now)

    def on_restart(self, now: int) -> None:
        """The authority is lost. The mode is a switch, and a parted train stays parted."""
        if self.authority:
            self._drop_authority("its controller restarts", now)
            self.locate(self.location, now)

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        if self.location is None or telegram.message not in ("movement-authority", "standby"):
            return
        reason = telegram.fields.get("reason")
        if reason == "unregistered":
            self._registered.discard(peer)
        elif peer not in self._registered:
            self._registered.add(peer)
            self.tell(now, "registered", f"{self.train} is registered with {peer}", zone=peer)
        if reason is None:
            self._take_authority(peer, telegram.fields, self.location.direction, now)
        elif reason != "other-zone" and self.authority and self.authority.zone == peer:
            self._drop_authority(f"{peer} does not hear the train", now)

    def _take_authority(self, zone: str, fields: Fields, direction: int, now: int) -> None:
        limit, old, located_at = AuthorityLimit.read(fields), self.authority, fields["located_at"]
        if limit.direction != direction:
            return
        if old and old.zone != zone and (located_at - old.located_at) * direction < 0:
            return  # A late telegram from the zone that the train has left.
        if self._zone not in ("", zone):
            text = f"{self.train} is handed over from {self._zone} to {zone}"
            self.tell(now, "hand-over", text, train=self.train, zone=zone)
        restrictions = tuple(map(Restriction.read, fields["restrictions"]))
        self.authority = Authority(zone, limit, restrictions, located_at, self.links[zone].deadline)
        self._zone = zone
        if old is None or old.limit != limit:
            same_kind = old is not None and old.limit.type is limit.type
            self._announce(limit, now, routine=same_kind or self.mode is Mode.RESTRICTED)

    def _announce(self, limit: AuthorityLimit, now: int, *, routine: bool) -> None:
        beyond = _BEYOND.get(limit.type)
        where = f"{limit.position:.0f} m, {beyond}" if beyond else "the end of the line"
        text = f"{self.train} has authority to {where}"
        data = {"train": self.train, "limit": limit.position, "type": limit.type}
        self.tell(now, "authority", text, detail=routine, **data)

    def _drop_authority(self, why: str, now: int) -> None:
        self.authority = None
        text = f"{self.train} loses its authority: {why}"
        self.tell(now, "authority", text, train=self.train, limit=None, type=LimitType.NONE)

    def refusal(self, mode: Mode) -> str | None:
        """Why the driver cannot change to this mode just now."""
        if self.location is None:
            return "the train is not on the track"
        speed = self.location.speed
        if mode is Mode.RESTRICTED:
            return "the train must be at a stand" if speed else None
        for target in self.targets_in(mode, self.location):
            closed = not target.speed and target.distance <= 0
            if closed or self.supervisor.is_overrun(target, speed):
                return target.cause
        return None

    @sealed_action
    def select(self, now: int, mode: Literal["automatic", "manual", "restricted"]) -> None:
        """The driver's mode switch."""
        if mode == self.mode:
            return
        if why := self.refusal(Mode(mode)):
            self.tell(now, "refused", f"{mode} mode refused: {why}")
            return
        self.mode = Mode(mode)
        self.tell(now, "mode", f"{self.train} changes to {mode} mode", train=self.train, mode=mode)
        self.locate(self.location, now)

    def state(self) -> dict[str, Any]:
        authority = self.authority
        return {
            "mode": self.mode,
            "brake": self.supervisor.brake,
            "authorised": authority is not None,
            "zone": authority.zone if authority else "none",
            "limit": Distance(authority.limit.position if authority else 0),
            "display": self._display(),
        }

    def _display(self) -> dict[str, Any]:
        """The train operator's display, which shows no authority in restricted mode."""
        location, authority = self.location, self.authority
        curves = [each.permitted(self.data.service_braking) for each in self.targets]
        distance, kind = 0.0, LimitType.NONE
        if location and authority and self.mode is not Mode.RESTRICTED:
            distance, kind = location.distance_to(authority.limit.position), authority.limit.type
            if self.data.shows_failed_circuit and self._on_failed_circuit():
                distance, kind = 0, LimitType.FAILED_CIRCUIT
        return {
            "speed": Speed(location.speed if location else 0),
            "limit": Speed(min(self.data.line_speed, *curves) if curves else 0),
            "distance": Distance(round(max(distance, 0), 1)),
            "authority": kind,
        }

    def _on_failed_circuit(self) -> bool:
        return any(
            isinstance(each.key, Restriction) and each.key.failed_circuit and each.distance <= 0
            for each in self.targets
        )
