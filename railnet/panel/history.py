"""The recent past of a run: its account, and the telegrams that passed."""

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
"""Lines of the account, and telegrams of each sort on each link."""
CHANGE, REPEAT, FAULT = SORTS = ("change", "repeat", "fault")


_COUNTERS = {"rasta": {"number", "confirmed"}}
"""Fields that differ in every telegram, and yet have no role in the definition to say so."""


@dataclass(slots=True, eq=False)
class Passage:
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
    """Sorts are kept apart, or a hundred repeats a second would push out all that matters."""

    def __init__(self, ways: list[LinkDirection]) -> None:
        self.account: deque[tuple[int, Event]] = deque(maxlen=KEPT)
        self.lines = 0
        self.telegrams = 0
        self._ways = {way.name: way for way in ways}
        self._content = {
            way: content_fields(way.link.codec) - _COUNTERS.get(way.link.codec.name, set())
            for way in ways
        }
        self._kept: dict[tuple[str, str], deque[Passage]] = defaultdict(lambda: deque(maxlen=KEPT))
        self._sending: dict[LinkDirection, bytes] = {}
        self._said: dict[LinkDirection, list[object]] = {}
        self._dropping: dict[LinkDirection, Passage] = {}

    def latest(self, links: Collection[str], sorts: Collection[str], most: int) -> list[Passage]:
        rings = (ring for key, ring in self._kept.items() if key[0] in links and key[1] in sorts)
        return nlargest(most, chain.from_iterable(rings), key=lambda each: each.number)

    def sent(self, way: LinkDirection, payload: bytes, now: int) -> None:
        self._sending[way] = payload

    def received(
        self, way: LinkDirection, payload: bytes, note: str, outcome: str, now: int
    ) -> None:
        self._dropping.pop(way, None)
        self.telegrams += 1
        sort = FAULT
        if outcome in (ACCEPTED, START_UP) and not note:
            telegram = way.link.codec.decode(payload)
            said = [outcome, telegram.message, *map(telegram.fields.get, self._content[way])]
            sort = REPEAT if said == self._said.get(way) else CHANGE
            self._said[way] = said
        passage = Passage(self.telegrams, now, way, payload, outcome, note)
        self._kept[way.link.name, sort].append(passage)

    def event(self, event: Event) -> None:
        if event.kind == "channel" and event.data["decision"] in DROPS:
            self._dropped(self._ways[event.source], event.data["decision"], event.time)
        if not event.detail:
            self.lines += 1
            self.account.append((self.lines, event))

    def _dropped(self, way: LinkDirection, why: str, now: int) -> None:
        self.telegrams += 1
        ring = self._kept[way.link.name, FAULT]
        passage = Passage(self.telegrams, now, way, self._sending[way], why, arrived=False)
        if (before := self._dropping.get(way)) and before.outcome == why:
            passage.count += before.count
            if before in ring:
                ring.remove(before)
        self._dropping[way] = passage
        ring.append(passage)
