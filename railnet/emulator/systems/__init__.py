"""Every type of device that a scenario can name."""

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.schema import DeviceSpec
from railnet.systems.autoblock import equipment as autoblock
from railnet.systems.axle import equipment as axle
from railnet.systems.cbtc import equipment as cbtc
from railnet.systems.sab import equipment as sab
from railnet.systems.tds import equipment as tds

EQUIPMENT: dict[type[DeviceSpec], type[AnyEquipment]] = {
    kind.spec_type: kind
    for system in (sab, axle, cbtc, tds, autoblock)
    for kind in system.EQUIPMENT
}

__all__ = ["EQUIPMENT"]
