"""A pair of wires fed at one end and joined at the other, solved by Ohm's law."""

from collections.abc import Sequence
from typing import NamedTuple

# Finite, so that an open or a shorted loop needs no arithmetic of its own.
CLOSED = 0.001
OPEN = 1e14
INSULATION = 1e10


class Part(NamedTuple):
    """One part of the loop, such as a fuse, a contact or a length of cable."""

    name: str
    ohms: float
    """In both wires together."""
    across: float = INSULATION
    """From wire to wire, just after the part."""


class LadderSolution(NamedTuple):
    """The current and voltage at one part."""

    amperes: float
    """Through the part."""
    volts: float
    """From wire to wire, just after the part."""


def solve(volts: float, parts: Sequence[Part], *, joined: bool = True) -> dict[str, LadderSolution]:
    loads = []
    beyond = 0.0 if joined else OPEN
    for part in reversed(parts):
        loads.append(beyond * part.across / (beyond + part.across))
        beyond = loads[-1] + part.ohms
    flows = {}
    for part, load in zip(parts, reversed(loads), strict=True):
        amperes = volts / (part.ohms + load)
        volts = amperes * load
        flows[part.name] = LadderSolution(amperes, volts)
    return flows
