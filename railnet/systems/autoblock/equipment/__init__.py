"""Automatic block in the world."""

from railnet.emulator.equipment import AnyEquipment
from railnet.systems.autoblock.equipment.lineside import BlockSignalEquipment

EQUIPMENT: list[type[AnyEquipment]] = [BlockSignalEquipment]

__all__ = ["EQUIPMENT"]
