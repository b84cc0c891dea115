"""A device that talks to its peers in cycles."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from railnet.links import ACCEPTED, START_UP, CyclicEndpoint
from railnet.signalling.actions import fault_action
from railnet.signalling.device import Device
from railnet.units import NEVER
from railnet.wire import Telegram

Report = tuple[str, Mapping[str, Any]]
"""A message and its fields."""


@dataclass(slots=True)
class _Port:
    name: str
    peer: str
    link: CyclicEndpoint
    next_cycle: int


class LinkedDevice(Device):
    """Subclasses fill in `report` and the `on_` hooks, and know their links by the peer's name."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.links: dict[str, CyclicEndpoint] = {}
        self.running = True
        """While False the device neither sends nor hears."""
        self._ports: dict[str, _Port] = {}
        self._port_to: dict[str, str] = {}
        self._timer = NEVER

    @abstractmethod
    def report(self, peer: str, now: int) -> Report | None:
        """What to send to the peer in this cycle."""

    @abstractmethod
    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        """An accepted telegram."""

    @abstractmethod
    def on_link(self, peer: str, up: bool, now: int) -> None:
        """The link came up, just before its first telegram is handed on, or went down."""

    def on_rejected(self, peer: str, reason: str, telegram: Telegram, now: int) -> None:
        """For the device's log only: a rejected telegram changes no signalling state."""

    def on_timer(self, now: int) -> None:
        """The time given to `wake_at` has come."""

    def on_restart(self, now: int) -> None:
        """Forget what a power cut would erase. The links go down just afterwards."""

    @fault_action
    def restart(self, now: int) -> None:
        """Cut the power for a moment."""
        self.tell(now, "restart", "restarts")
        self.on_restart(now)
        self.restart_links(now)

    def connect(self, port: str, peer: str, link: CyclicEndpoint, first_cycle: int = 0) -> None:
        self.links[peer] = link
        self._ports[port] = _Port(port, peer, link, first_cycle)
        self._port_to[peer] = port
        self.deadline = min(self.deadline, first_cycle)

    def wake_at(self, time: int) -> None:
        """Ask for `on_timer`. Only the earliest request is kept."""
        self._timer = min(self._timer, time)
        self.deadline = min(self.deadline, time)

    def send(self, peer: str, message: str, fields: Mapping[str, Any], now: int) -> None:
        self.outbox.append((self._port_to[peer], self.links[peer].send(message, fields, now)))

    def restart_links(self, now: int) -> None:
        for peer, link in self.links.items():
            was_up = link.up
            link.restart()
            if was_up:
                self._link_changed(peer, False, now)

    def is_up(self, port: str) -> bool:
        return self._ports[port].link.up

    def receive(self, port: str, payload: bytes, now: int) -> str:
        if not self.running:
            return "not-running"
        end = self._ports[port]
        link = end.link
        if now >= link.deadline and link.expire(now):
            self._link_changed(end.peer, False, now)
        was_up = link.up
        outcome, telegram = link.receive(payload, now)
        if outcome == ACCEPTED:
            if link.deadline < self.deadline:
                self.deadline = link.deadline
            if not was_up:
                self._link_changed(end.peer, True, now)
            self.on_telegram(end.peer, telegram, now)
        elif outcome != START_UP:
            self.on_rejected(end.peer, outcome, telegram, now)
        return outcome

    def advance(self, now: int) -> None:
        ports = self._ports.values()
        for end in ports:
            if now >= end.link.deadline and end.link.expire(now):
                self._link_changed(end.peer, False, now)
        if now >= self._timer:
            self._timer = NEVER
            self.on_timer(now)
        deadline = NEVER
        for end in ports:
            link = end.link
            if now >= end.next_cycle:
                end.next_cycle = now + link.cycle - (now - end.next_cycle) % link.cycle
                if self.running and (report := self.report(end.peer, now)):
                    self.outbox.append((end.name, link.send(report[0], report[1], now)))
            # Spelled out, as this runs for every telegram and `min` is a call.
            due = end.next_cycle if end.next_cycle < link.deadline else link.deadline
            deadline = due if due < deadline else deadline
        self.deadline = deadline if deadline < self._timer else self._timer

    def _link_changed(self, peer: str, up: bool, now: int) -> None:
        text = f"link from {peer} is {'up' if up else 'down'}"
        self.tell(now, "link", text, link=self._port_to[peer], up=up)
        self.on_link(peer, up, now)
