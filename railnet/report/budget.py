"""Each part of the page has a share of its size, so that no capture can make it large."""

from typing import Any

import msgspec

from railnet.text import printable, shorten
from railnet.units import SECOND


def encode(value: Any) -> bytes:
    """JSON that cannot end the script element which holds it."""
    return msgspec.json.encode(value).replace(b"<", b"\\u003c")


def label(text: str, most: int = 200) -> str:
    return shorten(printable(text[: most + 1]), most)


def seconds(nanoseconds: float) -> float:
    return round(nanoseconds / SECOND, 6)


class Budget:
    def __init__(self, size: int) -> None:
        self.left = size

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def take(self, value: Any) -> bool:
        """Whether there was room. What comes last may go over."""
        if self.is_spent:
            return False
        self.left -= len(encode(value)) + 1
        return True
