"""Axle counting and the systems built on it, after Saitov, Kurbanov, Toshboyev and Boltayev."""

from railnet.signalling.axle.counter import CountingDevice, CountingPoint, Reading, Sensor
from railnet.signalling.axle.crossing import CrossingMonitor, LevelCrossing, Road
from railnet.signalling.axle.evaluator import SectionEvaluator
from railnet.signalling.axle.mbsab import BlockDevice, BlockPost, MbsabStation
from railnet.signalling.axle.procedure import Block, Input, Word
from railnet.signalling.axle.section import SETTLE, Occupancy

__all__ = [
    "SETTLE",
    "Block",
    "BlockDevice",
    "BlockPost",
    "CountingDevice",
    "CountingPoint",
    "CrossingMonitor",
    "Input",
    "LevelCrossing",
    "MbsabStation",
    "Occupancy",
    "Reading",
    "Road",
    "SectionEvaluator",
    "Sensor",
    "Word",
]
