"""Decodes RaSTA with each connection's own options, and weighs its safety codes together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from railnet.capture import Datagram
from railnet.links.rasta.machine import REQUEST, RESPONSE
from railnet.validate.recent import make_room
from railnet.validate.record import Record
from railnet.validate.snapped import explain_snapped
from railnet.wire import DAMAGE, Codec, Finding, Telegram
from railnet.wire.telegram import TELEGRAM_RULES

MOST_FLOWS = 8192
MOST_NOTES = 20
SAFETY_CODE = "safety_code"
_REMEMBERED = 256
_SETTLED = 2
_NEEDED = {"number", "sender", "receiver", "sequence", "confirmed", "timestamp", "echo", "reason"}
_CODES = {"none": "no safety code", "half": "half safety code", "full": "full safety code"}


def is_rasta(codec: Codec) -> bool:
    """A user's own definition may have taken the name."""
    return codec.name == "rasta" and _NEEDED <= {field.name for field in codec.fields()}


@dataclass(eq=False, slots=True)
class Tally:
    """The safety codes between one pair of ids, under one choice of options."""

    ids: tuple[int, int]
    codec: Codec
    verified: int = 0
    failed: int = 0
    last_frame: int = 0

    @property
    def is_proven(self) -> bool:
        """The MD4 words are the network's, so a code that does not match is damage."""
        return self.verified >= _SETTLED

    @property
    def words_given(self) -> bool:
        return "md4_iv" in self.codec.parameters.given

    def doubt(self) -> str:
        total = self.verified + self.failed
        count = f"{self.verified or 'none'} of {total:,} safety code{'s' * (total > 1)} verified"
        if self.words_given:
            return f"{count}: the MD4 words that were given are not this connection's"
        hint = "give them with --set rasta.md4_iv=A,B,C,D"
        return f"{count}: the MD4 words are probably not the default; {hint}"


@dataclass(eq=False, slots=True)
class Flow:
    codec: Codec
    tally: Tally
    ids: tuple[int, int]
    """Sender and receiver."""
    sound: int = 0
    last_frame: int = 0


