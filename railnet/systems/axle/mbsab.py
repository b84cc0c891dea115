"""MBSAB stations and block posts: the block procedure over a counted line."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from railnet.errors import suggest
from railnet.signalling import Report, action, sealed_action
from railnet.signalling.device import Aspect
from railnet.systems.axle.counter import CountingDevice, Reading
from railnet.systems.axle.procedure import Block, End, Input, Word, work_post
from railnet.systems.axle.section import Feed, Occupancy, Section, restore_by_hand
from railnet.text import find
from railnet.wire import Telegram

_DEPARTING = (Block.DEPARTURE_GIVEN, Block.TRAIN_SENT)
_TOLD = {
    Block.CONSENT_GIVEN: "gives consent to {}",
    Block.CONSENT_RECEIVED: "has consent from {}",
    Block.CANCELLING: "asks {} for its consent back",
    Block.CANCEL_RECEIVED: "gives {} its consent back",
    Block.DEPARTURE_RECEIVED: "hears departure from {}",
    Block.ARRIVAL_GIVEN: "gives arrival to {}",
}
"""The steps that are printed during a run. The others are only in the event log."""


@dataclass(slots=True)
class Side:
    """The block section towards one neighbour."""

    peer: str
    outward: int
    far: Feed
    section: Section
    end: End
    sending: bool = False
    """From departure until the section is clear again."""

    @property
    def aspect(self) -> Aspect:
        return Aspect.GREEN if self.end.signal_open else Aspect.RED


class BlockDevice(CountingDevice):
    """A device that bounds block sections, with its own sensor and its neighbours' counts."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.sides: dict[str, Side] = {}
        self.seals_broken = 0
        self._own = Feed(name)
        self._shown: dict[str, Aspect] = {}

    @abstractmethod
    def signals(self) -> dict[str, Aspect]: ...

    def work(self, now: int) -> None:
        """Make the device's automatic inputs to the procedure."""

    def add_side(self, peer: str, outward: int, axles: int = 0) -> None:
        """`outward` is 1 for a neighbour at a higher position, -1 for one at a lower."""
        far, link = Feed(peer), self.links[peer]
        name = "-".join((self.name, peer)[::outward])
        section = Section(name, [self._own, far], {self.name: outward, peer: -outward})
        section.entered = axles
        end = End(yields=link.address > link.peer_address)
        self.sides[peer] = Side(peer, outward, far, section, end)

    def state(self) -> dict[str, Any]:
        return {"signals": self.signals(), "seals_broken": self.seals_broken, **super().state()}

    def report(self, peer: str, now: int) -> Report | None:
        side = self.sides[peer]
        return "block", {
            "word": side.end.word,
            "line": side.section.state,
            **self.reading._asdict(),
        }

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        side, fields = self.sides[peer], telegram.fields
        if telegram.message != "block":
            self._lose(side, f"{peer} sent {telegram.message} instead of block", now)
            return
        side.far.update(Reading.of(fields), self.links[peer].sent_at, now)
        self._review(side, Word(fields["word"]), now)
        self._conclude(now)

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if not up:
            self._lose(self.sides[peer], f"{peer} fell silent", now)

    def _lose(self, side: Side, fault: str, now: int) -> None:
        side.far.live = False
        side.section.disturb(fault)
        self.on_reading(now)

    def on_reading(self, now: int) -> None:
        for side in self.sides.values():
            self._review(side, side.end.heard, now)
        self._conclude(now)

    def sense(self, axles: int, covered: bool, now: int) -> int:
        if counted := super().sense(axles, covered, now):
            for side in self.sides.values():
                given = Input.AXLE_OUT if counted * side.outward > 0 else Input.AXLE_IN
                self._move(side, side.end.after(given), now)
            self._conclude(now)
        return counted

    def _review(self, side: Side, heard: Word, now: int) -> None:
        section = side.section
        self._own.update(self.reading, now, now)
        section.review()
        # Both ends see the train; only the receiving end's event is printed.
        section.announce(self, now, detail=side.sending and not section.fault)
        clear = section.state == Occupancy.CLEAR
        side.sending = side.end.block in _DEPARTING or (side.sending and not clear)
        self._move(side, side.end.knowing(heard, clear), now)
        if not clear and (not self.reading.working or section.axles < 0):
            self.use_up_departure(side, now)

    def use_up_departure(self, side: Side, now: int) -> None:
        """A train may have passed the signal uncounted, so it must not clear again."""
        self._move(side, side.end.after(Input.COUNT_LOST), now)

    def _move(self, side: Side, end: End, now: int) -> None:
        before, side.end = side.end, end
        if end.block != before.block:
            text = _TOLD.get(end.block, f"block to {{}}: {end.block}").format(side.peer)
            detail = end.block not in _TOLD
            self.tell(now, "block", text, detail=detail, state=end.block, towards=side.peer)

    def _conclude(self, now: int) -> None:
        self.work(now)
        signals = self.signals()
        if signals == self._shown:
            return
        for name, aspect in signals.items():
            if aspect != self._shown.get(name):
                text = f"{name} signal shows {aspect}"
                self.tell(now, "signal", text, detail=not self._shown, aspect=aspect, signal=name)
        self._shown = signals

    def press(self, side: Side, button: Input, now: int) -> None:
        if refusal := side.end.refusal(button):
            self.tell(now, "refused", f"{button} refused: {refusal}")
        else:
            self._move(side, side.end.after(button), now)
            self._conclude(now)

    @sealed_action
    def withdraw_departure(self, now: int) -> None:
        """Sealed: close the signal for a train that is at a stand and will not go."""
        self.seals_broken += 1
        text = f"sealed button {Input.WITHDRAW_DEPARTURE} used"
        self.tell(now, "seal", text, count=self.seals_broken)
        side = max(self.sides.values(), key=lambda side: side.end.block == Block.DEPARTURE_GIVEN)
        self.press(side, Input.WITHDRAW_DEPARTURE, now)

    @sealed_action
    def restore(self, now: int, towards: str = "") -> None:
        """Confirm that the line to this neighbour is empty; with no name, every disturbed one."""
        if not towards:
            chosen = [side.section for side in self.sides.values() if side.section.fault]
        elif peer := find(towards, self.sides):
            chosen = [self.sides[peer].section]
        else:
            self.tell(now, "refused", f"no neighbour {towards!r}; {suggest(towards, self.sides)}")
            return
        restore_by_hand(chosen, self, now)
        self.on_reading(now)


