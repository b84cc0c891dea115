"""Axle counting in the world: sensors, sections, and the systems built on them."""

from railnet.emulator.equipment import AnyEquipment
from railnet.systems.axle.equipment.block import PostEquipment, StationEquipment
from railnet.systems.axle.equipment.crossing import CrossingEquipment, MonitorEquipment
from railnet.systems.axle.equipment.points import PointEquipment
from railnet.systems.axle.equipment.sections import EvaluatorEquipment

EQUIPMENT: list[type[AnyEquipment]] = [
    PointEquipment,
    EvaluatorEquipment,
    StationEquipment,
    PostEquipment,
    CrossingEquipment,
    MonitorEquipment,
]
