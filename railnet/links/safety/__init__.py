"""The common safety layer of the built-in links: the EN 50159 defences."""

from railnet.links.safety.endpoint import SafetyLink

__all__ = ["SafetyLink"]
