"""Encode PDUs quickly. The general encoder takes ten times as long as the safety code."""

from railnet.bounded import BoundedDict
from railnet.links.rasta.machine import HEARTBEAT
from railnet.links.rasta.window import Pdu
from railnet.wire import Codec, Fields

_MAX_KEPT = 512


class PduEncoder:
    """Encodes each body once, and then only writes the header and the codes into a copy."""

    def __init__(self, codec: Codec) -> None:
        from railnet.wire.general import decode

        self._codec, empty = codec, codec.encode(HEARTBEAT)
        decoding = decode(codec.name, codec.layout, empty)
        self._slots = {each.path: each.slot for each in decoding.positions if each.field}
        # The codes follow the body, so their places are counted from the end.
        self._codes = [
            (each.check, each.start, len(empty) - each.end, len(empty) - each.slot.offset)
            for each in decoding.coverages
            if each.check
        ]
        self._body_start = len(empty) - sum(codec.check_sizes)
        self._is_usual = codec.layout.stuffing is None and all(
            check.is_plain and 0 < tail <= len(empty) - self._body_start
            for check, _, _, tail in self._codes
        )
        self._kept: dict[object, bytes] = BoundedDict(_MAX_KEPT)

    def prepare(self, pdu: Pdu) -> bytes:
        """The PDU with no header yet. Raises RailnetError if it cannot be encoded."""
        messages = pdu.body.get("messages", ())
        raw = messages[0].get("data") if len(messages) == 1 and len(messages[0]) == 1 else None
        key = pdu.kind, len(raw) if isinstance(raw, bytes) else repr(pdu.body)
        if (data := self._kept.get(key)) is None:
            data = self._kept[key] = self._codec.encode(*pdu)
        if isinstance(raw, bytes):
            end = len(data) - sum(self._codec.check_sizes)
            return data[: end - len(raw)] + raw + data[end:]
        return data

    def encode(self, pdu: Pdu, header: Fields) -> bytes:
        if not self._is_usual or header.keys() & pdu.body.keys():
            return self._codec.encode(pdu.kind, header | pdu.body)
        data = bytearray(self.prepare(pdu))
        for name, value in header.items():
            self._slots[name].write(data, value)
        for check, start, after, tail in self._codes:
            code, at = check.seal(bytes(data[start : len(data) - after])), len(data) - tail
            data[at : at + len(code)] = code
        return bytes(data)
