"""The Stepanov sequence as the link shows it: consent, then departure, then arrival."""

from railnet.units import NEVER
from railnet.validate.procedures.base import Procedure
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.rules import Rule

RULES = {
    "departure-without-consent": Rule("error", None, "Departure was given with no consent"),
    "arrival-without-departure": Rule("error", None, "Arrival was given with no train sent"),
}
EVIDENCE = dict.fromkeys(RULES, ("word",))


class SabProcedure(Procedure):
    """Checks each change of word, while the other station's telegrams are in the capture."""

    codec = "sab"
    FIELDS = frozenset({"word"})
    MESSAGES = frozenset({"idle", "consent", "departure", "arrival"})

    def start(self) -> None:
        self.word: str | None = None
        self.since = self.heard_at = 0
        self.ended: dict[str, int] = {}
        """When each earlier word was last sent."""
        self.has_break = False

    def forget(self) -> None:
        had_break = self.has_break or self.word is not None
        self.start()
        self.has_break = had_break

    def hear(self, record: CapturedTelegram) -> None:
        if record.telegram.message == self.word and record.elapsed_ns is not None:
            self.heard_at = record.elapsed_ns  # The usual case, tested first because it is cheap.
        else:
            self.hear_word(record.telegram.message, record)

    def hear_word(self, word: str, record: CapturedTelegram) -> None:
        now = self.time_of(record)
        if self.word is None:
            self.since = now
        elif word != self.word:
            self.ended[self.word] = self.heard_at
            self.judge_change(word, now, record)
        self.word, self.heard_at = word, now

    def judge_change(self, word: str, now: int, record: CapturedTelegram) -> None:
        if word not in ("departure", "arrival"):
            return
        peer = self.peer_for(record, f"the {word}")
        if peer is None or peer.word is None or abs(now - peer.heard_at) > self.timeout:
            return
        # A station acts on a consent until the link's time-out would have dropped it.
        earliest = self.heard_at - self.timeout - self.cycle
        if word == "departure" and not peer.may_have_sent("consent", earliest):
            text = f"departure was given while the other station was sending {peer.word}"
            self.accuse(record, "departure-without-consent", text)
        last_arrival = self.ended.get("arrival", -NEVER)
        if word == "arrival" and not peer.may_have_sent("departure", last_arrival):
            text = "arrival was given, but the other station has sent no departure"
            self.accuse(record, "arrival-without-departure", text)

    def may_have_sent(self, word: str, after: int) -> bool:
        was_unseen = self.has_break and self.since > after
        return word == self.word or self.ended.get(word, -NEVER) > after or was_unseen


PROCEDURES = [SabProcedure]
