"""The one way to real equipment: it opens, frames, splits, reconnects and records."""

from railnet.live_link.link import LiveLink, ReceiveMode
from railnet.live_link.tap import Tap
from railnet.live_link.thread import LoopThread

__all__ = ["LiveLink", "LoopThread", "ReceiveMode", "Tap"]
