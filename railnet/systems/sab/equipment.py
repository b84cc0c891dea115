"""SAB stations in the world: signals, train detection, operators and invariants."""

from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from railnet.emulator.details import Detail, Lamp, LampRow, LogTable, general, seconds
from railnet.emulator.equipment import Breach, Equipment, ReactionTimer
from railnet.emulator.restoration import is_safely_empty
from railnet.emulator.schema import LinesideSpec
from railnet.emulator.symbols import Look, SectionSymbol, SignalSymbol, Symbol
from railnet.emulator.track import Stretch
from railnet.signalling import Event, fault_action
from railnet.systems.sab import Block, Input, SabStation, Word
from railnet.systems.sab.disim import HIGHEST_SUPPLY, LOWEST_SUPPLY
from railnet.systems.sab.fibre import RANGE, RATED_LENGTH, optical_margin
from railnet.systems.sab.invariants import BLOCK_INVARIANTS, BlockWatch
from railnet.systems.sab.invariants import ONE_TRAIN as ONE_TRAIN
from railnet.systems.sab.yard import Yard
from railnet.units import NEVER, Distance, Duration, format_duration

ONLY_GIVEN = "output-was-given"
TRUE_ARRIVAL = "arrival-needs-empty-block"
_DEPARTING = (Block.DEPARTURE_GIVEN, Block.TRAIN_SENT)
_RECEIVING = (Block.CONSENT_GIVEN, Block.DEPARTURE_RECEIVED)
_WITHOUT_CONSENT = (Block.FREE, Block.CONSENT_RECEIVED, Block.ARRIVAL_GIVEN)
_LOOKS: dict[Block, Look] = {
    Block.FREE: "clear",
    Block.CONSENT_GIVEN: "set",
    Block.CONSENT_RECEIVED: "set",
}
_LOG_ROWS = 100


class SabStationSpec(LinesideSpec, tag="sab-station"):
    """The keys of an SAB station. `at` is its exit and entry signals and arrival detector."""

    operator: Duration | None = None
    """An automatic operator, who takes this long to press each button."""
    coincidence: Annotated[int, Meta(ge=1, le=100)] = 3
    journal: Annotated[int, Meta(ge=1, le=10_000)] = 100
    fibre: Distance | None = None
    """The length of the fibre, if it is not the distance between the stations."""


