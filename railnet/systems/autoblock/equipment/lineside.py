"""A block signal beside the track: its section, and how drivers respond to its lamps and codes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from railnet.emulator.details import Detail, Figure, Lamp, LampRow, Table, general
from railnet.emulator.driver import rooms_ahead
from railnet.emulator.equipment import Breach, Equipment
from railnet.emulator.schema import Direction, LinesideSpec
from railnet.emulator.signals import NOT_PASSED_AT_STOP
from railnet.emulator.symbols import SectionSymbol, SignalSymbol, Symbol
from railnet.emulator.track import Stretch
from railnet.emulator.train import Train
from railnet.signalling import fault_action, sealed_action
from railnet.systems.autoblock import VARIABLES, Aspect, BlockSignal, CabCode, Proving, formula_for
from railnet.systems.autoblock.equipment.invariants import RESTRICTIVE, WARNED, Watch
from railnet.units import NEVER, Distance, Duration, Speed

ON_SIGHT = 20 / 3.6
SIGHT_MARGIN = 10.0


class BlockSignalSpec(LinesideSpec, tag="block-signal"):
    """The keys of a block signal."""

    direction: Direction = "up"
    to: Distance | None = None
    """Where the last signal's section ends; without this, at the end of the track."""
    caution: Speed = Speed(60 / 3.6)
    """The speed at yellow, and on from there until the next signal clears."""
    proving: Proving = "alight"

    def __post_init__(self) -> None:
        if not self.caution:
            raise ValueError("caution must be more than 0")


