"""The DISIM-SAB: relay contacts in, words over the fibre, output relays out."""

from functools import reduce
from operator import or_
from typing import Any, Literal

from railnet.signalling import LinkedDevice, Report, action, fault_action
from railnet.systems.sab.coincidence import Coincidence
from railnet.systems.sab.fibre import POWER_BUDGET
from railnet.systems.sab.journal import EventEntry, EventJournal
from railnet.systems.sab.stepanov import Word
from railnet.units import MILLISECOND, Voltage
from railnet.wire import Telegram

PATTERNS = {Word.IDLE: 0x00, Word.CONSENT: 0x17, Word.DEPARTURE: 0x2B, Word.ARRIVAL: 0x3C}
"""How the diode matrix and the contacts of the output relays are wired."""
NOMINAL_SUPPLY = 24.0
LOWEST_SUPPLY, HIGHEST_SUPPLY = 21.6, 28.8
WATCHDOG = 200 * MILLISECOND

_WORDS = {pattern: word for word, pattern in PATTERNS.items()}
_BY_NAME = {word.value: word for word in Word}
_REJECTIONS = {
    "bad-head": EventEntry.BAD_TELEGRAM_HEAD,
    "bad-length": EventEntry.BAD_TELEGRAM_HEAD,
    "wrong-address": EventEntry.BAD_TELEGRAM_HEAD,
    "bad-code": EventEntry.BAD_TELEGRAM_CHECKSUM,
    "invalid-value": EventEntry.INVALID_WORD_RECEIVED,
    "reserved-value": EventEntry.INVALID_WORD_RECEIVED,
}
_ALARMS = {EventEntry(number) for number in (9, 10, 11, 12, 15, 16, 17, 19, 20)}
"""The entries that are printed during a run. The others would repeat other events."""


