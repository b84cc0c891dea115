"""The zone controller: it gives each train the line up to the next obstacle."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from railnet.signalling import LinkedDevice, Report, action, sealed_action
from railnet.systems.cbtc.authority import (
    Obstacle,
    circuits_ahead,
    closed_ahead,
    entrances_ahead,
    signals_ahead,
    trains_ahead,
)
from railnet.systems.cbtc.border import Border
from railnet.systems.cbtc.circuits import UNEQUIPPED, Circuit
from railnet.systems.cbtc.failures import Answer, AtsOrder, Failures
from railnet.systems.cbtc.options import Options
from railnet.systems.cbtc.register import Register, TrainRecord
from railnet.systems.cbtc.signals import Aspect, InterlockingSignal, aspects, signal_name
from railnet.systems.cbtc.terms import (
    FOR_FAILURES,
    AuthorityLimit,
    LimitType,
    Restriction,
    TrackSpan,
)
from railnet.systems.cbtc.tracking import Tracker
from railnet.units import MILLISECOND
from railnet.wire import Fields, Telegram

_TICK = 250 * MILLISECOND
_PAST_THE_EXIT = 2000.0
"""How far an authority runs on past the end of the track, so that no train brakes for it."""


@dataclass(frozen=True)
class Territory:
    """The zone's map."""

    track: str
    span: TrackSpan
    line_speed: float
    exits: tuple[int, ...]
    """The sides on which the track ends with the zone."""
    circuits: dict[str, TrackSpan] = field(default_factory=dict)
    speed_limits: tuple[Restriction, ...] = ()
    signalled: tuple[int, ...] = ()
    """The directions that have lineside signals."""
    interlocking: dict[str, InterlockingSignal] = field(default_factory=dict)


