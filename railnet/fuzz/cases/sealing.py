"""The last steps of a fuzz message: its check codes, and then its stuffing."""

from railnet.fuzz.cases.message import FuzzMessage, Seal
from railnet.fuzz.cases.template import checks_of
from railnet.wire import Codec
from railnet.wire.fields.values import Blob, Integer
from railnet.wire.telegram import Slot


class Sealer:
    """Writes the check codes of a mutated telegram, and gives its bytes on the wire."""

    def __init__(self, codec: Codec) -> None:
        self._checks = list(checks_of(codec.layout))
        self._plain = [each.seal if each.is_plain else None for each in self._checks]
        self._stuffing = codec.layout.stuffing

    def seal(self, data: bytearray, seals: tuple[Seal, ...]) -> None:
        for seal in seals:
            covered = bytes(data[seal.start : seal.end])
            if plain := self._plain[seal.check]:
                code = plain(covered)
            else:
                check = self._checks[seal.check]
                pairs = zip(check.inputs, seal.inputs, strict=False)
                raws = {each.name: _raw(each, slot, data) for each, slot in pairs}
                raw = check.compute(covered, seal.offset - seal.start, raws)
                code = raw if isinstance(raw, bytes) else raw.to_bytes(check.code.size, check.order)
            data[seal.offset : seal.offset + len(code)] = code

    def on_wire(self, data: bytearray, message: FuzzMessage) -> bytes:
        """Stuff the sealed bytes, and then insert into them or cut them as the message says."""
        if stuffing := self._stuffing:
            size = len(message.data)
            names = [self._checks[seal.check].name for seal in message.seals]
            data[:size] = stuffing.stuff(bytes(data[:size]), has_code=stuffing.unescaped in names)
        if message.insert:
            at, added = message.insert
            data[at:at] = added
        return bytes(data if message.cut is None else data[: message.cut])


def _raw(leaf: Integer | Blob, slot: Slot, data: bytearray) -> int | bytes:
    number = slot.read(data)
    if isinstance(leaf, Blob):
        return number.to_bytes(slot.bits // 8)
    if leaf.signed and number >> slot.bits - 1:
        number -= 1 << slot.bits
    return leaf.unpacked(number)
