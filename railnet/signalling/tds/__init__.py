"""EULYNX train detection: an axle counter and its interlocking, speaking SCI-TDS over RaSTA."""

from railnet.signalling.tds.counter import AxleCounter
from railnet.signalling.tds.interlocking import Interlocking, Status

__all__ = ["AxleCounter", "Interlocking", "Status"]
