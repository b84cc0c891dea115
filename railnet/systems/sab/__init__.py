"""Semi-automatic block over fibre, after Nikolov, Goranov and Dimitrova."""

from railnet.systems.sab.journal import EventEntry, EventJournal
from railnet.systems.sab.station import SabStation
from railnet.systems.sab.stepanov import Block, Input, Word

__all__ = ["Block", "EventEntry", "EventJournal", "Input", "SabStation", "Word"]
