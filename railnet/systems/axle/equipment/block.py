"""MBSAB stations and block posts in the world: signals, operators and invariants."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from math import inf
from typing import Any, TypeVar

from railnet.emulator.details import Detail
from railnet.emulator.equipment import Breach, ReactionTimer
from railnet.emulator.schema import LinesideSpec
from railnet.emulator.symbols import SignalSymbol, Symbol
from railnet.emulator.track import Stretch
from railnet.signalling import Event
from railnet.systems.axle import Block, BlockDevice, BlockPost, Input, MbsabStation
from railnet.systems.axle.equipment.drawing import counting_details, section_symbol
from railnet.systems.axle.equipment.extent import NOT_CLEAR_UNDER_TRAIN, Extent
from railnet.systems.axle.equipment.points import SensorEquipment
from railnet.systems.sab.invariants import BLOCK_INVARIANTS, BlockWatch
from railnet.systems.sab.yard import Yard
from railnet.units import Duration

NO_OPPOSING_TRAINS = "no-opposing-trains"
_RECEIVING = (Block.CONSENT_GIVEN, Block.DEPARTURE_RECEIVED)
_WITHOUT_CONSENT = (Block.FREE, Block.CONSENT_RECEIVED, Block.CANCEL_RECEIVED, Block.ARRIVAL_GIVEN)

S = TypeVar("S", bound=LinesideSpec)
D = TypeVar("D", bound=BlockDevice)


class BlockEquipment(SensorEquipment[S, D]):
    """An MBSAB station or block post, with its sensor and signals at `at`."""

    speaks = {"mbsab-station": "axle", "block-post": "axle"}
    invariants = (*BLOCK_INVARIANTS, NO_OPPOSING_TRAINS, NOT_CLEAR_UNDER_TRAIN)
    reports_tests = True
    extents: dict[str, Extent]
    neighbours: dict[int, "BlockEquipment[Any, Any]"]
    """By direction: 1 is up."""

    def commission(self) -> None:
        self.extents, self.neighbours = {}, {}
        self._watches: dict[str, BlockWatch] = {}
        for name, peer in self.peers.items():
            assert isinstance(peer, BlockEquipment)
            extent = Extent({self.name: self.spot, name: peer.spot}, self.world, self.place)
            outward = extent.inward[self.name]
            self.extents[name], self.neighbours[outward] = extent, peer
            self.device.add_side(name, outward, extent.axles_at_start())
            for stretch in extent.stretches:
                self.world.protect(stretch, outward)
            reaction_time = self.device.links[name].reaction_time
            self._watches[name] = BlockWatch(self, name, self.spot, outward, reaction_time)

    def command_trains(self, now: int) -> None:
        for side in self.device.sides.values():
            if not side.end.signal_open:
                self.world.stop_trains_at(self.spot, side.outward)

    def observe(self, event: Event) -> None:
        if event.kind == "block":
            sender = self.neighbours[self.device.sides[event.data["towards"]].outward]
            if event.data["state"] == Block.CONSENT_GIVEN:
                sender._watches[self.name].give_consent()
            elif event.data["state"] in _WITHOUT_CONSENT:
                sender._watches[self.name].end_consent(event.time)

    def check(self, now: int) -> Iterator[Breach]:
        for peer, side in self.device.sides.items():
            extent, subject = self.extents[peer], f"{side.section.name} at {self.name}"
            allowed = self.device.links[peer].reaction_time
            trains = extent.trains()
            yield from extent.check(subject, side.end.clear, now, allowed, self.tested, trains)
            is_open = side.end.signal_open
            opposed = is_open and self.peers[peer].device.sides[self.name].end.signal_open
            yield from self._watches[peer].check(trains, is_open, opposed, now)

    def restoration(self) -> Iterator[str]:
        for peer, side in self.device.sides.items():
            extent = self.extents[peer]
            expected = self.world.train_will_pass(self.spot, side.outward)
            if extent.needs_restoring(side.section):
                yield f"{self.name} restore {peer}"
            elif side.end.signal_open and not expected and extent.is_safely_empty():
                yield f"{self.name} {Input.WITHDRAW_DEPARTURE}"

    def choices(self) -> Mapping[str, Iterable[str]]:
        return {"towards": ["", *self.device.sides]}

    def symbols(self) -> Iterator[Symbol]:
        for peer, side in self.device.sides.items():
            way, section = side.outward, side.section
            direction = "up" if way > 0 else "down"
            key = "exit" if len(self.peers) == 1 else direction
            name, event = f"{self.name} {key}", ("signal", key)
            label = "" if key == "exit" else self.name
            yield SignalSymbol(
                name, side.aspect, self.spot, label=label, direction=way, event=event
            )
            symbol = section_symbol(section.name, self.extents[peer], section.state, section.axles)
            symbol.direction = way
            symbol.note += f"; block: {side.end.block.replace('-', ' ')}"
            yield symbol

    def details(self) -> Iterator[Detail]:
        return counting_details(self.state(), (side.section for side in self.device.sides.values()))


class BlockPostSpec(LinesideSpec, tag="block-post"):
    """The keys of a block post."""


class PostEquipment(BlockEquipment[BlockPostSpec, BlockPost]):
    """A block post with a neighbour on each side."""

    spec_type = BlockPostSpec

    def build(self) -> BlockPost:
        return BlockPost(self.name)

    def commission(self) -> None:
        super().commission()
        if not len(self.peers) == len(self.neighbours) == 2:
            raise self.place.error("needs two links, to the next station or post on each side")


class MbsabStationSpec(LinesideSpec, tag="mbsab-station"):
    """The keys of an MBSAB station."""

    operator: Duration | None = None
    """An automatic operator, who takes this long to press each button."""


class StationEquipment(BlockEquipment[MbsabStationSpec, MbsabStation]):
    """An MBSAB station, with its entry signal and an optional automatic operator."""

    spec_type = MbsabStationSpec

    def build(self) -> MbsabStation:
        self._thinking = ReactionTimer()
        self._entered_going: dict[str, int] = {}
        return MbsabStation(self.name)

    def commission(self) -> None:
        if len(self.peers) != 1:
            raise self.place.error("needs one link, to the next block post or station")
        super().commission()
        self.outward = self.device.side.outward

    @cached_property
    def far_station(self) -> "StationEquipment":
        node = self.neighbours[self.outward]
        while not isinstance(node, StationEquipment):
            node = node.neighbours[self.outward]
        return node

    @cached_property
    def yard(self) -> Yard:
        far = self.far_station.spot
        return Yard(self, self.spot, far, lambda: self.device.side.end.block in _RECEIVING)

    def command_trains(self, now: int) -> None:
        super().command_trains(now)
        behind = self.neighbours[self.outward]
        is_signalled = behind.device.sides[self.name].end.signal_open
        approach = inf if is_signalled else abs(behind.spot.position - self.spot.position)
        self.yard.command_trains(now, exit_open=self.device.side.end.signal_open, approach=approach)

    def state(self) -> dict[str, Any]:
        return super().state() | self.yard.state()

    def symbols(self) -> Iterator[Symbol]:
        yield from super().symbols()
        yield self.yard.symbol()

    def _trains_on_line(self) -> dict[str, int]:
        """Each train between the two stations, with the direction in which it entered."""
        low, high = (self.spot, self.far_station.spot)[:: self.outward]
        self._entered_going = {
            train.name: self._entered_going.get(train.name, train.direction)
            for train in self.world.trains_in(Stretch(high.track, low.position, high.position))
        }
        return self._entered_going

    def sense(self, now: int) -> None:
        super().sense(now)
        if self.spec.operator is not None:
            button = self._next_button()
            if self._thinking.exceeded("", button is not None, now, self.spec.operator) and button:
                self._thinking = ReactionTimer()
                self.device.press(self.device.side, button, now)

    def _next_button(self) -> Input | None:
        end = self.device.side.end
        match end.block:
            case Block.FREE if (
                self._wants_train(self.yard.accepts_train) and self._may_offer_line()
            ):
                button = Input.GIVE_CONSENT
            case Block.CONSENT_GIVEN if not self._wants_train(self.far_station.yard.next_departure):
                button = Input.CANCEL_CONSENT
            case Block.CONSENT_RECEIVED if self.yard.next_departure():
                button = Input.OPEN_SIGNAL
            case _:
                return None
        return None if end.refusal(button) else button

    def _wants_train(self, from_far_station: Callable[[], object]) -> bool:
        """A train is on its way to the last section: on the line already, or at the far station."""
        trains = self.world.trains_to_pass(self.neighbours[self.outward].spot, -self.outward)
        far = self.far_station.spot.position
        return bool(trains) and (
            any(train.distance_to(far) < 0 for train in trains) or bool(from_far_station())
        )

    def _may_offer_line(self) -> bool:
        """The two operators agree on the direction by telephone."""
        offered = self.far_station.device.side.end.block == Block.CONSENT_GIVEN
        return not offered and self.outward not in self._trains_on_line().values()

    def restoration(self) -> Iterator[str]:
        yield from super().restoration()
        blocks = {each.device.side.end.block for each in (self, self.far_station)}
        if blocks == {Block.CONSENT_GIVEN} and self.outward > 0:
            yield f"{self.name} {Input.CANCEL_CONSENT}"  # A post between them serves neither.
        elif self.spec.operator is None and (button := self._next_button()):
            yield f"{self.name} {button}"

    def _note_opposing_train(self, direction: int) -> None:
        ahead = self.far_station if direction == self.outward else self
        if self.world.train_will_pass(ahead.spot, -direction):
            self.tested.add(NO_OPPOSING_TRAINS)

    def check(self, now: int) -> Iterator[Breach]:
        yield from super().check(now)
        if self.outward > 0:
            trains = self._trains_on_line()
            if trains and NO_OPPOSING_TRAINS not in self.tested:
                self._note_opposing_train(next(iter(trains.values())))
            if len(set(trains.values())) > 1:
                line = f"between {self.name} and {self.far_station.name}"
                text = f"{' and '.join(trains)} have entered the line {line} from opposite ends"
                yield Breach(NO_OPPOSING_TRAINS, self.name, text)
