"""Axle counting in the world: sensors, sections, and the systems built on them."""

from pathlib import Path

from railnet.systems.axle.equipment.block import PostEquipment, StationEquipment
from railnet.systems.axle.equipment.crossing import CrossingEquipment, MonitorEquipment
from railnet.systems.axle.equipment.points import PointEquipment
from railnet.systems.axle.equipment.sections import EvaluatorEquipment

EQUIPMENT = [
    PointEquipment,
    EvaluatorEquipment,
    StationEquipment,
    PostEquipment,
    CrossingEquipment,
    MonitorEquipment,
]
THREAT_SCENARIOS = {"axle": str(Path(__file__).parents[1] / "threats.yaml")}
