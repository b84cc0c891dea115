"""A carborne controller on its train: odometer, brakes, driver, and its invariants."""

from collections.abc import Iterator
from typing import Literal

from railnet.emulator.details import CabDisplay, Detail, general, shown
from railnet.emulator.equipment import Breach, Equipment, ReactionTimer
from railnet.emulator.schema import DeviceSpec
from railnet.emulator.symbols import AuthoritySymbol, Symbol
from railnet.emulator.track import Stretch
from railnet.emulator.world import named
from railnet.signalling import fault_action
from railnet.systems.cbtc import Brake, CarborneController, Location, Mode, TrainData
from railnet.systems.cbtc.equipment.driver import drive_on_sight, wanted_mode
from railnet.systems.cbtc.equipment.odometer import Odometer
from railnet.systems.cbtc.equipment.overrun import WITHIN_AUTHORITY, OverrunWatch
from railnet.systems.cbtc.terms import MAX_SPEED
from railnet.units import Distance, Duration, Speed, format_duration

CLEAR_AUTHORITY = "authority-clear-of-trains"
SPEED_KEPT = "speed-restriction-kept"
SPEED_TOLERANCE = 3 / 3.6
_MAX_LENGTH, _MAX_OVERHANG, _MAX_ERROR = 6000, 25, 10
"""In metres: the most that a location report holds."""
_STOPS_SHORT = 3.0
"""Driving aims this far inside the supervised curve."""


class CarborneSpec(DeviceSpec, tag="carborne-controller"):
    """The keys of a carborne controller."""

    train: str
    mode: Literal["automatic", "manual", "restricted"] = "automatic"
    driver: Duration | None = None
    """An automatic driver, who changes mode to pass a failed circuit, and takes this long."""
    location_error: Distance = Distance(2)
    restricted_speed: Speed = Speed(25 / 3.6)
    restricted_speed_by: Literal["cbtc", "rolling-stock"] = "cbtc"
    display: Literal["authority", "failed-circuit"] = "authority"

    def __post_init__(self) -> None:
        if self.location_error > _MAX_ERROR:
            raise ValueError(f"location_error is at most {_MAX_ERROR}m")
        if not self.restricted_speed:
            raise ValueError("restricted_speed must be more than 0")


