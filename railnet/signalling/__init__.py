"""Device logic. A device knows only what its sensors, its operator and its telegrams tell it."""

from railnet.signalling.actions import (
    action,
    action_kind,
    actions_of,
    bind_action,
    fault_action,
    sealed_action,
)
from railnet.signalling.device import Device, Event
from railnet.signalling.linked import LinkedDevice, Report

__all__ = [
    "Device",
    "Event",
    "LinkedDevice",
    "Report",
    "action",
    "action_kind",
    "actions_of",
    "bind_action",
    "fault_action",
    "sealed_action",
]
