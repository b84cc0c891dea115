"""Delta debugging: find the fewest items that still cause a failure."""

from collections.abc import Callable
from typing import TypeVar

_Item = TypeVar("_Item")
_LONG = 64
_PARTS = 12


def shrink(
    items: list[_Item], fails: Callable[[list[_Item]], bool], has_time: Callable[[], bool]
) -> list[_Item]:
    """Unless it is stopped early, no single item of the result can be left out.

    Of a result longer than 64, no twelfth can: its cause is then the number of items.
    """
    size = len(items) // 2
    while size and has_time():
        before, end = len(items), len(items)
        while end > 0 and len(items) > 1 and has_time():
            rest = items[: max(end - size, 0)] + items[end:]
            if rest and fails(rest):
                items = rest
            end -= size
        if len(items) > _LONG and size * _PARTS <= len(items):
            break
        if size > 1 or len(items) == before:
            size = min(size // 2, len(items) // 2)
    return items
