"""Delta debugging: the fewest items that still make something fail."""

from collections.abc import Callable
from typing import TypeVar

_Item = TypeVar("_Item")


def shrink(
    items: list[_Item], fails: Callable[[list[_Item]], bool], may_go_on: Callable[[], bool]
) -> list[_Item]:
    """Unless it is stopped early, no single item of the result can be left out."""
    size = len(items) // 2
    while size and may_go_on():
        before, end = len(items), len(items)
        while end > 0 and len(items) > 1 and may_go_on():
            rest = items[: max(end - size, 0)] + items[end:]
            if rest and fails(rest):
                items = rest
            end -= size
        if size > 1 or len(items) == before:
            size //= 2
    return items
