"""The event queue of a run, and the path of telegrams between devices."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from typing import Any

from railnet.emulator.availability import FlapFilter
from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.link import Link, LinkDirection
from railnet.emulator.schema import StepSpec
from railnet.links import ACCEPTED, START_UP
from railnet.signalling import Event
from railnet.units import NEVER

Carrier = Callable[[LinkDirection, bytes, str], None]
"""Takes a telegram that has left the channel, with the channel's note on it, to the receiver."""


_CUTS = ("outage", "handover")


class Observer:
    """Sees a run as it goes. Override what is wanted."""

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        """A telegram as its sender made it."""

    def received(
        self, way: LinkDirection, payload: bytes, note: str, outcome: str, now: int
    ) -> None:
        """A telegram as it arrived, with the receiver's verdict."""

    def event(self, event: Event) -> None:
        """Anything else that happened."""

    def step(self, now: int) -> None:
        """The trains have moved and the sensors have been read."""

    def scripted(self, step: StepSpec, now: int) -> None:
        """A step of the timeline is about to be carried out."""


class Network:
    """Schedules the devices, and carries their telegrams through the channels."""

    def __init__(self, on_device_event: Callable[[], None]) -> None:
        self.now = 0
        self.stopped = False
        self.observers: list[Observer] = []
        self.carrier: Carrier = self.deliver
        """On the virtual clock a telegram arrives as it leaves the channel."""
        self._on_device_event = on_device_event
        self._agenda: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._ways: dict[str, dict[str, LinkDirection]] = {}
        self._alarms: dict[str, int] = {}
        self._flaps: dict[str, FlapFilter] = {}

    def attach(self, equipment: Iterable[AnyEquipment], links: Iterable[Link]) -> None:
        for each in equipment:
            self._ways[each.name], self._alarms[each.name] = {}, NEVER
        for link in links:
            self._flaps[link.name] = FlapFilter(link.name, link.timeout, self.schedule, self.tell)
            for way in link.ways:
                self._ways[way.sender.name][link.name] = way

    @property
    def next_time(self) -> int:
        return self._agenda[0][0] if self._agenda and not self.stopped else NEVER

    def schedule(self, time: int, work: Callable[[int], None]) -> None:
        heappush(self._agenda, (time, next(self._order), work, (time,)))

    def in_transit(self) -> list[tuple[LinkDirection, bytes, str]]:
        """The telegrams that have not yet been given to the carrier, earliest first."""
        return [each[3] for each in sorted(self._agenda) if each[2] == self.carrier]

    def run_until(self, time: int) -> None:
        agenda = self._agenda
        while agenda and agenda[0][0] <= time and not self.stopped:
            self.now, _, work, arguments = heappop(agenda)
            work(*arguments)
        if not self.stopped:
            self.now = max(self.now, time)

    def tell(self, event: Event) -> None:
        for observer in self.observers:
            observer.event(event)

    def deliver(self, way: LinkDirection, payload: bytes, note: str) -> None:
        now, receiver = self.now, way.receiver
        device = receiver.device
        outcome = device.receive(way.link.name, payload, now)
        way.outcomes[outcome] += 1
        for observer in self.observers:
            observer.received(way, payload, note, outcome, now)
        if outcome != ACCEPTED and outcome != START_UP:
            text = f"rejected a telegram from {way.sender.name}: {outcome}"
            data = {"way": way.name, "reason": outcome}
            self.tell(Event(now, receiver.name, "rejected", text, data, detail=True))
            if not way.back.availability.is_up:
                way.availability.set_refused(True, now)
        elif way.availability.is_refused and outcome == ACCEPTED:
            way.availability.set_refused(False, now)
        if not way.availability.is_up:
            self._note_state(way)
        if device.outbox or device.events or device.deadline < self._alarms[receiver.name]:
            self.collect(receiver)

    def collect(self, equipment: AnyEquipment) -> None:
        """Take a device's telegrams and events, and schedule its next deadline."""
        device, name = equipment.device, equipment.name
        if device.outbox:
            ways = self._ways[name]
            for port, payload in device.outbox:
                self._send(ways[port], payload)
            device.outbox.clear()
        if device.deadline < self._alarms[name]:
            time = self._alarms[name] = max(device.deadline, self.now)
            heappush(self._agenda, (time, next(self._order), self._wake, (equipment, time)))
        if device.events:
            events, device.events = device.events, []
            for event in events:
                equipment.observe(event)
                # A list, as each filter must see the event.
                repeats = [self._flaps[port].is_repeat(event) for port in self._ways[name]]
                self.tell(replace(event, detail=True) if any(repeats) else event)
            for way in self._ways[name].values():
                self._note_state(way.back)
            self._on_device_event()

    def _wake(self, equipment: AnyEquipment, time: int) -> None:
        if self._alarms[equipment.name] != time:
            return  # An earlier alarm took this one's place.
        self._alarms[equipment.name] = NEVER
        if equipment.device.deadline <= time:
            equipment.device.advance(time)
        self.collect(equipment)
        # Not every device has an event for each link that times out.
        for port, way in self._ways[equipment.name].items():
            if way.back.availability.is_up != equipment.device.is_up(port):
                self._note_state(way.back)

    def _note_state(self, way: LinkDirection) -> None:
        now, link, up = self.now, way.link, way.up
        if up == way.availability.is_up:
            return
        way.availability.set_up(up, now, way.outcomes[ACCEPTED], way.transit + way.back.transit)
        if not up and not any(each.was_cut(now) for each in link.ways):
            self._flaps[link.name].note_drop(now)
            self._note_down(link)

    def _note_down(self, link: Link) -> None:
        if event := link.round_trip.note_down(self.now):
            self.tell(event)

    def _send(self, way: LinkDirection, payload: bytes) -> None:
        now = self.now
        for observer in self.observers:
            observer.sent(way, payload, now)
        fate = way.channel.send(payload, now)
        for decision in fate.decisions:
            text = f"{decision.kind}: {decision.detail}" if decision.detail else decision.kind
            data = {"decision": decision.kind, "telegram": way.channel.counts["sent"]}
            self.tell(Event(now, way.name, "channel", text, data, detail=True))
        if fate.decisions or way.availability.is_cut:
            way.availability.set_cut(any(each.kind in _CUTS for each in fate.decisions), now)
        for time, copy, note in fate.deliveries:
            heappush(self._agenda, (time, next(self._order), self.carrier, (way, copy, note)))
            way.transit = time - now
        round_trip = way.transit + way.back.transit
        if round_trip > way.link.round_trip.limit and fate.deliveries:
            way.link.round_trip.note_late(round_trip, now)
            if not way.availability.is_up:
                self._note_down(way.link)
