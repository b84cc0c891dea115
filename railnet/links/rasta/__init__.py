"""One end of a RaSTA connection: the redundancy layer, and the safety and retransmission layer."""

from railnet.links.rasta.endpoint import Endpoint
from railnet.links.rasta.events import Closed, Connected, Delivered, Notice, Retransmission
from railnet.links.rasta.machine import State
from railnet.links.rasta.settings import Settings

__all__ = [
    "Closed",
    "Connected",
    "Delivered",
    "Endpoint",
    "Notice",
    "Retransmission",
    "Settings",
    "State",
]
