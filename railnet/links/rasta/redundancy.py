"""The receiving half of the redundancy layer: one stream, in order, out of several channels."""

from collections.abc import Iterator

from railnet.bounded import BoundedDict
from railnet.links.rasta.settings import LOOK_AHEAD, WRAP
from railnet.units import NEVER
from railnet.wire import Telegram


class Resequencer:
    """Puts datagrams in the order of their numbers, and waits up to T_seq for a missing one."""

    def __init__(self, t_seq: int) -> None:
        self._t_seq = t_seq
        self._expected = 0
        self._held: dict[int, tuple[Telegram, int]] = {}
        """By number, with the time it came; the earliest first."""

    @property
    def deadline(self) -> int:
        return next((came + self._t_seq for _, came in self._held.values()), NEVER)

    def refusal(self, number: int) -> str | None:
        ahead = (number - self._expected) % WRAP
        if ahead > LOOK_AHEAD:
            return "out-of-order" if ahead >= WRAP // 2 else "sequence-jump"
        return "repeated" if number in self._held else None

    def hold(self, telegram: Telegram, now: int) -> None:
        self._held[telegram.fields["number"]] = telegram, now

    def ready(self, now: int) -> Iterator[Telegram]:
        """The datagrams that are next in order, or have waited T_seq behind a gap."""
        while self._held:
            if self._expected not in self._held:
                if now < self.deadline:
                    return
                self._expected = min(self._held, key=lambda each: (each - self._expected) % WRAP)
            telegram, _ = self._held.pop(self._expected)
            self._expected = (self._expected + 1) % WRAP
            yield telegram


class Copies:
    """Tells another channel's copy of a recent datagram from a repetition on the same one."""

    def __init__(self, t_max: int) -> None:
        self._t_max = t_max
        self._channels: dict[bytes, tuple[int, set[str]]] = BoundedDict(4 * LOOK_AHEAD)

    def has(self, payload: bytes, now: int) -> bool:
        """True for T_max only, as a restarted peer may connect with the same bytes again."""
        if (known := self._channels.get(payload)) and now - known[0] > self._t_max:
            del self._channels[payload]
        return payload in self._channels

    def add(self, payload: bytes, channel: str, now: int) -> bool:
        """Remember a datagram. True if it is new on this channel."""
        _, channels = self._channels.setdefault(payload, (now, set()))
        is_new = channel not in channels
        channels.add(channel)
        return is_new
