"""Semi-automatic block over fibre, after Nikolov, Goranov and Dimitrova."""

from railnet.signalling.sab.journal import Entry, Journal
from railnet.signalling.sab.station import SabStation
from railnet.signalling.sab.stepanov import Block, Input, Word

__all__ = ["Block", "Entry", "Input", "Journal", "SabStation", "Word"]
