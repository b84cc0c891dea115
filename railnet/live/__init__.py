"""Real equipment on real sockets: replay, the proxy, one emulated device, and a scripted peer.

pytest loads the plug-in in this package at every start, so each name is imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railnet.live.impaired_link import ImpairedLink
    from railnet.live.node import Node
    from railnet.live.proxy import Proxy
    from railnet.live.replay import Replay
    from railnet.live.scripted_peer import ScriptedPeer
    from railnet.live.timetable import Timetable

__all__ = ["ImpairedLink", "Node", "Proxy", "Replay", "ScriptedPeer", "Timetable"]
_HOMES = {"ImpairedLink": "impaired_link", "ScriptedPeer": "scripted_peer"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'railnet.live' has no attribute {name!r}")
        home = _HOMES.get(name, name.lower())
        return getattr(import_module(f"railnet.live.{home}"), name)
