"""EULYNX train detection: an axle counter and its interlocking, speaking SCI-TDS over RaSTA."""

from railnet.systems.tds.counter import AxleCounter
from railnet.systems.tds.interlocking import Interlocking, Status

__all__ = ["AxleCounter", "Interlocking", "Status"]
