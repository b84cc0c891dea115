"""Three-aspect automatic block with pulsed track circuits, after Romantsev."""

from railnet.signalling.autoblock.formulas import FORMULAS, VARIABLES, Aspect, Formula, formula_for
from railnet.signalling.autoblock.relays import CabCode
from railnet.signalling.autoblock.signal import BlockSignal, Proving
from railnet.signalling.autoblock.track_circuit import RELEASE, TrackFault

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
