"""The base class of procedure rules, and their registry."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Set
from typing import ClassVar, Self, get_args

from railnet.errors import RailnetError
from railnet.registry import Registry
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.report import LinkStatistics, Report
from railnet.validate.verdict.rules import RULES, Rule
from railnet.wire import Codec, Codecs
from railnet.wire.telegram import Severity


class Procedure(ABC):
    """Checks one direction of a link. It is given only valid, fresh telegrams, in order."""

    codec: ClassVar[str]
    """The name of the codec whose telegrams it checks."""
    FIELDS: ClassVar[Set[str]] = frozenset()
    """The fields that it reads. It is not applied to a definition that lacks one."""
    MESSAGES: ClassVar[Set[str]] = frozenset()
    """If given, it checks every definition with these messages, under any name, and no other."""
    may_fall_silent = False
    """The sender has said that it is finished."""
    needed_peer: tuple[int, int, str] | None = None
    """The frame, time and subject of the first check for which the other direction was missing."""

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
        return {field.name for field in codec.fields()} >= cls.FIELDS

    def start(self) -> None:  # noqa: B027 - a rule on single telegrams has no state
        """Set the state for a sender of which nothing is known yet."""

    @abstractmethod
    def hear(self, record: CapturedTelegram) -> None:
        """Check the next telegram, and call `accuse` if it breaks a rule."""

    def forget(self) -> None:
        """Drop the state, after a restart, a replay or a forgery."""
        self.start()

    def interrupt(self) -> None:
        """Telegrams were missed: there was a silence, or they were stale or invalid."""
        self.forget()

    @property
    def peer(self) -> Self | None:
        """The procedure for the other direction of the link, if the capture has it."""
        peer = self._find_peer()
        return peer if isinstance(peer, type(self)) else None

    def peer_for(self, record: CapturedTelegram, subject: str) -> Self | None:
        """As `peer`. If the capture lacks it, the report says that `subject` was not judged."""
        if (peer := self.peer) is None and self.needed_peer is None:
            self.needed_peer = record.datagram.frame, record.elapsed_ns or 0, subject
        return peer

    def time_of(self, record: CapturedTelegram) -> int:
        """In a log with no times, the two directions are taken to keep their cycle."""
        elapsed = record.elapsed_ns
        return record.datagram.frame * self.cycle // 2 if elapsed is None else elapsed

    def accuse(self, record: CapturedTelegram, rule: str, text: str) -> None:
        """Report a finding. It is held back until the telegram is known not to be forged."""
        if not isinstance(known := RULES.get(rule), Rule):
            raise RailnetError(f"{type(self).__name__} reports {rule!r}, which is not in RULES")
        if known.severity not in get_args(Severity):
            raise RailnetError(f"the severity of {rule!r} must be error, warning or info")
        if self._pending and self._pending[0][0] != record.datagram.frame:
            self.close()
        self._pending.append((record.datagram.frame, rule, text))

    def retract(self, frame: int) -> None:
        """Withdraw the findings on a telegram that may be forged; that is reported by itself."""
        self._pending = [each for each in self._pending if each[0] != frame]
        self.forget()

    def close(self) -> None:
        for frame, rule, text in self._pending:
            self._report.add(frame, rule, text, self._link)
        self._pending = []


PROCEDURES: Registry[Procedure] = Registry(
    Procedure, "systems.*.rules", "PROCEDURES", lambda each: [each.codec]
)


def procedure_for(codec: Codec, report: Report) -> type[Procedure] | None:
    """The codec's procedure rules. The report says so if they do not fit its definition."""
    procedure = PROCEDURES.get(codec.name)
    if procedure is None or not _marks_of(procedure) <= codec.messages.keys():
        # A bare word with no link around it has no time-out, and no procedure.
        marked = filter(_marks_of, PROCEDURES.values()) if codec.duration("timeout") else ()
        procedure = next((each for each in marked if codec.messages.keys() >= each.MESSAGES), None)
    if procedure is None or procedure.suits(codec):
        return procedure
    missing = ", ".join(sorted(procedure.FIELDS - {field.name for field in codec.fields()}))
    text = f"the procedure rules for {codec.name} were not applied: it has no field {missing}"
    report.warn(text, frame=1)
    return None


def _marks_of(procedure: type[Procedure]) -> Set[str]:
    """Not inherited: a plug-in may extend built-in rules for a codec with other messages."""
    return procedure.MESSAGES if "MESSAGES" in vars(procedure) else frozenset()


def warn_of_unknown_codecs(codecs: Codecs, report: Report) -> None:
    """A plug-in's rules for a misspelt codec would otherwise pass every capture in silence."""
    for name, procedure in PROCEDURES.imported().items():
        if name not in codecs.names:
            report.warn(f"{procedure.__name__} was not applied: no codec is named {name!r}")
