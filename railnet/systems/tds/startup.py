"""The start-up of SCI on a RaSTA connection."""

from enum import StrEnum


class Phase(StrEnum):
    IDLE = "idle"
    CHECKING = "checking-version"
    CHECKED = "version-checked"
    INITIALISING = "initialising"
    ESTABLISHED = "established"


# For the interlocking. Phase and message received: the next phase, and the message to send.
INTERLOCKING: dict[tuple[Phase, str], tuple[Phase, str | None]] = {
    (Phase.CHECKING, "version-answer"): (Phase.CHECKED, "initialisation-request"),
    (Phase.CHECKED, "initialisation-start"): (Phase.INITIALISING, None),
    (Phase.INITIALISING, "status-report-complete"): (Phase.INITIALISING, None),
    (Phase.INITIALISING, "initialisation-complete"): (Phase.ESTABLISHED, None),
}