class ZoneController(LinkedDevice):
    """Tracks the trains in its territory, and gives them movement authorities."""

    def __init__(self, name: str, territory: Territory, options: Options) -> None:
        super().__init__(name)
        self.territory = territory
        self.options = options
        self.circuits = [Circuit(*each) for each in territory.circuits.items()]
        self.failures = Failures(options, self._announce)
        self.register = Register()
        self.tracker = Tracker(self.circuits, self.failures, self.register.records)
        self.signals = {
            signal_name(each, way): Aspect.RED
            for way in territory.signalled
            for each in self.circuits
        }
        self.signals |= dict.fromkeys(territory.interlocking, Aspect.RED)
        self.restrictions = list(territory.speed_limits)
        self._trains: dict[str, str] = {}
        self._borders: dict[str, Border] = {}
        self._orders: dict[str, tuple[int, Answer]] = {}
        self._starting = True
        self._state: dict[str, Any] | None = None
        if self.circuits:
            self.wake_at(0)

    def expect_train(self, peer: str, train: str) -> None:
        """No authority is given until each train has said where it is, or that it is absent."""
        link = self.links[peer]
        self._trains[peer] = train
        self.register.unheard.add(link.peer_address)
        self.tracker.report_gap = max(self.tracker.report_gap, link.reaction_time)

    def adjoin(self, peer: str, side: int, circuit: tuple[str, TrackSpan] | None) -> None:
        """`circuit` is the other zone's nearest one."""
        border = Border(peer, side, circuit and Circuit(*circuit), 2 * self.links[peer].timeout)
        self._borders[peer] = border
        if self.circuits:
            self.tracker.borders[side] = border

    @property
    def _roll_call(self) -> bool:
        """No authority is given, as a train may be anywhere and no track circuit would show it."""
        return bool(self.register.unheard) and (self._starting or not self.circuits)

    def on_restart(self, now: int) -> None:
        """What permits is lost. What restricts is stored: trains, failures and presumed cars."""
        self._orders.clear()
        for name in self.territory.interlocking:
            self.close_signal(now, name)
        for circuit in self.circuits:
            if circuit.restricted_authority:
                self.failures.carry_out(AtsOrder.CANCEL_AUTHORITY, circuit, now)
        self._update(now)

    # The operator's buttons

    @action
    def clear_signal(self, now: int, signal: str) -> None:
        """Clear an interlocking signal, until it is closed again."""
        self._show(signal, Aspect.GREEN, self.territory.interlocking[signal].position, now)

    @action
    def close_signal(self, now: int, signal: str) -> None:
        """Put an interlocking signal to stop."""
        self._show(signal, Aspect.RED, self.territory.interlocking[signal].position, now)

    @sealed_action
    def confirm_absent(self, now: int, train: str) -> None:
        """Confirm that a silent train is off the track, and will be heard before it enters."""
        link = next(self.links[peer] for peer, name in self._trains.items() if name == train)
        if link.up:
            self.tell(now, "refused", f"confirm-absent refused: {train} is heard")
            return
        self.tell(now, "restore", f"the operator confirms that {train} is off the track")
        self.register.leave(link.peer_address, now, complete=True)
        self.tracker.account_for(link.peer_address, now)
        self._state = None

    # Track circuits

    def switch_on(self, occupied: list[Circuit], now: int) -> None:
        """What is occupied at the start is a train, until one registers there."""
        for circuit in occupied:
            circuit.vehicles.add(UNEQUIPPED)
        self.set_occupied(dict.fromkeys(occupied, True), now)

    def set_occupied(self, changes: dict[Circuit, bool], now: int) -> None:
        for circuit, occupied in changes.items():
            self.tracker.set_occupied(circuit, occupied, now)
            self._announce(circuit, "is occupied" if occupied else "is vacant", now, detail=True)
        self._update(now)

    def on_timer(self, now: int) -> None:
        if self._roll_call and now >= 2 * self.tracker.report_gap:
            self.tracker.presume_anywhere(self.register.unheard)
            self._starting = False
        self._update(now)
        self.wake_at(now + _TICK)

    def _update(self, now: int) -> None:
        if not self.circuits:
            return
        self.tracker.update(now)
        territory = self.territory
        failed = (each.restriction(self.options, territory.line_speed) for each in self.circuits)
        self.restrictions = [*territory.speed_limits, *filter(None, failed)]
        for way in territory.signalled:
            for circuit, aspect in zip(self.circuits, aspects(self.tracker, way), strict=True):
                name = signal_name(circuit, way)
                if aspect is not self.signals[name]:
                    self._show(name, aspect, circuit.span.entry(way), now)
        self._state = None

    def _show(self, name: str, aspect: Aspect, position: float, now: int) -> None:
        if aspect is not self.signals[name]:
            self.signals[name], self._state = aspect, None
            data = {"signal": name, "aspect": aspect, "track": self.territory.track, "at": position}
            routine = name not in self.territory.interlocking
            self.tell(now, "signal", f"signal {name} shows {aspect}", detail=routine, **data)

    def _announce(self, circuit: Circuit, text: str, now: int, *, detail: bool = False) -> None:
        self._state = None
        where = {"track": self.territory.track, "low": circuit.span.low, "high": circuit.span.high}
        data = {"circuit": circuit.name, "state": circuit.indication, **circuit.state(), **where}
        self.tell(now, "circuit", f"{circuit.name} {text}", detail=detail, **data)

    # Receiving

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if up:
            return
        record = self.register.records.get(self.links[peer].peer_address)
        if border := self._borders.get(peer):
            border.lose()
        elif record and not record.silent:
            self.register.fall_silent(record)
            self.tracker.place(record, record.reach(now), now)
            text = f"{record.name} is silent, and stays an obstacle"
            self.tell(now, "silent", text, detail=not self._controls(record), train=record.name)
        elif peer in self._trains and not record:
            self.lapse_absence(peer, now)
        self._state = None
        self._update(now)

    def lapse_absence(self, peer: str, now: int) -> None:
        """The train said that it was off the track, but it may enter while it is not heard."""
        self.register.unheard.add(self.links[peer].peer_address)
        train = self._trains[peer]
        self.tell(now, "silent", f"{train} is silent, and may enter the track", train=train)

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        message, fields = telegram.message, telegram.fields
        if peer in self._trains:
            self._hear_train(peer, message, fields, now)
        elif border := self._borders.get(peer):
            if message == "border":
                self._hear_border(border, fields, now)
        elif message == "ats-command":
            self._hear_order(peer, fields, now)

    def _hear_train(self, peer: str, message: str, fields: Fields, now: int) -> None:
        link, register = self.links[peer], self.register
        address = link.peer_address
        record = register.records.get(address)
        accounted_for = bool(record and not record.unproved)
        if message == "deregistration":
            register.leave(address, link.sent_at, complete=fields["integrity"])
        elif record and message in ("registration", "location-report"):
            before, was_complete = record.body, record.location.integrity
            register.update(record, fields, link.sent_at)
            if not fields["integrity"]:
                self.tracker.place(record, before.hull(record.body), now)
                if was_complete and self._controls(record):
                    self.tell(now, "integrity", f"{record.name} has parted", train=record.name)
        elif message == "registration":
            record = register.enter(address, self._trains[peer], fields, link.sent_at)
            self.tracker.claim(record, register.absent_at(address), now)
        else:
            return
        self._starting &= bool(register.unheard)
        if fields["integrity"] and not (accounted_for and message == "location-report"):
            self.tracker.account_for(address, now)
        if not (accounted_for and message == "location-report"):
            self._state = None

    def _hear_border(self, border: Border, fields: Fields, now: int) -> None:
        theirs = border.circuit
        was_lost = bool(theirs and theirs.lost)
        border.read(fields, self.links[border.peer].sent_at, self.register.accounted_for())
        if theirs and theirs.lost and not was_lost:
            ours = 0 if border.side < 0 else len(self.circuits) - 1
            self.tracker.tag(range(ours, ours + 1), theirs.vehicles or {UNEQUIPPED}, theirs, now)
        self._update(now)

    def _hear_order(self, peer: str, fields: Fields, now: int) -> None:
        order, number = AtsOrder(fields["order"]), fields["number"]
        if order is AtsOrder.NONE or number == self._orders.get(peer, (None,))[0]:
            return
        answer = Answer.NO_SUCH_CIRCUIT
        if 1 <= fields["circuit"] <= len(self.circuits):
            answer = self.failures.carry_out(order, self.circuits[fields["circuit"] - 1], now)
            self._update(now)
        self._orders[peer] = number, answer

    # Sending

    def report(self, peer: str, now: int) -> Report:
        if peer in self._trains:
            return self._to_train(self.links[peer].peer_address)
        if border := self._borders.get(peer):
            return "border", self._to_border(border, now)
        return "zone-status", self._to_ats(peer)

    def _controls(self, record: TrainRecord) -> bool:
        span, exits, front = self.territory.span, self.territory.exits, record.location.front
        return (front >= span.low or -1 in exits) and (front < span.high or 1 in exits)

    def _to_train(self, address: int) -> Report:
        record = self.register.records.get(address)
        if record is None or record.silent:
            return "standby", {"reason": "unregistered"}
        if not self._controls(record):
            return "standby", {"reason": "other-zone"}
        if self._roll_call:
            return "standby", {"reason": "roll-call"}
        restrictions = [
            each.fields()
            for each in self._all_restrictions()
            if not each.is_behind(record.location)
        ]
        fields = {"located_at": record.location.front, "restrictions": restrictions[:255]}
        return "movement-authority", self._grant(record).fields() | fields

    def _all_restrictions(self) -> list[Restriction]:
        theirs = (each for border in self._borders.values() for each in border.restrictions)
        return [*self.restrictions, *theirs]

    def _obstacles(self, record: TrainRecord) -> Iterator[Obstacle]:
        others, span = self.register.records.values(), self.territory.span
        yield from trains_ahead(record, others, span, has_circuits=bool(self.circuits))
        yield from circuits_ahead(record, self.tracker)
        yield from closed_ahead(record, self._all_restrictions())
        if self.register.unheard:
            yield from entrances_ahead(record, self.tracker)
        if interlocking := self.territory.interlocking:
            at_stop = (s for name, s in interlocking.items() if self.signals[name] is Aspect.RED)
            yield from signals_ahead(record, at_stop)

    def _grant(self, record: TrainRecord) -> AuthorityLimit:
        way = record.location.direction
        limits = [self._short_of(each, way) for each in self._obstacles(record)]
        # Of two equal limits give the train: a driver may pass a failed circuit on sight.
        limit = min(
            [*limits, self._limit_at_edge(record, way)],
            key=lambda each: (each.position * way, each.type in FOR_FAILURES),
        )
        record.grant(limit.position)
        return limit

    def _short_of(self, obstacle: Obstacle, way: int) -> AuthorityLimit:
        position, kind = obstacle
        gentle = kind in FOR_FAILURES and self.options.brake == "service"
        return AuthorityLimit(round(position - way * self.options.margin, 2), kind, way, gentle)

    def _limit_at_edge(self, record: TrainRecord, way: int) -> AuthorityLimit:
        edge = self.territory.span.exit(way)
        if way in self.territory.exits:
            return AuthorityLimit(edge + way * _PAST_THE_EXIT, LimitType.EXIT, way)
        border = next((each for each in self._borders.values() if each.side == way), None)
        if border is None:
            return self._short_of((edge, LimitType.END_OF_TERRITORY), way)
        if border.accepted == record.address and border.limit and border.limit.direction == way:
            return border.limit
        return self._short_of((edge, LimitType.ZONE_BORDER), way)

    def _to_border(self, border: Border, now: int) -> Fields:
        restrictions = [each.fields() for each in self.restrictions]
        fields: Fields = {"offered": self._offer(border.side), "restrictions": restrictions}
        if self.circuits:
            ours = self.circuits[0 if border.side < 0 else -1]
            fields |= ours.fields() | {
                "passing": border.we_are_passing,
                "receding": bool(ours.vehicles) and ours.heading == -border.side,
                "vehicles": border.seen_lately(now)[:255],
            }
        record = self.register.records.get(border.offered)
        heard = record and not record.silent and record.location.direction == -border.side
        if record and heard and not self._roll_call:
            fields |= {"accepted": record.address, **self._grant(record).fields()}
        return fields

    def _offer(self, side: int) -> int:
        """The train with nothing between it and the border."""
        edge = self.territory.span.exit(side)
        for record in self.register.records.values():
            outward = record.location.direction == side and self._controls(record)
            beyond = ((at - edge) * side >= 0 for at, _ in self._obstacles(record))
            if outward and not record.silent and all(beyond):
                return record.address
        return 0

    def _to_ats(self, peer: str) -> Fields:
        number, answer = self._orders.get(peer, (0, Answer.NONE))
        records = self.register.records
        circuits = [
            each.fields()
            | {
                "unequipped": each.has_train and not each.vehicles <= records.keys(),
                "restricted_authority": each.restricted_authority,
            }
            for each in self.circuits
        ]
        trains = [each.fields() for each in records.values() if self._controls(each)]
        answered = {"answered": number, "answer": answer.value}
        return answered | {"circuits": circuits, "trains": trains[:255]}

    def state(self) -> dict[str, Any]:
        if self._state is None:
            records = self.register.records.values()
            silent = sum(each.silent for each in records)
            self._state = {
                "reporting": len(records) - silent,
                "silent": silent,
                "unheard": len(self.register.unheard),
                "failed": sum(each.failed for each in self.circuits),
                "circuits": {each.name: each.state() for each in self.circuits},
                "signals": dict(self.signals),
            }
        return self._state
