"""CBTC in the world: controllers on trains, zones with their track circuits, and the ATS."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.systems.cbtc.ats import AtsEquipment
from railnet.emulator.systems.cbtc.carborne import CarborneEquipment
from railnet.emulator.systems.cbtc.zone import ZoneEquipment

EQUIPMENT: list[type[AnyEquipment]] = [CarborneEquipment, ZoneEquipment, AtsEquipment]
