"""The symbols that equipment puts on the track diagrams of the panel and the report.

A symbol shows what its device believes, which may be wrong.
"""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from railnet.emulator.track import Spot, Stretch
from railnet.emulator.train import Train

Look = Literal["clear", "occupied", "set", "failed", "zone"]
"""How a section is filled. `set` is reserved for a train; `zone` is the area of a controller."""

_LOOKS: dict[str, Look] = {"clear": "clear", "vacant": "clear", "occupied": "occupied"}


class _Named(Struct):
    name: str
    state: str


class Symbol(_Named, kw_only=True):
    """The base of all symbols: a `name` that is unique in its device, a `state`, and options."""

    label: str = ""
    """Replaces the name in the panel."""
    note: str = ""
    """Replaces the state in the panel."""
    direction: int = 0
    """1 up or -1 down: the trains that a signal governs, or the side on which a section lies."""
    event: tuple[str, str] | None = None
    """The kind and key of the device's events that give each new state. Without this, the state
    is read after every step of a recorded run."""
    in_report: bool = True


class DeviceSymbol(Symbol):
    """Lineside equipment, drawn as a box with its state."""

    spot: Spot


class SignalSymbol(DeviceSymbol):
    """A signal. Its state is the aspect: `green`, `yellow`, `red` or `dark`."""


class SensorSymbol(DeviceSymbol):
    """A wheel sensor or other train detector at one spot."""

    failed: bool = False


class CrossingSymbol(DeviceSymbol):
    """A level crossing on one track. Its state is that of the road: `open` or `closed`."""

    barriers: str = "none"
    """`none`, `raised` or `lowered`."""


class SectionSymbol(Symbol):
    """A section, with one stretch for each route through it."""

    stretches: Sequence[Stretch]
    look: Look | None = None
    """By default from the state: `clear` or `vacant`, `occupied`, and any other as failed."""
    row: str = ""
    """Its row in the panel; by default each device has its own."""

    def __post_init__(self) -> None:
        self.look = self.look or _LOOKS.get(self.state, "failed")


class AuthoritySymbol(Symbol):
    """A train's movement authority. The report draws it from `authority` events."""

    train: Train
    limit: float | None = None
    restrictions: Sequence[tuple[float, float, str]] = ()
    """The low end, high end and caption of each."""
