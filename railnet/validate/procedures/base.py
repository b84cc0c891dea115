"""What a codec's procedure rules are given, and what they can say."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

from railnet.validate.record import CapturedTelegram
from railnet.validate.report import LinkStatistics, Report
from railnet.wire import Codec


class Procedure(ABC):
    """One for each direction of a link. It hears only sound, fresh telegrams, and in order."""

    FIELDS: ClassVar[frozenset[str]]
    """What it reads. A user's definition that takes the codec's name may not have them."""
    may_fall_silent = False
    """The sender has said that it is finished."""

    def __init__(
        self,
        codec: Codec,
        report: Report,
        link: LinkStatistics,
        find_peer: Callable[[], "Procedure | None"],
    ) -> None:
        self.cycle = codec.duration("cycle") or 0
        self.timeout = codec.duration("timeout") or 0
        self._report = report
        self._link = link
        self._find_peer = find_peer
        self._pending: list[tuple[int, str, str]] = []
        self.start()

    @classmethod
    def suits(cls, codec: Codec) -> bool:
        return cls.FIELDS.issubset(field.name for field in codec.fields())

    @abstractmethod
    def start(self) -> None:
        """Set up the state of a sender of which nothing is known."""

    @abstractmethod
    def hear(self, record: CapturedTelegram) -> None: ...

    def forget(self) -> None:
        """What was heard says nothing of what comes next: a restart, a replay or a forgery."""
        self.start()

    def interrupt(self) -> None:
        """Anything may have been said unheard: in a silence, or in stale or invalid telegrams."""
        self.forget()

    @property
    def peer(self) -> Self | None:
        peer = self._find_peer()
        return peer if isinstance(peer, type(self)) else None

    def time_of(self, record: CapturedTelegram) -> int:
        """In a log with no times, the two directions are taken to keep their cycle."""
        elapsed = record.elapsed_ns
        return record.datagram.frame * self.cycle // 2 if elapsed is None else elapsed

    def accuse(self, record: CapturedTelegram, rule: str, text: str) -> None:
        if self._pending and self._pending[0][0] != record.datagram.frame:
            self.close()
        self._pending.append((record.datagram.frame, rule, text))

    def retract(self, frame: int) -> None:
        """The telegram just heard may be forged, which is a finding of its own."""
        self._pending = [each for each in self._pending if each[0] != frame]
        self.forget()

    def close(self) -> None:
        for frame, rule, text in self._pending:
            self._report.add(frame, rule, text, self._link)
        self._pending = []
