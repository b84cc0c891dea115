"""Counts only go up, MBSAB keeps the SAB sequence, and a crossing opens only behind a train."""

from railnet.systems.axle.counter import COUNTS
from railnet.systems.axle.crossing import SECTIONS
from railnet.systems.sab import rules as sab
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.rules import Rule

RULES = {
    **sab.RULES,
    "line-not-clear": Rule("error", None, "Consent or arrival was given for an occupied line"),
    "counts-backwards": Rule("error", None, "An axle count fell with no restart"),
    "crossing-open": Rule("error", None, "A level crossing was open against its own sections"),
}
EVIDENCE = {
    "line-not-clear": ("word", "line"),
    "counts-backwards": ("up", "down", "restarts"),
    "crossing-open": ("phase", "low_approach", "road", "high_approach"),
}

# A consent stands until its cancellation is answered, and a departure until arrival.
_AS_SAB_WORD = {"cancel": "consent", "train-sent": "departure"}
# The states of its three sections with which a level crossing may be open.
_OPEN_WITH = {
    "idle": {("clear", "clear", "clear")},
    "leaving": {("occupied", "clear", "clear"), ("clear", "clear", "occupied")},
}


class AxleProcedure(sab.SabProcedure):
    """Checks axle counts, the MBSAB block sequence and level crossing states."""

    codec = "axle"
    FIELDS = frozenset({"up", "down", "restarts", "word", "line"})
    MESSAGES = frozenset({"counts", "sections", "block"})

    def start(self) -> None:
        super().start()
        self._counts: tuple[int, int, int] | None = None
        self._wrongly_open = False

    def interrupt(self) -> None:
        """Counts are totals, so they can be compared across any silence."""
        counts = self._counts
        self.forget()
        self._counts = counts

    def hear(self, record: CapturedTelegram) -> None:
        fields = record.telegram.fields
        if "up" not in fields:
            if record.telegram.message == "crossing":
                self._judge_crossing(record)
            return
        counts = fields["restarts"], fields["up"], fields["down"]
        if counts != self._counts:
            self._judge_counts(counts, record)
            self._counts = counts
        if "word" in fields:
            word: str = fields["word"]
            self.hear_word(_AS_SAB_WORD.get(word, word), record)

    def _judge_crossing(self, record: CapturedTelegram) -> None:
        fields = record.telegram.fields
        phase, states = fields.get("phase", ""), tuple(fields.get(name) for name in SECTIONS)
        wrong = phase in _OPEN_WITH and states not in _OPEN_WITH[phase]
        if wrong and not self._wrongly_open:
            shown = ", ".join(f"{name} {fields.get(name)}" for name in SECTIONS)
            self.accuse(record, "crossing-open", f"the road is open in phase {phase}, with {shown}")
        self._wrongly_open = wrong

    def _judge_counts(self, counts: tuple[int, int, int], record: CapturedTelegram) -> None:
        if self._counts is None or counts[0] != self._counts[0]:
            return
        pairs = zip(("up", "down"), self._counts[1:], counts[1:], strict=True)
        falls = [
            f"{name} fell from {before} to {count}"
            for name, before, count in pairs
            if (count - before) % COUNTS >= COUNTS // 2
        ]
        if falls:
            self.accuse(record, "counts-backwards", f"{' and '.join(falls)} with no restart")

    def judge_change(self, word: str, now: int, record: CapturedTelegram) -> None:
        fields = record.telegram.fields
        if word == "departure" and self.word == "released":
            text = "departure was given after the consent had been given back"
            self.accuse(record, "departure-without-consent", text)
        elif fields["word"] in ("consent", "arrival") and fields["line"] == "occupied":
            text = f"{word} was given while the sender's own count had the line occupied"
            self.accuse(record, "line-not-clear", text)
        else:
            super().judge_change(word, now, record)


PROCEDURES = [AxleProcedure]
