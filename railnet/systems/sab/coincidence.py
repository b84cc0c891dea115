"""The SAB receive rule: a word counts once it has come several times running."""

from dataclasses import dataclass


@dataclass
class Coincidence:
    needed: int = 3
    _word: str | None = None
    _run: int = 0

    def hear(self, word: str) -> str | None:
        """The word if it now stands confirmed. A different word at once ends the one before."""
        self._run = min(self._run + 1, self.needed) if word == self._word else 1
        self._word = word
        return word if self._run >= self.needed else None

    def clear(self) -> None:
        self._word, self._run = None, 0
