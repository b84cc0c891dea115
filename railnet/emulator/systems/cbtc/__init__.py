from railnet.emulator.equipment import AnyEquipment

EQUIPMENT: list[type[AnyEquipment]] = []
