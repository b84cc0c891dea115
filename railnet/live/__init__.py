"""Real equipment on real sockets: replay, the proxy, one emulated device, and a scripted peer.

pytest loads the plug-in in this package at every start, so each name is imported when first used.
"""

from typing import TYPE_CHECKING

from railnet.aliases import lazy_names

if TYPE_CHECKING:
    from railnet.live.node import Node
    from railnet.live.proxying.impaired_link import ImpairedLink
    from railnet.live.proxying.proxy import Proxy
    from railnet.live.replaying.replay import Replay
    from railnet.live.replaying.timetable import Timetable
    from railnet.live.scripting.peer import ScriptedPeer

__all__ = ["ImpairedLink", "Node", "Proxy", "Replay", "ScriptedPeer", "Timetable"]

if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "node": "Node",
            "proxying.impaired_link": "ImpairedLink",
            "proxying.proxy": "Proxy",
            "replaying.replay": "Replay",
            "replaying.timetable": "Timetable",
            "scripting.peer": "ScriptedPeer",
        },
    )
