"""The DISIM-SAB's events protocol: Table II of the paper, kept in a ring."""

from collections import deque
from collections.abc import Iterator
from enum import IntEnum


class EventEntry(IntEnum):
    """The events of Table II, by their numbers."""

    POWER_ON = 1
    COMMUNICATION_ESTABLISHED = 2
    CONSENT_AT_CODER = 3
    DEPARTURE_AT_CODER = 4
    ARRIVAL_AT_CODER = 5
    CONSENT_AT_OUTPUT = 6
    DEPARTURE_AT_OUTPUT = 7
    ARRIVAL_AT_OUTPUT = 8
    SERVICE_INFORMATION = 9
    RESET_ON_SYSTEM_ERROR = 10
    RESET_ON_TRANSMIT_ERROR = 11
    RESET_ON_RECEIVE_ERROR = 12
    BAD_TELEGRAM_HEAD = 13
    BAD_TELEGRAM_CHECKSUM = 14
    INVALID_WORD_RECEIVED = 15
    INVALID_WORD_AT_CODER = 16
    READ_BACK_ERROR = 17
    BATTERY_NORMAL = 18
    BATTERY_LOW = 19
    BATTERY_HIGH = 20

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")


class EventJournal:
    """The device's event log. When it is full, a new entry overwrites the oldest."""

    def __init__(self, capacity: int) -> None:
        self._entries: deque[tuple[int, EventEntry]] = deque(maxlen=capacity)

    def add(self, now: int, entry: EventEntry) -> None:
        self._entries.append((now, entry))

    def __iter__(self) -> Iterator[tuple[int, EventEntry]]:
        return iter(self._entries)
