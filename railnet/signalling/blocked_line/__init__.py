"""Why a line shows occupied when it is empty, after Spunei, Piroi, Muscai and Piroi."""

from railnet.signalling.blocked_line.causes import Cause, causes_of
from railnet.signalling.blocked_line.checks import Check, Place, Reading, checks_of
from railnet.signalling.blocked_line.diagnosis import Answers, Chart, Contradiction, Step
from railnet.signalling.blocked_line.line import Line, Refused, Station

__all__ = [
    "Answers",
    "Cause",
    "Chart",
    "Check",
    "Contradiction",
    "Line",
    "Place",
    "Reading",
    "Refused",
    "Station",
    "Step",
    "causes_of",
    "checks_of",
]
