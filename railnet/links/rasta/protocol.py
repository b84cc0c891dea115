"""Registers RaSTA."""

from railnet.errors import RailnetError
from railnet.links.protocol import LazyParts, LinkProtocol
from railnet.links.rasta.analysis.analysis import HEADER
from railnet.links.rasta.machine import ANY_SEQUENCE, ASK, DISCONNECT, TIMED
from railnet.links.rasta.settings import Settings
from railnet.wire import Codec


class Rasta(LinkProtocol):
    """RaSTA: connections with retransmission, over redundant channels."""

    name = "rasta"
    parts = LazyParts(
        "railnet.links.rasta",
        CaptureDecoder="analysis.reader:RastaReader",
        Analysis="analysis.analysis:RastaAnalysis",
        FuzzPeer="fuzz_peer:RastaFuzzPeer",
        LinkPeer="link_peer:RastaLinkPeer",
        ConnectionStandIn="stand_in:StandIn",
    )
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
