"""One telegram of a case, complete but for the header and codes that it gets as it is sent."""

from msgspec import Struct

from railnet.wire.values import ByteOrder


class Slot(Struct, frozen=True, array_like=True):
    """Where a number lies: `bits` bits, `shift` above the low end of `size` bytes."""

    offset: int
    size: int
    order: ByteOrder
    shift: int
    bits: int

    def read(self, data: bytes | bytearray) -> int:
        whole = int.from_bytes(data[self.offset : self.offset + self.size], self.order)
        return whole >> self.shift & (1 << self.bits) - 1

    def write(self, data: bytearray, raw: int) -> None:
        start, size, mask = self.offset, self.size, (1 << self.bits) - 1
        raw &= mask
        if self.bits != 8 * size:
            others = int.from_bytes(data[start : start + size], self.order) & ~(mask << self.shift)
            raw = others | raw << self.shift
        data[start : start + size] = raw.to_bytes(size, self.order)


class Seal(Struct, frozen=True, array_like=True):
    """The definition's check code number `check`, at `offset`, over the bytes `start:end`."""

    check: int
    offset: int
    start: int
    end: int


class FuzzMessage(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    what: str
    data: bytes = b""
    header: dict[str, Slot] = {}
    seals: tuple[Seal, ...] = ()
    shifts: dict[str, int] = {}
    """Added to the header values that the telegram would rightly have."""
    mask: bytes = b""
    """XORed in after sealing; what it has beyond the telegram's end is appended."""
    cut: int | None = None
    """How many bytes are kept after sealing."""
    again: int = 0
    """Instead of all the above, the bytes that were sent this many telegrams ago."""
    pause: int = 0
    """Nanoseconds of silence before it."""

    @property
    def sealed(self) -> bool:
        return not self.mask and self.cut is None
