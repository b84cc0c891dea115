"""Why a line shows occupied when it is empty, after Spunei, Piroi, Muscai and Piroi."""

from railnet.systems.blocked_line.causes import Cause, causes_of
from railnet.systems.blocked_line.checks import Check, CheckLocation, Reading, checks_of
from railnet.systems.blocked_line.diagnosis import Answers, Chart, Contradiction, Step
from railnet.systems.blocked_line.line import Line, Refused, Station

__all__ = [
    "Answers",
    "Cause",
    "Chart",
    "Check",
    "CheckLocation",
    "Contradiction",
    "Line",
    "Reading",
    "Refused",
    "Station",
    "Step",
    "causes_of",
    "checks_of",
]
