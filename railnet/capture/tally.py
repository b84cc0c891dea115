"""The account that every layer of the reader keeps of a capture."""

from collections import Counter


class Tally:
    def __init__(self) -> None:
        self.frames = 0
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._kinds: Counter[str] = Counter()

    def warn(self, kind: str, text: str, most: int = 3) -> None:
        """Keep the first few of each kind, so that a flood of one hides no other."""
        self._kinds[kind] += 1
        if self._kinds[kind] < most or self._kinds[kind] == most == 1:
            self.warnings.append(text)
        elif self._kinds[kind] == most:
            self.warnings.append(f"{text} (any more like this are not listed)")