class MbsabStation(BlockDevice):
    """A station at one end of an MBSAB line, worked by its operator."""

    @property
    def side(self) -> Side:
        return next(iter(self.sides.values()))

    def signals(self) -> dict[str, Aspect]:
        return {"exit": self.side.aspect}

    def state(self) -> dict[str, Any]:
        side = self.side
        return {
            "block": side.end.block,
            "line": side.section.state,
            "axles": side.section.axles,
            **super().state(),
        }

    @action
    def give_consent(self, now: int) -> None:
        """Let a train come."""
        self.press(self.side, Input.GIVE_CONSENT, now)

    @action
    def cancel_consent(self, now: int) -> None:
        """Ask for the consent back; too late once departure has been given."""
        self.press(self.side, Input.CANCEL_CONSENT, now)

    @action
    def open_signal(self, now: int) -> None:
        """Clear the exit signal, which gives departure."""
        self.press(self.side, Input.OPEN_SIGNAL, now)


class BlockPost(BlockDevice):
    """An automatic signal point between two block sections."""

    def work(self, now: int) -> None:
        one, other = self.sides.values()
        for side, end in zip((one, other), work_post(one.end, other.end), strict=True):
            self._move(side, end, now)

    def signals(self) -> dict[str, Aspect]:
        signals = {}
        for side in self.sides.values():
            name, aspect = "up" if side.outward > 0 else "down", side.aspect
            signals[name] = aspect
            signals[f"{name}-warning"] = Aspect.YELLOW if aspect == Aspect.RED else Aspect.GREEN
        return signals

    def state(self) -> dict[str, Any]:
        sides = self.sides.items()
        return {
            "block": {peer: side.end.block for peer, side in sides},
            "line": {peer: side.section.state for peer, side in sides},
            "axles": {peer: side.section.axles for peer, side in sides},
            **super().state(),
        }
