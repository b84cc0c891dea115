"""Axle counting and the systems built on it, after Saitov, Kurbanov, Toshboyev and Boltayev."""

from railnet.systems.axle.counter import CountingDevice, CountingPoint, Reading, Sensor
from railnet.systems.axle.crossing import CrossingMonitor, LevelCrossing, Road
from railnet.systems.axle.evaluator import SectionEvaluator
from railnet.systems.axle.mbsab import BlockDevice, BlockPost, MbsabStation
from railnet.systems.axle.procedure import Block, Input, Word
from railnet.systems.axle.section import SETTLE, Occupancy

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
