"""EULYNX train detection: an axle counter and its interlocking, speaking SCI-TDS over RaSTA."""

from railnet.systems.tds.counter import AxleCounter
from railnet.systems.tds.interlocking import Interlocking, SectionStatus

__all__ = ["AxleCounter", "Interlocking", "SectionStatus"]
