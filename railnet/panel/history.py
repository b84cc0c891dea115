"""The latest events and telegrams of a run."""

from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass
from heapq import nlargest
from itertools import chain

from railnet.channel import DROPS
from railnet.display.content import content_fields
from railnet.emulator import Observer
from railnet.emulator.link import LinkDirection
from railnet.links import ACCEPTED, START_UP
from railnet.signalling import Event

KEPT = 100
"""The number of events, and of telegrams of each sort on each link."""
CHANGE, REPEAT, FAULT = SORTS = ("change", "repeat", "fault")


@dataclass(slots=True, eq=False)
class TelegramEntry:
    """One row of the panel's telegram list."""

    number: int
    time: int
    way: LinkDirection
    payload: bytes
    outcome: str
    note: str = ""
    arrived: bool = True
    count: int = 1
    """Telegrams dropped one after another for the same reason share the last one's row."""


class History(Observer):
    """Keeps the latest events and telegrams. Changes, repeats and faults are kept separately."""

    def __init__(self, ways: list[LinkDirection]) -> None:
        self.account: deque[tuple[int, Event]] = deque(maxlen=KEPT)
        """The latest events, each with its number."""
        self.lines = 0
        self.telegrams = 0
        self._ways = {way.name: way for way in ways}
        self._entries: dict[tuple[str, str], deque[TelegramEntry]] = defaultdict(
            lambda: deque(maxlen=KEPT)
        )
        self._sending: dict[LinkDirection, bytes] = {}
        self._last_content: dict[LinkDirection, list[object]] = {}
        self._last_drop: dict[LinkDirection, TelegramEntry] = {}

    def latest(
        self, links: Collection[str], sorts: Collection[str], most: int
    ) -> list[TelegramEntry]:
        rings = (ring for key, ring in self._entries.items() if key[0] in links and key[1] in sorts)
        return nlargest(most, chain.from_iterable(rings), key=lambda each: each.number)

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        self._sending[way] = payload

    def received(
        self, way: LinkDirection, payload: bytes, note: str, outcome: str, now: int
    ) -> None:
        self._last_drop.pop(way, None)
        self.telegrams += 1
        sort = FAULT
        if outcome in (ACCEPTED, START_UP) and not note:
            codec = way.link.codec
            telegram, names = codec.decode(payload), content_fields(codec) - set(codec.counters)
            content = [outcome, telegram.message, *map(telegram.fields.get, sorted(names))]
            sort = REPEAT if content == self._last_content.get(way) else CHANGE
            self._last_content[way] = content
        entry = TelegramEntry(self.telegrams, now, way, payload, outcome, note)
        self._entries[way.link.name, sort].append(entry)

    def event(self, event: Event) -> None:
        if event.kind == "channel" and event.data["decision"] in DROPS:
            self._dropped(self._ways[event.source], event.data["decision"], event.time)
        if not event.detail:
            self.lines += 1
            self.account.append((self.lines, event))

    def _dropped(self, way: LinkDirection, why: str, now: int) -> None:
        self.telegrams += 1
        ring = self._entries[way.link.name, FAULT]
        entry = TelegramEntry(self.telegrams, now, way, self._sending[way], why, arrived=False)
        if (before := self._last_drop.get(way)) and before.outcome == why:
            entry.count += before.count
            if before in ring:
                ring.remove(before)
        self._last_drop[way] = entry
        ring.append(entry)
