"""A link of the scenario: an impaired channel each way, and the counts of its telegrams."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

from railnet.channel import DROPS, Channel, Impairment, parse_impairment
from railnet.emulator.availability import Availability, RoundTripCheck, Schedule
from railnet.emulator.equipment import AnyEquipment
from railnet.links import ACCEPTED, START_UP, CodecForger
from railnet.signalling import Event, fault_action
from railnet.units import NEVER, Duration, format_duration
from railnet.wire import Codec

_OUTAGE = parse_impairment("outage")


class LinkDirection:
    """One direction of a link."""

    def __init__(
        self, link: "Link", sender: AnyEquipment, receiver: AnyEquipment, impairment: Impairment
    ) -> None:
        self.link = link
        self.name = f"{link.name}.{sender.name}"
        self.topic = f"{link.name}/{sender.name}"
        self.sender = sender
        self.receiver = receiver
        self.impairment = impairment
        # Quicker to count in than a Counter.
        self.outcomes: defaultdict[str, int] = defaultdict(int)
        # A link that does not hold from one telegram to the next carries nothing of use.
        self.availability = Availability(max(receiver.telegrams_per_command(), 2))
        self.transit = 0
        """How long the latest telegram takes through the channel."""
        self.cut_ends = -1
        seed = f"{sender.site.seed}/{self.name}"
        self.channel = Channel(impairment.overlaid(link.overlay), seed, CodecForger(link.codec))

    @property
    def up(self) -> bool:
        return bool(self.receiver.device.is_up(self.link.name))

    @cached_property
    def back(self) -> "LinkDirection":
        return next(way for way in self.link.ways if way is not self)

    def available_share(self, now: int) -> float:
        return self.availability.share(now, self.outcomes[ACCEPTED])

    @property
    def rejections(self) -> dict[str, int]:
        ranked = Counter(self.outcomes).most_common()
        return {key: n for key, n in ranked if key not in (ACCEPTED, START_UP)}

    def state(self) -> dict[str, Any]:
        counts = self.channel.counts
        return {
            "up": self.up,
            "sent": counts["sent"],
            "lost": sum(counts[kind] for kind in DROPS),
            "corrupted": counts["corrupted"] + counts["truncated"],
            "accepted": self.outcomes[ACCEPTED],
            "rejected": sum(self.rejections.values()),
        }

    def was_cut(self, now: int) -> bool:
        """Whether a `cut` lasts, or has ended too recently for the link to have recovered."""
        return self.cut_ends >= 0 and now <= self.cut_ends + self.link.timeout

    def cut_until(self, end: int, now: int) -> None:
        self.cut_ends = end
        self.apply(now)

    def apply(self, now: int) -> None:
        impairment = self.impairment.overlaid(self.link.overlay)
        self.channel.change(impairment.overlaid(_OUTAGE) if now < self.cut_ends else impairment)


class Link:
    """A link between two devices, with its codec and both directions."""

    def __init__(self, name: str, codec: Codec, transport: str, overlay: Impairment) -> None:
        self.name = name
        self.codec = codec
        self.transport = transport
        self.overlay = overlay
        """From `--impair`; it overrides the scenario's own impairments."""
        self.ways: list[LinkDirection] = []
        self.timeout = codec.duration("timeout") or 0
        self.round_trip = RoundTripCheck(name, codec)

    @property
    def scheme(self) -> str:
        """The transport without its address, which may hold a password."""
        return self.transport.partition("://")[0].lower()


class LinkControl:
    """The state and actions of a whole link (`fibre`) or of one direction (`fibre.west`)."""

    def __init__(
        self,
        name: str,
        ways: list[LinkDirection],
        schedule: Schedule,
        tell: Callable[[Event], None],
    ) -> None:
        self.name = name
        self._ways = ways
        self._schedule = schedule
        self._tell = tell

    def state(self) -> dict[str, Any]:
        states = [way.state() for way in self._ways]
        totals = {key: sum(state[key] for state in states) for key in states[0]}
        return totals | {"up": all(state["up"] for state in states)}

    def _announce(self, now: int, kind: str, text: str) -> None:
        self._tell(Event(now, self.name, kind, text, {"ways": [way.name for way in self._ways]}))

    @fault_action
    def cut(self, now: int, duration: Duration | None = None) -> None:
        """Let nothing through, for a time or until it is mended."""
        self._announce(now, "cut", f"cut for {format_duration(duration)}" if duration else "cut")
        end = NEVER if duration is None else now + duration
        for way in self._ways:
            way.cut_until(end, now)
        if duration is not None:
            self._schedule(end, self._end_cut)

    def _end_cut(self, now: int) -> None:
        # A later cut or mend has taken this one's place if the time no longer matches.
        if ended := [way for way in self._ways if way.cut_ends == now]:
            for way in ended:
                way.apply(now)
            self._announce(now, "mended", "mended")

    @fault_action
    def mend(self, now: int) -> None:
        """End a cut."""
        for way in self._ways:
            way.cut_until(-1, now)
        self._announce(now, "mended", "mended")

    @fault_action
    def impair(self, now: int, *impairment: str) -> None:
        """Replace the impairment; `none` makes the link clean."""
        parsed = parse_impairment(" ".join(impairment))
        for way in self._ways:
            way.impairment = parsed
            way.apply(now)
        self._announce(now, "impaired", f"impairment is now: {parsed}")
