"""Forged telegrams for the `insert` and `masquerade` impairments."""

from random import Random
from typing import Protocol


class Forger(Protocol):
    """Builds forged telegrams for one protocol. The template is the telegram being sent."""

    def insert(self, template: bytes, rng: Random) -> bytes:
        """A telegram from an unknown sender."""

    def masquerade(self, template: bytes, rng: Random) -> bytes:
        """A telegram that claims to be the real sender's next."""


class ByteForger:
    """Forges telegrams from random bytes, for when the protocol is not known."""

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
