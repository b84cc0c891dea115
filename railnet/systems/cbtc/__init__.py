"""Communications-based train control, after Diemunsch: trains, zones and their supervision."""

from railnet.systems.cbtc.ats import Ats
from railnet.systems.cbtc.ats_tracking import Indication
from railnet.systems.cbtc.carborne import CarborneController, TrainData
from railnet.systems.cbtc.circuits import Circuit
from railnet.systems.cbtc.failures import AtsOrder
from railnet.systems.cbtc.options import Options
from railnet.systems.cbtc.register import MAX_ACCELERATION
from railnet.systems.cbtc.signals import Aspect, InterlockingSignal, signal_name
from railnet.systems.cbtc.supervision import Brake
from railnet.systems.cbtc.terms import LimitType, Location, Mode, Restriction, TrackSpan
from railnet.systems.cbtc.territory import Territory
from railnet.systems.cbtc.zone import ZoneController

__all__ = [
    "MAX_ACCELERATION",
    "Aspect",
    "Ats",
    "AtsOrder",
    "Brake",
    "CarborneController",
    "Circuit",
    "Indication",
    "InterlockingSignal",
    "LimitType",
    "Location",
    "Mode",
    "Options",
    "Restriction",
    "Territory",
    "TrackSpan",
    "TrainData",
    "ZoneController",
    "signal_name",
]
