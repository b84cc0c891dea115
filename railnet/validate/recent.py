"""Keeps tables from growing without limit."""

from collections.abc import Callable
from itertools import islice
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


def make_room(table: dict[K, V], most: int, last_used: Callable[[V], int]) -> list[V]:
    """If the table is full, remove and return the half that has been idle longest."""
    if len(table) < most:
        return []
    idle_first = sorted(table, key=lambda key: last_used(table[key]))
    return [table.pop(key) for key in islice(idle_first, (most + 1) // 2)]
