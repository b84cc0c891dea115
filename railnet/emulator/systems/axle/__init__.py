"""Axle counting in the world: sensors, sections, and the systems built on them."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.systems.axle.points import PointEquipment
from railnet.emulator.systems.axle.sections import EvaluatorEquipment

EQUIPMENT: list[type[AnyEquipment]] = [PointEquipment, EvaluatorEquipment]
