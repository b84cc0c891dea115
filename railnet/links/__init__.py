"""The rules for sending and receiving on one link. Bytes and `now` go in; nothing here does I/O."""

from railnet.links.coincidence import Coincidence
from railnet.links.forgery import CodecForger
from railnet.links.safety import ACCEPTED, START_UP, Defence, SafetyLink

__all__ = ["ACCEPTED", "START_UP", "CodecForger", "Coincidence", "Defence", "SafetyLink"]
