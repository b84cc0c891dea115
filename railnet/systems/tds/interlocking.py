"""The interlocking's end of SCI-TDS: it believes a section only while the reports can reach it."""

from enum import StrEnum
from typing import Any, Literal

from railnet.errors import suggest
from railnet.links.rasta import Endpoint
from railnet.signalling import action, fault_action, sealed_action
from railnet.systems.tds.line import SciDevice, SciLine, describe
from railnet.systems.tds.startup import INTERLOCKING, SciPhase
from railnet.text import find
from railnet.units import NEVER, SECOND
from railnet.wire import Fields

START_UP_TIME = 20 * SECOND
RETRY = 2 * SECOND
MAX_SECTIONS = 1000

Mode = Literal["fc-u", "fc-c", "fc-p-a", "fc-p", "acknowledge"]


class SectionStatus(StrEnum):
    """The state of a section, as SCI-TDS reports it."""

    VACANT = "vacant"
    OCCUPIED = "occupied"
    DISTURBED = "disturbed"
    AWAITING_SWEEP = "awaiting-sweep"
    AWAITING_ACKNOWLEDGEMENT = "awaiting-acknowledgement"
    SWEEP_DETECTED = "sweep-detected"


class Interlocking(SciDevice):
    """Receives section states from an axle counter, and sends it commands. Needs `attach`."""

    def __init__(self, name: str, sci_name: str, *, version: int) -> None:
        super().__init__(name)
        self.sci_name = sci_name
        self.phase = SciPhase.IDLE
        self.rejections = 0
        self._version = version
        self._counter = ""
        self._reports: dict[str, Fields] = {}
        self._announced: dict[str, SectionStatus] = {}
        self._timer = NEVER
        """When start-up is given up, or tried again."""

    def attach(self, endpoint: Endpoint, counter: str, sections: list[str]) -> None:
        """The counter's SCI name, and those of the sections it is known to have."""
        self.line = SciLine(self, endpoint, self._on_connection, self._on_message)
        self._counter = counter
        self._reports = {name: {} for name in sections}
        self.deadline = 0

    def status(self, section: str) -> SectionStatus:
        reported = self._reports[section].get("status")
        if reported and self.phase == SciPhase.ESTABLISHED:
            return SectionStatus(reported)
        return SectionStatus.DISTURBED

    def state(self) -> dict[str, Any]:
        reports = self._reports.items()
        return {
            "sections": {name: self.status(name) for name in self._reports},
            "axles": {name: _axles(each) for name, each in reports},
            "can_force_clear": {n: each.get("can_force_clear") == "yes" for n, each in reports},
            "rejections": self.rejections,
            "sci": self.phase,
            **self.line.state(),
        }

    def advance(self, now: int) -> None:
        self.line.advance(now)
        if now >= self._timer and self.phase == SciPhase.IDLE:
            self._start(now)
        elif now >= self._timer:
            self._end("timeout", "start-up took too long", now)
        self._follow_line()

    def _follow_line(self) -> None:
        self.deadline = min(self.line.deadline, self._timer)

    def _announce(self, now: int) -> None:
        for name in self._reports:
            if (status := self.status(name)) != self._announced.get(name, SectionStatus.DISTURBED):
                self._announced[name] = status
                self.tell(now, "section", f"{name} reads {status}", section=name, state=status)

    def _send(self, kind: str, now: int, receiver: str = "", **body: Any) -> None:
        self.line.send(kind, self.sci_name, receiver or self._counter, now, **body)

    # Start-up

    def _on_connection(self, up: bool, now: int) -> None:
        self._forget(NEVER, now)
        if up:
            self._start(now)

    def _start(self, now: int) -> None:
        self.phase, self._timer = SciPhase.CHECKING, now + START_UP_TIME
        self._send("version-check", now, version=self._version)

    def _forget(self, retry_at: int, now: int) -> None:
        self.phase, self._timer = SciPhase.IDLE, retry_at
        self._reports = {name: {} for name in self._reports}
        self._announce(now)

    def _end(self, reason: str, why: str, now: int) -> None:
        self._send("close", now, reason=reason)
        self.tell(now, "sci", f"closes SCI: {why}", reason=reason)
        self._forget(now + RETRY, now)

    def _on_message(self, message: Fields, now: int) -> None:
        kind = message.get("type", "")
        if message.get("protocol") != "tds" or message["receiver"] != self.sci_name:
            self.tell(now, "ignored", f"{self.sci_name} ignores {describe(message)}")
        elif kind in ("reset", "close", "not-available"):
            self.tell(now, "sci", f"the counter ends SCI: {message.get('reason', kind)}")
            self._forget(now + RETRY, now)
        elif kind == "occupancy":
            self._take_report(message, now)
        elif kind == "command-rejected":
            self.rejections += 1
            reason = message.get("reason", "unknown")
            self.tell(now, "refused", f"the command was rejected: {reason}", reason=reason)
        elif (self.phase, kind) in INTERLOCKING:
            self._step(message, now)
        elif self.phase != SciPhase.IDLE and any(kind == each for _, each in INTERLOCKING):
            self._end("protocol-error", f"{kind} is out of place", now)
        else:
            self.tell(now, "ignored", f"has no use for {describe(message)}", detail=True)

    def _step(self, message: Fields, now: int) -> None:
        if message["type"] == "version-answer" and message.get("result") != "match":
            theirs = message.get("version", "another")
            self._end(
                "other-version", f"the counter has version {theirs}, not {self._version}", now
            )
            return
        self.phase, answer = INTERLOCKING[self.phase, message["type"]]
        if answer:
            self._send(answer, now)
        if self.phase == SciPhase.ESTABLISHED:
            self._timer = NEVER
            self.tell(now, "sci", f"{self._counter} is initialised")
            self._announce(now)

    def _take_report(self, report: Fields, now: int) -> None:
        name = report["sender"]
        if self.phase not in (SciPhase.INITIALISING, SciPhase.ESTABLISHED):
            text = f"{name!r} reports {report.get('status', 'something')} before start-up"
            self.tell(now, "ignored", text)
        elif name in self._reports or len(self._reports) < MAX_SECTIONS:
            # An unreadable report must cancel an earlier "vacant".
            self._reports[name] = report if isinstance(report.get("status"), str) else {}
            self._announce(now)

    # Commands

    def _command(self, kind: str, section: str, now: int, **body: Any) -> None:
        names = list(self._reports)
        name = names[0] if len(names) == 1 and not section else find(section, names)
        if name is None:
            self.tell(now, "refused", f"no section {section!r}; {suggest(section, names)}")
        elif self.phase != SciPhase.ESTABLISHED:
            self.tell(now, "refused", f"cannot send {kind}: the counter is not initialised")
        else:
            self.tell(now, "command", f"sends {body.get('mode', kind)} to {name}", section=name)
            self._send(kind, now, name, **body)
            self._follow_line()

    @sealed_action
    def force_clear(self, now: int, mode: Mode = "fc-c", section: str = "") -> None:
        """FC-C clears a section whose last axle went out; FC-U clears it whatever went before."""
        self._command("force-clear", section, now, mode=mode)

    @sealed_action
    def lift_restriction(self, now: int, section: str = "") -> None:
        """Allow FC-C though the last axle went in."""
        self._command("lift-restriction", section, now)

    @action
    def update_filling_level(self, now: int, section: str = "") -> None:
        """Ask for a report."""
        self._command("update-filling-level", section, now)

    @fault_action
    def restart(self, now: int) -> None:
        """Close the connection in good order, and start again."""
        self.tell(now, "restart", "restarts")
        self._send("close", now, reason="normal")
        self.line.close(now)
        self._follow_line()


def _axles(report: Fields) -> int | None:
    """None where the counter gives no count for a section that is not vacant."""
    level = report.get("filling_level", 0)
    if isinstance(level, int):
        return level
    return 0 if report["status"] == "vacant" else None