class RastaReader:
    def __init__(self, codec: Codec, is_foreign: Callable[[bytes], bool], *, forced: bool) -> None:
        """`is_foreign` tells a telegram of another codec from a damaged one of this."""
        self._usual = self._latest = codec
        self._is_foreign = is_foreign
        self._forced = forced
        self._flows: dict[tuple[str, str, str | None], Flow] = {}
        self._tallies: dict[tuple[tuple[int, int], Codec], Tally] = {}
        self._decoded: dict[bytes, tuple[Codec, Telegram]] = {}
        """So that another channel's copy costs a comparison of bytes, and no MD4."""

    def read(self, datagram: Datagram, elapsed: int | None) -> Record | None:
        flow = self._flows.get((datagram.src, datagram.dst, datagram.topic))
        telegram = None if flow is None else self._decode(flow.codec, datagram.payload)
        if flow is None or telegram is None:
            return self._read_unusual(datagram, flow, elapsed)
        return self._weigh(datagram, telegram, flow, elapsed)

    def notes(self, *, doubts: bool) -> list[str]:
        """What was worked out; with `doubts`, also whose MD4 words seem to be others."""
        in_use = {flow.tally for flow in self._flows.values()}
        notes = []
        for tally in self._tallies.values():
            if tally not in in_use and not tally.verified and tally.failed < _SETTLED:
                continue  # Ids that only a damaged telegram had.
            name = "rasta {}<>{}".format(*tally.ids)
            if self._usual.variants:
                crc, code = (tally.codec.options.get(each, "") for each in ("crc", "code"))
                chosen = f"CRC option {crc}{' (none)' * (crc == 'A')}, {_CODES.get(code, code)}"
                notes.append(f"{name}: read with {chosen}")
            if doubts and tally.failed and not tally.is_proven:
                notes.append(f"warning: {name}: {tally.doubt()}")
        if len(notes) > MOST_NOTES:
            notes[MOST_NOTES:] = [f"rasta: and {len(notes) - MOST_NOTES:,} more such notes"]
        return notes

    def _decode(self, codec: Codec, payload: bytes) -> Telegram | None:
        known = self._decoded.get(payload)
        if known is not None and known[0] is codec:
            return known[1]
        if (telegram := codec.decode_unverified(payload)) is not None:
            if len(self._decoded) >= _REMEMBERED:
                self._decoded.clear()
            self._decoded[payload] = codec, telegram
        return telegram

    def _read_unusual(
        self, datagram: Datagram, flow: Flow | None, elapsed: int | None
    ) -> Record | None:
        """The first datagram of a flow, one with other options, or a damaged one."""
        payload = datagram.payload
        if datagram.snapped:
            payload = payload.ljust(int.from_bytes(payload[:2], "little"), b"\0")
        fitted = None if flow and datagram.snapped else self._fit(payload)
        if fitted is None:
            flow = flow or self._flows.get((datagram.dst, datagram.src, datagram.topic))
            if not self._forced and (flow is None or self._is_foreign(datagram.payload)):
                return None
        codec = fitted or (flow.codec if flow else self._usual)
        if datagram.snapped:
            return Record(datagram, explain_snapped(codec, datagram)[0], codec, elapsed)
        telegram = self._decode(codec, payload) or _doubting(codec.decode(payload))
        if fitted and (flow is None or _may_change(flow, codec, telegram)):
            flow = self._start_flow(datagram, codec, telegram)
        elif flow and codec is not flow.codec:
            telegram = _doubting(flow.codec.decode(payload))
        if flow is None:
            return Record(datagram, telegram, codec, elapsed)
        return self._weigh(datagram, telegram, flow, elapsed)

    def _fit(self, payload: bytes) -> Codec | None:
        if len(payload) < 36 or int.from_bytes(payload[:2], "little") != len(payload):
            return None
        if self._decode(self._latest, payload):
            return self._latest
        if variants := self._usual.variants:
            fitted = variants.fit(payload)
            self._latest = fitted or self._latest
            return fitted
        # The options were set, and may be wrong: that is to be seen, not passed over.
        inner = int.from_bytes(payload[8:10], "little")
        is_alike = payload[2:4] == b"\0\0" and len(payload) - inner in (8, 10, 12)
        is_typed = is_alike and self._usual.decode(payload).message in self._usual.messages
        return self._usual if is_typed else None

    def _start_flow(self, datagram: Datagram, codec: Codec, telegram: Telegram) -> Flow:
        make_room(self._flows, MOST_FLOWS, lambda each: each.last_frame)
        ids = _ids(telegram)
        flow = Flow(codec, self._tally(ids, codec), ids)
        self._flows[datagram.src, datagram.dst, datagram.topic] = flow
        return flow

    def _tally(self, ids: tuple[int, int], codec: Codec) -> Tally:
        key = (min(ids), max(ids)), codec
        if key not in self._tallies:
            make_room(self._tallies, MOST_FLOWS, lambda each: each.last_frame)
            self._tallies[key] = Tally(*key)
        return self._tallies[key]

    def _weigh(
        self, datagram: Datagram, telegram: Telegram, flow: Flow, elapsed: int | None
    ) -> Record:
        fields, rules = telegram.fields, [each.rule for each in telegram.findings]
        is_whole = not rules or DAMAGE.isdisjoint(rules)
        flow.sound += is_whole
        if "not-verified" in rules:
            flow.tally.failed += is_whole
            telegram = _judged(telegram, flow.tally)
        elif is_whole:
            if (ids := (fields["sender"], fields["receiver"])) != flow.ids:
                flow.ids, flow.tally = ids, self._tally(ids, flow.codec)
            flow.tally.verified += 1
        flow.last_frame = flow.tally.last_frame = datagram.frame
        return Record(datagram, telegram, flow.codec, elapsed, flow)


def _ids(telegram: Telegram) -> tuple[int, int]:
    return telegram.fields.get("sender", 0), telegram.fields.get("receiver", 0)


def _may_change(flow: Flow, codec: Codec, telegram: Telegram) -> bool:
    """Options hold for a connection: a PDU that leaves out its code must not pass as sound."""
    if codec is flow.codec or not DAMAGE.isdisjoint(each.rule for each in telegram.findings):
        return False
    is_new = telegram.message in (REQUEST, RESPONSE) or {*_ids(telegram)} != {*flow.ids}
    return is_new or flow.sound < _SETTLED


def _doubting(telegram: Telegram) -> Telegram:
    """A wrong safety code, like the quick decoder gives it: still to be judged."""
    return _with_code(telegram, "bad-code", Finding("not-verified", "info", ""))


def _judged(telegram: Telegram, tally: Tally) -> Telegram:
    if tally.is_proven:
        verdict = Finding("bad-code", "error", f"{SAFETY_CODE} does not match the content")
    else:
        words = "MD4 words that were given" if tally.words_given else "default MD4 words"
        verdict = Finding("not-verified", "info", f"{SAFETY_CODE} does not match under the {words}")
    return _with_code(telegram, "not-verified", verdict)


def _with_code(telegram: Telegram, rule: str, verdict: Finding) -> Telegram:
    findings = [
        Finding(verdict.rule, verdict.severity, verdict.text, each.field, each.offset)
        if (each.rule, each.field) == (rule, SAFETY_CODE)
        else each
        for each in telegram.findings
    ]
    findings.sort(key=lambda each: TELEGRAM_RULES.index(each.rule))
    return replace(telegram, findings=tuple(findings))
