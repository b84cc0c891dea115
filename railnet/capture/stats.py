from collections import Counter


class CaptureStats:
    """The frame count, skipped frames and warnings of one capture, shared by all reader layers."""

    def __init__(self) -> None:
        self.frames = 0
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._kinds: Counter[str] = Counter()

    def warn(self, kind: str, text: str, most: int = 3) -> None:
        """Keep only the first few warnings of each kind, so that one kind cannot hide the rest."""
        self._kinds[kind] += 1
        if self._kinds[kind] < most or self._kinds[kind] == most == 1:
            self.warnings.append(text)
        elif self._kinds[kind] == most:
            self.warnings.append(f"{text} (any more like this are not listed)")
