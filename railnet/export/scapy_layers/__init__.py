"""Scapy layers from telegram definitions. Importing this imports Scapy, which is slow."""

from railnet.export.scapy_layers.binding import bind_scapy, scapy_layers, unbind_scapy

__all__ = ["bind_scapy", "scapy_layers", "unbind_scapy"]
