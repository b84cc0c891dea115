"""Size limits for the parts of the page, so that no capture can make it large."""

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
    """The bytes of JSON that one part of the page may still use."""

    def __init__(self, size: int) -> None:
        self.left = size

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def take(self, value: Any) -> bool:
        """Charge for `value`; False if nothing was left. The last value may exceed the limit."""
        if self.is_spent:
            return False
        self.left -= len(encode(value)) + 1
        return True
