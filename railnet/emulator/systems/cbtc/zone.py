"""A zone controller beside its track."""

from railnet.emulator.equipment import Equipment
from railnet.emulator.schema import DeviceSpec
from railnet.signalling.cbtc import Span, ZoneController


class ZoneSpec(DeviceSpec, tag="zone-controller"):
    track: str | None = None


class ZoneEquipment(Equipment[ZoneSpec, ZoneController]):
    spec_type = ZoneSpec

    def build(self) -> ZoneController:
        track = self.world.track(self.spec.track, self.place)
        return ZoneController(self.name, Span(0, track.length), 10)
