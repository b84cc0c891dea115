"""Automatic train supervision: the operator's orders, diagram and alarms. Nothing here is vital."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from railnet.signalling import LinkedDevice, Report, action
from railnet.systems.cbtc.ats_tracking import Describers, Indication
from railnet.systems.cbtc.circuits import Status
from railnet.systems.cbtc.failures import Answer, AtsOrder
from railnet.systems.cbtc.terms import Mode
from railnet.units import Distance, Speed
from railnet.wire import Fields, Telegram

_MAX_WAITING = 100
_LAST_NUMBER = 0xFFFF
"""The numbers of orders have 16 bits, and begin again at 1."""
_FLAGS = ("occupied", "car", "unequipped", "lost", "restricted_authority")
_REFUSALS = {
    Answer.NO_SUCH_CIRCUIT: "the zone has no such circuit",
    Answer.WRONG_STATUS: "the circuit's status does not allow it",
    Answer.NOT_SWEPT: "the circuit must be swept first",
    Answer.NOT_OCCUPIED: "the circuit must be occupied",
    Answer.NOT_PROVIDED: "the zone's options leave it out",
}
_CIRCUIT_ALARMS = {Status.ARB: "arb", Status.NRB: "nrb", Status.DECLARED_FAILED: "failed"}


@dataclass(slots=True)
class _Zone:
    circuits: list[Indication]
    orders: deque[tuple[AtsOrder, Indication]] = field(default_factory=deque)
    number: int = 0
    """Of the first order in the queue; 0 until the zone has said which it answered last."""
    trains: list[Fields] = field(default_factory=list)
    heard: bool = False


class Ats(LinkedDevice):
    """Shows the zones' reports to the operator, and sends the operator's orders."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.answer = Answer.NONE
        self.line: list[Indication] = []
        self._describers = Describers(self.line, self._latch)
        self._zones: dict[str, _Zone] = {}
        self._names: dict[int, str] = {}
        self._standing: dict[str, str] = {}
        self._latched: list[str] = []
        self._state: dict[str, Any] | None = None

    def supervise(self, zone: str, circuits: list[Indication], trains: dict[int, str]) -> None:
        """Zones are given from the low end of the line; `trains` has the name for each address."""
        self._zones[zone] = _Zone(circuits)
        self.line += circuits
        self._names |= trains
        self._state = None

    def order(self, order: AtsOrder, circuit: str, now: int) -> None:
        target = next(each for each in self.line if each.name == circuit)
        orders = self._zones[target.zone].orders
        if not self.links[target.zone].up or len(orders) >= _MAX_WAITING:
            self._refused(order, target, f"{target.zone} cannot be reached", now)
            return
        orders.append((order, target))
        self.answer, self._state = Answer.NONE, None
        self.tell(now, "order", f"{order} {circuit}", order=order, circuit=circuit)

    @action
    def acknowledge(self, now: int) -> None:
        """Clear the alarms that do not go by themselves."""
        self._latched.clear()
        self._state = None

    def report(self, peer: str, now: int) -> Report:
        zone = self._zones[peer]
        if not (zone.orders and zone.number):
            return "ats-command", {}
        order, target = zone.orders[0]
        return "ats-command", {
            "number": zone.number,
            "order": order.value,
            "circuit": target.number,
        }

    def on_link(self, peer: str, up: bool, now: int) -> None:
        zone = self._zones[peer]
        # An order that waited out an outage could arrive when it is no longer meant.
        while not up and zone.orders:
            self._refused(*self._next_order(zone), f"{peer} has not answered", now)
        self._review_alarms(now)

    def on_restart(self, now: int) -> None:
        """Orders and their numbers are lost. The diagram stays, under an alarm for each link."""
        for zone in self._zones.values():
            while zone.orders:
                self._refused(*self._next_order(zone), f"{self.name} restarts", now)
            zone.number = 0

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        zone, fields = self._zones[peer], telegram.fields
        if telegram.message != "zone-status" or len(fields["circuits"]) != len(zone.circuits):
            return
        # The zone would take an order with the number of its last one for a repetition.
        zone.number = zone.number or fields["answered"] % _LAST_NUMBER + 1
        if zone.orders and fields["answered"] == zone.number:
            self.answer, answered = Answer(fields["answer"]), self._next_order(zone)
            if why := _REFUSALS.get(self.answer):
                self._refused(*answered, why, now)
        for shown, told in zip(zone.circuits, fields["circuits"], strict=True):
            if told["unequipped"] and not shown.unequipped:
                shown.taken_at = now
            if told["lost"] and not shown.lost:
                self._latch("lost-train", f"{peer} has lost a train on {shown.name}", now)
            shown.status = Status(told["status"])
            for flag in _FLAGS:
                setattr(shown, flag, told[flag])
        zone.trains = fields["trains"]
        self._describers.update(now, self.links[peer].timeout, starting=not zone.heard)
        zone.heard = True
        self._review_alarms(now)

    def _next_order(self, zone: _Zone) -> tuple[AtsOrder, Indication]:
        zone.number = zone.number % _LAST_NUMBER + 1
        return zone.orders.popleft()

    def _refused(self, order: AtsOrder, target: Indication, why: str, now: int) -> None:
        self.tell(now, "refused", f"{order} {target.name} refused: {why}")
        self._state = None

    def _latch(self, alarm: str, text: str, now: int) -> None:
        if alarm not in self._latched:
            self._latched.append(alarm)
        self.tell(now, "alarm", f"alarm: {text}", alarm=alarm)

    def _trains(self) -> dict[str, Fields]:
        """At a border, the report of a zone that hears the train is preferred."""
        told = (each for zone in self._zones.values() for each in zone.trains)
        ordered = sorted(told, key=lambda each: not each["silent"])
        return {
            self._names[each["train"]]: each for each in ordered if each["train"] in self._names
        }

    def _review_alarms(self, now: int) -> None:
        standing = {
            f"{word}-{each.name}": f"{each.name} is {word if word == 'failed' else word.upper()}"
            for each in self.line
            if (word := _CIRCUIT_ALARMS.get(each.status))
        }
        for name, zone in self._zones.items():
            if zone.heard and not self.links[name].up:
                standing[f"link-{name}"] = f"no news from {name}"
        for name, train in self._trains().items():
            if train["silent"]:
                standing[f"silent-{name}"] = f"{name} is silent"
            if not train["integrity"]:
                standing[f"parted-{name}"] = f"{name} has parted"
        for alarm, text in standing.items():
            if alarm not in self._standing:
                self.tell(now, "alarm", f"alarm: {text}", alarm=alarm)
        self._standing, self._state = standing, None

    def state(self) -> dict[str, Any]:
        if self._state is None:
            told, described = self._trains(), self._describers.trains
            places = [self.line[index] for train in described for index in train.run]
            self._state = {
                "alarms": [*self._standing, *self._latched],
                "answer": self.answer,
                "circuits": {
                    each.name: {"status": each.status} | {f: getattr(each, f) for f in _FLAGS}
                    for each in self.line
                },
                "trains": {name: _train_state(told.get(name)) for name in self._names.values()},
                "unequipped": {
                    "count": len(described),
                    "on": list(dict.fromkeys(each.name for each in places)),
                    "uncertain": any(each.status is not Status.NORMAL for each in places),
                },
            }
        return self._state


def _train_state(told: Fields | None) -> dict[str, Any]:
    fields = told or {"front": 0, "speed": 0, "mode": Mode.AUTOMATIC, "silent": False}
    return {
        "tracked": told is not None,
        "position": Distance(fields["front"]),
        "speed": Speed(fields["speed"]),
        "mode": Mode(fields["mode"]),
        "silent": fields["silent"],
    }
