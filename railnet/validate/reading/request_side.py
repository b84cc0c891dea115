"""Tells requests from replies, where they differ in layout and nothing in the bytes says which."""

from dataclasses import dataclass

from railnet.bounded import BoundedDict
from railnet.capture import Datagram
from railnet.wire import Codec
from railnet.wire.fields.values import DIRECTIONS

_MAX_FLOWS = 8192
_OPPOSITE = dict(zip(DIRECTIONS, reversed(DIRECTIONS), strict=True))


@dataclass(slots=True)
class _Sender:
    direction: str
    """That of its last telegram."""
    is_shared: bool
    """Both ends are heard on this one flow, as in the log of a two-wire line."""
    is_certain: bool = False
    """It has sent a telegram that is valid in one direction only."""
    last_frame: int = 0


class RequestSides:
    """Learns which end of each link asks, from the telegrams that fit one layout only."""

    def __init__(self) -> None:
        self._senders = BoundedDict[object, _Sender](_MAX_FLOWS, lambda each: each.last_frame)

    def choose(self, codec: Codec, datagram: Datagram) -> Codec:
        """The codec for the direction of this datagram."""
        src, dst, payload = datagram.src, datagram.dst, datagram.payload
        key = codec.name, src, dst, datagram.topic
        own = self._senders.get(key)
        peer = self._senders.get((codec.name, dst, src, datagram.topic)) if src != dst else None
        fitting = [each for each in DIRECTIONS if codec.directed(each).decode_sound(payload)]
        only = fitting[0] if len(fitting) == 1 else None
        if own is None:
            # On a shared line a request follows a reply, so this makes the first one a request.
            request, reply = DIRECTIONS
            own = self._senders[key] = _Sender(reply if src == dst else request, src == dst)
        own.last_frame = datagram.frame
        if peer is not None:
            _learn_on_two_flows(own, peer, only)
        elif not datagram.copy:
            _learn_on_one_flow(own, only)
        return codec.directed(own.direction)


def _learn_on_two_flows(own: _Sender, peer: _Sender, only: str | None) -> None:
    """Once an end is known, a telegram of the other layout from it is an error."""
    if own.is_certain:
        return
    if only and not peer.is_certain:
        own.direction, own.is_certain = only, True
        peer.direction = _OPPOSITE[only]
    elif peer.is_certain or own.direction == peer.direction:
        own.direction = _OPPOSITE[peer.direction]


def _learn_on_one_flow(own: _Sender, only: str | None) -> None:
    if only:
        own.is_shared |= own.is_certain and only != own.direction
        own.direction, own.is_certain = only, True
    elif own.is_shared:
        own.direction = _OPPOSITE[own.direction]
