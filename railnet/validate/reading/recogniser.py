"""Finds a datagram's codec, from its content and from what its flow carried before."""

from dataclasses import dataclass
from functools import partial

from railnet.bounded import BoundedDict
from railnet.capture import Datagram
from railnet.links.protocol import link_protocol
from railnet.validate.parts import CaptureDecoder
from railnet.validate.reading.request_side import RequestSides
from railnet.validate.record import CapturedTelegram, flow_keys, replace_code_finding
from railnet.validate.snapped import explain_snapped
from railnet.wire import Codec, Codecs, Finding, Telegram
from railnet.wire.byte_order import byte_order_hint

MAX_FLOWS = 8192
_UNFRAMED = ("bad-head", "bad-stuffing", "bad-length")
_NO_HEAD = (Finding("bad-head", "error", "not a known telegram"),)
_Path = tuple[str, str, str | None]


@dataclass(slots=True)
class _Flow:
    codec: Codec
    last_frame: int = 0
    is_mixed: bool = False
    """It has carried other codecs too, or is a hex log, which may."""
    verified_lead: int = 0
    """By how many the codes that verified outnumber those reported as not verified."""
    has_sides: bool = False
    """Its codec has requests and replies, which must be told apart for each telegram."""


class Recogniser:
    """Decodes datagrams in the order they were seen. `codec` forces one codec on all of them."""

    def __init__(self, codecs: Codecs | None = None, codec: str | None = None) -> None:
        self.codecs = codecs or Codecs()
        self._forced = None if codec is None else self.codecs[codec]
        self._candidates = [self._forced] if self._forced else self.codecs.recognisable
        self._decoders = [
            decoder(each, partial(self._is_foreign, each.link), forced=bool(self._forced))
            for each in self._candidates
            if (decoder := link_protocol(each).part(CaptureDecoder))
        ]
        self._sealed = [(c, _head_bytes(c)) for c in self._candidates if c.has_strong_code]
        self._head_size = max((at + 1 for _, head in self._sealed for at, _ in head), default=0)
        self._flows = BoundedDict[_Path, _Flow](MAX_FLOWS, lambda each: each.last_frame)
        self._flow_on = self._flows.get  # Quicker than to find the method for each telegram.
        self._sides = RequestSides()
        self._origin: int | None = None
        self._hints: dict[str, str] = {}

    def elapsed(self, time_ns: int | None) -> int | None:
        """The time since the first datagram."""
        if time_ns is None:
            return None
        if self._origin is None:
            self._origin = time_ns
        return time_ns - self._origin

    def notes(self, *, doubts: bool = True) -> list[str]:
        """The options that were detected; with `doubts`, also the codes that never verified."""
        notes = [note for each in self._decoders for note in each.notes(doubts=doubts)]
        return notes + list(self._hints.values())

    def prepare(self, coming: list[Datagram]) -> None:
        """Optional, for speed: these will be read next."""
        for decoder in self._decoders:
            decoder.prepare(coming)

    def _is_foreign(self, link: str | None, payload: bytes) -> bool:
        telegram = self.codecs.recognise(payload)
        return telegram is not None and self.codecs[telegram.codec].link != link

    def read(self, datagram: Datagram) -> CapturedTelegram | None:
        """None when the payload is no known telegram."""
        flow = self._flow_on((datagram.src, datagram.dst, datagram.topic))
        time_ns, origin = datagram.time_ns, self._origin
        elapsed = self.elapsed(time_ns) if time_ns is None or origin is None else time_ns - origin
        if flow is not None and not (datagram.snapped or flow.has_sides):
            telegram = flow.codec.decode_sound(datagram.payload)
            if telegram is not None:
                flow.last_frame = datagram.frame
                if telegram.findings:
                    _judge_code(flow, telegram)
                else:
                    flow.verified_lead += 1
                return CapturedTelegram(datagram, telegram, flow.codec, elapsed)
        for decoder in self._decoders:
            if record := decoder.read(datagram, elapsed):
                return record
        before = flow or self._before_port_change(datagram)
        if (codec := self._choose(datagram, before)) is None:
            return None
        directed = self._sides.choose(codec, datagram) if codec.layout.has_direction else codec
        if datagram.snapped:
            telegram = explain_snapped(directed, datagram)[0]
        else:
            telegram = directed.decode(datagram.payload)
        if flow is None and before is not None and before.codec is codec:
            flow = self._keep(datagram, before)
        self._learn(datagram, flow, codec, telegram)
        return CapturedTelegram(datagram, telegram, directed, elapsed)

    def as_unreadable(self, datagram: Datagram) -> CapturedTelegram:
        """Stands for a datagram of no known codec, where all must keep their places."""
        codec = next(iter(self._candidates or self.codecs))
        telegram = Telegram(codec.name, "unknown", {}, datagram.payload, _NO_HEAD)
        return CapturedTelegram(datagram, telegram, codec, self.elapsed(datagram.time_ns))

    def _before_port_change(self, datagram: Datagram) -> _Flow | None:
        """A flow that differs in one port only. This one will have its codec and key."""
        return next(filter(None, map(self._flows.get, flow_keys(datagram)[1:])), None)

    def _keep(self, datagram: Datagram, flow: _Flow) -> _Flow:
        flow.has_sides, flow.last_frame = flow.codec.layout.has_direction, datagram.frame
        self._flows.update(dict.fromkeys(flow_keys(datagram), flow))
        return flow

    def _choose(self, datagram: Datagram, flow: _Flow | None) -> Codec | None:
        payload = datagram.payload
        for codec in self._candidates:
            if codec.decode_sound(payload):
                return codec
        for codec in self._candidates:
            if codec.variants and (fitted := codec.variants.fit(payload)):
                return fitted
        if datagram.codec and not (flow and flow.codec.name == datagram.codec):
            return self.codecs[datagram.codec]
        if flow is not None and (datagram.codec or not flow.is_mixed):
            return flow.codec
        flow = flow or self._flows.get((datagram.dst, datagram.src, datagram.topic))
        known = flow.codec if flow else self._forced
        return known if self._forced else self._by_head(payload, known)

    def _by_head(self, payload: bytes, known: Codec | None) -> Codec | None:
        # Before the heads are compared: one flipped bit can turn one codec's into another's.
        head = set(enumerate(payload[: self._head_size]))
        for codec, known_head in self._sealed:
            if not known_head.isdisjoint(head) and _only_head_damaged(codec, payload):
                return codec
        headed = self.codecs.by_head(payload)
        return known if headed is None or (known and known.name == headed.name) else headed

    def _learn(
        self, datagram: Datagram, flow: _Flow | None, codec: Codec, telegram: Telegram
    ) -> None:
        if flow is None or flow.codec is not codec:
            # Other traffic has the right head now and then, and must not become a link by that.
            if any(each.rule in _UNFRAMED for each in telegram.findings):
                return
            flow = self._keep(datagram, _Flow(codec, is_mixed=flow is not None or not datagram.src))
            if hint := byte_order_hint(codec, telegram.fields):
                self._hints.setdefault(codec.name, f"{codec.name}: {hint}")
        flow.last_frame = datagram.frame
        if telegram.findings:
            _judge_code(flow, telegram)
        else:
            flow.verified_lead += 1


