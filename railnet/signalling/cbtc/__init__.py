"""Communications-based train control, after Diemunsch: trains, zones and their supervision."""

from railnet.signalling.cbtc.carborne import CarborneController, TrainData
from railnet.signalling.cbtc.supervision import Brake
from railnet.signalling.cbtc.terms import LimitType, Location, Mode, Restriction, Span
from railnet.signalling.cbtc.zone import ZoneController

__all__ = [
    "Brake",
    "CarborneController",
    "LimitType",
    "Location",
    "Mode",
    "Restriction",
    "Span",
    "TrainData",
    "ZoneController",
]
