"""CBTC in the world: controllers on trains, zones with their track circuits, and the ATS."""

from pathlib import Path

from railnet.systems.cbtc.equipment.ats import AtsEquipment
from railnet.systems.cbtc.equipment.carborne import CarborneEquipment
from railnet.systems.cbtc.equipment.zone import ZoneEquipment

EQUIPMENT = [CarborneEquipment, ZoneEquipment, AtsEquipment]
THREAT_SCENARIOS = {"cbtc": str(Path(__file__).parents[1] / "threats.yaml")}
