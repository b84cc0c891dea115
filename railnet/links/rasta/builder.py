"""The headers of raw PDUs, for the fuzzer and the suite."""

from railnet.links.rasta.settings import WRAP
from railnet.links.stamper import DistinctStamper
from railnet.wire import Codec, Fields

_WRAPPING = ("number", "sequence", "confirmed", "timestamp", "echo", "sender", "receiver")


class PduBuilder(DistinctStamper):
    """Keeps the numbers and time stamps of one end of a connection. It checks nothing.

    It shares no logic with the endpoint: its users break the rules on purpose, and a mistake in
    our state machine must not hide the same mistake in a device.
    """

    def __init__(self, codec: Codec) -> None:
        super().__init__(codec)
        self.number = 0
        """The next redundancy number."""
        self.confirmed = 0
        self._offers: dict[int, tuple[int, int]] = {}
        """The numbers of each `offer`, by the confirmation that an answer to it has."""

    @property
    def echo(self) -> int:
        return self._peer_stamp

    def stamp_header(self, now: int) -> dict[str, int]:
        header = super().stamp_header(now)
        header["number"], header["confirmed"] = self.number % WRAP, self.confirmed
        return header

    def next_header(self, now: int, fields: Fields) -> Fields:
        """The next PDU's header, with `fields` on top. These hold the ids, and any wrong values."""
        header = self.stamp_header(now) | fields
        return header | {name: header[name] % WRAP for name in _WRAPPING}

    def continue_after(self, number: int, sequence: int) -> None:
        self.number, self.sequence = number + 1, sequence + 1

    # Set-up

    def forget_peer(self) -> None:
        """Confirm and echo nothing, as a connection request must."""
        self.confirmed = self._peer_stamp = 0

    def forget_offers(self) -> None:
        self._offers = {}  # Not cleared in place: the fuzzer works on shallow copies of its peer.

    def offer(self, number: int, sequence: int) -> None:
        """Give these numbers to the next PDU, which is a connection request or response.

        Number 0 is the right one. But a stack may count the number of a PDU that it then discards,
        and wait for a later one from then on.
        """
        self.number, self.sequence = number, sequence
        self._offers[sequence % WRAP] = number, sequence

    def answered_offer(self, confirmed: int) -> tuple[int, int] | None:
        """The numbers of the request or response that a PDU confirms, if it does."""
        return self._offers.get(confirmed)
