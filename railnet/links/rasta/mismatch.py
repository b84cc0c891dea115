"""Explains why two RaSTA ends do not connect."""

from railnet.links.mismatch import why_unreadable
from railnet.links.rasta.machine import REQUEST
from railnet.wire import Codec, Codecs


def mismatch(codec: Codec, own_id: int, peer_id: int, payload: bytes) -> str | None:
    """What is wrong with a datagram, if it shows that the two ends are not set up alike."""
    telegram = codec.decode(payload)
    # A scenario fixes the options of its codec, so the peer's are looked for in a fresh one.
    if not telegram.valid and (text := why_unreadable(codec, payload, Codecs()["rasta"])):
        return text
    sender, receiver = telegram.fields.get("sender", 0), telegram.fields.get("receiver", 0)
    if (sender, receiver) != (peer_id, own_id):
        return f"RaSTA from id {sender:#x} to {receiver:#x}, not from {peer_id:#x} to {own_id:#x}"
    if telegram.message == REQUEST and own_id < peer_id:
        return (
            f"a connection request from id {peer_id:#x}, which must wait to be called: "
            f"the lower id, {own_id:#x}, is the client"
        )
    return None
