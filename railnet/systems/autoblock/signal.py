"""One signal point. All that it knows of the next one came over the line circuit."""

from typing import Any, Literal

from railnet.signalling import LinkedDevice, Report, fault_action
from railnet.systems.autoblock.formulas import FORMULAS, Aspect, Formula
from railnet.systems.autoblock.relays import (
    CAB_CODES,
    POLARITY,
    CabCode,
    Contact,
    Relay,
    diagram,
)
from railnet.systems.autoblock.track_circuit import TrackCircuit, TrackFault
from railnet.wire import Telegram

Proving = Literal["alight", "filament"]
"""What z stands for: that a green or yellow lamp burns, or only that none has burnt out."""

_LAMPS = (Aspect.GREEN, Aspect.YELLOW, Aspect.RED)
_LINE_FIELDS = {
    "x1": "section_clear",
    "y1": "red_lamp",
    "z1": "proceed_lamp",
    "w1": "joint",
    "w2": "joint_ahead",
}
_TRACK_FAULTS: dict[TrackFault, str] = {
    "broken-rail": "a rail breaks",
    "transmitter": "the track circuit's transmitter stops",
    "steady-current": "a steady current holds the pulse relay up",
}


class BlockSignal(LinkedDevice):
    """Sets its aspect from its track circuit and the line circuit from the next signal."""

    def __init__(self, name: str, *, phase: int = 0, proving: Proving = "alight") -> None:
        super().__init__(name)
        self.track = TrackCircuit(phase)
        self.failed_lamps: set[Aspect] = set()
        self.joint_sound = True
        self.called = Aspect.DARK
        """What the formula asks for."""
        self.aspect = Aspect.DARK
        """What the driver sees."""
        self._proving = proving
        self._armature = Contact.REVERSE
        self.place_in_line(FORMULAS[4], None)
        self.wake_at(0)

    def place_in_line(self, formula: Formula, ahead: str | None) -> None:
        self.formula = formula
        self._ahead = ahead
        # Beyond the last signal there is nothing that could fail.
        self._heard = dict.fromkeys(_LINE_FIELDS, ahead is None)

    @property
    def inputs(self) -> dict[str, bool]:
        return {"x0": self.track.track_relay, "w0": self.joint_sound, **self._heard}

    @property
    def code(self) -> CabCode:
        """What it feeds into the rails towards an approaching train."""
        return CAB_CODES[self.aspect]

    def state(self) -> dict[str, Any]:
        track, inputs = self.track, self.inputs
        line = POLARITY.get(self.called, Relay.DOWN)
        relays = {
            "transmitter": Relay.neutral(track.transmitter),
            "pulse": Relay.neutral(track.pulse_relay),
            "track": Relay.neutral(track.track_relay),
            "line": line,
            "signal": Relay.neutral(line != Relay.DOWN),
            "lamp_proving": Relay.neutral(self.aspect != Aspect.DARK),
        }
        return {
            "aspect": self.aspect,
            "called": self.called,
            "code": self.code,
            "formula": self.formula.number,
            "inputs": {name: inputs[name] for name in self.formula.inputs},
            "link": self._ahead is None or self.links[self._ahead].up,
            **diagram(relays, self._armature),
            "faults": {
                **{f"{lamp}_lamp": lamp in self.failed_lamps for lamp in _LAMPS},
                "joint": not self.joint_sound,
                **{fault.replace("-", "_"): fault in track.faults for fault in _TRACK_FAULTS},
            },
        }

    def shunt(self, shunted: bool, now: int) -> None:
        """Whether axles join the rails of its section."""
        if shunted != self.track.shunted:
            self.track.shunted = shunted
            self.wake_at(self.track.next_tick(now))

    def on_timer(self, now: int) -> None:
        was_up = self.track.track_relay
        self.wake_at(self.track.step(now))
        self._follow_track_relay(was_up, now)

    def on_restart(self, now: int) -> None:
        """Every relay drops."""
        was_up = self.track.track_relay
        self.track.discharge()
        self._follow_track_relay(was_up, now)

    def _follow_track_relay(self, was_up: bool, now: int) -> None:
        if (up := self.track.track_relay) != was_up:
            text = f"track relay {'picks up' if up else 'drops'}"
            self.tell(now, "track-relay", text, detail=True, up=up)
        if up != was_up or now == 0:
            self._settle(now)

    def report(self, peer: str, now: int) -> Report:
        if peer == self._ahead:
            return "acknowledge", {}
        burnt_out = self.called.freedom > 0 and self.called in self.failed_lamps
        return "line", {
            "aspect": self.aspect.value,
            "section_clear": self.track.track_relay,
            "red_lamp": Aspect.RED not in self.failed_lamps,
            "proceed_lamp": self.aspect.freedom > 0 if self._proving == "alight" else not burnt_out,
            "joint": self.joint_sound,
            "joint_ahead": self._heard["w1"],
        }

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        if peer == self._ahead:
            # Any other message on this link proves nothing, and must not keep the old values.
            fields = telegram.fields
            self._hear({name: bool(fields.get(key)) for name, key in _LINE_FIELDS.items()}, now)

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if peer == self._ahead and not up:
            self._hear(dict.fromkeys(_LINE_FIELDS, False), now)

    def _hear(self, heard: dict[str, bool], now: int) -> None:
        if heard != self._heard:
            self._heard = heard
            self._settle(now)

    def _settle(self, now: int) -> None:
        self.called = self.formula.aspect(self.inputs)
        if self.called in POLARITY:
            self._armature = Contact(POLARITY[self.called])
        aspect = Aspect.DARK if self.called in self.failed_lamps else self.called
        if aspect != self.aspect:
            self.aspect = aspect
            text = "goes dark" if aspect == Aspect.DARK else f"shows {aspect}"
            self.tell(now, "signal", text, aspect=aspect.value, signal=self.name)

    @fault_action
    def fail_lamp(self, now: int, lamp: Literal["green", "yellow", "red", "lit"] = "lit") -> None:
        """Burn out a lamp; without a colour, the one that is lit."""
        failed = self.aspect if lamp == "lit" else Aspect(lamp)
        if failed == Aspect.DARK:
            self.tell(now, "refused", "has no lamp lit; name one")
            return
        self.tell(now, "fault", f"the {failed} lamp burns out")
        self.failed_lamps.add(failed)
        self._settle(now)

    @fault_action
    def fail_joint(self, now: int) -> None:
        """Short the insulating joints at this signal."""
        if "w0" not in self.formula.inputs:
            self.tell(now, "refused", "is the first signal, whose joints formula (5) leaves out")
            return
        self.tell(now, "fault", "the insulating joints are shorted")
        self.joint_sound = False
        self._settle(now)

    @fault_action
    def fail_track(self, now: int, fault: TrackFault = "broken-rail") -> None:
        """Fail the track circuit beyond this signal."""
        self.tell(now, "fault", _TRACK_FAULTS[fault])
        self.track.faults.add(fault)
        self.wake_at(self.track.next_tick(now))

    @fault_action
    def repair(self, now: int) -> None:
        """Mend the lamps, the joints and the track circuit."""
        self.tell(now, "repair", "is repaired")
        self.failed_lamps.clear()
        self.track.faults.clear()
        self.joint_sound = True
        self.wake_at(self.track.next_tick(now))
        self._settle(now)
