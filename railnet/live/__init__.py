"""Real equipment on real sockets: replay, the proxy, one emulated device, and a scripted peer.

pytest loads the plug-in in this package at every start, so each name is imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railnet.live.node import Node
    from railnet.live.proxying.impaired_link import ImpairedLink
    from railnet.live.proxying.proxy import Proxy
    from railnet.live.replaying.replay import Replay
    from railnet.live.replaying.timetable import Timetable
    from railnet.live.scripting.peer import ScriptedPeer

__all__ = ["ImpairedLink", "Node", "Proxy", "Replay", "ScriptedPeer", "Timetable"]
_HOMES = {
    "ImpairedLink": "proxying.impaired_link",
    "Node": "node",
    "Proxy": "proxying.proxy",
    "Replay": "replaying.replay",
    "ScriptedPeer": "scripting.peer",
    "Timetable": "replaying.timetable",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'railnet.live' has no attribute {name!r}")
        return getattr(import_module(f"railnet.live.{_HOMES[name]}"), name)
