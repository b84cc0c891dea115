"""The relays between a formula and the lamps, and how a diagram of them is coloured."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from railnet.systems.autoblock.formulas import Aspect


class Relay(StrEnum):
    """A neutral relay is up or down; the combined line relay is normal, reverse or down."""

    UP = "up"
    DOWN = "down"
    NORMAL = "normal"
    REVERSE = "reverse"

    @classmethod
    def neutral(cls, powered: bool) -> "Relay":
        return cls.UP if powered else cls.DOWN


class Contact(StrEnum):
    """The contact of a relay that is closed."""

    FRONT = "front"
    BACK = "back"
    NORMAL = "normal"
    REVERSE = "reverse"


class CabCode(StrEnum):
    """The code that is sent through the rails to a train's cab signal."""

    GREEN = "green"
    YELLOW = "yellow"
    RED_YELLOW = "red-yellow"
    NONE = "none"


POLARITY = {Aspect.GREEN: Relay.NORMAL, Aspect.YELLOW: Relay.REVERSE}
CAB_CODES = {
    Aspect.GREEN: CabCode.GREEN,
    Aspect.YELLOW: CabCode.YELLOW,
    Aspect.RED: CabCode.RED_YELLOW,
    Aspect.DARK: CabCode.NONE,
}
COLOURS = {Relay.UP: "green", Relay.NORMAL: "green", Relay.REVERSE: "yellow", Relay.DOWN: "red"}
"""The colours that the paper uses."""


def diagram(relays: Mapping[str, Relay], armature: Contact) -> dict[str, Any]:
    """`armature` is the line relay's polarised one, which stays where it was last thrown."""
    contacts = {
        name: Contact.BACK if relay == Relay.DOWN else Contact.FRONT
        for name, relay in relays.items()
    }
    return {
        "relays": dict(relays),
        "colours": {name: COLOURS[relay] for name, relay in relays.items()},
        "contacts": contacts | {"line_polar": armature},
    }
