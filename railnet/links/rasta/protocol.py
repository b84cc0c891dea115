"""Registers RaSTA."""

from railnet.errors import RailnetError
from railnet.links.protocol import LinkProtocol
from railnet.links.rasta.analysis.analysis import HEADER, RastaAnalysis
from railnet.links.rasta.analysis.reader import RastaReader
from railnet.links.rasta.fuzz_peer import RastaFuzzPeer
from railnet.links.rasta.link_peer import RastaLinkPeer
from railnet.links.rasta.machine import ANY_SEQUENCE, ASK, DISCONNECT, TIMED
from railnet.links.rasta.settings import Settings
from railnet.links.rasta.stand_in import StandIn
from railnet.wire import Codec


class Rasta(LinkProtocol):
    """RaSTA: connections with retransmission, over redundant channels."""

    name = "rasta"
    parts = (RastaReader, RastaAnalysis, RastaFuzzPeer, RastaLinkPeer, StandIn)
    needs = (
        *sorted(HEADER),
        *("type", "version", "n_sendmax", "reason", "detail"),
        *sorted(TIMED | ANY_SEQUENCE | {ASK, DISCONNECT}),
    )
    outcome_is_acceptance = False  # The redundancy layer accepts first; only the echo is proof.

    @classmethod
    def misfit(cls, codec: Codec) -> str:
        # With `link: rasta`, a wrong setting is an error of its own.
        if codec.link_is_inferred:
            try:
                Settings.of(codec)
            except RailnetError as error:
                return f"not its settings ({error})"
        return super().misfit(codec)

    @classmethod
    def longest_round_trip(cls, codec: Codec) -> int:
        """An echo waits up to T_h for a heartbeat to carry it, and must last until the next."""
        return max((codec.duration("timeout") or 0) - 2 * (codec.duration("cycle") or 0), 0)


LINK_PROTOCOLS = [Rasta]
