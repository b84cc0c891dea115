"""What the fuzzer checks in the output of an SAB receiver."""

from collections.abc import Mapping
from typing import Any

from railnet.fuzz.oracles import OutputOracle
from railnet.systems.sab.coincidence import Coincidence
from railnet.systems.sab.stepanov import Word
from railnet.wire import Codec, Telegram


class CoincidenceOracle(OutputOracle):
    """Allows idle, or the last word that came `coincidence` times in a row on a live link."""

    name = "coincidence"

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._needed: int = settings.get("coincidence", Coincidence.needed)
        self._last, self._repeats, self._confirmed = "", 0, ""
        self._unknown = self._needed
        """For this many more telegrams, words from before the fuzzer started may still count."""

    @classmethod
    def suits(cls, codec: Codec) -> bool:
        return set(Word) <= set(codec.messages)

    def on_accepted(self, telegram: Telegram) -> None:
        # Counted apart from the station's own code, so that a defect there is found.
        self._repeats = self._repeats + 1 if telegram.message == self._last else 1
        self._last = telegram.message
        self._unknown -= 1
        if self._repeats >= self._needed:
            self._confirmed = self._last

    def on_timeout(self) -> None:
        self._last, self._confirmed, self._unknown = "", "", 0

    def check(self, output: str) -> str | None:
        if self._unknown > 0:
            self._confirmed = output
        if output in (Word.IDLE, self._confirmed):
            return None
        return f"outputs {output}, which did not come {self._needed} times in a row on a live link"


ORACLES = [CoincidenceOracle]
