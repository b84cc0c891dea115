"""One telegram of a fuzz case. Its header and check codes are filled in as it is sent."""

from msgspec import Struct

from railnet.wire.telegram import Slot


class Seal(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The definition's check code number `check`, at `offset`, over the bytes `start:end`."""

    check: int
    offset: int
    start: int
    end: int
    inputs: tuple[Slot, ...] = ()
    """The places of the fields that a plug-in's code sees."""


class ReplyValue(Struct, frozen=True, array_like=True):
    """Fill `slot` with the value that `field` had in a reply: the latest, or one further `back`."""

    slot: Slot
    field: str
    back: int = 0


class FuzzMessage(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A telegram to send, with the places of its header and codes, and what to do to it."""

    what: str
    """A description for the user."""
    data: bytes = b""
    """With no stuffing: that is done last."""
    header: dict[str, Slot] = {}
    seals: tuple[Seal, ...] = ()
    shifts: dict[str, int] = {}
    """Added to the correct header values."""
    mask: bytes = b""
    """XORed in after sealing. Any part past the end of the telegram is appended."""
    cut: int | None = None
    """How many bytes are kept after sealing."""
    again: int = 0
    """If not 0, repeat the bytes that were sent this many telegrams ago instead."""
    pause: int = 0
    """Nanoseconds of silence before it."""
    insert: tuple[int, bytes] | None = None
    """An offset on the wire, and bytes that are put in there after stuffing."""
    takes: tuple[ReplyValue, ...] = ()
    is_probe: bool = False
    """It is no telegram, but the check that the fuzzer makes between two cases."""

    @property
    def name(self) -> str:
        """The first word of its description, which is usually its message."""
        return self.what.partition(" ")[0].rstrip(",")

    @property
    def sealed(self) -> bool:
        return not self.mask and self.cut is None and self.insert is None


PROBE = FuzzMessage("a probe", is_probe=True)
