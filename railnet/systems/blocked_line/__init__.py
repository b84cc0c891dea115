"""Why a line shows occupied when it is empty, after Spunei, Piroi, Muscai and Piroi."""

from railnet.systems.blocked_line.causes import Cause, causes_of
from railnet.systems.blocked_line.checks import CheckLocation, LineCheck, Reading, checks_of
from railnet.systems.blocked_line.diagnosis import Answers, Chart, ChartStep, Contradiction
from railnet.systems.blocked_line.line import Line, Refused, Station

__all__ = [
    "Answers",
    "Cause",
    "Chart",
    "ChartStep",
    "CheckLocation",
    "Contradiction",
    "Line",
    "LineCheck",
    "Reading",
    "Refused",
    "Station",
    "causes_of",
    "checks_of",
]
