"""A zone controller beside its track: circuits, signals, neighbours, and faults to inject."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from railnet.emulator.details import Detail, Table, general
from railnet.emulator.equipment import Breach, Equipment
from railnet.emulator.signals import NOT_PASSED_AT_STOP
from railnet.emulator.symbols import Look, SectionSymbol, SignalSymbol, Symbol
from railnet.emulator.track import Spot, Stretch
from railnet.emulator.train import Train
from railnet.signalling import fault_action
from railnet.systems.cbtc import (
    MAX_ACCELERATION,
    Aspect,
    Mode,
    TrackSpan,
    ZoneController,
    signal_name,
)
from railnet.systems.cbtc.equipment.carborne import SPEED_KEPT, CarborneEquipment
from railnet.systems.cbtc.equipment.choices import on_circuits, with_names
from railnet.systems.cbtc.equipment.drawing import circuit_symbol, circuit_table
from railnet.systems.cbtc.equipment.invariants import NO_CBTC_OVER_FAILURE, ZoneInvariants
from railnet.systems.cbtc.equipment.layout import ZoneSpec, territory_of
from railnet.systems.cbtc.equipment.lineside import CLEAR_CIRCUIT, AspectWatch, Lineside
from railnet.systems.cbtc.equipment.rails import Fault, TrackCircuit


class ZoneEquipment(Equipment[ZoneSpec, ZoneController]):
    """A zone controller with its track circuits and lineside signals."""

    spec_type = ZoneSpec
    speaks = {"zone-controller": "cbtc"}
    invariants: tuple[str, ...] = (NO_CBTC_OVER_FAILURE, SPEED_KEPT)
    reports_tests = True

    def build(self) -> ZoneController:
        self.track = self.world.track(self.spec.track, self.place)
        territory = territory_of(self.spec, self.track, self.place)
        self.span = territory.span
        delay, random = self.spec.options.circuit_delay, self.site.random(self.name, "circuits")
        self.rails = {
            name: TrackCircuit(name, Stretch(self.track, span.low, span.high), delay, random)
            for name, span in territory.circuits.items()
        }
        self._interlocking = {
            name: (Spot(self.track, position), direction)
            for name, (position, direction) in territory.interlocking.items()
        }
        self._occupants: dict[TrackCircuit, list[Train]] = {}
        if self.rails and territory.signalled:
            self.invariants += (CLEAR_CIRCUIT, NOT_PASSED_AT_STOP)
        elif self._interlocking:
            self.invariants += (NOT_PASSED_AT_STOP,)
        return ZoneController(self.name, territory, self.spec.options)

    def commission(self) -> None:
        everything = self.site.equipment.values()
        cabs = [each for each in everything if isinstance(each, CarborneEquipment)]
        self._equipped = {cab.train for cab in cabs}
        self._cabs = [cab for cab in cabs if cab.train.track is self.track]
        for other in everything:
            if not isinstance(other, ZoneEquipment) or other is self:
                continue
            if other.track is self.track and other.span.overlaps(self.span):
                raise self.place.error(f"overlaps {other.name}; give each its from and to")
        border_times = [0]
        for name, peer in self.peers.items():
            if isinstance(peer, ZoneEquipment):
                self._adjoin(peer)
                border_times.append(self.device.links[name].reaction_time)
            elif isinstance(peer, CarborneEquipment):
                if peer.train.track is not self.track:
                    raise self.place.error(f"is linked to {name}, which is on another track")
                self.device.expect_train(name, peer.train.name)
        for train in self.world.trains.values():
            if self.rails and train.track is self.track:
                self._check_detectable(train)
        for way in self.device.territory.signalled:
            for circuit in self.device.circuits:
                stretch = Stretch(self.track, circuit.span.low, circuit.span.high)
                self.world.protect(stretch, way, opposing=False)
        self._lineside = Lineside(self.device, self.world)
        self._invariants = ZoneInvariants(self.device, list(self.rails.values()), max(border_times))
        self.tested = self._invariants.tested
        self._aspects = AspectWatch(self.device, max(border_times))

    def _adjoin(self, other: "ZoneEquipment") -> None:
        side = 1 if other.span.low >= self.span.high else -1
        if other.track is not self.track or other.span.entry(side) != self.span.exit(side):
            raise self.place.error(f"is linked to {other.name}, but has no border with it")
        if bool(other.rails) != bool(self.rails):
            raise self.place.error(f"must have track circuits if {other.name} has, and only then")
        theirs = list(other.device.territory.circuits.items())[::side]
        self.device.adjoin(other.name, side, theirs[0] if theirs else None)

    def _check_detectable(self, train: Train) -> None:
        if train.spec.overhang >= self.spec.options.margin:
            raise self.place.error(f"needs a margin longer than the overhang of {train.name}")
        if train in self._equipped and train.spec.acceleration > MAX_ACCELERATION:
            problem = f"{train.name} may accelerate at {MAX_ACCELERATION:g}m/s2 at most"
            raise self.place.error(f"{problem}, or the circuits ahead of it would look failed")
        wheels = train.wheelbase
        under = [
            c for c in self.device.circuits if c.span.overlaps(TrackSpan(wheels.low, wheels.high))
        ]
        zones = [each for each in self.peers.values() if isinstance(each, ZoneEquipment)]
        borders = {edge for each in zones for edge in (each.span.low, each.span.high)}
        entrances = {self.span.low, self.span.high} - borders
        for circuit in under:
            if train.spec.enters and not entrances & {circuit.span.low, circuit.span.high}:
                raise self.place.error(
                    f"{train.name} would appear on {circuit.name}, which looks like a failure; "
                    "let it enter on a circuit at the end of the territory"
                )

    def command_trains(self, now: int) -> None:
        if self.rails:
            for train in self.world.on_line(self.track):
                if train not in self._equipped and train.track is self.track:
                    self._lineside.direct(train)
        for name, (spot, direction) in self._interlocking.items():
            if self.device.signals[name] is Aspect.RED:
                self._stop_unprotected_trains(spot, direction)

    def _stop_unprotected_trains(self, signal: Spot, direction: int) -> None:
        """A train under CBTC protection is stopped by its authority instead."""
        protected = [cab.train for cab in self._cabs if cab.device.mode is not Mode.RESTRICTED]
        for train in self.world.on_line(self.track):
            if train.direction == direction and train not in protected:
                train.stop_at_signal(signal)

    def sense(self, now: int) -> None:
        if not self.rails:
            return
        changes, self._occupants = {}, {}
        for circuit, rails in zip(self.device.circuits, self.rails.values(), strict=True):
            if trains := self.world.trains_in(rails.stretch):
                self._occupants[rails] = trains
            if (occupied := rails.sense(bool(trains), now)) is not None:
                changes[circuit] = occupied
            if trains and rails.fault == "arb":
                on_sight = [cab.train for cab in self._cabs if cab.device.mode is Mode.RESTRICTED]
                gap = self.spec.options.shortest_train
                rails.note_passage(trains, self._equipped, on_sight, gap)
        if not now:
            self.device.switch_on(list(changes), now)
        elif changes:
            self.device.set_occupied(changes, now)

    def check(self, now: int) -> Iterable[Breach]:
        yield from self._invariants.check(self._cabs, now)
        if self._occupants and self.device.territory.signalled:
            self.tested.add(CLEAR_CIRCUIT)
        yield from self._aspects.check(self._occupants, now)

    def _linked_cabs(self) -> list[CarborneEquipment]:
        return [each for each in self.peers.values() if isinstance(each, CarborneEquipment)]

    def restoration(self) -> Iterator[str]:
        device, register = self.device, self.device.register
        for name, (spot, direction) in self._interlocking.items():
            if device.signals[name] is Aspect.RED and self.world.train_will_pass(spot, direction):
                yield f"{self.name} clear-signal {name}"
        for cab in self._linked_cabs():
            train = cab.train
            has_left = train.arrived_at is not None and train.complete and not train.present
            awaited = cab.address in register.unheard or cab.address in register.records
            if has_left and awaited and not device.links[cab.name].up:
                yield f"{self.name} confirm-absent {train.name}"

    def actions(self) -> dict[str, Callable[..., Any]]:
        actions = with_names(super().actions(), "signal", self._interlocking)
        actions = with_names(actions, "train", [cab.train.name for cab in self._linked_cabs()])
        return on_circuits(actions, self.rails)

    def symbols(self) -> Iterator[Symbol]:
        device, state = self.device, self.state()
        for circuit in device.circuits:
            yield circuit_symbol(circuit, self.rails[circuit.name].stretch)
            for way in device.territory.signalled:
                name, spot = signal_name(circuit, way), Spot(self.track, circuit.span.entry(way))
                aspect, event = device.signals[name], ("signal", name)
                yield SignalSymbol(
                    name, aspect, spot, label=circuit.name, direction=way, event=event
                )
        for name, (spot, way) in self._interlocking.items():
            yield SignalSymbol(
                name, device.signals[name], spot, direction=way, event=("signal", name)
            )
        area = [Stretch(self.track, self.span.low, self.span.high)]
        trains = f"{state['reporting']} reporting, {state['silent']} silent"
        look: Look = "failed" if state["silent"] else "zone"
        yield SectionSymbol(self.name, trains, area, look, "zones", in_report=False)

    def details(self) -> Iterator[Detail]:
        state = self.state()
        yield from general(
            {key: state[key] for key in ("reporting", "silent", "unheard", "failed")}
        )
        yield from circuit_table(state["circuits"])
        if faults := [[name, rails.fault] for name, rails in self.rails.items() if rails.fault]:
            yield Table(
                "Injected faults, which the zone may not know", ["circuit", "fault"], faults
            )

    @fault_action
    def fail(self, now: int, circuit: str, fault: Fault) -> None:
        """Make a track circuit always report occupied (arb), or never (nrb)."""
        self.rails[circuit].fault = fault
        shows = "occupied" if fault == "arb" else "vacant"
        text = f"{circuit} fails: it will report {shows}, whatever is on it"
        self.device.tell(now, "fault", text, circuit=circuit, fault=fault)

    @fault_action
    def repair(self, now: int, circuit: str) -> None:
        """Mend a track circuit. Nobody tells the zone controller."""
        self.rails[circuit].fault, self.rails[circuit].unswept = None, False
        self.device.tell(now, "fault", f"{circuit} is repaired", circuit=circuit, fault=None)
