"""A station's block instrument: the Stepanov relays and the exit signal, on a DISIM-SAB."""

from typing import Any

from railnet.signalling import action, sealed_action
from railnet.systems.sab.disim import Disim
from railnet.systems.sab.stepanov import ON_INPUT, SENDS, Block, Input, Word, after_word


class SabStation(Disim):
    """A DISIM-SAB with the block relays and the operator's buttons."""

    def __init__(self, name: str, *, coincidence: int = 3, journal: int = 1000) -> None:
        super().__init__(name, coincidence=coincidence, journal=journal)
        self.block = Block.FREE
        self.signal_open = False
        self.seals_broken = 0

    def state(self) -> dict[str, Any]:
        return {
            "block": self.block,
            "signal_open": self.signal_open,
            "seals_broken": self.seals_broken,
            **super().state(),
        }

    def on_heard(self, now: int) -> None:
        self._enter(self.block, now)

    def apply(self, given: Input, now: int) -> bool:
        """False, and nothing changes, when the sequence does not allow it now."""
        if (self.block, given) not in ON_INPUT:
            return False
        self._enter(ON_INPUT[self.block, given], now)
        return True

    def _enter(self, block: Block, now: int) -> None:
        yields = any(link.address > link.peer_address for link in self.links.values())
        block = after_word(block, self.heard, yields=yields)
        if block != self.block:
            self.block = block
            self.tell(now, "block", f"block: {block.replace('-', ' ')}", state=block)
            self.set_contact(SENDS.get(block, Word.IDLE), now)
        # After an outage, the word that is still to be confirmed may be arrival.
        informed = self.connected and (self.signal_open or self.heard is not None)
        signal_open = block == Block.DEPARTURE_GIVEN and informed
        if signal_open != self.signal_open:
            self.signal_open = signal_open
            text = "exit signal clears" if signal_open else "exit signal returns to stop"
            self.tell(now, "signal", text, aspect="green" if signal_open else "red")

    def _press(self, button: Input, now: int) -> None:
        if not self.apply(button, now):
            self.tell(now, "refused", f"{button} refused: the block is in {self.block}")

    def _break_seal(self, button: Input, now: int) -> None:
        self.seals_broken += 1
        self.tell(now, "seal", f"sealed button {button} used", count=self.seals_broken)
        self._press(button, now)

    @action
    def give_consent(self, now: int) -> None:
        """Let the other station send a train."""
        self._press(Input.GIVE_CONSENT, now)

    @action
    def open_signal(self, now: int) -> None:
        """Clear the exit signal, which gives departure."""
        self._press(Input.OPEN_SIGNAL, now)

    @action
    def confirm_arrival(self, now: int) -> None:
        """Give arrival for a train that was detected."""
        self._press(Input.CONFIRM_ARRIVAL, now)

    @sealed_action
    def emergency_arrival(self, now: int) -> None:
        """Sealed: give arrival although no train was detected."""
        self._break_seal(Input.EMERGENCY_ARRIVAL, now)

    @sealed_action
    def emergency_reset(self, now: int) -> None:
        """Sealed: put this station's block back to free."""
        self._break_seal(Input.EMERGENCY_RESET, now)
