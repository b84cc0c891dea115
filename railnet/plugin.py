"""The classes that a plug-in builds on. The manual's page on plug-ins shows how."""

from railnet.emulator.equipment import Breach, Equipment, ReactionTimer
from railnet.emulator.schema import DeviceSpec, LinesideSpec
from railnet.fuzz.oracles import OutputOracle
from railnet.signalling import Device, LinkedDevice, action, fault_action
from railnet.validate.procedures import Procedure
from railnet.validate.rules import Rule

__all__ = [
    "Breach",
    "Device",
    "DeviceSpec",
    "Equipment",
    "LinesideSpec",
    "LinkedDevice",
    "OutputOracle",
    "Procedure",
    "ReactionTimer",
    "Rule",
    "action",
    "fault_action",
]
