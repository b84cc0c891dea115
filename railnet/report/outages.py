"""The periods in which each direction of a link was cut, or had timed out."""

from collections.abc import Mapping
from typing import Any

from railnet.report import stored
from railnet.report.budget import Budget, label, seconds
from railnet.report.ways import MAX_WAYS
from railnet.units import NEVER, SECOND

_ROOM = 60_000
_START_UP = 3 * SECOND
"""Every link begins down; that is an outage only if it lasts longer than this."""


class _Periods:
    def __init__(self, layout: stored.DirectionLayout) -> None:
        self.layout = layout
        self.cut: list[list[int]] = []
        self.down = [[0, NEVER]]
        self.last_dropped = -1


def _is_open(periods: list[list[int]]) -> bool:
    return bool(periods) and periods[-1][1] == NEVER


class Outages:
    """Collects the outages of each direction from the event log."""

    def __init__(self, layout: stored.Layout) -> None:
        self.drawn_until: dict[str, int] = {}
        self._ways = {each.name: _Periods(each) for each in layout.ways[:MAX_WAYS]}
        self._room = Budget(_ROOM)

    def add(self, event: stored.LoggedEvent) -> None:
        time = event.time_ns
        match event:
            case stored.ChannelEvent(decision="outage" | "handover") if event.source in self._ways:
                way = self._ways[event.source]
                # An impairment has no event of its own, so it lasts as long as it drops telegrams.
                if not _is_open(way.cut):
                    if way.cut and way.last_dropped == event.telegram - 1:
                        way.cut[-1][1] = time
                    elif not self._begin(way.cut, time, time):
                        return
                    way.last_dropped = event.telegram
            case stored.CutEvent():
                for way in filter(None, map(self._ways.get, event.ways)):
                    self._switch(way.cut, event.kind == "cut", time)
            case stored.LinkEvent():
                for way in self._ways.values():
                    is_its_link = event.link in (None, way.layout.link)
                    if is_its_link and way.layout.receiver == event.source:
                        self._switch(way.down, not event.up, time)

    def _switch(self, periods: list[list[int]], is_out: bool, time: int) -> None:
        if is_out and not _is_open(periods):
            self._begin(periods, time, NEVER)
        elif not is_out and _is_open(periods):
            periods[-1][1] = time

    def _begin(self, periods: list[list[int]], start: int, end: int) -> bool:
        if has_room := self._room.take([seconds(start)] * 2):
            periods.append([start, end])
        else:
            self.drawn_until.setdefault("outages", start)
        return has_room

    def describe(self, end: int, tracks_of: Mapping[str, set[str]]) -> list[dict[str, Any]]:
        """`tracks_of` gives the tracks on which each device has symbols."""
        rows = []
        for way in self._ways.values():
            ends = way.layout.sender, way.layout.receiver
            down = way.down if min(way.down[0][1], end) > _START_UP else way.down[1:]
            if way.cut or down:
                rows.append(
                    {
                        "link": label(way.layout.link, 90),
                        "way": label(" → ".join(ends), 90),
                        "tracks": sorted({t for name in ends for t in tracks_of.get(name, ())}),
                        "cut": [[seconds(min(time, end)) for time in each] for each in way.cut],
                        "down": [[seconds(min(time, end)) for time in each] for each in down],
                    }
                )
        return rows
