"""The zone controller: it gives each train the line up to the next obstacle."""

from typing import Any

from railnet.signalling import LinkedDevice, Report, action, sealed_action
from railnet.systems.cbtc.border import Border
from railnet.systems.cbtc.circuits import UNEQUIPPED, Circuit
from railnet.systems.cbtc.failures import Answer, AtsOrder, Failures
from railnet.systems.cbtc.limits import LimitFinder
from railnet.systems.cbtc.options import Options
from railnet.systems.cbtc.register import Register
from railnet.systems.cbtc.signals import Aspect, aspects, signal_name
from railnet.systems.cbtc.terms import TrackSpan
from railnet.systems.cbtc.territory import Territory
from railnet.systems.cbtc.tracking import Tracker
from railnet.units import MILLISECOND
from railnet.wire import Fields, Telegram

_TICK = 250 * MILLISECOND
_MAX_LISTED = 255
"""A telegram gives the length of a list in one byte."""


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
        self._limits = LimitFinder(
            territory, self.tracker, self.register, self._borders, self.signals, self.restrictions
        )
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
        self.restrictions[:] = [*territory.speed_limits, *filter(None, failed)]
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
            self.tell(
                now, "silent", text, detail=not self._limits.controls(record), train=record.name
            )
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
                if was_complete and self._limits.controls(record):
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

    def _to_train(self, address: int) -> Report:
        record = self.register.records.get(address)
        if record is None or record.silent:
            return "standby", {"reason": "unregistered"}
        if not self._limits.controls(record):
            return "standby", {"reason": "other-zone"}
        if self._roll_call:
            return "standby", {"reason": "roll-call"}
        restrictions = [
            each.fields()
            for each in self._limits.all_restrictions()
            if not each.is_behind(record.location)
        ]
        fields = {"located_at": record.location.front, "restrictions": restrictions[:_MAX_LISTED]}
        return "movement-authority", self._limits.grant(record).fields() | fields

    def _to_border(self, border: Border, now: int) -> Fields:
        restrictions = [each.fields() for each in self.restrictions]
        fields: Fields = {"offered": self._limits.offer(border.side), "restrictions": restrictions}
        if self.circuits:
            ours = self.tracker.end_circuit(border.side)
            fields |= ours.fields() | {
                "passing": border.we_are_passing,
                "receding": bool(ours.vehicles) and ours.heading == -border.side,
                "vehicles": border.seen_lately(now)[:_MAX_LISTED],
            }
        record = self.register.records.get(border.offered)
        heard = record and not record.silent and record.location.direction == -border.side
        if record and heard and not self._roll_call:
            fields |= {"accepted": record.address, **self._limits.grant(record).fields()}
        return fields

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
        trains = [each.fields() for each in records.values() if self._limits.controls(each)]
        answered = {"answered": number, "answer": answer.value}
        return answered | {"circuits": circuits, "trains": trains[:_MAX_LISTED]}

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
