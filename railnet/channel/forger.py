"""The source of false telegrams."""

from random import Random
from typing import Protocol


class Forger(Protocol):
    """Supplied by whoever knows the protocol. The template is the telegram being sent."""

    def insert(self, template: bytes, rng: Random) -> bytes:
        """A telegram from a stranger."""

    def masquerade(self, template: bytes, rng: Random) -> bytes:
        """A telegram that claims to be the real sender's next."""


class ByteForger:
    """The best that can be done without knowing the protocol."""

    def insert(self, template: bytes, rng: Random) -> bytes:
        return _unlike(template, rng)

    def masquerade(self, template: bytes, rng: Random) -> bytes:
        # Addresses come early in most layouts.
        half = len(template) // 2
        return template[:half] + _unlike(template[half:], rng)


def _unlike(original: bytes, rng: Random) -> bytes:
    while (forged := rng.randbytes(len(original) or 1)) == original:
        pass
    return forged
