"""The SAB receive rule: a word counts once it has come several times in a row."""

from dataclasses import dataclass


@dataclass
class Coincidence:
    """Confirms a word when it has been received `needed` times in a row."""

    needed: int = 3
    _word: str | None = None
    _run: int = 0

    def hear(self, word: str) -> str | None:
        """Return the word if it is now confirmed. A different word starts the count again."""
        self._run = min(self._run + 1, self.needed) if word == self._word else 1
        self._word = word
        return word if self._run >= self.needed else None

    def clear(self) -> None:
        self._word, self._run = None, 0