def _judge_code(flow: _Flow, telegram: Telegram) -> None:
    """Where a flow's codes match the example key, that is its key, and a mismatch is damage."""
    if telegram.findings[-1].rule != "not-verified":
        return
    if flow.verified_lead <= 0:
        flow.verified_lead -= 1
    else:
        distrust(telegram)


def distrust(telegram: Telegram) -> None:
    """Turn `not-verified` into `bad-code`."""
    text = "does not match the content under the example key, which this link uses"
    telegram.findings = replace_code_finding(telegram.findings, "bad-code", text)


def _head_bytes(codec: Codec) -> set[tuple[int, int]]:
    """Each byte of the head with its offset. A payload with none of them is other traffic."""
    return {each for offset, data in codec.signature for each in enumerate(data, offset)}


def _only_head_damaged(codec: Codec, payload: bytes) -> bool:
    """Whether the code fails as it is, but matches once the head is corrected."""
    mended = bytearray(payload)
    for offset, constant in codec.signature:
        mended[offset : offset + len(constant)] = constant
    if codec.variants and not codec.variants.has_head(bytes(mended)):
        return False  # Spares generating the decoder of a large codec.
    telegram = codec.decode_sound(bytes(mended))
    if telegram is None or telegram.findings:
        return False
    return any(each.rule in ("bad-code", "not-verified") for each in codec.decode(payload).findings)
