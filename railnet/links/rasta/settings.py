"""The timers and limits of a connection, from the codec's parameters."""

from dataclasses import dataclass
from typing import Self

from railnet.documents import parse_integer
from railnet.errors import RailnetError
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codec

VERSION = "0303"
WRAP = 1 << 32
"""Sequence numbers and time stamps are compared modulo this."""
LOOK_AHEAD = 40
"""How early a datagram may be and still be held: ten times the usual queue size."""
_HOUR = 3600 * SECOND


@dataclass(frozen=True)
class Settings:
    """The timers and limits of a RaSTA connection. Times are in nanoseconds."""

    t_h: int
    t_max: int
    t_seq: int
    n_sendmax: int
    mwa: int
    codec: str = "rasta"

    @property
    def max_gap(self) -> int:
        """How far a sequence number may be ahead of the expected one, by the standard."""
        return 10 * self.n_sendmax

    @classmethod
    def of(cls, codec: Codec) -> Self:
        t_h, t_max, t_seq = (codec.duration(name) or 0 for name in ("cycle", "timeout", "t_seq"))
        if not (MILLISECOND <= t_h < t_max <= _HOUR and t_seq < t_max):
            raise RailnetError(
                f"{codec.name}.cycle must be at least 1ms; it and {codec.name}.t_seq must be less "
                f"than {codec.name}.timeout, which is at most 1h"
            )
        n_sendmax, mwa = _number(codec, "n_sendmax"), _number(codec, "mwa")
        if not 0 < mwa < n_sendmax:
            raise RailnetError(f"{codec.name}.mwa must be at least 1 and less than n_sendmax")
        return cls(t_h, t_max, t_seq, n_sendmax, mwa, codec.name)


def _number(codec: Codec, name: str) -> int:
    try:
        return parse_integer(codec.parameters.get(name) or "")
    except ValueError as error:
        raise RailnetError(f"{codec.name}.{name}: {error}") from None
