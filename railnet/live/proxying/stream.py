"""What the proxy does to bytes that come from a TCP connection or a serial line."""

from time import perf_counter_ns

from railnet.channel import DROPS
from railnet.framing import Piece
from railnet.live.proxying.path import PathAddresses, ProxyContext, ProxyDirection, ProxyPath
from railnet.live_link import LiveLink
from railnet.transports import Peer
from railnet.transports.line import LineReader


class ProxyStreamPath(ProxyPath):
    """Cuts a stream into telegrams and impairs those. Other bytes are impaired one by one."""

    def __init__(
        self,
        direction: ProxyDirection,
        context: ProxyContext,
        client: int,
        way_out: tuple[LiveLink, Peer | None],
        ends: PathAddresses,
        byte_time: int,
    ) -> None:
        super().__init__(direction, context, client, way_out, ends)
        self.opposite: ProxyStreamPath | None = None
        self._to_stream = self._link.transport.is_stream
        self._framer = context.new_framer()
        self._reader = LineReader(
            self._framer, self._take_piece, byte_time=byte_time, gathers=not self._to_stream
        )
        self._is_transparent = direction.plain and self._to_stream and not self._framer.pause
        """Bytes pass as they come, and are only cut to be counted."""
        self._was_sent = True

    def take(self, payload: bytes) -> None:
        self.last_used = perf_counter_ns()
        if self._is_transparent and not self._direction.plain:
            self._reader.finish()
            self._is_transparent = False
        if self._is_transparent:
            self._was_sent = self._send(payload, "")
        self._reader.feed(payload, self.last_used)

    def finish(self) -> None:
        self._reader.finish()

    def _take_piece(self, piece: Piece) -> None:
        direction, size = self._direction, len(piece.payload)
        if piece.codec and self.opposite and not self.opposite._framer.codec:
            self.opposite._framer.expect(piece.codec)
        if piece.codec is None:
            direction.others["unframed"] += size
            self._context.tell_once(self._why_unframed())
        if self._is_transparent:
            count = 1 if piece.codec else size
            direction.received += count
            self._count(count, self._was_sent)
        elif piece.codec:
            super().take(piece.payload)
        else:
            direction.received += size
            if self._to_stream or not self._framer.codec:
                self._impair_bytes(piece.payload, self._line.now())
            else:
                direction.others["unsent"] += size

    def _why_unframed(self) -> str:
        name = self._direction.name
        if not self._framer.codec:
            return (
                f"{name}: no telegram is recognised yet, so impairments and counters are by the "
                "byte; name the protocol with --codec or --codec-file"
            )
        what = "passed on and counted one by one" if self._to_stream else "dropped"
        return (
            f"{name}: some bytes belong to no {self._framer.codec.name} telegram; they are {what}"
        )

    def _impair_bytes(self, data: bytes, now: int) -> None:
        direction, channel = self._direction, self._channel
        if not direction.impairment or (self._chooses and self._choose(data, now) is None):
            self._hold_bytes(max(now, self.last_due), data, "")
            return
        if channel.impairment is not direction.impairment:
            channel.change(direction.impairment)
        # Jitter cannot let one byte of a line pass another.
        keeps_order = "reorder" not in direction.impairment.effects
        latest = self.last_due
        due: dict[int, bytearray] = {}
        kinds: dict[str, None] = {}
        for byte in data:
            deliveries, decisions = channel.send(bytes((byte,)), now)
            for decision in decisions:
                direction.others[decision.kind] += 1
                kinds[f"bytes {decision.kind}" if decision.kind in DROPS else decision.kind] = None
            for time, payload, _ in deliveries:
                latest = max(time, latest) if keeps_order else time
                due.setdefault(latest, bytearray()).extend(payload)
        if due and not self._to_stream:
            due = {max(due): bytearray().join(due[time] for time in sorted(due))}
        for time in sorted(due):
            self._hold_bytes(time, bytes(due[time]), ", ".join(kinds))

    def _hold_bytes(self, time: int, data: bytes, note: str) -> None:
        self.last_due = max(self.last_due, time)
        if not self._line.put(time, self._deliver_bytes, data, note):
            self._direction.others["overflow"] += len(data)

    def _deliver_bytes(self, data: bytes, note: str) -> None:
        self._count(len(data), self._send(data, note))