class CarborneEquipment(Equipment[CarborneSpec, CarborneController]):
    """A carborne controller with its train's odometer, brakes and driver."""

    spec_type = CarborneSpec
    speaks = {"zone-controller": "cbtc"}
    invariants = (CLEAR_AUTHORITY, WITHIN_AUTHORITY, SPEED_KEPT)
    reports_tests = True

    def build(self) -> CarborneController:
        spec = self.spec
        train = self.train = named(spec.train, self.world.trains, "train", self.place / "train")
        train.cab_signalled = True
        fastest = max(train.track.speed, train.speed)
        if train.length > _MAX_LENGTH or train.spec.overhang > _MAX_OVERHANG or fastest > MAX_SPEED:
            raise (self.place / "train").error(
                "a location report holds a length of 6km, an overhang of 25m and 540km/h at most"
            )
        self._odometer = Odometer(spec.location_error, self.site.random(self.name, "odometer"))
        self._usual_mode = Mode.MANUAL if spec.mode == "manual" else Mode.AUTOMATIC
        self._failed_brakes: set[Brake] = set()
        self._lasting = ReactionTimer()
        self._overrun = OverrunWatch(train, self.tested)
        data = TrainData(
            overhang=train.spec.overhang,
            service_braking=train.spec.braking,
            emergency_braking=train.spec.emergency_braking,
            line_speed=train.track.speed,
            restricted_speed=spec.restricted_speed,
            enforces_restricted_speed=spec.restricted_speed_by == "cbtc",
            shows_failed_circuit=spec.display == "failed-circuit",
        )
        return CarborneController(self.name, train.name, data, Mode(spec.mode))

    def commission(self) -> None:
        if not self.peers:
            raise self.place.error("needs a link to a zone-controller")
        everything = self.site.equipment.values()
        self._others = [e for e in everything if isinstance(e, CarborneEquipment) and e is not self]
        for each in self._others:
            if each.train is self.train:
                raise (self.place / "train").error(f"{each.name} is on {self.train.name} too")
        self.reaction_time = max(link.reaction_time for link in self.device.links.values())

    def command_trains(self, now: int) -> None:
        train, device = self.train, self.device
        if not train.present:
            return
        brake = device.supervisor.brake
        if brake in self._failed_brakes:
            return
        for target in device.targets:
            train.keep_below(target.speed, target.distance - _STOPS_SHORT)
        if device.mode is Mode.RESTRICTED:
            drive_on_sight(train, self.world)
            governed = self.spec.restricted_speed_by == "rolling-stock"
            if governed and train.speed > self.spec.restricted_speed:
                train.brake(emergency=False)
        if brake is not Brake.RELEASED:
            train.brake(emergency=brake is Brake.EMERGENCY)

    def sense(self, now: int) -> None:
        train, location = self.train, None
        if train.present:
            front, error = self._odometer.read(train.front, train.moved)
            length = train.spec.length
            location = Location(front, error, train.speed, length, train.direction, train.complete)
        self.device.locate(location, now)
        if self.spec.driver is not None:
            self._choose_mode(self.spec.driver, now)

    def _mode_to_select(self) -> Mode | None:
        device, train = self.device, self.train
        mode = wanted_mode(device, self._usual_mode)
        wanted = mode is not device.mode and not train.held and train.arrived_at is None
        # A less automatic mode is taken at a stand, a more automatic one on the move.
        return mode if wanted and not (train.speed and device.mode.admits(mode)) else None

    def _choose_mode(self, thinking: int, now: int) -> None:
        mode = self._mode_to_select()
        due = self._lasting.exceeded("driver", mode is not None, now, thinking)
        if due and mode and not self.device.refusal(mode):
            self.device.select(now, mode.value)

    def restoration(self) -> Iterator[str]:
        """The driver is told to do what an automatic driver does."""
        mode = self._mode_to_select() if self.spec.driver is None else None
        if mode and not self.device.refusal(mode):
            yield f"{self.name} select {mode}"

    def check(self, now: int) -> Iterator[Breach]:
        train, authority = self.train, self.device.authority
        inside = self._obstacle_in_authority(now)
        if self._lasting.exceeded("authority", inside is not None, now, self.reaction_time):
            allowed = format_duration(self.reaction_time)
            text = f"{train.name} has held an authority into {inside} for more than {allowed}"
            yield Breach(CLEAR_AUTHORITY, self.name, text)
        if not train.present:
            return
        if self.device.mode is not Mode.RESTRICTED:
            if overrun := self._overrun.overrun(authority.limit.position if authority else None):
                yield Breach(WITHIN_AUTHORITY, self.name, overrun)
            return
        self._overrun.release()
        if train.speed > self.spec.restricted_speed - SPEED_TOLERANCE:
            self.tested.add(SPEED_KEPT)
        if train.speed > self.spec.restricted_speed + SPEED_TOLERANCE:
            text = f"{train.name} runs at {train.speed * 3.6:.0f} km/h in restricted mode"
            yield Breach(SPEED_KEPT, self.name, text)

    def _authorised_stretch(self) -> Stretch | None:
        train, authority = self.train, self.device.authority
        if authority is None or train.distance_to(authority.limit.position) <= 0:
            return None
        return Stretch(train.track, *sorted((train.front, authority.limit.position)))

    def _obstacle_in_authority(self, now: int) -> str | None:
        train = self.train
        trains = self.world.on_line(train.track)
        if len(trains) < 2 or (ahead := self._authorised_stretch()) is None:
            return None
        for each in trains:
            if each is not train and train.distance_to(each.front) > 0:
                self.tested.add(CLEAR_AUTHORITY)
            # A zone needs a reaction time of its own to learn of a train that enters.
            is_new = each.entered_after(now - self.reaction_time)
            if each is not train and not is_new and each.body.overlaps(ahead):
                return each.name
        for cab in self._others:
            theirs = cab.train.direction != train.direction and cab._authorised_stretch()
            if theirs and theirs.overlaps(ahead):
                return f"that of {cab.train.name}"
        return None

    def symbols(self) -> Iterator[Symbol]:
        train, mode, authority = self.train, self.device.mode, self.device.authority
        if mode is Mode.RESTRICTED or authority is None:
            state = "restricted mode, on sight" if mode is Mode.RESTRICTED else "no authority"
            yield AuthoritySymbol(train.name, state, train)
            return
        restrictions = [
            (r.span.low, r.span.high, shown(Speed(r.speed)) if r.mode.admits(mode) else "barred")
            for r in authority.restrictions
        ]
        limit = authority.limit
        leaves = not 0 <= limit.position <= train.track.length
        state = "clear to the exit" if leaves else f"limit {limit.position:.0f} m: {limit.type}"
        yield AuthoritySymbol(train.name, state, train, limit.position, restrictions)

    def details(self) -> Iterator[Detail]:
        state, train = self.state(), self.train
        display = state["display"]
        yield CabDisplay(
            f"Train operator's display of {train.name}",
            speed=display["speed"] * 3.6,
            permitted=display["limit"] * 3.6,
            top=max(train.track.speed, train.spec.speed) * 3.6,
            distance=display["distance"],
            authority=display["authority"],
            mode=state["mode"],
            brake=state["brake"],
            cause=self.device.supervisor.cause,
        )
        yield from general({key: state[key] for key in ("authorised", "zone")})

    @fault_action
    def slip(self, now: int, error: Distance, way: Literal["ahead", "behind"] = "ahead") -> None:
        """Make the location wrong by more than its error bound; 0m repairs it."""
        self._odometer.slip = (
            min(error, 10_000) * self.train.direction * (1 if way == "ahead" else -1)
        )

    @fault_action
    def fail_brake(
        self, now: int, brake: Literal["service", "emergency"], failed: bool = True
    ) -> None:
        """Make the controller's demand for this brake do nothing, or mend it."""
        if failed:
            self._failed_brakes.add(Brake(brake))
        else:
            self._failed_brakes.discard(Brake(brake))
