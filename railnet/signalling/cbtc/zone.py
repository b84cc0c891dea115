"""The zone controller: it gives each train the line up to the next obstacle."""

from typing import Any

from railnet.signalling.cbtc.register import Record
from railnet.signalling.cbtc.terms import Limit, LimitType, Location, Mode, Span
from railnet.signalling.linked import LinkedDevice, Report
from railnet.wire import Telegram


class ZoneController(LinkedDevice):
    def __init__(self, name: str, span: Span, margin: float) -> None:
        super().__init__(name)
        self.span = span
        self.margin = margin
        self.records: dict[str, Record] = {}
        self._heard: set[str] = set()

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if not up and (record := self.records.get(peer)):
            record.silent = True
            self.tell(now, "silent", f"{peer} is silent; its train stays an obstacle")

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        fields, link, record = telegram.fields, self.links[peer], self.records.get(peer)
        self._heard.add(peer)
        if telegram.message == "deregistration":
            if record and record.location.integrity:
                del self.records[peer]
        elif telegram.message in ("registration", "location-report"):
            location, mode = Location.read(fields), Mode(fields["mode"])
            if record:
                record.update(location, mode, link.sent_at)
            elif telegram.message == "registration":
                known = (link.peer_address, peer, fields["overhang"], location, mode, link.sent_at)
                self.records[peer] = Record(*known, location.body(location.error), location.front)

    def report(self, peer: str, now: int) -> Report:
        record = self.records.get(peer)
        if record is None or record.silent:
            return "standby", {"reason": "unregistered"}
        if len(self._heard) < len(self.links):
            return "standby", {"reason": "roll-call"}
        way = record.location.direction
        limits = [(self.span.exit(way) + way * 2000, LimitType.EXIT)]
        for other in self.records.values():
            if record.heads_for(other) and other.location.direction == way:
                kind = LimitType.SILENT_TRAIN if other.silent else LimitType.TRAIN
                limits.append((other.proved.entry(way), kind))
            elif record.heads_for(other):
                limits.append((other.granted, LimitType.OPPOSING_AUTHORITY))
        position, kind = min(limits, key=lambda each: each[0] * way)
        limit = Limit(position - way * self.margin, kind, way)
        record.grant(limit.position)
        fields = {"located_at": record.location.front, "restrictions": []}
        return "movement-authority", limit.fields() | fields

    def state(self) -> dict[str, Any]:
        silent = sum(each.silent for each in self.records.values())
        return {"reporting": len(self.records) - silent, "silent": silent}
