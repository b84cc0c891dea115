"""Communications-based train control, after Diemunsch: trains, zones and their supervision."""

from railnet.signalling.cbtc.ats import Ats
from railnet.signalling.cbtc.ats_tracking import Indication
from railnet.signalling.cbtc.carborne import CarborneController, TrainData
from railnet.signalling.cbtc.circuits import Circuit
from railnet.signalling.cbtc.failures import Order
from railnet.signalling.cbtc.options import Options
from railnet.signalling.cbtc.register import MOST_ACCELERATION
from railnet.signalling.cbtc.signals import Aspect, signal_name
from railnet.signalling.cbtc.supervision import Brake
from railnet.signalling.cbtc.terms import LimitType, Location, Mode, Restriction, Span
from railnet.signalling.cbtc.zone import Territory, ZoneController

__all__ = [
    "MOST_ACCELERATION",
    "Aspect",
    "Ats",
    "Brake",
    "CarborneController",
    "Circuit",
    "Indication",
    "LimitType",
    "Location",
    "Mode",
    "Options",
    "Order",
    "Restriction",
    "Span",
    "Territory",
    "TrainData",
    "ZoneController",
    "signal_name",
]
