"""The likely reason why a target does not connect, or accepts nothing."""

from collections.abc import Iterable, Mapping
from random import Random
from typing import Any

from railnet.fuzz.targets.base import FuzzTarget
from railnet.links.mismatch import key_advice, why_unreadable
from railnet.links.peer import link_peer
from railnet.units import MILLISECOND
from railnet.wire import Codec


def why_no_link(
    line: FuzzTarget, codec: Codec, addresses: Mapping[str, Any], heard: Iterable[bytes]
) -> str:
    """`addresses` are ours by role, and `heard` is what the target has sent."""
    payloads = list(heard)
    if hints := line.hints():
        return hints[0]
    if not payloads and line.remote:
        payloads = _try_other_options(line, codec, addresses)
    reasons = (_misfit(codec, addresses, each) for each in reversed(payloads))
    if reason := next(filter(None, reasons), None):
        return reason
    if payloads:
        last = codec.decode(payloads[-1])
        words = [
            f"{f.name}={last.fields[f.name]}" for f in codec.fields() if _is_word(f, last.fields)
        ]
        said = " ".join(dict.fromkeys((last.message, *words)))
        return f"it last sent {said}; check the timers and versions (--set)"
    return _unanswered(codec, addresses)


def _is_word(field: Any, fields: Mapping[str, Any]) -> bool:
    return bool(getattr(field, "enum", None)) and not field.role and field.name in fields


def _try_other_options(line: FuzzTarget, codec: Codec, addresses: Mapping[str, Any]) -> list[bytes]:
    """Open the link under each choice of the parameters that a capture would show."""
    replies: list[bytes] = []
    on_reply, line.on_reply = line.on_reply, replies.append
    try:
        for variant in codec.variants.all[1:] if codec.variants else ():
            peer = link_peer(variant, addresses, Random(0))
            peer.open(line.now())
            for payload in peer.outbox:
                line.send(payload)
        if codec.variants:
            line.wait(300 * MILLISECOND, lambda: bool(replies))
    finally:
        line.on_reply = on_reply
    return replies


def _misfit(codec: Codec, addresses: Mapping[str, Any], payload: bytes) -> str | None:
    if text := why_unreadable(codec, payload):
        return f"it sends {text}"
    theirs, wanted = codec.header.read(codec.decode(payload).fields), []
    for own, other in (("source", "destination"), ("destination", "source")):
        if own in codec.header and other in theirs:
            field = codec.header[own]
            ours = field.raw(addresses[own]) if own in addresses else field.default
            if theirs[other] != ours:
                wanted.append(f"--field {codec.name}.{field.name}={field.value(theirs[other])}")
    return f"it uses other addresses; try {' '.join(wanted)}" if wanted else None


def _unanswered(codec: Codec, addresses: Mapping[str, Any]) -> str:
    peer = link_peer(codec, addresses, Random(0))
    ours = " ".join(f"--field {codec.name}.{name}={v}" for name, v in peer.addresses.items())
    peer.open(0)
    if peer.max_carried and not peer.outbox:
        return f"with {ours} it is the target that must call, and it has not; see ?bind= in --to"
    checks = [f"check the addresses (now {ours})" * bool(ours), key_advice(codec)]
    rest = "; ".join(filter(None, checks)) or "check the address in --to"
    return f"it sent nothing at all, so it may discard our telegrams: {rest}"
