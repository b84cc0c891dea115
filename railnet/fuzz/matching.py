"""Find the telegram that a reply answers, and learn how long replies take."""

from collections import Counter
from collections.abc import Sequence

from railnet.bounded import BoundedDict
from railnet.fuzz.peer import SentMessage
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codec, Telegram

_MAX_OPEN = 256
_MAX_MISSES = 16
_MAX_WINDOW = 16


class ReplyMatcher:
    """Matches by a field that returns our sequence number, or else to the telegram in flight."""

    def __init__(self, codec: Codec, first_limit: int, *, has_bursts: bool = False) -> None:
        """`has_bursts` if one request may draw several replies, as in an SCI start-up."""
        self._has_bursts, self._matched_at = has_bursts, 0
        self._codec, sequence = codec, codec.roles.get("sequence")
        pairs = (zip(r.request_fields, r.answer_fields, strict=True) for r in codec.requests)
        keys = (
            theirs for each in pairs for ours, theirs in each if sequence and ours == sequence.name
        )
        self.key: str | None = next(keys, None)
        """The field of a reply that holds the sequence number of the request."""
        self.last: SentMessage | None = None
        self.limit = first_limit
        """How long to wait for a reply."""
        self.window = 1
        """How many telegrams may be in flight."""
        self.mean = self._spread = self._peak = 0
        self._open: dict[int | None, SentMessage] = BoundedDict(_MAX_OPEN)
        self._misses = 0
        self._was_owed = self._is_owed = False
        """A wait has ended with no reply since the last reply that nobody waited for."""

    def reset(self) -> None:
        self.last = None
        self._open.clear()

    def expect(self, sent: SentMessage) -> None:
        if self.key:
            # The later of two with one number wins: the earlier was damaged, and is ignored.
            self._open[sent.number] = sent
        elif self.last and not self.last.answer.kind:
            self._was_owed = self._is_owed = True
        self.last = sent

    def match(self, reply: Telegram | None, now: int) -> SentMessage | None:
        """`reply` is None if it does not decode."""
        sent = self.last
        if self.key and reply:
            number = reply.fields.get(self.key)
            sent = None if number is None else self._open.pop(number, None)
            self._misses = 0 if sent else self._misses + (number is not None)
            if self._misses > _MAX_MISSES:
                self.key, self.window = None, 1  # Its own counter was in step with ours by chance.
        elif sent and reply and self._codec.requests and not self._may_answer(sent, reply):
            sent = None
        if sent and not sent.answer.kind:
            self._measure(now - sent.time)
            self._matched_at = now
            return sent
        # A late reply would follow the one before by as long as we waited between their requests.
        is_close = now - self._matched_at < self.limit // 2
        if is_close and not self._was_owed:  # It cannot be late, so it is a second reply.
            self._has_bursts = True
        if self._is_owed and not (is_close and self._has_bursts):
            self._is_owed = False
            self.slow_down()
        return None

    def _may_answer(self, sent: SentMessage, reply: Telegram) -> bool:
        """False if the definition's `requests` say that it answers another request."""
        request = self._codec.decode(sent.payload)
        keys = [
            (rule.request_key(request), rule.answer_key(reply)) for rule in self._codec.requests
        ]
        keys = [each for each in keys if None not in each]
        return not keys or any(ours == theirs for ours, theirs in keys)

    def adapt_window(self, *, all_answered: bool) -> None:
        """Widen it step by step, and halve it when the target's queue may have overflowed."""
        if self.key:
            self.window = (
                min(self.window + 1, _MAX_WINDOW) if all_answered else self.window // 2 or 1
            )

    def slow_down(self) -> None:
        """A reply came late, so wait longer from now on."""
        if self._peak < SECOND // 4:
            self._measure(2 * self._peak + MILLISECOND)

    def _measure(self, delay: int) -> None:
        """The mean and its deviation are smoothed as in TCP (RFC 6298)."""
        if not self.mean:
            self.mean, self._spread = delay, delay // 2
        self._spread += abs(delay - self.mean) - self._spread >> 2
        self.mean += delay - self.mean >> 3
        if self.key:  # A late reply still finds its request.
            self.limit = self.mean + 4 * self._spread + MILLISECOND // 2
        else:
            self._peak = max(delay, self._peak - (self._peak >> 7))
            self.limit = 2 * self._peak + 2 * MILLISECOND

    def learn_key(self, probes: Sequence[SentMessage]) -> None:
        """Look for a field that had the probe's number in most replies."""
        answered = [(each.number, each.reply.fields) for each in probes if each.reply]
        names = Counter(
            name for number, fields in answered for name in fields if fields[name] == number
        )
        for name, count in names.most_common(1):
            if (
                not self.key
                and count >= max(3, 0.7 * len(answered))
                and len({n for n, _ in answered}) > 2
            ):
                self.key = name
