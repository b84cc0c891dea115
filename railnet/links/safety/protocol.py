"""Registers the safety layer."""

from railnet.links.protocol import LinkProtocol
from railnet.links.safety.endpoint import SafetyLink


class SafetyLayer(LinkProtocol):
    """The EN 50159 safety layer. Its roles are enough for checking, fuzzing and replay."""

    name = "safety"
    parts = (SafetyLink,)
    needs = ("source", "destination", "sequence", "timestamp", "echo", "held")


LINK_PROTOCOLS = [SafetyLayer]
