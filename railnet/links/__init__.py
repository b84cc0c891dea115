"""The rules for sending and receiving on one link. Bytes and `now` go in; nothing here does I/O."""

from railnet.links.endpoint import ACCEPTED, START_UP, CyclicEndpoint, Defence
from railnet.links.forgery import CodecForger

__all__ = ["ACCEPTED", "START_UP", "CodecForger", "CyclicEndpoint", "Defence"]
