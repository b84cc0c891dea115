"""A pulsed direct-current track circuit: transmitter, rails, pulse relay, decoder, track relay."""

from typing import Literal

from railnet.units import MILLISECOND, NEVER

TICK = 10 * MILLISECOND
"""The circuit changes only on these steps, and only the steps on which it changes are run."""
PULSE = 28 * TICK
PERIOD = 57 * TICK
RELEASE = 90 * TICK
"""The track relay drops unless the pulse relay has both picked and dropped within this time."""
PICK_UP = 5
"""Movements of the pulse relay that charge the decoder; a moment's loss of shunt gives fewer."""

TrackFault = Literal["broken-rail", "transmitter", "steady-current"]


class TrackCircuit:
    """The relays of a pulsed track circuit."""

    def __init__(self, phase: int = 0) -> None:
        self.shunted = False
        self.faults: set[TrackFault] = set()
        self.transmitter = False
        self.pulse_relay = False
        self.track_relay = False
        self._phase = phase * TICK
        self._movements = 0
        self._moved_at = 0
        self._release_at = NEVER

    @staticmethod
    def next_tick(now: int) -> int:
        return now + -now % TICK

    def discharge(self) -> None:
        """The decoder loses its charge, so the track relay drops until pulses have come again."""
        self.track_relay, self._movements, self._release_at = False, 0, NEVER

    def step(self, now: int) -> int:
        """Bring the relays up to `now`, and give the time of the next step that matters."""
        into_period = (now + self._phase) % PERIOD
        self.transmitter = into_period < PULSE and "transmitter" not in self.faults
        arrives = self.transmitter and not self.shunted and "broken-rail" not in self.faults
        # Foreign current or a welded contact holds the relay up even under a train.
        picked = arrives or "steady-current" in self.faults
        if now >= self._release_at:
            self._movements, self._release_at = 0, NEVER
        if picked != self.pulse_relay:
            # Timed from the movement before, so that a single stray one cannot put off the drop.
            self._release_at = (self._moved_at if self._movements else now) + RELEASE
            self.pulse_relay, self._moved_at = picked, now
            self._movements += 1
        self.track_relay = self._movements >= PICK_UP
        edge = now - into_period + (PULSE if into_period < PULSE else PERIOD)
        return min(edge, max(self._release_at, now + TICK))
