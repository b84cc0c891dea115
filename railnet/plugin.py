"""The classes that a plug-in builds on. The manual's page on plug-ins shows how."""

from railnet.emulator.equipment import Breach, Equipment, ReactionTimer
from railnet.emulator.schema import DeviceSpec, LinesideSpec
from railnet.fuzz.oracles import OutputOracle
from railnet.fuzz.peer import FuzzPeer
from railnet.links import CyclicEndpoint
from railnet.links.peer import LinkPeer
from railnet.links.protocol import LinkProtocol
from railnet.links.stand_in import ConnectionStandIn
from railnet.signalling import Device, LinkedDevice, action, fault_action, sealed_action
from railnet.validate.parts import Analysis, CaptureDecoder
from railnet.validate.procedures import Procedure
from railnet.validate.verdict.report import LinkStatistics
from railnet.validate.verdict.rules import Rule

__all__ = [
    "Analysis",
    "Breach",
    "CaptureDecoder",
    "ConnectionStandIn",
    "CyclicEndpoint",
    "Device",
    "DeviceSpec",
    "Equipment",
    "FuzzPeer",
    "LinesideSpec",
    "LinkPeer",
    "LinkProtocol",
    "LinkStatistics",
    "LinkedDevice",
    "OutputOracle",
    "Procedure",
    "ReactionTimer",
    "Rule",
    "action",
    "fault_action",
    "sealed_action",
]
