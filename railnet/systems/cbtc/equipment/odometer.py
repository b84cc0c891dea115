"""A train's measurement of its own position."""

from random import Random

BEACON_SPACING = 200.0


class Odometer:
    """Estimates a train's position. Its error bound doubles from one beacon to the next."""

    def __init__(self, worst: float, random: Random) -> None:
        self.slip = 0.0
        """A fault: error that the bound does not cover."""
        self._worst = worst
        self._random = random
        self._run = 0.0
        self._share = random.uniform(-1, 1)

    def read(self, front: float, moved: float) -> tuple[float, float]:
        """The estimate of the front, and the bound on its error."""
        self._run += abs(moved)
        if self._run >= BEACON_SPACING:
            self._run, self._share = 0, self._random.uniform(-1, 1)
        bound = self._worst * (1 + self._run / BEACON_SPACING) / 2
        return front + self._share * bound + self.slip, bound