class Disim(LinkedDevice):
    """Carries the state of the block relays over the fibre, and logs events."""

    log_keys = ("journal",)

    def __init__(self, name: str, *, coincidence: int = 3, journal: int = 1000) -> None:
        super().__init__(name)
        self.journal = EventJournal(journal)
        self.coder: Word | None = Word.IDLE
        """The word being sent; None while the contacts make an invalid one."""
        self.heard: Word | None = None
        """The word confirmed and read back. None, like idle, leaves the output relays down."""
        self.voltage = NOMINAL_SUPPLY
        self.fibre_margin = POWER_BUDGET
        """In dB, with a sound fibre. Below 0 the receiver gets too little light."""
        self._attenuation = 0.0
        self._coincidence = Coincidence(coincidence)
        self._confirmed: Word | None = None
        self._contact = Word.IDLE
        self._welded_contacts: set[Word] = set()
        self._stuck_relays: dict[int, bool] = {}
        self._read_back_failed = False
        self._hung = False
        self._unheard = False
        self._calling = self._ringing = False
        self._log(0, EventEntry.POWER_ON)
        self._log(0, EventEntry.BATTERY_NORMAL)

    @property
    def output(self) -> Word:
        return self.heard or Word.IDLE

    @property
    def connected(self) -> bool:
        return any(link.up for link in self.links.values())

    def on_heard(self, now: int) -> None:
        """`heard` or `connected` has changed."""

    def state(self) -> dict[str, Any]:
        return {
            "link": self.connected,
            "coder": self.coder,
            "output": self.output,
            "supply": Voltage(self.voltage),
            "optical_margin": round(self.fibre_margin - self._attenuation, 2),
            "protective": not self.running,
            "read_back_error": self._read_back_failed,
            "ringing": self._ringing,
            "journal": [int(entry) for _, entry in self.journal],
        }

    def _log(self, now: int, entry: EventEntry) -> None:
        self.journal.add(now, entry)
        text = f"event {entry.value}: {entry.text}"
        self.tell(now, "journal", text, detail=entry not in _ALARMS, number=entry.value)

    # Sending

    def set_contact(self, word: Word, now: int) -> None:
        """The diode matrix gives the OR of the words of all closed contacts."""
        self._contact = word
        coded = _WORDS.get(reduce(or_, (PATTERNS[w] for w in {word, *self._welded_contacts})))
        if coded == self.coder:
            return
        self.coder = coded
        self.tell(now, "coder", f"sends {coded or 'nothing'}", detail=True, word=coded)
        if coded != Word.IDLE:
            self._log(now, EventEntry[f"{coded or 'invalid_word'}_at_coder".upper()])

    def report(self, peer: str, now: int) -> Report | None:
        if self.coder is None:
            return None
        return self.coder, {"service": ["call"]} if self._calling else {}

    # Receiving

    def receive(self, port: str, payload: bytes, now: int) -> str:
        if self._attenuation > self.fibre_margin:
            return "no-light"
        return super().receive(port, payload, now)

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        self._unheard = False
        if self._ringing != bool(telegram.fields["service"]):
            self._ringing = not self._ringing
            if self._ringing:
                self._log(now, EventEntry.SERVICE_INFORMATION)
        word = self._coincidence.hear(telegram.message)
        if word != self._confirmed:
            self._confirmed = _BY_NAME[word] if word else None
            self._drive_relays(now)

    def on_rejected(self, peer: str, reason: str, telegram: Telegram, now: int) -> None:
        if reason in _REJECTIONS:
            self._log(now, _REJECTIONS[reason])
        # The peer sends but echoes no time stamp, so our telegrams do not reach it.
        self._unheard |= reason == "late-start-up"

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if up:
            self._log(now, EventEntry.COMMUNICATION_ESTABLISHED)
        else:
            if self.running and self._unheard:
                self._log(now, EventEntry.RESET_ON_TRANSMIT_ERROR)
            elif self.running:
                self._log(now, EventEntry.RESET_ON_RECEIVE_ERROR)
            self._coincidence.clear()
            self._confirmed, self._ringing = None, False
            self._drive_relays(now)
        self.on_heard(now)

    def _drive_relays(self, now: int) -> None:
        """Set the eight relays, read their contacts back, and pass the word on if they agree."""
        driven = PATTERNS[self._confirmed or Word.IDLE]
        failed = any(bool(driven >> n & 1) != up for n, up in self._stuck_relays.items())
        if failed and not self._read_back_failed:
            self._log(now, EventEntry.READ_BACK_ERROR)
        self._read_back_failed = failed
        before = self.output
        self.heard = None if failed else self._confirmed
        if self.output != before:
            verb = "drops to" if self.output == Word.IDLE else "shows"
            self.tell(now, "output", f"SAB output {verb} {self.output}", word=self.output)
            if self.output != Word.IDLE:
                self._log(now, EventEntry[f"{self.output}_at_output".upper()])
        self.on_heard(now)

    # Supply and processor

    def _set_running(self, now: int) -> None:
        running = self.voltage >= LOWEST_SUPPLY and not self._hung
        if running != self.running:
            self.running = running
            self.restart_links(now)

    def on_timer(self, now: int) -> None:
        if self._hung:
            self._hung = False
            self._log(now, EventEntry.RESET_ON_SYSTEM_ERROR)
            self._set_running(now)

    def on_restart(self, now: int) -> None:
        """The outputs drop with the links. The block relays are outside the device, and latch."""
        self.running = self._hung = False
        self.restart_links(now)
        if self.voltage:
            self._log(now, EventEntry.POWER_ON)
        self._set_running(now)

    @fault_action
    def supply(self, now: int, voltage: Voltage) -> None:
        """Set the battery voltage; 0V switches the device off."""
        before, self.voltage = self.voltage, voltage
        if voltage and not before:
            self._log(now, EventEntry.POWER_ON)
        if _band(voltage) != _band(before):
            self._log(now, _band(voltage))
        self._set_running(now)

    @fault_action
    def hang(self, now: int) -> None:
        """Stop the processor until its watchdog resets it."""
        self._hung = True
        self._set_running(now)
        self.wake_at(now + WATCHDOG)

    @action
    def call(self, now: int, ringing: bool = True) -> None:
        """Ring the other station's telephone, or stop."""
        self._calling = ringing

    @fault_action
    def weld_contact(self, now: int, word: Literal["consent", "departure", "arrival"]) -> None:
        """Hold one of the coder's input contacts closed."""
        self._welded_contacts.add(Word(word))
        self.set_contact(self._contact, now)

    @fault_action
    def stick_relay(
        self, now: int, relay: Literal[0, 1, 2, 3, 4, 5, 6, 7], position: Literal["up", "down"]
    ) -> None:
        """Jam one of the eight output relays; relay 0 is the word's lowest bit."""
        self._stuck_relays[relay] = position == "up"
        self._drive_relays(now)

    @fault_action
    def attenuate(self, now: int, decibels: float = 30) -> None:
        """Add loss to the incoming fibre, as a bad splice or a sharp bend does."""
        if not 0 <= decibels <= 100:
            self.tell(now, "refused", f"cannot add {decibels:g} dB of loss; give 0 to 100")
            return
        self._attenuation = decibels
        self.tell(now, "fault", f"the optical margin is {self.fibre_margin - decibels:.1f} dB")

    @fault_action
    def repair(self, now: int) -> None:
        """Free all welded contacts and stuck relays, and take added loss out of the fibre."""
        self._attenuation = 0
        self._welded_contacts.clear()
        self._stuck_relays.clear()
        self.set_contact(self._contact, now)
        self._drive_relays(now)


def _band(voltage: float) -> EventEntry:
    if voltage < LOWEST_SUPPLY:
        return EventEntry.BATTERY_LOW
    return EventEntry.BATTERY_HIGH if voltage > HIGHEST_SUPPLY else EventEntry.BATTERY_NORMAL
