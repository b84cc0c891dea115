"""Runs of missing sequence numbers, which late telegrams may still fill."""

from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")

_MAX_MARKED = 4096
"""Late telegrams further into a gap than this are only counted, which bounds memory."""


@dataclass(slots=True)
class Gap(Generic[T]):
    """`size` numbers from `first` that were skipped. `context` is for the caller's report."""

    first: int
    size: int
    context: T
    missing: int
    """How many of them are still unexplained."""
    filled: int = 0
    """A bit for each number that came late."""


class GapTracker(deque[Gap[T]]):
    """The open gaps of one sender, oldest first. Numbers wrap at `modulus`."""

    def __init__(self, modulus: int = 1 << 128, limit: int = 32) -> None:
        super().__init__()
        self._modulus, self._limit = modulus, limit

    def open(self, first: int, size: int, context: T, damaged: int = 0) -> Gap[T] | None:
        """`damaged` of its telegrams came unreadable. Returns the gap that this one pushed out."""
        self.append(Gap(first, size, context, size - damaged))
        return self.popleft() if len(self) > self._limit else None

    def fill(self, number: int, *, damaged: bool = False) -> Gap[T] | None:
        """Count a late telegram, and return its gap; None if it was not missing.

        A damaged one leaves its number open, as a valid copy may still come.
        """
        for gap in self:
            offset = (number - gap.first) % self._modulus
            bit = 1 << offset if offset < _MAX_MARKED else 0
            if offset < gap.size and not gap.filled & bit:
                gap.filled |= 0 if damaged else bit
                gap.missing -= 1
                return gap
        return None