class SabEquipment(Equipment[SabStationSpec, SabStation]):
    """An SAB station with its signals, train detection and optional operator."""

    spec_type = SabStationSpec
    speaks = {"sab-station": "sab"}
    invariants = (*BLOCK_INVARIANTS, TRUE_ARRIVAL, ONLY_GIVEN)
    reports_tests = True

    def build(self) -> SabStation:
        self.spot = self.world.spot(self.spec, self.place)
        self._given_until = {Word.IDLE: NEVER}
        self._breaches: list[Breach] = []
        self._detector_failed = False
        self._thinking = ReactionTimer()
        return SabStation(self.name, coincidence=self.spec.coincidence, journal=self.spec.journal)

    def commission(self) -> None:
        if len(self.peers) != 1:
            raise self.place.error("needs one link, to the station at the other end of the line")
        (other,) = self.peers.values()
        assert isinstance(other, SabEquipment)
        if other.spot.track is not self.spot.track or other.spot == self.spot:
            raise self.place.error(f"must be on the same track as {other.name}, and apart from it")
        self.other = other
        self.outward = 1 if other.spot.position > self.spot.position else -1
        self.line = Stretch(self.spot.track, *sorted((self.spot.position, other.spot.position)))
        reaction_time = self.device.links[other.name].reaction_time
        self._watch = BlockWatch(self, other.name, self.spot, self.outward, reaction_time)
        self._lay_fibre()
        self.world.protect(self.line, self.outward)
        self.yard = Yard(self, self.spot, other.spot, lambda: self.device.block in _RECEIVING)

    def _lay_fibre(self) -> None:
        given = {self.spec.fibre, self.other.spec.fibre} - {None}
        if len(given) > 1:
            raise (self.place / "fibre").error(f"differs from the fibre of {self.other.name}")
        length = next(iter(given), self.line.high - self.line.low)
        assert length is not None
        self.device.fibre_margin = optical_margin(length if given else min(length, RANGE))
        if length > RATED_LENGTH and self.outward > 0:
            limit = f"the device is rated for {RATED_LENGTH / 1000:g} km"
            if length > RANGE:
                outcome = "no telegram gets through" if given else "repeaters are assumed"
                limit = f"the transceivers reach {RANGE / 1000:g} km, so {outcome}"
            self.device.tell(0, "fibre", f"the fibre is {length / 1000:g} km long, but {limit}")

    def telegrams_per_command(self) -> int:
        return self.spec.coincidence

    def command_trains(self, now: int) -> None:
        if not self.device.signal_open:
            self.world.stop_trains_at(self.spot, self.outward)
        approach = inf if self.other.device.signal_open else self.line.high - self.line.low
        self.yard.command_trains(now, exit_open=self.device.signal_open, approach=approach)

    def state(self) -> dict[str, Any]:
        return super().state() | self.yard.state()

    def sense(self, now: int) -> None:
        for train in self.world.on_line(self.spot.track):
            outward = train.axles_past(self.spot) * self.outward
            if outward > 0 and not self._was_on_line(train.wheelbase, train.moved):
                self.device.apply(Input.TRAIN_LEFT, now)
            elif outward < 0 and not (self._detector_failed or train.wheelbase.overlaps(self.line)):
                self.device.apply(Input.TRAIN_CAME, now)
        if self.spec.operator is not None:
            button = self._next_button()
            if self._thinking.exceeded("", button is not None, now, self.spec.operator) and button:
                self._thinking = ReactionTimer()
                self.device.apply(button, now)

    def _was_on_line(self, wheels: Stretch, moved: float) -> bool:
        return Stretch(wheels.track, wheels.low - moved, wheels.high - moved).overlaps(self.line)

    def has_train_to_send(self) -> bool:
        return self.yard.next_departure() is not None

    def _next_button(self) -> Input | None:
        """Operators ask each other for the line by telephone, and look for the tail lamp."""
        match self.device.block:
            case Block.FREE if self.yard.accepts_train() and not self.world.trains_in(self.line):
                return Input.GIVE_CONSENT
            case Block.CONSENT_RECEIVED if self.has_train_to_send():
                return Input.OPEN_SIGNAL
            case Block.TRAIN_ARRIVED if not self.world.trains_in(self.line):
                return Input.CONFIRM_ARRIVAL
        return None

    def restoration(self) -> Iterator[str]:
        if not (self.device.connected and self.other.device.connected):
            return
        button = self._sealed_button() if is_safely_empty(self.world, self.line) else None
        if button := button or (self._next_button() if self.spec.operator is None else None):
            yield f"{self.name} {button}"

    def _sealed_button(self) -> Input | None:
        """The button that frees an empty line, where the sequence cannot end by itself."""
        theirs, expected = self.other.device.block, self.other.has_train_to_send()
        match self.device.block:
            case Block.DEPARTURE_RECEIVED if theirs in _DEPARTING:
                if theirs == Block.TRAIN_SENT or not expected:
                    return Input.EMERGENCY_ARRIVAL
            case Block.DEPARTURE_RECEIVED | Block.ARRIVED_UNANNOUNCED if theirs not in _DEPARTING:
                return Input.EMERGENCY_RESET
            case Block.DEPARTURE_GIVEN | Block.TRAIN_SENT if theirs in _DEPARTING:
                return Input.EMERGENCY_RESET
            case Block.CONSENT_GIVEN if theirs == Block.CONSENT_RECEIVED:
                if self.has_train_to_send() and not expected:
                    return Input.EMERGENCY_RESET
        return None

    def observe(self, event: Event) -> None:
        if event.kind == "block":
            if event.data["state"] == Block.CONSENT_GIVEN:
                self.other._watch.give_consent()
            elif event.data["state"] in _WITHOUT_CONSENT:
                self.other._watch.end_consent(event.time)
        elif event.kind == "coder":
            if event.data["word"] == Word.ARRIVAL:
                self._breaches += self._check_arrival()
            given = self._given_until
            given |= {word: event.time for word, until in given.items() if until == NEVER}
            if event.data["word"]:
                given[event.data["word"]] = NEVER
        elif event.kind == "output":
            self._breaches += self._check_output(event.data["word"], event.time)

    def _check_arrival(self) -> Iterator[Breach]:
        self.tested.add(TRUE_ARRIVAL)
        if trains := self.world.trains_in(self.line):
            text = f"{self.name} gives arrival while {trains[0].name} is on the line"
            yield Breach(TRUE_ARRIVAL, self.name, text)

    def _check_output(self, word: Word, now: int) -> Iterator[Breach]:
        if word == Word.IDLE:
            return
        self.tested.add(ONLY_GIVEN)
        allowed = self.device.links[self.other.name].reaction_time
        if now - self.other._given_until.get(word, -NEVER) > allowed:
            text = (
                f"{self.name} outputs {word}, which {self.other.name} "
                f"has not given in the last {format_duration(allowed)}"
            )
            yield Breach(ONLY_GIVEN, self.name, text)

    def check(self, now: int) -> Iterator[Breach]:
        breaches, self._breaches = self._breaches, []
        yield from breaches
        yield from self._check_output(self.device.output, now)
        signals = self.device.signal_open, self.other.device.signal_open
        yield from self._watch.check(self.world.trains_in(self.line), *signals, now)

    def symbols(self) -> Iterator[Symbol]:
        device, name, way = self.device, self.name, self.outward
        aspect = "green" if device.signal_open else "red"
        yield SignalSymbol(f"{name} exit", aspect, self.spot, direction=way, event=("signal", ""))
        yield self.yard.symbol()
        look = _LOOKS.get(device.block, "occupied") if device.connected else "failed"
        note = device.block.replace("-", " ") + ("" if device.connected else ", no link")
        yield SectionSymbol(
            "block", device.block, [self.line], look, note=note, direction=way, event=("block", "")
        )

    def details(self) -> Iterator[Detail]:
        device, state = self.device, self.state()
        facts = {key: state[key] for key in ("block", "supply", "seals_broken")}
        yield from general(facts | {"optical_margin": f"{state['optical_margin']:.1f} dB"})
        words = Word.CONSENT, Word.DEPARTURE, Word.ARRIVAL
        for title, lit in (("Given", device.coder), ("Received", device.output)):
            yield LampRow(title, [Lamp(word, word == lit, "yellow") for word in words])
        station = [
            Lamp("link", device.connected, "green"),
            Lamp("block free", device.block == Block.FREE, "green"),
            Lamp("signal open", device.signal_open, "green"),
            Lamp("telephone", state["ringing"], "yellow"),
        ]
        faults = [
            Lamp("supply", not LOWEST_SUPPLY <= device.voltage <= HIGHEST_SUPPLY, "red"),
            Lamp("protective", state["protective"], "red"),
            Lamp("coder", device.coder is None, "red"),
            Lamp("read-back", state["read_back_error"], "red"),
        ]
        yield from (LampRow("Station", station), LampRow("Faults", faults))
        rows = [[seconds(time), entry.value, entry.text] for time, entry in device.journal]
        yield LogTable("Event log, newest first", ["time", "no.", "event"], rows[::-1][:_LOG_ROWS])

    @fault_action
    def fail_detector(self, now: int, failed: bool = True) -> None:
        """Make the arrival detector miss trains, or mend it."""
        self._detector_failed = failed


EQUIPMENT = [SabEquipment]
THREAT_SCENARIOS = {"sab": str(Path(__file__).with_name("threats.yaml"))}
