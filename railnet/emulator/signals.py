"""The invariant that every system with signals shares: no train passes one at stop."""

from collections.abc import Iterable, Iterator

from railnet.emulator.equipment import Breach
from railnet.emulator.train import STEP, Train

NOT_PASSED_AT_STOP = "no-signal-passed-at-stop"


class SignalWatch:
    """Reports trains that pass a signal which was shown to them with `Train.stop_at_signal`.

    A signal that returns to stop inside a train's braking distance has failed on the safe side.
    That train may pass it, if its driver brakes.
    """

    def __init__(self) -> None:
        self.tested = False
        """A train has had to stop for a signal."""
        self._too_near: dict[tuple[Train, float], bool] = {}

    def check(self, trains: Iterable[Train], now: int) -> Iterator[Breach]:
        """Call this after each step. `trains` are all that are present."""
        before, self._too_near = self._too_near, {}
        for train in trains:
            signals, train.signals_at_stop = train.signals_at_stop, frozenset()
            for position in signals:
                distance = train.distance_to(position)
                too_near = before.get((train, position))
                if too_near is None:
                    # A train that enters during the run has never seen this signal at proceed.
                    appeared = train.entered_after(now - 2 * STEP)
                    too_near = not appeared and distance < train.braking_distance(STEP)
                too_near &= train.obeys and bool(train.moved)
                self.tested |= not too_near and not train.held
                if distance >= 0:
                    self._too_near[train, position] = too_near
                elif not too_near:
                    text = (
                        f"{train.name} passes the signal at {position:g} m at stop, "
                        f"at {train.speed * 3.6:.0f} km/h"
                    )
                    yield Breach(NOT_PASSED_AT_STOP, f"{train.name} {position}", text)
