from collections import Counter
from heapq import heappush
from random import Random

from railnet.channel.effect import Effect, Step
from railnet.channel.effects import EFFECTS
from railnet.channel.effects.limit import DEFAULT_LIMIT
from railnet.channel.forger import ByteForger, Forger
from railnet.channel.result import ChannelResult, Delivery
from railnet.channel.spec import Impairment
from railnet.channel.transit import HISTORY_SPACING, Transit
from railnet.units import NEVER

# Makes a named tuple in half the time that its own constructor takes.
_new = tuple.__new__
_NOTED = frozenset({"corrupted", "truncated", "reordered"})


class _Counts(Counter[str]):
    # Counter's own __delitem__ makes CPython take a slow path for every store as well.
    __delitem__ = dict.__delitem__  # type: ignore[assignment]


class Channel:
    """One direction of an impaired link. It computes deliveries, and the caller makes them."""

    def __init__(
        self, impairment: Impairment, seed: int | str, forger: Forger | None = None
    ) -> None:
        self.counts: Counter[str] = _Counts()
        """`sent`, `delivered` (copies and forgeries too) and each kind of decision."""
        self._seed = seed
        self._transit = Transit(forger or ByteForger())
        self._streams: dict[str, Random] = {}
        self._started: dict[str, tuple[Effect, Step]] = {}
        self._record_from = -NEVER
        self.change(impairment)

    def change(self, impairment: Impairment) -> None:
        """Use `impairment` from the next telegram on. Queue, order and history carry over."""
        self.impairment = impairment
        effects = impairment.effects
        if "rate" in effects:
            effects.setdefault("limit", DEFAULT_LIMIT)
        self._limited = "limit" in effects
        self._steps = tuple(self._step(effects[name]) for name in EFFECTS if name in effects)
        self._transit.history_spacing = HISTORY_SPACING

    def send(self, payload: bytes, now: int) -> ChannelResult:
        """Impair one telegram. `now` is in nanoseconds, and must not decrease."""
        transit = self._transit
        counts = self.counts
        counts["sent"] += 1
        time = now
        if self._steps:
            transit.sent = transit.payload = payload
            transit.now = transit.time = now
            for step in self._steps:
                step(transit)
            if transit.decisions:
                return self._settle(transit)
            time = transit.time
        if time < transit.latest:
            time = transit.latest
        transit.latest = time
        if self._limited:
            heappush(transit.queue, time)
        if now >= self._record_from:
            self._record(payload, now)
        counts["delivered"] += 1
        return _new(ChannelResult, ((_new(Delivery, (time, payload, "")),), ()))

    def _settle(self, transit: Transit) -> ChannelResult:
        """Build the result for a telegram that was dropped, changed, reordered or added to."""
        time = transit.time if transit.overtakes else max(transit.time, transit.latest)
        deliveries = [Delivery(time, payload, note) for payload, note in transit.extras]
        if not transit.dropped:
            own = self._deliver(transit, time + transit.hold)
            deliveries = deliveries + own if transit.hold else own + deliveries
        if deliveries:
            transit.latest = max(transit.latest, time)
            self.counts["delivered"] += len(deliveries)
        decisions = tuple(transit.decisions)
        for decision in decisions:
            self.counts[decision.kind] += 1
        transit.clear()
        return ChannelResult(tuple(deliveries), decisions)

    def _deliver(self, transit: Transit, time: int) -> list[Delivery]:
        if self._limited:
            heappush(transit.queue, time)
        if transit.now >= self._record_from:
            self._record(transit.sent, transit.now)
        notes = [f"{kind}: {detail}" for kind, detail in transit.decisions if kind in _NOTED]
        own = [Delivery(time, transit.payload, "; ".join(notes))]
        if transit.doubled:
            own.append(Delivery(time, transit.payload, "; ".join(["duplicate", *notes])))
        return own

    def _record(self, payload: bytes, now: int) -> None:
        # Done on every link, so that `replay` has a history even if it is switched on later.
        self._transit.history.append((now, payload))
        self._record_from = now + self._transit.history_spacing

    def _step(self, effect: Effect) -> Step:
        """Start an impairment. If its settings have not changed, it keeps its state."""
        name = effect.KEYWORD
        if name not in self._streams:
            # Random digests a text seed with SHA-512, whatever PYTHONHASHSEED is.
            self._streams[name] = Random(f"{self._seed}/{name}")
        if name not in self._started or self._started[name][0] != effect:
            self._started[name] = effect, effect.start(self._streams[name])
        return self._started[name][1]
