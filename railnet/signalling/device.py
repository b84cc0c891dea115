"""The base class of devices: bytes and `now` go in; bytes, events and a deadline come out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar

from railnet.units import NEVER


class Aspect(StrEnum):
    """What a signal shows."""

    RED = "red"
    YELLOW = "yellow"
    GREEN = "green"


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened in a run: one line of the event log."""

    time: int
    source: str
    kind: str
    text: str
    data: dict[str, Any] = field(default_factory=dict)
    detail: bool = False
    """True for a routine event, which is logged but not printed during a run."""


class Device(ABC):
    """The logic of one piece of signalling equipment, with no I/O and no clock.

    The caller empties `outbox` and `events`, and calls `advance` at `deadline`. A port
    is the name of one of the device's links.
    """

    log_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of `state` that are only a log, so that a rejected telegram may change them."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.outbox: list[tuple[str, bytes]] = []
        self.events: list[Event] = []
        self.deadline = NEVER

    @abstractmethod
    def receive(self, port: str, payload: bytes, now: int) -> str:
        """Return ACCEPTED, START_UP, or the reason why the telegram was rejected."""

    @abstractmethod
    def advance(self, now: int) -> None:
        """Do what has fallen due, and move `deadline` past `now`."""

    @abstractmethod
    def is_up(self, port: str) -> bool: ...

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What the device shows. Enums and quantities let expectations on it be checked early."""

    def switch_off(self, now: int) -> None:  # noqa: B027 - few links have a way to say so
        """Close the connections. `node` calls this when it ends."""

    def tell(self, now: int, kind: str, text: str, *, detail: bool = False, **data: Any) -> None:
        self.events.append(Event(now, self.name, kind, text, data, detail))
