"""Axle counting and the systems built on it, after Saitov, Kurbanov, Toshboyev and Boltayev."""

from railnet.signalling.axle.counter import CountingDevice, CountingPoint, Reading, Sensor
from railnet.signalling.axle.evaluator import SectionEvaluator
from railnet.signalling.axle.section import SETTLE, Occupancy

__all__ = [
    "SETTLE",
    "CountingDevice",
    "CountingPoint",
    "Occupancy",
    "Reading",
    "SectionEvaluator",
    "Sensor",
]
