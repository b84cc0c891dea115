"""A table that cannot grow without limit, whatever the traffic."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class BoundedDict(OrderedDict[K, V]):
    """Holds at most `limit` entries. A new key in a full table pushes out the oldest entry.

    With `last_used`, it pushes out the half that has been idle longest, so that a look-up need not
    keep the order. `on_forget` gets each value that is pushed out.
    """

    def __init__(
        self,
        limit: int,
        last_used: Callable[[V], int] | None = None,
        on_forget: Callable[[V], object] | None = None,
    ) -> None:
        super().__init__()
        self._limit, self._last_used, self._on_forget = limit, last_used, on_forget

    def __setitem__(self, key: K, value: V) -> None:
        if len(self) >= self._limit and key not in self:
            self._make_room()
        super().__setitem__(key, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """For `copy` and `pickle`, which would call the constructor with no limit."""
        arguments = self._limit, self._last_used, self._on_forget
        return type(self), arguments, None, None, iter(self.items())

    def _make_room(self) -> None:
        if self._last_used:
            forgotten = make_room(self, self._limit, self._last_used)
        else:
            forgotten = [self.popitem(last=False)[1]]
        if self._on_forget:
            for value in forgotten:
                self._on_forget(value)


def make_room(table: dict[K, V], most: int, last_used: Callable[[V], int]) -> list[V]:
    """If the table is full, remove and return the half that has been idle longest."""
    if len(table) < most:
        return []
    idle_first = sorted(table, key=lambda key: last_used(table[key]))
    return [table.pop(key) for key in idle_first[: (most + 1) // 2]]
