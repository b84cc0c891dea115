"""Axle counting in the world: sensors, sections, and the systems built on them."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.systems.axle.block import PostEquipment, StationEquipment
from railnet.emulator.systems.axle.crossing import CrossingEquipment, MonitorEquipment
from railnet.emulator.systems.axle.points import PointEquipment
from railnet.emulator.systems.axle.sections import EvaluatorEquipment

EQUIPMENT: list[type[AnyEquipment]] = [
    PointEquipment,
    EvaluatorEquipment,
    StationEquipment,
    PostEquipment,
    CrossingEquipment,
    MonitorEquipment,
]
