"""Every type of device that a scenario can name."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.schema import DeviceSpec
from railnet.emulator.systems import autoblock, axle, cbtc, sab, tds

EQUIPMENT: dict[type[DeviceSpec], type[AnyEquipment]] = {
    kind.spec_type: kind
    for system in (sab, axle, cbtc, tds, autoblock)
    for kind in system.EQUIPMENT
}

__all__ = ["EQUIPMENT"]
