"""What the proxy does to one client's telegrams in one direction."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter_ns

from railnet.capture import Datagram, Flow
from railnet.channel import DROPS, Channel, Forger, Impairment
from railnet.framing import DatagramSplitter, NewFramer
from railnet.live.delay_line import DelayLine
from railnet.live.rewrite import Rewriter
from railnet.live_link import LiveLink, Tap
from railnet.transports import Peer
from railnet.validate import Filter, Recogniser


@dataclass(slots=True)
class ProxyDirection:
    """The impairment and counters of one direction, over all clients."""

    name: str
    impairment: Impairment
    plain: bool = False
    """Nothing is to be done to its telegrams, now or later, so they can skip the channel."""
    received: int = 0
    delivered: int = 0
    others: Counter[str] = field(default_factory=Counter)

    def counters(self) -> Counter[str]:
        dropped = sum(self.others[kind] for kind in (*DROPS, "unsent"))
        totals = {"received": self.received, "delivered": self.delivered, "dropped": dropped}
        return Counter(totals | dict(sorted(self.others.items())))


@dataclass(slots=True)
class ProxyContext:
    """State shared by a proxy's paths. Nothing is decoded without a `filter` or a `rewriter`."""

    seed: int
    forger: Forger
    recogniser: Recogniser | None = None
    filter: Filter | None = None
    rewriter: Rewriter | None = None
    line: DelayLine = field(default_factory=DelayLine)
    tap: Tap | None = None
    seen: int = 0
    new_framer: NewFramer = field(default_factory=NewFramer)
    splitter: DatagramSplitter | None = None
    tell_once: Callable[[str], None] = lambda _: None


@dataclass(slots=True)
class PathAddresses:
    """The devices' own addresses, as a filter sees them and as a capture shows them."""

    src: str
    dst: str
    topic: str | None
    flow: Flow


class ProxyPath:
    """Filters, rewrites and impairs one client's telegrams in one direction."""

    def __init__(
        self,
        direction: ProxyDirection,
        treatment: ProxyContext,
        client: int,
        way_out: tuple[LiveLink, Peer | None],
        ends: PathAddresses,
    ) -> None:
        self.last_used = perf_counter_ns()
        self.last_due = 0
        """When the last of what it has delayed is delivered."""
        self._direction = direction
        self._context = treatment
        self._line = treatment.line
        self._link, self._peer = way_out
        self._ends = ends
        self._chooses = bool(treatment.filter or treatment.rewriter)
        # Its own channel, so that one client never gets another's replayed telegrams.
        seed = f"{treatment.seed}/{direction.name}/{client}"
        self._channel = Channel(direction.impairment, seed, treatment.forger)

    def take(self, payload: bytes) -> None:
        direction = self._direction
        direction.received += 1
        self.last_used = perf_counter_ns()
        if direction.plain:
            self._deliver(payload, "")
        else:
            self._impair(payload, self.last_used - self._line.origin)

    def finish(self) -> None:
        """The sender's connection has ended."""

    def _impair(self, payload: bytes, now: int) -> None:
        direction, channel, line = self._direction, self._channel, self._line
        edit = ""
        if self._chooses:
            if (chosen := self._choose(payload, now)) is None:
                self._hold(now, payload, "")
                return
            payload, edit = chosen
        if channel.impairment is not direction.impairment:
            channel.change(direction.impairment)
        deliveries, decisions = channel.send(payload, now)
        for decision in decisions:
            direction.others[decision.kind] += 1
        for time, payload, note in deliveries:
            if edit:
                note = f"{edit}; {note}" if note else edit
            if time <= now and not line.held:
                self._deliver(payload, note)
            else:
                self._hold(time, payload, note)

    def _choose(self, payload: bytes, now: int) -> tuple[bytes, str] | None:
        """The payload to impair and a note on it, or None if it does not match the filter."""
        if not (splitter := self._context.splitter):
            return self._choose_telegram(payload, now)
        parts = [each.payload for each in splitter.split(payload)]
        chosen = [self._choose_telegram(each, now) for each in parts]
        if not any(chosen):
            return None
        whole = b"".join(new[0] if new else old for old, new in zip(parts, chosen, strict=True))
        return whole, next((each[1] for each in chosen if each and each[1]), "")

    def _choose_telegram(self, payload: bytes, now: int) -> tuple[bytes, str] | None:
        context, ends, counts = self._context, self._ends, self._direction.others
        context.seen += 1
        datagram = Datagram(context.seen, now, ends.src, ends.dst, payload, topic=ends.topic)
        if context.filter:
            if not context.filter.accepts(datagram):
                return None
            counts["matched"] += 1
        if context.rewriter and context.recogniser:
            record = context.recogniser.read(datagram)
            if rewritten := record and context.rewriter.rewrite(record):
                counts["rewritten"] += 1
                return rewritten
        return payload, ""

    def _hold(self, time: int, payload: bytes, note: str) -> None:
        if time > self.last_due:
            self.last_due = time
        if not self._line.put(time, self._deliver, payload, note):
            self._direction.others["overflow"] += 1

    def _deliver(self, payload: bytes, note: str) -> None:
        self._count(1, self._send(payload, note))

    def _count(self, count: int, was_sent: bool) -> None:
        if was_sent:
            self._direction.delivered += count
        else:
            self._direction.others["unsent"] += count

    def _send(self, data: bytes, note: str) -> bool:
        """The capture shows the two devices as if there were no proxy, so no one link records."""
        was_sent = self._link.send(data, note, self._peer)
        if was_sent and (tap := self._context.tap):
            tap.write(self._ends.flow, data, note)
        return was_sent
