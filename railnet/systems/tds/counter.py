"""The axle counter: a section evaluator with its own wheel sensors, which reports over SCI-TDS."""

from typing import Any

from railnet.links.rasta import Endpoint
from railnet.systems.axle import SETTLE, Occupancy, Reading, SectionEvaluator
from railnet.systems.axle.section import Section
from railnet.systems.tds.line import SciDevice, SciLine, describe
from railnet.systems.tds.startup import SciPhase
from railnet.wire import Fields

_STATUS = {Occupancy.CLEAR: "vacant", Occupancy.OCCUPIED: "occupied"}
_COMMANDS = ("force-clear", "update-filling-level", "lift-restriction", "cancel")
_MAX_FILLING_LEVEL = 0xFFFD
"""0xFFFE stands for no count."""


class AxleCounter(SciDevice, SectionEvaluator):
    """Reports its sections over SCI-TDS, each under its own name. Needs `attach`."""

    def __init__(
        self, name: str, sci_name: str, *, version: int, checksum: bytes, settle: int = SETTLE
    ) -> None:
        super().__init__(name, settle=settle)
        self.sci_name = sci_name
        self.phase = SciPhase.IDLE
        self._version = version
        self._checksum = checksum
        self._interlocking = ""
        self._reported: dict[str, Fields] = {}
        self._unrestricted: set[str] = set()
        """Sections whose last axle went out, or whose restriction on FC-C was lifted since."""
        self._trigger = "internal"

    def attach(self, endpoint: Endpoint) -> None:
        self.line = SciLine(self, endpoint, self._on_connection, self._on_message)
        self.wake_at(0)

    def state(self) -> dict[str, Any]:
        return super().state() | self.line.state() | {"sci": self.phase}

    def _follow_line(self) -> None:
        self.wake_at(self.line.deadline)

    def on_timer(self, now: int) -> None:
        self.line.advance(now)
        self._follow_line()

    def count(self, readings: dict[str, Reading], now: int) -> None:
        """What each wheel sensor shows just now."""
        self._trigger = "internal"
        for point, reading in readings.items():
            before = self.feeds[point].reading
            self.feeds[point].update(reading, now, now)
            if reading != before:
                self._note_change(point, before, reading)
        for section in self.sections.values():
            was = section.state
            section.review()
            is_left = was == Occupancy.OCCUPIED and section.state != Occupancy.OCCUPIED
            if is_left and self._trigger == "internal":
                self._trigger = "passing"  # The counts of the last axle have settled.
        self._announce(now)
        self._trigger = "maintainer"

    def _note_change(self, point: str, before: Reading, reading: Reading) -> None:
        is_fault = (reading.faults, reading.restarts) != (before.faults, before.restarts)
        if is_fault or before.working:
            self._trigger = "failure" if is_fault else "passing"
        up, down = reading.up != before.up, reading.down != before.down
        for section in self._bounded_by[point]:
            went_in, went_out = (up, down) if section.inward[point] > 0 else (down, up)
            if went_in or is_fault:
                self._unrestricted.discard(section.name)
            elif went_out:
                self._unrestricted.add(section.name)

    # Reports

    def on_sections(self, now: int) -> None:
        if self.phase == SciPhase.ESTABLISHED:
            for section in self.sections.values():
                if self._occupancy(section) != self._reported[section.name]:
                    self._report(section, self._trigger, now)

    def _can_force_clear(self, section: Section) -> bool:
        is_allowed = section.state != Occupancy.CLEAR and section.name in self._unrestricted
        return is_allowed and not section.hindrance()

    def _occupancy(self, section: Section) -> Fields:
        disturbance = "operational" if section.axles < 0 else "technical"
        return {
            "status": _STATUS.get(section.state, "disturbed"),
            "can_force_clear": "yes" if self._can_force_clear(section) else "no",
            "filling_level": min(max(section.axles, 0), _MAX_FILLING_LEVEL),
            "disturbance": "not-applicable" if section.state in _STATUS else disturbance,
        }

    def _report(self, section: Section, trigger: str, now: int) -> None:
        body = self._reported[section.name] = self._occupancy(section)
        self._send("occupancy", now, section.name, trigger=trigger, **body)

    def _send(self, kind: str, now: int, sender: str = "", **body: Any) -> None:
        self.line.send(kind, sender or self.sci_name, self._interlocking, now, **body)

    # Start-up

    def _on_connection(self, up: bool, now: int) -> None:
        self.phase = SciPhase.IDLE

    def _on_message(self, message: Fields, now: int) -> None:
        kind, receiver = message.get("type"), message.get("receiver")
        if message.get("protocol") != "tds" or receiver not in (self.sci_name, *self.sections):
            self.tell(now, "ignored", f"{self.sci_name} ignores {describe(message)}")
            return
        self._interlocking = message["sender"]
        if isinstance(kind, int):
            self.tell(now, "ignored", f"{self.sci_name} does not know {describe(message)}")
        elif "body" in message:
            self._reset("formal-error", message, now)
        elif kind == "version-check":
            self._check_version(message["version"], now)
        elif kind == "initialisation-request" and self.phase != SciPhase.IDLE:
            self._initialise(now)
        elif kind in ("close", "release-for-maintenance"):
            self.phase = SciPhase.IDLE
            self.tell(now, "sci", f"the interlocking ends SCI: {message.get('reason', kind)}")
        elif kind in _COMMANDS and self.phase == SciPhase.ESTABLISHED:
            self._obey(message, now)
        else:
            self._reset("protocol-error", message, now)

    def _check_version(self, version: int, now: int) -> None:
        matches = version == self._version
        self.phase = SciPhase.CHECKED if matches else SciPhase.IDLE
        result, checksum = ("match", self._checksum) if matches else ("mismatch", b"")
        self._send("version-answer", now, result=result, version=self._version, checksum=checksum)
        if not matches:
            self.tell(now, "sci", f"has SCI version {self._version}, not {version}")

    def _initialise(self, now: int) -> None:
        self._send("initialisation-start", now)
        for section in self.sections.values():
            self._report(section, "initial", now)
        self._send("initialisation-complete", now)
        self.phase = SciPhase.ESTABLISHED
        self.tell(now, "sci", f"reports to {self._interlocking!r}")

    def _reset(self, reason: str, message: Fields, now: int) -> None:
        self.phase = SciPhase.IDLE
        self._send("reset", now, reason=reason)
        self.tell(now, "sci", f"resets SCI after {describe(message)}: {reason}")

    # Commands

    def _obey(self, command: Fields, now: int) -> None:
        # With a single section, the counter's own name will do for it.
        only = next(iter(self.sections.values())) if len(self.sections) == 1 else None
        section = self.sections.get(command["receiver"], only)
        what: Any = command.get("mode", command["type"])
        if section is None:
            refusal: tuple[str, str] | None = "operational", "it names no section"
        else:
            refusal = self._refusal(what, section)
        if refusal:
            self._send("command-rejected", now, command["receiver"], reason=refusal[0])
            what = what if isinstance(what, str) else f"force-clear mode {what}"
            self.tell(now, "refused", f"rejects {what}: {refusal[1]}", reason=refusal[0])
        elif section is not None:
            self._carry_out(what, section, now)

    def _refusal(self, what: str | int, section: Section) -> tuple[str, str] | None:
        """The reason as SCI has it, and in words."""
        if what == "update-filling-level":
            return None
        if what == "cancel":
            return "operational", "no sweep is under way"
        if what not in ("fc-u", "fc-c", "lift-restriction"):
            return "technical", "only FC-U and FC-C are supported"
        if section.state == Occupancy.CLEAR:
            return "operational", f"{section.name} is vacant"
        if hindrance := section.hindrance():
            is_working = all(feed.reading.working for feed in section.feeds)
            return "operational" if is_working else "technical", hindrance
        if what == "fc-c" and not self._can_force_clear(section):
            return "operational", f"the last axle counted did not leave {section.name}"
        return None

    def _carry_out(self, what: str, section: Section, now: int) -> None:
        if what == "lift-restriction":
            self._unrestricted.add(section.name)
        elif what != "update-filling-level":
            section.restore()
            self._unrestricted.discard(section.name)
            self.restorations += 1
            self.tell(now, "restore", f"{what.upper()} clears {section.name}", section=section.name)
        self._report(section, "interlocking", now)
        self._announce(now)

    def on_restart(self, now: int) -> None:
        """The connection closes, and every section is disturbed."""
        self.line.close(now)
        self._follow_line()
        self._unrestricted.clear()
        super().on_restart(now)
