"""The rules for sending and receiving on one link. Bytes and `now` go in; nothing here does I/O."""

from railnet.links.forgery import CodecForger
from railnet.links.safety.endpoint import ACCEPTED, START_UP, Defence, SafetyLink

__all__ = ["ACCEPTED", "START_UP", "CodecForger", "Defence", "SafetyLink"]
