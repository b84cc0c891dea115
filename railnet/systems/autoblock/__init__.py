"""Three-aspect automatic block with pulsed track circuits, after Romantsev."""

from railnet.systems.autoblock.formulas import FORMULAS, VARIABLES, Aspect, Formula, formula_for
from railnet.systems.autoblock.relays import CabCode
from railnet.systems.autoblock.signal import BlockSignal, Proving
from railnet.systems.autoblock.track_circuit import RELEASE, TrackFault

__all__ = [
    "FORMULAS",
    "RELEASE",
    "VARIABLES",
    "Aspect",
    "BlockSignal",
    "CabCode",
    "Formula",
    "Proving",
    "TrackFault",
    "formula_for",
]
