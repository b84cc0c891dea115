"""The invariants of semi-automatic block, for SAB and MBSAB alike."""

from collections.abc import Iterator

from railnet.emulator.equipment import AnyEquipment, Breach, ReactionTimer
from railnet.emulator.signals import NOT_PASSED_AT_STOP
from railnet.emulator.track import Spot
from railnet.emulator.train import STEP, Train
from railnet.units import NEVER

ONE_TRAIN = "one-train-in-block"
CLEAR_BLOCK = "no-proceed-into-occupied-block"
CONSENT = "departure-needs-consent"
NO_OPPOSING_SIGNALS = "no-opposing-signals"
BLOCK_INVARIANTS = (ONE_TRAIN, CLEAR_BLOCK, CONSENT, NO_OPPOSING_SIGNALS, NOT_PASSED_AT_STOP)


class BlockWatch:
    """Checks the signal at one end of a block, and the trains that leave by it.

    It keeps its own record of consent: given when the other end really gave it, and used up by
    the first axle that really passes.
    """

    def __init__(
        self, owner: AnyEquipment, peer: str, signal: Spot, outward: int, reaction_time: int
    ) -> None:
        self._owner, self._peer = owner, peer
        self._signal, self._outward = signal, outward
        self._allowed = reaction_time + STEP
        self._subject = f"{owner.name} {peer}"
        self._block = "the block between " + " and ".join((owner.name, peer)[::outward])
        self._consent_until = -NEVER
        self._was_open = False
        self._inside: dict[int, Train] = {}
        self._lasting = ReactionTimer()

    def give_consent(self) -> None:
        self._consent_until = NEVER

    def end_consent(self, now: int) -> None:
        """The other end has taken it back, or given arrival. The news takes time to come."""
        self._consent_until = min(self._consent_until, now + self._allowed)

    def check(self, trains: list[Train], is_open: bool, opposed: bool, now: int) -> list[Breach]:
        """`trains` are in the block; `opposed` says that the other end's signal is open."""
        if not (trains or self._inside or is_open or self._was_open):
            return []
        # A train and the wagon that it has left behind are not two trains.
        before, self._inside = self._inside, {id(train.spec): train for train in trains}
        breaches = [*self._check_signal(is_open, opposed, now), *self._check_block(is_open, now)]
        for key, train in self._inside.items():
            if key not in before and train.axles_past(self._signal) * self._outward > 0:
                breaches += self._check_consent(f"{train.name} leaves {self._owner.name}", now)
                self._consent_until = -NEVER
        return breaches

    def _check_consent(self, what: str, now: int) -> Iterator[Breach]:
        self._owner.tested.add(CONSENT)
        if now > self._consent_until:
            text = f"{what}, though {self._peer} has given no consent for this train"
            yield Breach(CONSENT, self._subject, text)

    def _check_signal(self, is_open: bool, opposed: bool, now: int) -> Iterator[Breach]:
        name, opens = self._owner.name, is_open and not self._was_open
        self._was_open = is_open
        if opens:
            self._owner.tested.add(NO_OPPOSING_SIGNALS)
            yield from self._check_consent(f"{name} clears its signal", now)
            if now <= self._consent_until:
                self.give_consent()  # A departure that crosses a cancellation stands.
        if is_open and opposed and self._outward > 0:
            text = f"the signals at both ends of {self._block} show proceed"
            yield Breach(NO_OPPOSING_SIGNALS, self._subject, text)

    def _check_block(self, is_open: bool, now: int) -> Iterator[Breach]:
        owner, lasted = self._owner, self._lasting.exceeded
        names = [train.name for train in self._inside.values()]
        if lasted("proceed", is_open and bool(names), now, self._allowed):
            text = f"{owner.name} shows proceed into {self._block}, which holds {names[0]}"
            yield Breach(CLEAR_BLOCK, self._subject, text)
        if len(names) > 1 and self._outward > 0:
            yield Breach(ONE_TRAIN, self._subject, f"{' and '.join(names)} are in {self._block}")
        if CLEAR_BLOCK not in owner.tested and lasted("train", bool(names), now, self._allowed):
            owner.tested.add(CLEAR_BLOCK)
        watching = names and ONE_TRAIN not in owner.tested and len(owner.world.present) > 1
        if watching and owner.world.train_will_pass(self._signal, self._outward):
            owner.tested.add(ONE_TRAIN)
