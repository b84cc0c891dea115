"""Which codec a datagram is in: told by its content, helped by what its flow carried before."""

from dataclasses import dataclass, replace

from railnet.capture import Datagram
from railnet.links.rasta.analysis.reader import RastaReader, is_rasta
from railnet.validate.recent import make_room
from railnet.validate.record import CapturedTelegram
from railnet.validate.snapped import explain_snapped
from railnet.wire import Codec, Codecs, Telegram
from railnet.wire.layout import Check
from railnet.wire.telegram import TELEGRAM_RULES

MAX_FLOWS = 8192


@dataclass(slots=True)
class _Flow:
    codec: Codec
    last_frame: int = 0
    is_mixed: bool = False
    """It has carried other codecs too, or is a hex log, which may."""
    lead: int = 0
    """By how many the codes that verified outnumber those reported as not verified."""


class Recogniser:
    """Decodes datagrams in the order they were seen. `codec` forces one codec on all of them."""

    def __init__(self, codecs: Codecs | None = None, codec: str | None = None) -> None:
        self.codecs = codecs or Codecs()
        self._forced = None if codec is None else self.codecs[codec]
        self._candidates = (
            [self._forced] if self._forced else [each for each in self.codecs if each.recognisable]
        )
        rasta = next(filter(is_rasta, self._candidates), None)
        self._rasta = rasta and RastaReader(rasta, self._is_other, forced=bool(self._forced))
        self._sealed = [(each, _marks(each)) for each in self._candidates if _has_code(each)]
        self._head_size = max((at + 1 for _, marks in self._sealed for at, _ in marks), default=0)
        self._flows: dict[tuple[str, str, str | None], _Flow] = {}
        self._origin: int | None = None

    def elapsed(self, time_ns: int | None) -> int | None:
        """The time since the first datagram."""
        if time_ns is None:
            return None
        if self._origin is None:
            self._origin = time_ns
        return time_ns - self._origin

    def notes(self, *, doubts: bool = True) -> list[str]:
        """What was worked out from the traffic; with `doubts`, also where codes never verified."""
        return self._rasta.notes(doubts=doubts) if self._rasta else []

    def prepare(self, coming: list[Datagram]) -> None:
        """Optional, for speed: these will be read next."""
        if self._rasta:
            self._rasta.prepare(coming)

    def _is_other(self, payload: bytes) -> bool:
        telegram = self.codecs.recognise(payload)
        return telegram is not None and telegram.codec != "rasta"

    def read(self, datagram: Datagram) -> CapturedTelegram | None:
        """None when the payload is no known telegram."""
        flow = self._flows.get((datagram.src, datagram.dst, datagram.topic))
        time_ns, origin = datagram.time_ns, self._origin
        elapsed = self.elapsed(time_ns) if time_ns is None or origin is None else time_ns - origin
        if flow is not None and not datagram.snapped:
            telegram = flow.codec.decode_sound(datagram.payload)
            if telegram is not None:
                flow.last_frame = datagram.frame
                if telegram.findings:
                    _weigh_code(flow, telegram)
                else:
                    flow.lead += 1
                return CapturedTelegram(datagram, telegram, flow.codec, elapsed)
        if self._rasta and (record := self._rasta.read(datagram, elapsed)):
            return record
        if (codec := self._choose(datagram, flow)) is None:
            return None
        if datagram.snapped:
            telegram = explain_snapped(codec, datagram)[0]
        else:
            telegram = codec.decode(datagram.payload)
        self._learn(datagram, flow, codec, telegram)
        return CapturedTelegram(datagram, telegram, codec, elapsed)

    def _choose(self, datagram: Datagram, flow: _Flow | None) -> Codec | None:
        payload = datagram.payload
        for codec in self._candidates:
            if codec.decode_sound(payload):
                return codec
        for codec in self._candidates:
            if codec.variants and (fitted := codec.variants.fit(payload)):
                return fitted
        if flow is not None and not flow.is_mixed:
            return flow.codec
        flow = flow or self._flows.get((datagram.dst, datagram.src, datagram.topic))
        known = flow.codec if flow else self._forced
        if self._forced:
            return known
        # Before the heads are compared: one flipped bit can turn one codec's into another's.
        head = set(enumerate(payload[: self._head_size]))
        for codec, marks in self._sealed:
            if not marks.isdisjoint(head) and _only_head_damaged(codec, payload):
                return codec
        headed = self.codecs.by_head(payload)
        return known if headed is None or (known and known.name == headed.name) else headed

    def _learn(
        self, datagram: Datagram, flow: _Flow | None, codec: Codec, telegram: Telegram
    ) -> None:
        if flow is None or flow.codec is not codec:
            # Other traffic has the right head now and then, and must not become a link by that.
            if any(each.rule in ("bad-head", "bad-length") for each in telegram.findings):
                return
            make_room(self._flows, MAX_FLOWS, lambda each: each.last_frame)
            flow = _Flow(codec, is_mixed=flow is not None or not datagram.src)
            self._flows[datagram.src, datagram.dst, datagram.topic] = flow
        flow.last_frame = datagram.frame
        if telegram.findings:
            _weigh_code(flow, telegram)
        else:
            flow.lead += 1


def _weigh_code(flow: _Flow, telegram: Telegram) -> None:
    """Where a flow's codes match the example key, that is its key, and a mismatch is damage."""
    if telegram.findings[-1].rule != "not-verified":
        return
    if flow.lead <= 0:
        flow.lead -= 1
    else:
        distrust(telegram)


def distrust(telegram: Telegram) -> None:
    """Make a code that was not verified a wrong one."""
    text = "does not match the content under the example key, which this link uses"
    findings = (
        replace(each, rule="bad-code", severity="error", text=f"{each.field} {text}")
        if each.rule == "not-verified"
        else each
        for each in telegram.findings
    )
    telegram.findings = tuple(sorted(findings, key=lambda each: TELEGRAM_RULES.index(each.rule)))


def _has_code(codec: Codec) -> bool:
    """One long enough that other traffic does not match it by chance."""
    return any(isinstance(each, Check) and each.fixed_size >= 4 for each in codec.fields())


def _marks(codec: Codec) -> set[tuple[int, int]]:
    """Each byte of the head with its offset. A payload with none of them is other traffic."""
    return {each for offset, data in codec.signature for each in enumerate(data, offset)}


def _only_head_damaged(codec: Codec, payload: bytes) -> bool:
    """Only a code that covers the head can tell: it fails as it is, and fits once mended."""
    mended = bytearray(payload)
    for offset, constant in codec.signature:
        mended[offset : offset + len(constant)] = constant
    telegram = codec.decode_sound(bytes(mended))
    if telegram is None or telegram.findings:
        return False
    return any(each.rule in ("bad-code", "not-verified") for each in codec.decode(payload).findings)
