"""Remembers which TCP servers spoke telegrams, since a wholly damaged stream shows none."""

from railnet.capture.addresses import port_of
from railnet.capture.stats import CaptureStats
from railnet.wire import Codec

_MAX_SERVERS = 4096


class TelegramPorts:
    """The servers of a capture with telegrams, and the ports of connections with none."""

    def __init__(self) -> None:
        self.codecs: dict[str, Codec] = {}
        """By the server's address and port."""
        self._recognised: set[int] = set()
        self._unrecognised: dict[int, tuple[int, int]] = {}
        """For each port: the first frame of such a connection, and how many there are."""

    def add(self, server: str, codec: Codec) -> None:
        self._recognised.add(port_of(server))
        if len(self.codecs) < _MAX_SERVERS:
            self.codecs[server] = codec

    def add_unrecognised(self, server: str, frame: int) -> None:
        first, count = self._unrecognised.get(port_of(server), (frame, 0))
        self._unrecognised[port_of(server)] = min(first, frame), count + 1

    def note_unrecognised(self, stats: CaptureStats) -> None:
        for port in sorted(self._recognised & self._unrecognised.keys()):
            stats.note_unread(
                f"TCP connections to port {port} have no valid telegram, though others there do",
                "they may be damaged throughout, or need --set or --codec-file",
                *self._unrecognised[port],
            )
