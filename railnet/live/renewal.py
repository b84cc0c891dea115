"""`replay --refresh`: a live sender for each recorded one."""

import time
from collections import Counter
from collections.abc import Callable
from functools import cache

from railnet.capture import Datagram
from railnet.links.rasta.analysis.reader import is_rasta
from railnet.links.refresh import Refresher
from railnet.live.rewrite import missing_key
from railnet.live.timetable import MAX_FLOWS
from railnet.validate import CapturedTelegram, Recogniser
from railnet.wire import DAMAGE, Codecs


class Renewal:
    """For one target. Times are readings of the monotonic clock."""

    def __init__(
        self,
        codecs: Codecs,
        codec: str | None,
        warn: Callable[[str], None],
        play_rasta: Callable[[CapturedTelegram], str],
    ) -> None:
        self._play_rasta = play_rasta
        self._is_rasta = cache(is_rasta)
        self.counts: Counter[str] = Counter()
        self._recogniser = Recogniser(codecs, codec)
        self._senders: dict[tuple[object, ...], Refresher] = {}
        self._warn = cache(warn)

    @property
    def unanswered(self) -> bool:
        """Some telegrams had to echo the receiver's stamp, and none of them could."""
        heard = [each.heard for each in self._senders.values() if each.needs_replies]
        return bool(heard) and not any(heard)

    def hear(self, payload: bytes, now: int) -> None:
        for sender in self._senders.values():
            if sender.needs_replies:
                sender.hear(payload, now)

    def renew(self, datagram: Datagram, now: int) -> bytes | None:
        """None where a RaSTA stand-in has taken it over."""
        record = self._recogniser.read(datagram)
        if record and self._is_rasta(record.codec):
            self.counts[self._hand_to_stand_in(record)] += 1
            return None
        sender = self._sender(record, now) if record else None
        if record is None or sender is None or not (payload := sender.renew(record.telegram, now)):
            self.counts["unknown and unchanged" if record is None else "damaged and unchanged"] += 1
            return datagram.payload
        if warning := missing_key(record.telegram):
            self._warn(warning)
        self.counts["renewed"] += 1
        return payload

    def _hand_to_stand_in(self, record: CapturedTelegram) -> str:
        if any(each.rule in DAMAGE or each.field == "type" for each in record.findings):
            return "damaged and left out"
        if warning := missing_key(record.telegram):
            self._warn(warning)
        return self._play_rasta(record)

    def _sender(self, record: CapturedTelegram, now: int) -> Refresher | None:
        datagram, codec, telegram = record.datagram, record.codec, record.telegram
        if any(each.rule in DAMAGE for each in telegram.findings):
            return None
        ends = [codec.roles[role].name for role in ("source", "destination") if role in codec.roles]
        # Addresses in the telegram outlast a change of port, and tell apart senders that share one.
        flow = (datagram.src, datagram.dst, datagram.topic) if len(ends) < 2 else ()
        key = (codec.name, *flow, *(str(telegram.fields.get(name)) for name in ends))
        if key not in self._senders:
            if len(self._senders) >= MAX_FLOWS:
                del self._senders[next(iter(self._senders))]
            # The sender's clock has run on since the recording, whether it tells date or uptime.
            age = time.time_ns() - (datagram.time_ns or 0)
            self._senders[key] = Refresher.following(codec, telegram, now - age)
        return self._senders[key]
