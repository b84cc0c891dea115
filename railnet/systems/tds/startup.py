"""The start-up of SCI on a RaSTA connection."""

from enum import StrEnum


class SciPhase(StrEnum):
    """How far the start-up of SCI has come."""

    IDLE = "idle"
    CHECKING = "checking-version"
    CHECKED = "version-checked"
    INITIALISING = "initialising"
    ESTABLISHED = "established"


# For the interlocking. Phase and message received: the next phase, and the message to send.
INTERLOCKING: dict[tuple[SciPhase, str], tuple[SciPhase, str | None]] = {
    (SciPhase.CHECKING, "version-answer"): (SciPhase.CHECKED, "initialisation-request"),
    (SciPhase.CHECKED, "initialisation-start"): (SciPhase.INITIALISING, None),
    (SciPhase.INITIALISING, "status-report-complete"): (SciPhase.INITIALISING, None),
    (SciPhase.INITIALISING, "initialisation-complete"): (SciPhase.ESTABLISHED, None),
}
