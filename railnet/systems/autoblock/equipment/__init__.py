"""Automatic block in the world."""

from railnet.systems.autoblock.equipment.lineside import BlockSignalEquipment

EQUIPMENT = [BlockSignalEquipment]

__all__ = ["EQUIPMENT"]
