"""Automatic block in the world."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.systems.autoblock.lineside import BlockSignalEquipment

EQUIPMENT: list[type[AnyEquipment]] = [BlockSignalEquipment]

__all__ = ["EQUIPMENT"]