class BlockSignalEquipment(Equipment[BlockSignalSpec, BlockSignal]):
    """A block signal with its section, and the drivers who obey it."""

    spec_type = BlockSignalSpec
    speaks = {"block-signal": "autoblock"}
    invariants = (RESTRICTIVE, WARNED, NOT_PASSED_AT_STOP)
    reports_tests = True
    scripts = (Path(__file__).with_name("relays.js"),)

    def build(self) -> BlockSignal:
        self.spot = self.world.spot(self.spec, self.place)
        self.direction = 1 if self.spec.direction == "up" else -1
        self.ahead: BlockSignalEquipment | None = None
        self._trains: list[Train] = []
        self._cabs: dict[Train, CabCode] = {}
        self._permitted: set[Train] = set()
        self._no_shunt_until = 0
        self._shunt_lost = False
        self._watch = Watch()
        phase = self.site.random(self.name, "transmitter").randrange(100)
        return BlockSignal(self.name, phase=phase, proving=self.spec.proving)

    def _beyond(self, position: float) -> float:
        return (position - self.spot.position) * self.direction

    def _next_signal(self) -> "BlockSignalEquipment | None":
        """The nearest ahead, unless `to` ends the line before it."""
        others = [
            each
            for each in self.site.equipment.values()
            if isinstance(each, BlockSignalEquipment)
            and each is not self
            and (each.spot.track, each.direction) == (self.spot.track, self.direction)
            and self._beyond(each.spot.position) >= 0
        ]
        nearest = min(others, key=lambda each: self._beyond(each.spot.position), default=None)
        if nearest is not None and nearest.spot == self.spot:
            raise (self.place / "at").error(f"{nearest.name} stands here too")
        if nearest is None or self.spec.to is None:
            return nearest
        if self._beyond(self.spec.to) >= self._beyond(nearest.spot.position):
            raise (self.place / "to").error(f"leave this out: the section ends at {nearest.name}")
        return None

    def commission(self) -> None:
        ahead = self.ahead = self._next_signal()
        if ahead is not None and ahead.name not in self.peers:
            raise self.place.error(f"needs a link to the next signal, {ahead.name}")
        for peer in self.peers.values():
            assert isinstance(peer, BlockSignalEquipment)
            if peer is not ahead and peer._next_signal() is not self:
                raise self.place.error(f"is linked to {peer.name}, which is not its neighbour")
        end = self.spot.track.length if self.direction > 0 else 0.0
        if ahead is not None:
            end = ahead.spot.position
        elif self.spec.to is not None:
            end = self.world.on_track(self.spot.track, self.spec.to, self.place / "to").position
        if self._beyond(end) <= 0:
            raise self.place.error(f"has no section: it would end at {end:g}m, which is not ahead")
        self.section = Stretch(self.spot.track, *sorted((self.spot.position, end)))
        self.world.protect(self.section, self.direction, opposing=False)
        signals_ahead = 0
        if ahead is not None:
            signals_ahead = 1 if ahead._next_signal() is None else 2
        is_first = all(peer is ahead for peer in self.peers.values())
        formula = formula_for(first=is_first, signals_ahead=signals_ahead)
        self.device.place_in_line(formula, ahead.name if ahead else None)

    def obstacle(self) -> str | None:
        """What really makes its section unfit to enter."""
        if self._trains:
            return "a train in it"
        return "a broken rail" if "broken-rail" in self.device.track.faults else None

    def _approaching(self) -> Iterator[Train]:
        return (
            train
            for train in self.world.on_line(self.spot.track)
            if train.direction == self.direction
            and self._beyond(train.front) <= 0
            and self.spot.lies_on(train.track)
        )

    def command_trains(self, now: int) -> None:
        aspect = self.device.aspect
        if aspect != Aspect.GREEN:
            for train in self._approaching():
                if aspect == Aspect.YELLOW:
                    train.keep_below(self.spec.caution, -self._beyond(train.front))
                elif train not in self._permitted:
                    train.stop_at_signal(self.spot)
        for train, code in self._cabs.items():
            if self.ahead is not None and code in (CabCode.RED_YELLOW, CabCode.NONE):
                train.keep_below(self.spec.caution)
        for train in list(self._permitted):
            self._drive_on_sight(train)

    def _drive_on_sight(self, train: Train) -> None:
        passed = self._beyond(train.front)
        cleared = passed <= 0 and self.device.aspect.freedom
        if cleared or passed > self.section.high - self.section.low or not train.present:
            self._permitted.remove(train)
            return
        train.keep_below(ON_SIGHT, max(-passed, 0))
        for room in rooms_ahead(train, self._trains):
            train.keep_below(0, room - SIGHT_MARGIN)

    def sense(self, now: int) -> None:
        self._trains = self.world.trains_in(self.section)
        self._shunt_lost = now < self._no_shunt_until
        self.device.shunt(bool(self._trains) and not self._shunt_lost, now)
        if self._trains or self._cabs:
            self._pick_up_codes(now)

    def _pick_up_codes(self, now: int) -> None:
        """The code comes along the rails from the next signal, as far as the first axle."""
        before, self._cabs = self._cabs, {}
        ahead = None if "broken-rail" in self.device.track.faults else self.ahead
        for train in sorted(self._trains, key=lambda train: -self._beyond(train.front)):
            inside = self.section.low < train.front <= self.section.high
            if inside and train.direction == self.direction:
                code = self._cabs[train] = ahead.device.code if ahead else CabCode.NONE
                if code != before.get(train):
                    text = f"{train.name} picks up the cab code: {code}"
                    self.device.tell(now, "cab", text, detail=True, train=train.name, code=code)
            ahead = None

    def check(self, now: int) -> Iterator[Breach]:
        if self.obstacle() or not self.device.joint_sound:
            self.tested.add(RESTRICTIVE)
        elif WARNED not in self.tested and (ahead := self.ahead) and self.device.aspect.freedom:
            # Every signal is at stop at the start, which tests nothing.
            failed = ahead.device.failed_lamps or ahead.device.track.faults
            if (failed or ahead.obstacle()) and not ahead.device.aspect.freedom:
                self.tested.add(WARNED)
        return self._watch.breaches(self, now)

    def restoration(self) -> Iterator[str]:
        """A train that stands at a failed signal is let past it on sight."""
        failed = any(each and each.warning() for each in (self, self.ahead))
        if failed and not (self.device.aspect.freedom or self._trains or self._permitted):
            near = (
                each for each in self._approaching() if self._beyond(each.front) > -SIGHT_MARGIN
            )
            if any(not each.speed for each in near):
                yield f"{self.name} permit"

    def state(self) -> dict[str, Any]:
        state = self.device.state()
        state["faults"]["lost_shunt"] = self._shunt_lost
        cab = next(iter(self._cabs.values()), CabCode.NONE)
        return state | {"occupied": bool(self._trains), "cab": cab}

    def symbols(self) -> Iterator[Symbol]:
        name, way = self.name, self.direction
        yield SignalSymbol(
            name, self.device.aspect, self.spot, direction=way, event=("signal", name)
        )
        state = "clear" if self.device.track.track_relay else "occupied"
        row = "track relays" if way > 0 else "down relays"
        yield SectionSymbol(
            f"{name} track", state, [self.section], row=row, label=name, event=("track-relay", "")
        )

    def details(self) -> Iterator[Detail]:
        state = self.state()
        lamps = [
            Lamp("occupied", state["occupied"], "red"),
            Lamp("lamp failed", bool(self.device.failed_lamps), "yellow"),
            Lamp("joint failed", state["faults"]["joint"], "brown"),
        ]
        yield from (Figure("", "relays", state), LampRow("Inputs", lamps))
        yield from general({"aspect": state["aspect"], "cab code sent": state["code"]})
        rows = [[name, VARIABLES[name], holds] for name, holds in state["inputs"].items()]
        title = f"Formula ({state['formula']}) calls for {state['called']}"
        yield Table(title, ["input", "meaning", "true"], rows)

    def warning(self) -> str:
        faults = self.state()["faults"]
        return ", ".join(name.replace("_", " ") for name in faults if faults[name])

    @sealed_action
    def permit(self, now: int) -> None:
        """Let the nearest train pass at red or dark, and drive on sight to the next signal."""
        train = max(self._approaching(), key=lambda train: self._beyond(train.front), default=None)
        if train is None or self.device.aspect.freedom:
            why = "no train is approaching" if train is None else "it is not at stop"
            self.device.tell(now, "refused", f"gives no permission: {why}")
        else:
            self._permitted.add(train)
            self.device.tell(now, "permit", f"{train.name} may pass on sight", train=train.name)

    @fault_action
    def lose_shunt(self, now: int, duration: Duration | None = None) -> None:
        """Rusty rails hide trains from the track circuit: the one fault that is not safe."""
        self._no_shunt_until = NEVER if duration is None else now + duration
        self.device.tell(now, "fault", "trains no longer shunt the track circuit")

    @fault_action
    def repair(self, now: int) -> None:
        """Mend the lamps, the joints, the track circuit and the rails."""
        self._no_shunt_until = 0
        self.device.repair(now)
